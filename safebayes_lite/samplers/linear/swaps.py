"""The horseshoe gives the effect of similar columns to one of them. This move passes it on.

The prior treats all columns alike, so two may trade their local variances at no cost under it.
"""

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.conjugate import Prefix
from safebayes_lite.samplers.linear.state import State

_LARGE = 4.0  # A prior variance that matters, in units of a typical sampling variance.


def swap_columns(prefix: Prefix, state: State, n_swaps: int, rng: np.random.Generator) -> State:
    """Offer a large u_j to every column k, by how well k would then explain the residuals.

    If Metropolis accepts, j takes over k's variance and coefficient. Either way the coefficient
    that has the large variance, which was integrated out meanwhile, is drawn afresh.
    """
    A, squares, sigma = prefix.A, prefix.squared_norms, state.sigma[:, None]
    local, z, each = state.local.copy(), state.coef / sigma, np.arange(len(sigma))
    residuals, squared = prefix.b / sigma - z @ A.T, state.shrinkage[:, None] ** 2
    large = squared * (_LARGE / squares.mean())
    for _ in range(n_swaps):
        j = _pick(local / (local + large), rng)
        precision = squares + squared / local[each, j, None]
        before = residuals + A.T[j] * z[each, j, None]
        fits, odds, log_total = _fits(before @ A, precision)
        k = _pick(odds, rng)
        after = before + (A.T[k] - A.T[j]) * z[each, k, None]
        back, _, log_total_back = _fits(after @ A, precision)

        gain = (np.vecdot(before, before) - np.vecdot(after, after)) / 2
        gain += back[each, k] - fits[each, j]  # So far, the ratio of the posteriors.
        gain += (back[each, j] - log_total_back) - (fits[each, k] - log_total)
        accepted = -rng.standard_exponential(len(gain)) < gain
        home = each, np.where(accepted, k, j)
        local[each, j], local[home], z[each, j] = local[home], local[each, j], z[home]

        residuals, columns = np.where(accepted[:, None], after, before), A.T[home[1]]
        noise = rng.standard_normal(len(gain)) * np.sqrt(precision[home])
        z[home] = fresh = (np.vecdot(residuals, columns) + noise) / precision[home]
        residuals -= columns * fresh[:, None]
    return state._replace(local=local, coef=sigma * z)


def _fits(moments: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Return each column's log evidence, its odds against the best, and the log of their total."""
    fits = (moments * moments / precision - np.log(precision)) / 2
    best = fits.max(axis=1)
    odds = np.exp(fits - best[:, None])
    return fits, odds, best + np.log(odds.sum(axis=1))


def _pick(weights: Array, rng: np.random.Generator) -> Array:
    """Draw a column for each walker."""
    cumulative = weights.cumsum(axis=1)
    return (cumulative >= rng.random((len(weights), 1)) * cumulative[:, -1:]).argmax(axis=1)
