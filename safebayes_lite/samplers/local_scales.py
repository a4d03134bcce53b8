"""Ridge, lasso and horseshoe as mixtures of normals.

Each says that z_j = lambda beta_j / sigma is N(0, u_j), and they differ in the law of the local
variance u_j. A new prior of this kind is one more class here.
"""

from typing import Protocol

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.samplers.inverse_gaussian import reciprocal_inverse_gaussian


class LocalScales(Protocol):
    """The law of the local variances."""

    def draw(self, z: Array, local: Array, rng: np.random.Generator) -> Array:
        """Update the local variances, leaving their law given ``z`` invariant."""

    def log_density(self, local: Array) -> Array:
        """Return the log prior density of each local variance, up to a constant."""


class Ridge:
    """u = 1."""

    def draw(self, z: Array, local: Array, rng: np.random.Generator) -> Array:
        """Leave the local variances at 1."""
        return local

    def log_density(self, local: Array) -> Array:
        """Return 0 at the only possible value."""
        return np.where(local == 1, 0.0, -np.inf)


class Lasso:
    """u is exponential with mean 2, which makes z standard Laplace."""

    def draw(self, z: Array, local: Array, rng: np.random.Generator) -> Array:
        """Draw u, whose reciprocal is inverse Gaussian with mean 1/|z| and shape 1."""
        return reciprocal_inverse_gaussian(np.abs(z), rng)

    def log_density(self, local: Array) -> Array:
        """Return the log of exp(-u / 2)."""
        return -local / 2


class Horseshoe:
    """sqrt(u) is standard half-Cauchy."""

    def draw(self, z: Array, local: Array, rng: np.random.Generator) -> Array:
        """Update t = 1/u, whose density given z is proportional to exp(-t z^2/2) / (1 + t).

        Writing 1/(1 + t) as the integral of exp(-(1 + t) v) over v makes both v and t exponential.
        """
        first, second = rng.standard_exponential((2, *z.shape))
        auxiliary = first / (1 + 1 / local)
        return (auxiliary + z * z / 2) / second

    def log_density(self, local: Array) -> Array:
        """Return the log of 1 / (sqrt(u) (1 + u))."""
        return -np.log(np.sqrt(local) * (1 + local))
