"""The data of the paper's experiments."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["make_example1"]


def make_example1(
    n_samples: int = 100,
    *,
    sigma: float = 0.25,
    easy_fraction: float = 0.5,
    random_state: int | np.random.Generator | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Draw from the paper's Example 1: pure noise, with some points moved to the origin."""
    rng = np.random.default_rng(random_state)
    # One stream per variable, so that a longer sample extends a shorter one with the same seed.
    x_rng, y_rng, coin_rng = map(np.random.default_rng, rng.integers(2**63, size=3))
    x = x_rng.uniform(-1.0, 1.0, n_samples)
    y = y_rng.normal(0.0, sigma, n_samples)
    easy = coin_rng.random(n_samples) < easy_fraction
    x[easy] = y[easy] = 0.0
    return x[:, np.newaxis], y
