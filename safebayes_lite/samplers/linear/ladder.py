"""SafeBayes's losses for the lasso and the horseshoe, without a chain per prefix.

Given the prior variances D the model is conjugate, and one Cholesky factor yields the loss and the
evidence of every prefix. So chains climb a ladder of prefix lengths, and between two rungs the
draws of both are reweighted to each prefix in turn. Each rung's chains start from a resample of all
the draws below, which takes the place of a warm-up.
"""

import math

import numpy as np
from scipy.special import softmax

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.bridge import bridge
from safebayes_lite.samplers.linear.chain import scattered_start, tune
from safebayes_lite.samplers.linear.conjugate import Contrasts, Prefix
from safebayes_lite.samplers.linear.rung import N_CHAINS, Rung, thinning
from safebayes_lite.samplers.linear.state import LinearPrior, State
from safebayes_lite.samplers.protocol import Replicates, sampling_spread
from safebayes_lite.scoring import Loss, jackknife_error

_WARMUP_DRAWS = 8
_TOLERANCE = 0.05  # For the Monte Carlo error, as a share of the total's sampling spread.
_LARGEST_REFINEMENT = 8  # Times the usual number of draws.
_SMALLEST_ESS_FRACTION = 0.125
_TWO_MODES = "the chains disagree about the noise, so the total may be far too low; use an I-loss"


def _next_step(log_gain: Array) -> int:
    """Return how many rows these draws can be carried before their weights collapse."""
    ess = 1 / np.sum(softmax(log_gain, axis=0) ** 2, axis=0)
    usable = np.flatnonzero(ess >= _SMALLEST_ESS_FRACTION * len(log_gain))[-1]
    return max(int(usable), math.ceil((len(ess) - 1) / 4))


def _resample(draws: State, log_weights: Array, rng: np.random.Generator) -> State:
    """Pick starts systematically in the order of lambda, so that each mode gets its share."""
    order = np.argsort(draws.shrinkage, kind="stable")
    marks = (np.arange(N_CHAINS) + rng.random()) / N_CHAINS
    return draws.select(order[softmax(log_weights[order]).cumsum()[:-1].searchsorted(marks)])


def _deserves_more(rung: Rung, error: float, spread: float, effort: float) -> bool:
    """Decide whether to double a rung's draws. The more they cost, the larger the error must be."""
    tolerance = _TOLERANCE * rung.refinement * rung.prefix.cost**2 / math.sqrt(effort)
    return error > tolerance * spread and rung.refinement < _LARGEST_REFINEMENT


def prefix_losses(
    prior: LinearPrior,
    rows: Contrasts,
    weights: Array,
    loss: Loss,
    start: int,
    effort: float,
    rng: np.random.Generator,
) -> Replicates:
    """Return the loss of each row from ``start`` on, times ``weights``, which may be 0."""
    # An R-loss grows like 1/lambda^2, so rare small values of lambda can carry most of its mean.
    tilted = loss.use == "randomized"
    prefix = Prefix(rows, start)
    sampler = tune(prior, prefix, np.ones(rows.A.shape[1]), tilted=tilted)
    starts = scattered_start(sampler, N_CHAINS, rng)
    starts = sampler.run(starts, _WARMUP_DRAWS * thinning(prior), rng)
    lower = Rung(sampler, starts, rows, prefix, loss, effort, rng)
    losses, done, disagree = np.zeros(len(weights)), 0, False
    left_out: list[Array] = []
    while done < len(losses):
        step = _next_step(lower.terms(lower.length, lower.reach)[0])
        below, prefix = prefix, Prefix(rows, prefix.length + step, prefix)
        starts = _resample(lower.draws, lower.log_gain(below, prefix), rng)
        sampler = tune(prior, prefix, starts.local[N_CHAINS // 2], tilted=tilted)
        upper = Rung(sampler, starts, rows, below, loss, effort, rng)

        new = slice(done, upper.length + 1 - start)
        while True:
            estimates = bridge(lower, upper)[:, new.start - new.stop :] * weights[new]
            losses[new], sums = estimates[0], estimates[1:].sum(axis=1)
            spread = sampling_spread(losses[: new.stop], weights[: new.stop], loss)
            coarser = min(lower, upper, key=lambda rung: rung.refinement)
            if not _deserves_more(coarser, jackknife_error(sums), spread, effort):
                break
            coarser.refine(rng)
        # A chain serves the rows on both sides of its rung, and keeps one label for both.
        left_out.append(np.roll(sums, N_CHAINS * len(left_out)))
        disagree |= lower.chains_disagree() or upper.chains_disagree()
        lower, done = upper, new.stop
    # Chains that seldom cross to a mode with little noise can lose it on the way up the ladder.
    # Its huge R-losses are then missing from the total, and from the error too.
    return Replicates(losses, np.column_stack(left_out), _TWO_MODES if tilted and disagree else "")
