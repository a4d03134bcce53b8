"""The Metropolis moves of lambda: one given u, and for the lasso one given beta."""

import math

import numpy as np
from scipy.special import entr, log_softmax, softmax

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.conjugate import Conditional, Prefix
from safebayes_lite.samplers.linear.state import LinearPrior

# Powers of the histogram, and their shares of the proposals. The first covers its main mode under
# another u. The second reaches modes that this u makes look negligible.
_FLATTENINGS = {0.5: 0.75, 0.1: 0.25}
_SHARE_OF_WALKS = 0.4
_LONGEST_WALK = 3.0


class Proposal:
    """A random walk in log(lambda), mixed with independence Metropolis (Tierney, 1994).

    Both are fitted to a histogram of the posterior under one u. The independent proposals leap
    between its modes, and the walk serves when the present u has moved them.
    """

    def __init__(self, edges: Array, log_mass: Array) -> None:
        log_widths = np.log(np.maximum(np.diff(edges), np.finfo(float).eps))
        parts = [
            math.log(share) + log_softmax(power * (log_mass - log_widths) + log_widths)
            for power, share in _FLATTENINGS.items()
        ]
        log_proposed = np.logaddexp.reduce(parts)
        self.edges, self.cumulative = edges, np.r_[0, np.exp(log_proposed).cumsum()]
        self.log_density = np.r_[-np.inf, log_proposed - log_widths, -np.inf]
        # For a normal law exp(entropy) is four standard deviations, and half that is a good step.
        mass = softmax(log_mass)
        self.step = min(math.exp(entr(mass).sum() + mass @ log_widths) / 2, _LONGEST_WALK)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw log(lambda) from the flattened histogram."""
        return np.interp(rng.random(count), self.cumulative, self.edges)

    def __call__(self, shrinkage: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return a candidate for each walker, and the log of Hastings's correction."""
        old, new = np.log(shrinkage), self.draw(len(shrinkage), rng)
        cells = self.edges.searchsorted
        correction = self.log_density[cells(old)] - self.log_density[cells(new)]
        coin, offset = rng.random((2, len(shrinkage)))
        walks = coin < _SHARE_OF_WALKS
        # Each step costs a factor, so none is shorter than half of the usual one.
        stepped = old + self.step * (2 * offset - 1.5 + (offset > 0.5))
        return np.exp(np.where(walks, stepped, new)), np.where(walks, 0, correction)


def shrinkage_given_local(
    prior: LinearPrior,
    prefix: Prefix,
    prior_sd: Array,
    shrinkage: Array,
    propose: Proposal,
    rng: np.random.Generator,
) -> tuple[Array, Conditional]:
    """Update lambda with beta and sigma^2 integrated out. Return it with the posterior given it."""
    candidate, gain = propose(shrinkage, rng)
    count, both = len(shrinkage), np.concatenate([shrinkage, candidate])
    given = Conditional.given(prefix, prior_sd, ratio=shrinkage / candidate)
    height = prior.log_density(both) + given.log_evidence(prior.noise)
    accepted = -rng.standard_exponential(count) < gain + height[count:] - height[:count]
    kept = np.arange(count) + count * accepted
    given.keep(kept)
    return both[kept], given


def shrinkage_given_coef(
    prior: LinearPrior, scaled: Array, shrinkage: Array, rng: np.random.Generator
) -> Array:
    """Update the lasso's lambda given beta / sigma, with u integrated out.

    The proposal is the Laplace likelihood, so the prior alone decides. Where the data fix beta,
    this goes further than a move given u can, and it needs no factor.
    """
    candidate = rng.standard_gamma(scaled.shape[1], len(scaled)) / np.abs(scaled).sum(axis=1)
    gain = prior.log_density(candidate) - prior.log_density(shrinkage)
    return np.where(-rng.standard_exponential(len(gain)) < gain, candidate, shrinkage)
