"""One sweep of the block sampler for the lasso and the horseshoe.

On a small problem NumPy's cost per call exceeds the arithmetic, so several walkers take each step
together. They share nothing but the tuning.
"""

from dataclasses import dataclass

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.conjugate import Conditional, Prefix
from safebayes_lite.samplers.linear.factors import batches
from safebayes_lite.samplers.linear.orthogonal import Completion
from safebayes_lite.samplers.linear.shrinkage import (
    Proposal,
    shrinkage_given_coef,
    shrinkage_given_local,
)
from safebayes_lite.samplers.linear.state import LinearPrior, State
from safebayes_lite.samplers.linear.swaps import swap_columns
from safebayes_lite.samplers.local_scales import Lasso


@dataclass(frozen=True)
class Sampler:
    """A posterior, with the tuned moves that leave it invariant."""

    prior: LinearPrior
    prefix: Prefix
    proposal: Proposal | None
    """For lambda, unless that is fixed."""
    completion: Completion | None
    """For the horseshoe."""

    def sweep(self, state: State, rng: np.random.Generator) -> State:
        """Draw lambda, sigma^2 and beta as one block given u, then u given them."""
        prior, prior_sd = self.prior, state.prior_sd
        blocks = [
            self._draw_block(prior_sd[batch], state.shrinkage[batch], rng)
            for batch in batches(len(prior_sd), min(self.prefix.A.shape))
        ]
        shrinkage, sigma, coef = map(np.concatenate, zip(*blocks, strict=True))
        scaled = coef / sigma[:, None]
        if self.proposal and isinstance(prior.local_scales, Lasso):
            shrinkage = shrinkage_given_coef(prior, scaled, shrinkage, rng)
        local = prior.local_scales.draw(scaled * shrinkage[:, None], state.local, rng)
        state = State(local, shrinkage, sigma, coef)
        if self.completion:
            if self.completion.n_swaps:
                state = swap_columns(self.prefix, state, self.completion.n_swaps, rng)
            state = self.completion.update(prior, state, rng)
        return state

    def _draw_block(
        self, prior_sd: Array, shrinkage: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Return lambda, sigma and beta. Each step integrates out what the next ones draw."""
        if self.proposal:
            shrinkage, given = shrinkage_given_local(
                self.prior, self.prefix, prior_sd, shrinkage, self.proposal, rng
            )
        else:
            given = Conditional.given(self.prefix, prior_sd)
        sigma = np.sqrt(self.prior.noise.draw(self.prefix.dof, given.misfit, rng))
        return shrinkage, sigma, given.draw(sigma[:, None], rng)

    def run(self, state: State, n_sweeps: int, rng: np.random.Generator) -> State:
        """Return the state after some sweeps."""
        for _ in range(n_sweeps):
            state = self.sweep(state, rng)
        return state
