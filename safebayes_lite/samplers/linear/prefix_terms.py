"""The four SafeBayes losses and the evidence in closed form, given the prior variances D."""

import math

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.samplers.linear.conjugate import Contrasts, Prefix, innovations
from safebayes_lite.samplers.linear.factors import batches
from safebayes_lite.samplers.linear.noise import Noise
from safebayes_lite.scoring import I_LOG, I_SQUARE, R_LOG, R_SQUARE, Loss

_BLOCK = 64  # Rows per factor if p is smaller. Blocks keep the time linear in n.
_FEW_DRAWS, _LONG_BLOCK = 8, 128  # Few draws share the fixed cost of a block, so take fewer blocks.
_GROWTH = 1.45
_LONGEST_STEP = 4000  # Bounds the memory.


def next_rung(length: int, longest: int) -> int:
    """Return the longest prefix that is scored with the same values of D as this one."""
    return min(math.ceil(_GROWTH * length), length + _LONGEST_STEP, longest)


def block_size(rows: Contrasts) -> int:
    """Return how many rows are scored with one factor."""
    return max(_BLOCK, rows.A.shape[1])


def _sum_before(values: Array) -> Array:
    sums = np.zeros_like(values)
    np.cumsum(values[:, :-1], axis=1, out=sums[:, 1:])
    return sums


def prefix_terms(
    noise: Noise, rows: Contrasts, prefix: Prefix, stop: int, prior_sds: Array, loss: Loss
) -> Array:
    """Score the rows from the end of ``prefix`` to ``stop`` under each sqrt(D) in ``prior_sds``.

    The result is (term, draw, row). Term 0 is the log evidence of the rows before this one, up to
    a constant per draw and a constant per row. The others are for ``loss_of_means``.
    """
    scored, size = slice(prefix.length, stop), block_size(rows)
    if len(prior_sds) <= _FEW_DRAWS:
        size = max(size, _LONG_BLOCK)
    blocks: list[list[Array]] = []
    for first in range(scored.start, stop, size):
        prefix = Prefix(rows, first, prefix) if blocks else prefix
        block = slice(first, min(first + size, stop))
        A, b = rows.A[block], rows.b[block]
        order = len(b) + len(prefix.b) if prefix.is_wide else max(A.shape)
        found = [innovations(prefix, A, b, prior_sds[k]) for k in batches(len(prior_sds), order)]
        blocks.append([np.concatenate(part) for part in zip(*found, strict=True)])
    errors, sds, misfits = zip(*blocks, strict=True)
    error, sd = np.hstack(errors), np.hstack(sds)

    dof, misfit = rows.dof[scored], misfits[0][:, None] + _sum_before(error**2)
    residual = error * sd / rows.scale[scored]
    leverage = (sd / rows.scale[scored]) ** 2 - 1 / rows.precision[scored]
    if loss == R_LOG:
        log_variance, inverse_variance = noise.mean_log_and_inverse(dof, misfit)
        terms = [(np.log(2 * np.pi) + log_variance + inverse_variance * residual**2 + leverage) / 2]
    elif loss == R_SQUARE:
        terms = [residual**2 + noise.mean(dof, misfit) * leverage]
    elif loss == I_LOG:
        terms = [residual, np.broadcast_to(noise.mean(dof, misfit), residual.shape)]
    else:
        terms = [residual]
    return np.array([noise.log_evidence(dof, misfit) - _sum_before(np.log(sd)), *terms])


def loss_of_means(means: Array, loss: Loss) -> Array:
    """Turn the terms' means over D into the loss. An I-loss scores the mean parameters."""
    if loss == I_LOG:
        residual, variance = means
        return (np.log(2 * np.pi * variance) + residual**2 / variance) / 2
    return means[0] ** 2 if loss == I_SQUARE else means[0]
