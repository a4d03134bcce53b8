"""The losses between two rungs, from the draws of both (bridge sampling: Meng and Wong, 1996).

Each estimate is made for several subsets of the draws at once: all, then all but each chain.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, softmax

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.prefix_terms import loss_of_means
from safebayes_lite.samplers.linear.rung import N_CHAINS, Rung

_SMALLEST_WEIGHT = 1e-250  # So that some weight is left when the best chain is left out.
_RESOLUTION = 1e-4  # Of a log weight.
_LARGEST_LEAN = 3.0  # In log weight per standard deviation of the gain.


def _root(falling: Callable[[Array], Array], centre: Array, width: float) -> Array:
    """Solve a column of equations by bisection."""
    while _RESOLUTION < width < math.inf:
        width /= 2
        centre = centre + np.sign(falling(centre)) * width / 2
    return centre


def _bennett(log_odds: Array, is_upper: Array, subsets: Array) -> Array:
    """Find the shift of the log odds that expects as many upper draws as there are."""

    def surplus(shift: Array) -> Array:
        return np.vecdot(expit(log_odds - shift) - is_upper, subsets)[:, None]

    centre = np.full((len(subsets), 1), (log_odds.min() + log_odds.max()) / 2)
    return _root(surplus, centre, np.ptp(log_odds) + 2 * math.log(len(log_odds)))


def _log_mean_exp(values: Array, log_weights: Array) -> Array:
    total = np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
    return np.logaddexp.reduce(log_weights + values, axis=1, keepdims=True) - total


def _calibrated(log_weights: Array, log_gain: Array, is_scored: Array, stands_for: Array) -> Array:
    """Lean the scored draws' weights until they give the rows the evidence that all draws do.

    A sum of log losses is minus that log evidence over eta, plus the mixability gaps. Nearly all
    of its Monte Carlo error is in the first part, so a few draws serve for the rest. This is the
    calibration of Deville and Särndal (1992).
    """
    wanted, gain = _log_mean_exp(log_gain, log_weights), log_gain[is_scored]
    few = log_weights[:, is_scored] + np.log(stands_for)
    standardized = (gain - gain.mean()) / (log_gain.std() or 1)

    def shortfall(lean: Array) -> Array:
        return wanted - _log_mean_exp(gain, few + lean * standardized)

    return few + _root(shortfall, np.zeros_like(wanted), 2 * _LARGEST_LEAN) * standardized


def bridge(lower: Rung, upper: Rung) -> Array:
    """Estimate each loss from rung to rung with all chains (first row), then without each.

    The pooled draws come from a mixture of the two rungs' laws. Its density needs the ratio of
    their normalizing constants, which Bennett's equation estimates.
    """
    rungs = lower, upper
    shrinkage = np.concatenate([rung.draws.shrinkage for rung in rungs])
    log_gain = np.concatenate([rung.log_gain(lower.prefix, upper.prefix) for rung in rungs])
    log_lower = lower.sampler.prior.log_tilt(shrinkage)
    log_upper = upper.sampler.prior.log_tilt(shrinkage) + log_gain
    is_upper = np.arange(len(shrinkage)) >= len(lower.is_scored)
    chain = np.arange(len(shrinkage)) % N_CHAINS + N_CHAINS * is_upper
    subsets = chain != np.arange(-1, 2 * N_CHAINS)[:, None]
    log_ratios = _bennett(log_upper - log_lower, is_upper, subsets)
    log_weights = np.where(subsets, -np.logaddexp(log_lower, log_upper - log_ratios), -np.inf)

    is_scored = np.append(lower.is_scored, upper.is_scored)
    if not is_scored.all():
        shares = np.where(is_upper, upper.is_scored.mean(), lower.is_scored.mean())
        log_weights = _calibrated(log_weights, log_gain, is_scored, 1 / shares[is_scored])
    terms = np.hstack([rung.terms(lower.length, upper.length) for rung in rungs])
    # Leaving a chain out changes each weight by a factor that is the same for all rows.
    weights = softmax(terms[0] + log_weights[0, :, None], axis=0) + _SMALLEST_WEIGHT
    changes = softmax(log_weights - log_weights[0], axis=1)
    return loss_of_means(changes @ (weights * terms[1:]) / (changes @ weights), lower.loss)
