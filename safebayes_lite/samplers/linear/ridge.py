"""Ridge needs no chain: its one unknown prior variance is integrated out by quadrature."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from safebayes_lite.data import Array, Draws
from safebayes_lite.priors import ShrinkagePrior
from safebayes_lite.samplers.linear.conjugate import Contrasts, Prefix, triangle
from safebayes_lite.samplers.linear.prefix_terms import loss_of_means, next_rung, prefix_terms
from safebayes_lite.samplers.linear.spectrum import NEGLIGIBLE, Spectrum, profile
from safebayes_lite.samplers.linear.state import LinearPrior
from safebayes_lite.scoring import Loss

_CELLS_FOR_DRAWS, _CELLS_FOR_WINDOW = 600, 40
_LARGEST_SPACING = 0.3
# Odd and even nodes that agree this well on the mass leave the total right to about six digits.
_IMBALANCE = 0.01
_SWING_PER_ROW = 3.0  # How far one row can move the log odds of two lambdas, while rows are few.


def draw(prior: LinearPrior, prefix: Prefix, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw lambda from its marginal posterior, then sigma^2, then beta, all independently."""
    spectrum = Spectrum(prefix)
    if isinstance(prior.shrinkage, ShrinkagePrior):
        edges, log_mass, _ = profile(prior, spectrum, _CELLS_FOR_DRAWS)
        shrinkage = np.exp(
            np.interp(rng.random(n_draws), np.r_[0, np.exp(log_mass).cumsum()], edges)
        )
    else:
        shrinkage = np.full(n_draws, prior.shrinkage)
    sigma2 = prior.noise.draw(prefix.dof, spectrum.misfit(shrinkage), rng)
    sigma, V, singular = np.sqrt(sigma2)[:, None], spectrum.right, spectrum.singular

    # Along each column of V the coefficient has a normal law of its own.
    noise = sigma * rng.standard_normal((n_draws, len(V)))
    precision, along = singular**2 + shrinkage[:, None] ** 2, noise @ V
    coef = (singular * spectrum.projection / precision + along / np.sqrt(precision)) @ V.T
    if len(singular) < len(V):  # The prior stays in the directions that the data do not see.
        coef += (noise - along @ V.T) / shrinkage[:, None]
    return {"coef": coef, "sigma2": sigma2, "shrinkage": shrinkage}


def _integrate(
    prior: LinearPrior, rows: Contrasts, below: Spectrum, stop: int, loss: Loss, window: Array
) -> Array:
    """Average over lambda by the trapezoidal rule, with the spacing halved until it suffices."""

    def at(places: Array) -> Array:
        assert isinstance(prior.shrinkage, ShrinkagePrior)
        shrinkage, log_prior = prior.shrinkage._on_line(places)
        prior_sds = np.outer(1 / shrinkage, np.ones(rows.A.shape[1]))
        terms = prefix_terms(prior.noise, rows, below.prefix, stop, prior_sds, loss)
        terms[0] += (log_prior + below.log_evidence(prior, shrinkage) - terms[0, :, 0])[:, None]
        return terms

    count = max(6, math.ceil(np.ptp(window) / _LARGEST_SPACING / 2))
    terms = at(np.linspace(window.min(), window.max(), count + 1))
    while True:
        midpoints = window.min() + np.ptp(window) * (np.arange(count) + 0.5) / count
        terms = np.concatenate([terms, at(midpoints)], axis=1)
        weights = softmax(terms[0], axis=0)
        if not np.abs(2 * weights[-count:].sum(axis=0) - 1).max() > _IMBALANCE:
            return loss_of_means(np.sum(terms[1:] * weights, axis=1), loss)
        count *= 2


def prefix_losses(prior: LinearPrior, rows: Contrasts, loss: Loss, start: int) -> Array:
    """Return the exact loss of each row from ``start`` on."""
    n, p = rows.A.shape
    if p > n:  # A rotation of beta changes nothing, and one leaves only n columns in use.
        rows, p = replace(rows, A=triangle(rows.A.T).T.copy()), n
    lower = Prefix(rows, start)
    if not isinstance(prior.shrinkage, ShrinkagePrior):
        prior_sd = np.full((1, p), 1 / prior.shrinkage)
        terms = prefix_terms(prior.noise, rows, lower, n, prior_sd, loss)
        return loss_of_means(terms[1:, 0], loss)

    segments, below = [], Spectrum(lower)
    while lower.length < n:
        upper = Prefix(rows, next_rung(lower.length, n), lower)
        above = Spectrum(upper)
        # A mode can rise and fall again between the two ends, so look well below their tops.
        swing = _SWING_PER_ROW * (upper.length - lower.length) * min(1, p / upper.length) ** 2
        ends = [profile(prior, s, _CELLS_FOR_WINDOW, NEGLIGIBLE + swing) for s in (below, above)]
        window = np.array([end.window for end in ends])
        segments.append(_integrate(prior, rows, below, upper.length, loss, window))
        lower, below = upper, above
    return np.concatenate(segments)
