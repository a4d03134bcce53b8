"""One sweep of the block sampler that ridge, lasso and horseshoe share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safebayes_lite.priors import ShrinkagePrior
from safebayes_lite.samplers import gaussian
from safebayes_lite.samplers.gaussian import Prefix, TallPosterior, WidePosterior
from safebayes_lite.samplers.model import Array
from safebayes_lite.samplers.noise import Noise
from safebayes_lite.samplers.shrinkage import LocalScales

Posterior = WidePosterior | TallPosterior
_TARGET_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class LinearPrior:
    """beta_j ~ N(0, sigma^2 u_j / lambda^2), with the laws of u, lambda and sigma^2."""

    local_scales: LocalScales
    shrinkage: float | ShrinkagePrior
    noise: Noise

    @property
    def is_conjugate(self) -> bool:
        """Whether the prior variances are fixed."""
        return not self.local_scales.relaxation and not isinstance(self.shrinkage, ShrinkagePrior)


class State(NamedTuple):
    """Where a chain is. The next sweep depends on ``local`` and ``shrinkage`` only."""

    local: Array
    shrinkage: float
    sigma2: float = math.nan
    coef: Array = np.empty(0)

    @property
    def prior_sd(self) -> Array:
        """sqrt(D): the coefficients' prior standard deviations in units of sigma."""
        return np.sqrt(self.local) / self.shrinkage


def _update_shrinkage(
    prior: LinearPrior, current: Posterior, shrinkage: float, jump: float, rng: np.random.Generator
) -> tuple[Posterior, float]:
    """Take a Metropolis step in log(lambda), with beta and sigma^2 integrated out."""
    if not isinstance(prior.shrinkage, ShrinkagePrior):
        return current, shrinkage

    def log_evidence(given: Posterior) -> float:
        return prior.noise.log_evidence(given.prefix.dof, given.misfit) - given.half_log_det

    # Each proposal costs a factorization, so none is spent on a tiny move.
    offset = rng.random() - 0.5
    candidate = shrinkage * math.exp(jump * (math.copysign(0.5, offset) + 2 * offset))
    proposed = current.rescaled(shrinkage / candidate)
    gain = log_evidence(proposed) - log_evidence(current)
    gain += prior.shrinkage._log_density(candidate) - prior.shrinkage._log_density(shrinkage)
    return (proposed, candidate) if -rng.standard_exponential() < gain else (current, shrinkage)


def sweep(
    prior: LinearPrior, prefix: Prefix, state: State, jump: float, rng: np.random.Generator
) -> State:
    """Draw lambda, sigma^2 and beta as one block given u, then u given them.

    The order matters: each of the first two steps integrates out what the next ones draw.
    """
    posterior = gaussian.posterior(prefix, state.prior_sd)
    posterior, shrinkage = _update_shrinkage(prior, posterior, state.shrinkage, jump, rng)
    sigma = math.sqrt(prior.noise.draw(prefix.dof, posterior.misfit, rng))
    coef = posterior.draw(sigma, rng)
    local = prior.local_scales.draw(coef * (shrinkage / sigma), state.local, rng)
    return State(local, shrinkage, sigma**2, coef)


class Chain:
    """A state, with the size of its Metropolis steps and its random stream."""

    def __init__(self, prior: LinearPrior, n_columns: int, rng: np.random.Generator) -> None:
        given = prior.shrinkage
        shrinkage = given._typical() if isinstance(given, ShrinkagePrior) else given
        self.state = State(np.ones(n_columns), shrinkage)
        self.prior, self.rng, self.jump = prior, rng, 1.0

    def run(self, prefix: Prefix, n_sweeps: int) -> Iterator[State]:
        """Yield the next states. The step size is fixed during a run and tuned at its end."""
        accepted = 0
        for _ in range(n_sweeps):
            previous = self.state.shrinkage
            self.state = sweep(self.prior, prefix, self.state, self.jump, self.rng)
            accepted += self.state.shrinkage != previous
            yield self.state
        surplus = (accepted - _TARGET_ACCEPTANCE * n_sweeps) / (n_sweeps + 4)
        self.jump = min(self.jump * math.exp(1.5 * surplus), 3.0)

    def warm_up(self, prefix: Prefix, n_sweeps: int) -> None:
        """Discard ``n_sweeps`` states, tuning the step size after ever longer runs."""
        done = 0
        while done < n_sweeps:
            length = min(max(8, done // 4), n_sweeps - done)
            done += sum(1 for _ in self.run(prefix, length))
