"""Sparse logistic regression: against NUTS on the same posterior, and the cost of SafeBayes.

The protocol is that of ``nuts``. NUTS gets a non-centred prior.
"""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import problems
from benchmarks.nuts import N_CHAINS, N_DRAWS, N_WARMUP, nuts_runs, summarize
from benchmarks.timing import seconds
from safebayes_lite import Gamma, HalfCauchy, SafeBayes, TemperedLogistic
from safebayes_lite.data import Array
from safebayes_lite.scoring import R_LOG
from safebayes_lite.selection.totals import refit_total

UNIT, SIGNALS = 2.5, [2, -2, 2, -2, 2]
N_PASSES = 4  # Of the particles, for the error of their mean.
CASES = [(prior, *shape) for shape in [(200, 25), (100, 200)] for prior in ("lasso", "horseshoe")]


def _problem(n: int, p: int) -> tuple[Array, Array]:
    """Return standardized columns, of which the first five matter, and logistic labels."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, (rng.logistic(X[:, :5] @ SIGNALS) > 0).astype(float)


def _numpyro_model(ours: Any, X: Array, y: Array) -> Callable[[], None]:
    import jax.numpy as jnp
    from numpyro import deterministic, factor, sample
    from numpyro import distributions as dist

    p, law = X.shape[1], ours.shrinkage
    slab = ours._build_model(problems.rows(X, y)).mixture.slab

    def model() -> None:
        if ours.prior == "lasso":
            shrinkage = jnp.sqrt(sample("squared", dist.Gamma(law.shape, law.rate)))
            coef = sample("z", dist.Laplace().expand([p])) / shrinkage
        else:
            shrinkage = 1 / sample("inverse", dist.HalfCauchy(law.scale))
            scale = sample("local", dist.HalfCauchy().expand([p])) / shrinkage
            # The slab shrinks each variance, and its normalizing constant stays in the density.
            ratio = 1 + slab * scale**2
            coef = sample("z", dist.Normal().expand([p])) * scale / jnp.sqrt(ratio)
            factor("slab", -jnp.log(ratio).sum() / 2)
        deterministic("shrinkage", shrinkage)
        psi = sample("intercept", dist.Normal(0, 4 * UNIT)) + X @ deterministic("coef", coef)
        factor("y", jnp.sum(y * psi - jnp.logaddexp(0, psi)))

    return model


def _case(case: tuple[str, int, int]) -> dict[str, Any]:
    if hasattr(os, "sched_setaffinity"):  # Otherwise JAX's idle threads would count against it.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import numpyro

    numpyro.enable_x64()
    prior, n, p = case
    X, y = _problem(n, p)
    law = Gamma(2, UNIT**2 / (2 * p)) if prior == "lasso" else HalfCauchy(UNIT / (p * n**0.5))
    ours = TemperedLogistic(prior=prior, shrinkage=law, random_state=0)
    ours.set_params(n_chains=N_CHAINS, n_warmup=N_WARMUP, n_draws=N_DRAWS)
    theirs, their_time, divergent = next(nuts_runs(_numpyro_model(ours, X, y), dense=False))
    their_mean, their_sd, their_ess = summarize(theirs)
    time = seconds(ours.fit, X, y)
    mean, sd, ess = summarize(ours.draws_)
    z = (mean - their_mean) / np.sqrt(sd**2 / ess + their_sd**2 / their_ess)
    return {
        "nuts": {"seconds": their_time, "smallest ESS": their_ess.min(), "divergent": divergent},
        "ours": {"seconds": time, "smallest ESS": ess.min(), "largest z": np.abs(z).max()},
        "ratio": ess.min() / time / (their_ess.min() / their_time),
    }


def against_nuts() -> dict[str, Any]:
    """Run each case in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = zip(CASES, pool.map(_case, CASES), strict=True)
        return {f"{prior}, {n} x {p}": figures for (prior, n, p), figures in results}


def wide() -> dict[str, Any]:
    """Time a default fit and one rate of SafeBayes on 250 rows and 1,000 columns."""
    X, y = _problem(250, 1000)
    figures = {}
    for prior in ("lasso", "horseshoe"):
        model = TemperedLogistic(prior=prior, random_state=0)
        selector = SafeBayes(model, etas=[1], refit=False)
        figures[prior] = {
            "fit seconds": seconds(model.fit, X, y),
            "signals among the five largest": int(np.sum(np.argsort(-abs(model.coef_))[:5] < 5)),
            "smallest ESS": model.summary()["ess"].min(),
            "SafeBayes seconds": seconds(selector.fit, X, y),
        }
    return figures


def totals() -> dict[str, Any]:
    """Compare SafeBayes's particles with fresh chains, on every tenth of those 250 rows."""
    X, y = _problem(250, 1000)
    data, rows, figures = problems.rows(X, y), np.arange(10, 250, 10), {}
    for prior in ("lasso", "horseshoe"):
        estimator, rng = TemperedLogistic(prior=prior), np.random.default_rng(0)
        model = estimator._build_model(data)
        fresh = [
            refit_total(model, data[: row + 1], 1, R_LOG, row, (N_WARMUP, N_DRAWS), rng)
            for row in map(int, rows)
        ]
        passes = [model.prefix_losses(data, 1, R_LOG, rows[0], 1, rng) for _ in range(N_PASSES)]
        sums = [each.losses[rows - rows[0]].sum() for each in passes]
        figures[prior] = {
            "refit": sum(total.losses.sum() for total in fresh),
            "refit se": np.hypot.reduce([total.error for total in fresh]),
            "particles": np.mean(sums),
            "particles se": stats.sem(sums),
        }
    return figures
