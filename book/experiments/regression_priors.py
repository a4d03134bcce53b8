"""How much the failure of standard Bayes on Example 1 owes to the prior and to the chain's length.

Protocol
--------
- The first 20 data sets of ``example1``, with 50 rows and 201 functions, at rate 1.
- The priors in ``PRIORS``. Each changes one thing in the lasso or horseshoe of ``example1``.
  Their chains have 32 warm-up sweeps.
- The paper's own Gibbs sampler under its improper priors, started at lambda = 1 and at 50, where
  the authors' R package starts. It has no stationary distribution. The same sampler under the
  proper priors of ``example1``, started at the prior mean of lambda^2: unlike the package's, it has
  no move between distant modes.
- At every length in ``LENGTHS``, a chain of so many sweeps, less its first quarter, gives a
  posterior mean. The plain samplers run once, and are read at each length. The package's shares its
  sweeps among walkers, so it runs afresh for each. The outcomes are that mean's exact excess square
  risk and the median draw of the noise variance.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from safebayes_book.experiments import example1
from safebayes_book.experiments.fitting import Array, fit, seed
from safebayes_book.experiments.runner import Experiment, Tables
from safebayes_lite import Gamma, HalfCauchy, InverseGamma

REPLICATES, N, ORDER = 20, 50, 100
LENGTHS = (16, 64, 256, 1024, 4096)
PRIORS: dict[str, tuple[str, dict[str, Any]]] = {
    "lasso": ("lasso", {}),
    "lasso, noise scale 3e-6": ("lasso", {"sigma2": InverseGamma(2, 3e-6)}),
    "lasso, noise scale 0.03": ("lasso", {"sigma2": InverseGamma(2, 0.03)}),
    "lasso, noise variance known": ("lasso", {"sigma2": example1.SIGMA**2 / 2}),
    "lasso, vague shrinkage": ("lasso", {"shrinkage": Gamma(0.01, 1e-4)}),
    "lasso, strong shrinkage": ("lasso", {"shrinkage": Gamma(20, 0.02)}),
    "horseshoe": ("horseshoe", {}),
    "horseshoe, global scale 0.003": ("horseshoe", {"shrinkage": HalfCauchy(0.003)}),
}
_NOISE, _SHRINKAGE = example1.NOISE_PRIOR, example1.shrinkage_prior(ORDER)
PLAIN_CHAINS: dict[str, dict[str, Any]] = {
    "improper, from 1": {"shrinkage": 1.0},
    "improper, from 50": {"shrinkage": 50.0},
    "lasso, plain Gibbs": {
        "shrinkage": (_SHRINKAGE.shape / _SHRINKAGE.rate) ** 0.5,
        "noise_prior": (_NOISE.shape, _NOISE.scale),
        "shrinkage_prior": (_SHRINKAGE.shape, _SHRINKAGE.rate),
    },
}


def plain_gibbs(
    X: Array,
    y: Array,
    shrinkage: float,
    n_sweeps: int,
    rng: np.random.Generator,
    *,
    noise_prior: tuple[float, float] = (0, 0),
    shrinkage_prior: tuple[float, float] = (0, 0),
) -> dict[str, Array]:
    """Run the paper's lasso sampler at rate 1, starting from ``shrinkage``.

    The priors are inverse gamma (shape, scale) for sigma^2 and gamma (shape, rate) for lambda^2.
    The zeros make them the improper 1/sigma^2 and 1/lambda^2.
    """
    (alpha, gamma), (shape, rate) = noise_prior, shrinkage_prior
    (n, p), x_mean, y_mean = X.shape, X.mean(axis=0), y.mean()
    X, y = X - x_mean, y - y_mean
    # Keep only independent combinations of rows, or the solve fails as the variance collapses.
    left, singular, _ = np.linalg.svd(X, full_matrices=False)
    left = (left * np.sign(y @ left))[:, singular > 1e-6 * singular[0]]
    A, b = left.T @ X, left.T @ y
    sigma2, tau2 = y.var(), np.full(p, 2 / shrinkage**2)
    coefs, variances = np.empty((n_sweeps, p)), np.empty(n_sweeps)
    for k in range(n_sweeps):
        # A draw from the prior, corrected by the data, is a draw from the normal conditional.
        coef = rng.normal(scale=np.sqrt(sigma2 * tau2))
        gap = b - A @ coef - rng.normal(scale=np.sqrt(sigma2), size=len(b))
        coef += tau2 * (A.T @ np.linalg.solve((A * tau2) @ A.T + np.eye(len(b)), gap))
        squares = np.sum((y - X @ coef) ** 2) + np.sum(coef**2 / tau2)
        sigma2 = (gamma + squares / 2) / rng.gamma(alpha + (n - 1 + p) / 2)
        tau2 = 1 / rng.wald(shrinkage * np.sqrt(sigma2) / np.abs(coef), shrinkage**2)
        shrinkage = np.sqrt(rng.gamma(shape + p) / (rate + tau2.sum() / 2))
        coefs[k], variances[k] = coef, sigma2
    return {"coef": coefs, "intercept": y_mean - coefs @ x_mean, "sigma2": variances}


def _chains(
    setting: str, X: Array, y: Array, state: int
) -> Iterator[tuple[dict[str, Array], float]]:
    """Yield the draws kept at each length, and whether the package warned about them."""
    if setting in PLAIN_CHAINS:
        rng = np.random.default_rng(state)
        draws = plain_gibbs(
            X, y, n_sweeps=max(LENGTHS), rng=rng, **PLAIN_CHAINS[setting]
        )
        for sweeps in LENGTHS:
            yield {name: v[sweeps // 4 : sweeps] for name, v in draws.items()}, np.nan
        return
    prior, change = PRIORS[setting]
    estimator = example1.estimator(prior, ORDER).set_params(**change)
    for sweeps in LENGTHS:
        length = {"n_warmup": 32 + sweeps // 4, "n_draws": sweeps - sweeps // 4}
        model, warned = fit(estimator, X, y, random_state=state, **length)
        yield {name: chains[0] for name, chains in model.draws_.items()}, float(warned)


def compute(setting: str, replicate: int) -> Tables:
    """Run one sampler on one data set."""
    x, y = example1.sample(replicate, N)
    X, state = example1.expand(x, ORDER), seed("priors", setting, replicate)
    rows = []
    for sweeps, (kept, warned) in zip(
        LENGTHS, _chains(setting, X, y, state), strict=True
    ):
        excess = example1.excess_risk(
            kept["coef"].mean(axis=0), kept["intercept"].mean()
        )
        sigma2 = np.median(kept.get("sigma2", np.nan))
        rows.append(dict(sweeps=sweeps, excess=excess, sigma2=sigma2, warned=warned))
    return {"regression_priors": pd.DataFrame(rows)}


EXPERIMENT = Experiment(
    "regression_priors",
    compute,
    [
        {"setting": setting, "replicate": replicate}
        for setting in [*PRIORS, *PLAIN_CHAINS]
        for replicate in range(REPLICATES)
    ],
)
