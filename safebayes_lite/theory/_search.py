"""The two searches behind a critical rate: over rates, and over a box of parameters."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.stats import qmc

from ._checks import Array

SMALLEST_RATE, LARGEST_RATE = 1e-12, 1e12


def last_rate(log_moment: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Find where convex functions that start at zero turn positive.

    Bisection needs only signs, so it copes with functions that jump to infinity.
    """
    low, high = np.full(shape, SMALLEST_RATE), np.full(shape, LARGEST_RATE)
    for _ in range(42):
        middle = np.sqrt(low * high)
        holds = log_moment(middle) <= 0
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.select([low == SMALLEST_RATE, high == LARGEST_RATE], [0.0, np.inf], low)


def lowest_point(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Minimize a vectorized function: cover the box, then close in on the best point found."""
    p = low.size
    corners = list(product([0.0, 1.0], repeat=p)) if p <= 10 else np.empty((0, p))
    cover = np.vstack([qmc.Halton(p, scramble=False).random(32 * p**2 if p < 8 else 2048), corners])
    points, width = low + cover * (high - low), high - low
    for _ in range(5):
        best = points[np.argmin(function(points))]
        width = width * min(0.6, 3 * len(cover) ** (-1 / p))
        points = np.vstack([best, np.clip(best + (cover - 0.5) * width, low, high)])
    return best
