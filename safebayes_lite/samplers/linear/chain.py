"""Where a chain starts, how its moves are tuned, and how walkers share its draws."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from safebayes_lite.data import Array, Draws
from safebayes_lite.priors import ShrinkagePrior
from safebayes_lite.samplers.linear.conjugate import Prefix
from safebayes_lite.samplers.linear.orthogonal import Completion
from safebayes_lite.samplers.linear.shrinkage import Proposal
from safebayes_lite.samplers.linear.spectrum import Spectrum, profile
from safebayes_lite.samplers.linear.state import LinearPrior, State
from safebayes_lite.samplers.linear.sweep import Sampler
from safebayes_lite.samplers.local_scales import Horseshoe

_N_CELLS = 40
_SHARE_ALONE, _FEWEST_ALONE = 0.25, 100  # Of the warm-up's sweeps.
# A stuck walker counts as about one effective draw, so this few still set off the mixing warning.
_MOST_WALKERS = 8
_SHORTEST_PATH = 50  # Draws per walker.


def tune(prior: LinearPrior, prefix: Prefix, local: Array, *, tilted: bool = False) -> Sampler:
    """Fit the moves to the posterior given one u.

    If ``tilted``, aim at an equal mixture of that posterior and of the same times 1/lambda^2.
    """
    spectrum, proposal = Spectrum(prefix, np.sqrt(local)), None
    if isinstance(prior.shrinkage, ShrinkagePrior):
        curve = profile(prior, spectrum, _N_CELLS)
        if tilted:
            log_mean = logsumexp(curve.log_mass - 2 * np.log(curve.shrinkage))
            prior = replace(prior, tilt=float(np.exp(-log_mean / 2)))
        proposal = Proposal(curve.edges, curve.log_mass + prior.log_tilt(curve.shrinkage))
    prefix = spectrum.compressed()
    completion = Completion(prefix) if isinstance(prior.local_scales, Horseshoe) else None
    return Sampler(prior, prefix, proposal, completion)


def scattered_start(sampler: Sampler, count: int, rng: np.random.Generator) -> State:
    """Start at u = 1, and at lambdas from a law wider than the posterior, in any of its modes."""
    if sampler.proposal:
        shrinkage = np.exp(sampler.proposal.draw(count, rng))
    else:
        shrinkage = np.full(count, sampler.prior.shrinkage)
    shape = count, sampler.prefix.A.shape[1]
    return State(np.ones(shape), shrinkage, np.ones(count), np.zeros(shape))


def run_chain(
    prior: LinearPrior, prefix: Prefix, n_warmup: int, n_draws: int, rng: np.random.Generator
) -> Draws:
    """Warm up one walker, and let copies of it share the rest. Join their paths end to end.

    A copy of a walker that has forgotten its start has forgotten it too, however short its own
    path. The moves are tuned at the start and at the copying, and then left alone.
    """
    sampler = tune(prior, prefix, np.ones(prefix.A.shape[1]))
    n_alone = min(n_warmup, max(_FEWEST_ALONE, int(_SHARE_ALONE * n_warmup)))
    state = sampler.run(scattered_start(sampler, 1, rng), n_alone, rng)
    sampler = tune(prior, prefix, state.local[0])
    most = 1 if sampler.prefix.is_dear else _MOST_WALKERS  # Walkers share only the overhead.
    count = min(most, max(1, n_draws // _SHORTEST_PATH))
    state = state.select(np.zeros(count, dtype=int))
    state = sampler.run(state, math.ceil((n_warmup - n_alone) / count), rng)
    shape = count, math.ceil(n_draws / count)
    coef, (sigma, shrinkage) = np.empty((*shape, prefix.A.shape[1])), np.empty((2, *shape))
    for k in range(shape[1]):
        state = sampler.sweep(state, rng)
        coef[:, k], sigma[:, k], shrinkage[:, k] = state.coef, state.sigma, state.shrinkage
    paths = {"coef": coef, "sigma2": sigma**2, "shrinkage": shrinkage}
    return {name: path.reshape(-1, *path.shape[2:])[:n_draws] for name, path in paths.items()}
