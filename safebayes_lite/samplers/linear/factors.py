"""A Cholesky factor for each walker. Only the calls of BLAS and LAPACK are made one by one."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from safebayes_lite.data import Array
from safebayes_lite.samplers.cholesky import LARGEST_SAFE_ENTRY, Cholesky

_ENTRIES_PER_BATCH = 2**18  # Bounds the memory, and keeps a batch in the cache.


def batches(count: int, size: int) -> list[slice]:
    """Split ``count`` walkers into batches, if each has a matrix with ``size`` rows and columns."""
    step = max(1, _ENTRIES_PER_BATCH // size**2)
    return [slice(first, first + step) for first in range(0, count, step)]


def grams(roots: Iterable[Array], out: Array) -> Array:
    """Write the upper triangle of R R' for each R into ``out``, shaped (walker, size, size)."""
    for root, product in zip(roots, out, strict=True):
        product.fill(0)
        if root.flags.f_contiguous:  # Either way BLAS reads the root where it lies.
            dsyrk(1.0, root, lower=1, c=product.T, overwrite_c=1)
        else:
            dsyrk(1.0, root.T, trans=1, lower=1, c=product.T, overwrite_c=1)
    return out


class Factors:
    """For each walker, the lower triangular L with L L' = I + R R'.

    ``products`` holds the upper triangles of R R', and is overwritten. Where rounding would lose
    the I, ``careful(walker)`` must supply the factor.

    Arguments go to BLAS and LAPACK by position: to parse keywords takes as long as a small solve.
    """

    def __init__(self, products: Array, careful: Callable[[int], Cholesky]) -> None:
        products = np.ascontiguousarray(products)  # So that both views below are views.
        self.diagonals = products.reshape(len(products), -1)[:, :: products.shape[1] + 1]
        self.diagonals[:] = raised = self.diagonals + 1
        all_safe = raised.flat[raised.argmax()] < LARGEST_SAFE_ENTRY
        self.lowers = list(products.transpose(0, 2, 1))  # In LAPACK's order, so it makes no copy.
        self.fallbacks: list[Cholesky | None] = [None] * len(products)
        for walker, lower in enumerate(self.lowers):
            is_safe = all_safe or raised[walker].max() < LARGEST_SAFE_ENTRY
            if not is_safe or dpotrf(lower, 1, 0, 1)[1]:  # lower, clean, overwrite
                self.fallbacks[walker] = fallback = careful(walker)
                lower[:] = fallback.lower

    def half_log_det(self) -> Array:
        """Return each log(det L)."""
        return np.log(self.diagonals).sum(axis=1)

    def solve(self, vectors: Array, *, transposed: bool = False) -> Array:
        """Multiply each walker's vector, or one for all, by its L^-1 or the transpose of that."""
        solved = np.empty(self.diagonals.shape)
        solved[:] = vectors
        for walker, lower in enumerate(self.lowers):
            # Stride, offset, lower, transposed, unit diagonal, overwrite.
            dtrsv(lower, solved[walker], 1, 0, 1, transposed, 0, 1)
        return solved

    def keep(self, walkers: Array) -> None:
        """Drop all but these walkers."""
        kept = walkers.tolist()
        self.diagonals = self.diagonals[walkers]
        self.lowers = [self.lowers[walker] for walker in kept]
        self.fallbacks = [self.fallbacks[walker] for walker in kept]
