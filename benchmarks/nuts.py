"""Our samplers against NumPyro's NUTS on the same tempered posteriors.

Both run two chains of 500 + 1,000 iterations in float64 on one core. Warm-up is timed and JAX's
compilation is not. NUTS gets centred columns, non-centred priors and, for small p, a dense metric.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from itertools import count
from multiprocessing import get_context
from typing import Any

import numpy as np
from sklearn.base import clone
from statsmodels.genmod.families import Poisson

from benchmarks import problems
from benchmarks.timing import seconds
from safebayes_lite import (
    Gamma,
    HalfCauchy,
    InverseGamma,
    TemperedGLM,
    TemperedHorseshoe,
    TemperedLasso,
    TemperedLogistic,
)
from safebayes_lite.data import Array
from safebayes_lite.estimators.diagnostics import ess_and_r_hat

N_CHAINS, N_WARMUP, N_DRAWS = 2, 500, 1000
N_SEEDS = 3
FEW_COLUMNS = 30
CASES: dict[str, tuple[Callable[[], problems.Problem], str, float]] = {
    "lasso, Seattle": (problems.seattle, "lasso", 0.5),
    "lasso, Example 1": (problems.example1, "lasso", 0.25),
    "horseshoe, Seattle": (problems.seattle, "horseshoe", 0.5),
    "horseshoe, Example 1": (problems.example1, "horseshoe", 0.25),
    "logistic, simulated": (lambda: problems.classification(200, 25), "logistic", 0.5),
    "logistic, digits": (problems.digits, "logistic", 0.5),
    "Poisson, RAND": (problems.rand, "poisson", 0.5),
}


def _estimators(kind: str, X: Array, y: Array) -> dict[str, Any]:
    """Spell out priors on the scale of the defaults, so that both sides can read them."""
    spread, noise = X.var(axis=0).sum(), InverseGamma(2, y.var() / 100)
    if kind == "lasso":
        return {"default": TemperedLasso(shrinkage=Gamma(2, 0.5 / spread), sigma2=noise)}
    if kind == "horseshoe":
        prior = HalfCauchy((X.size * spread) ** -0.5)
        return {"default": TemperedHorseshoe(shrinkage=prior, sigma2=noise)}
    if kind == "logistic":
        default = TemperedLogistic(prior_cov=2.5**2 / spread)
        papers = {"gibbs": clone(default).set_params(sampler="gibbs")}
        return {"default": default, **(papers if X.shape[1] <= FEW_COLUMNS else {})}
    return {"default": TemperedGLM(Poisson(), prior_cov=1 / spread)}


def _numpyro_model(kind: str, ours: Any, X: Array, y: Array, eta: float) -> Callable[[], None]:
    import jax.numpy as jnp
    from numpyro import deterministic, factor, sample
    from numpyro import distributions as dist

    p = X.shape[1]

    def linear() -> None:
        sigma = jnp.sqrt(sample("sigma2", dist.InverseGamma(ours.sigma2.shape, ours.sigma2.scale)))
        if kind == "lasso":
            prior = dist.Gamma(ours.shrinkage.shape, ours.shrinkage.rate)
            shrinkage = jnp.sqrt(sample("squared", prior))
            z = sample("z", dist.Laplace().expand([p]))
        else:
            shrinkage = 1 / sample("inverse", dist.HalfCauchy(ours.shrinkage.scale))
            z = sample("z", dist.Normal().expand([p])) * sample(
                "local", dist.HalfCauchy().expand([p])
            )
        coef = deterministic("coef", sigma * z / deterministic("shrinkage", shrinkage))
        intercept = sample("intercept", dist.ImproperUniform(dist.constraints.real, (), ()))
        factor("y", eta * dist.Normal(intercept + X @ coef, sigma).log_prob(y).sum())

    def glm() -> None:
        coef = deterministic("coef", ours.prior_cov**0.5 * sample("z", dist.Normal().expand([p])))
        level = (0, 10) if kind == "logistic" else (np.log(y.mean()), 4)
        psi = sample("intercept", dist.Normal(*level)) + X @ coef
        cumulant = jnp.logaddexp(0, psi) if kind == "logistic" else jnp.exp(psi)
        factor("y", eta * jnp.sum(y * psi - cumulant))

    return linear if kind in ("lasso", "horseshoe") else glm


def nuts_runs(
    model: Callable[[], None], dense: bool
) -> Iterator[tuple[dict[str, Array], float, int]]:
    """Yield, seed after seed, the draws, the CPU seconds and the number of divergences."""
    import jax
    from numpyro.infer import NUTS

    kernel = NUTS(model, dense_mass=dense)

    def start(key: int) -> Any:
        return kernel.init(jax.random.PRNGKey(key), N_WARMUP, None, (), {})

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = kernel.sample(state, (), {})
        return state, (kernel.postprocess_fn((), {})(state.z), state.diverging)

    run = jax.jit(lambda state: jax.lax.scan(step, state, length=N_WARMUP + N_DRAWS)[1])
    compiled = run.lower(start(0)).compile()

    def run_all(starts: list[Any], chains: list[Any]) -> None:
        chains.extend(jax.block_until_ready(compiled(state)) for state in starts)

    for first in count(step=N_CHAINS):
        chains: list[Any] = []
        time = seconds(run_all, [start(first + k) for k in range(N_CHAINS)], chains)
        draws, diverging = jax.tree.map(lambda *parts: np.stack(parts)[:, N_WARMUP:], *chains)
        yield draws, time, int(diverging.sum())


def summarize(draws: dict[str, Array]) -> tuple[Array, Array, Array]:
    """Return the mean, the standard deviation and the effective sample size of each parameter."""
    logs = [np.log(draws[key]) for key in ("sigma2", "shrinkage") if key in draws]
    values = np.dstack([draws["intercept"], draws["coef"], *logs])
    return values.mean(axis=(0, 1)), values.std(axis=(0, 1)), ess_and_r_hat(values)[0]


def _case(name: str) -> dict[str, Any]:
    if hasattr(os, "sched_setaffinity"):  # Otherwise JAX's idle threads would count against it.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import numpyro

    numpyro.enable_x64()
    make, kind, eta = CASES[name]
    X, y = make()
    X = X - X.mean(axis=0)
    estimators = _estimators(kind, X, y)
    model = _numpyro_model(kind, next(iter(estimators.values())), X, y, eta)
    figures: dict[str, Any] = {"shape": X.shape, "eta": eta, "numpyro": version("numpyro")}
    baseline = nuts_runs(model, dense=X.shape[1] <= FEW_COLUMNS)
    for seed in range(N_SEEDS):  # The samplers take turns, so a change of load touches both.
        theirs, time, divergent = next(baseline)
        their_mean, their_sd, their_ess = summarize(theirs)
        run = {"seconds": time, "smallest ESS": their_ess.min(), "divergent": divergent}
        figures.setdefault("nuts", []).append(run)
        for sampler, estimator in estimators.items():
            fit = clone(estimator).set_params(eta=eta, random_state=seed)
            fit.set_params(n_chains=N_CHAINS, n_warmup=N_WARMUP, n_draws=N_DRAWS)
            time = seconds(fit.fit, X, y)
            mean, sd, ess = summarize(fit.draws_)
            z = (mean - their_mean) / np.sqrt(sd**2 / ess + their_sd**2 / their_ess)
            run = {
                "seconds": time,
                "smallest ESS": ess.min(),
                "largest z": np.abs(z).max(),
                "median sd ratio": np.median(sd / their_sd),
            }
            figures.setdefault(sampler, []).append(run)
    return figures


def compare() -> dict[str, Any]:
    """Run the cases in another process, so that JAX's threads stay out of later benchmarks."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return dict(zip(CASES, pool.map(_case, CASES), strict=True))
