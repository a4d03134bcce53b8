"""The draws of D on one prefix, and what they say of the rows around it."""

import math

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.conjugate import Conditional, Contrasts, Prefix
from safebayes_lite.samplers.linear.factors import batches
from safebayes_lite.samplers.linear.prefix_terms import block_size, next_rung, prefix_terms
from safebayes_lite.samplers.linear.state import LinearPrior, State
from safebayes_lite.samplers.linear.sweep import Sampler
from safebayes_lite.samplers.local_scales import Horseshoe
from safebayes_lite.scoring import Loss

N_CHAINS = 8  # The two rungs around a row give its loss twice as many replicates.
_SWEEPS_PER_DRAW, _SWEEPS_PER_HORSESHOE_DRAW = 2, 3
# Per chain and at an effort of 1: on the dearest prefixes, and on those that cost next to nothing.
_FEWEST_DRAWS, _MOST_DRAWS = 3, 9
_ROWS_THAT_SETTLE = 4000  # Beyond these, rungs are close for their length, and need fewer draws.
_BLOCKS_PER_DRAW = 2  # To score this many blocks of rows costs about as much as to make the draw.
_FEWEST_SCORED = 4
_DISAGREEMENT = 0.5  # The standard deviation of log(sigma) between chains, beyond that within them.
_SIGNIFICANT = 4.0  # A ratio of mean squares that chains which mix seldom reach.


def thinning(prior: LinearPrior) -> int:
    """Return the number of sweeps from one draw to the next."""
    is_horseshoe = isinstance(prior.local_scales, Horseshoe)
    return _SWEEPS_PER_HORSESHOE_DRAW if is_horseshoe else _SWEEPS_PER_DRAW


class Rung:
    """Chains on one prefix. Draw k comes from chain k modulo ``N_CHAINS``.

    The draws marked ``is_scored`` have terms for each row from ``below`` to ``reach``. If those
    rows are many, most draws are spared that, and give only the evidence at the rungs.
    """

    def __init__(
        self,
        sampler: Sampler,
        starts: State,
        rows: Contrasts,
        below: Prefix,
        loss: Loss,
        effort: float,
        rng: np.random.Generator,
    ) -> None:
        self.sampler, self.rows, self.below, self.loss = sampler, rows, below, loss
        self.prefix, self.length = sampler.prefix, sampler.prefix.length
        self.reach = next_rung(self.length, len(rows.b) - 1)
        self.draws, self.is_scored = starts.select(slice(0)), np.zeros(0, dtype=bool)
        self.refinement = 1
        self._ends = starts
        self._terms: list[Array] = []

        usual = max(_FEWEST_DRAWS, round(_MOST_DRAWS / self.prefix.cost**2))
        count = N_CHAINS * math.ceil(effort * usual * min(1, _ROWS_THAT_SETTLE / self.length))
        n_blocks = (self.reach + 1 - below.length) / block_size(rows)
        affordable = max(count * _BLOCKS_PER_DRAW / n_blocks, _FEWEST_SCORED * max(effort, 1))
        self._extend(count, min(count, math.ceil(affordable)), rng)

    def refine(self, rng: np.random.Generator) -> None:
        """Double the draws."""
        self._extend(len(self.is_scored), int(self.is_scored.sum()), rng)
        self.refinement *= 2

    def _extend(self, count: int, n_scored: int, rng: np.random.Generator) -> None:
        prior, path = self.sampler.prior, [self.draws]
        for _ in range(count // N_CHAINS):
            self._ends = self.sampler.run(self._ends, thinning(prior), rng)
            path.append(self._ends)
        self.draws = State.join(path)
        self.is_scored = np.append(self.is_scored, np.arange(count) >= count - n_scored)
        prior_sds, stop = self.draws.prior_sd[-n_scored:], self.reach + 1
        self._terms.append(
            prefix_terms(prior.noise, self.rows, self.below, stop, prior_sds, self.loss)
        )
        self._evidence: dict[int, Array] = {}

    def chains_disagree(self) -> bool:
        """Say whether the chains keep to very different noise levels, by analysis of variance."""
        log_sigma = np.log(self.draws.sigma).reshape(-1, N_CHAINS)
        if len(log_sigma) < 2:
            return False
        between = log_sigma.mean(axis=0).var(ddof=1)
        by_chance = log_sigma.var(axis=0, ddof=1).mean() / len(log_sigma)
        return bool(between > max(_SIGNIFICANT * by_chance, by_chance + _DISAGREEMENT**2))

    def terms(self, first: int, last: int) -> Array:
        """Return the scored draws' terms for these rows, with the log evidence 0 at the first."""
        offset = self.below.length
        terms = np.hstack([part[:, :, first - offset : last + 1 - offset] for part in self._terms])
        terms[0] -= terms[0, :, :1].copy()
        return terms

    def log_gain(self, lower: Prefix, upper: Prefix) -> Array:
        """Return, for every draw, the log evidence of the rows from one prefix to the other."""
        if self.is_scored.all():
            return self.terms(lower.length, upper.length)[0, :, -1]
        return self._log_evidence(upper) - self._log_evidence(lower)

    def _log_evidence(self, prefix: Prefix) -> Array:
        if prefix.length not in self._evidence:
            prior_sd, noise = self.draws.prior_sd, self.sampler.prior.noise
            self._evidence[prefix.length] = np.concatenate(
                [
                    Conditional.given(prefix, prior_sd[batch]).log_evidence(noise)
                    for batch in batches(len(prior_sd), min(prefix.A.shape))
                ]
            )
        return self._evidence[prefix.length]
