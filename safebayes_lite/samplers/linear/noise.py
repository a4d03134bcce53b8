"""The noise variance of a linear model, with the coefficients integrated out.

The data then enter through two numbers: the tempered likelihood is proportional to
sigma^-dof exp(-misfit / (2 sigma^2)).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma


@dataclass(frozen=True)
class KnownVariance:
    """sigma^2 is fixed."""

    value: float

    def log_evidence(self, dof: Any, misfit: Any) -> Any:
        """Return the log likelihood, up to a term that does not depend on the misfit."""
        return -misfit / (2 * self.value)

    def draw(self, dof: float, misfit: Any, rng: np.random.Generator) -> Any:
        """Return sigma^2, once for each misfit."""
        return np.full(np.shape(misfit), self.value)

    def mean(self, dof: Any, misfit: Any) -> Any:
        """Return E[sigma^2]."""
        return self.value

    def mean_log_and_inverse(self, dof: Any, misfit: Any) -> tuple[Any, Any]:
        """Return E[log sigma^2] and E[1/sigma^2]."""
        return np.log(self.value), 1 / self.value

    def check(self, dof: float, needs_mean: bool) -> None:
        """Do nothing: with a fixed variance the posterior always exists."""


@dataclass(frozen=True)
class UnknownVariance:
    """sigma^2 is InverseGamma(shape, scale), so InverseGamma(shape + dof/2, scale + misfit/2)."""

    shape: float
    scale: float

    def log_evidence(self, dof: Any, misfit: Any) -> Any:
        """Integrate sigma^2 out, up to a term that does not depend on the misfit."""
        return -(self.shape + dof / 2) * np.log1p(misfit / (2 * self.scale))

    def draw(self, dof: float, misfit: Any, rng: np.random.Generator) -> Any:
        """Draw sigma^2, once for each misfit."""
        return (self.scale + misfit / 2) / rng.standard_gamma(self.shape + dof / 2, misfit.shape)

    def mean(self, dof: Any, misfit: Any) -> Any:
        """Return E[sigma^2]."""
        return (self.scale + misfit / 2) / (self.shape + dof / 2 - 1)

    def mean_log_and_inverse(self, dof: Any, misfit: Any) -> tuple[Any, Any]:
        """Return E[log sigma^2] and E[1/sigma^2]."""
        shape, scale = self.shape + dof / 2, self.scale + misfit / 2
        return np.log(scale) - digamma(shape), shape / scale

    def check(self, dof: float, needs_mean: bool) -> None:
        """Refuse a posterior that does not exist, or whose mean is needed and infinite."""
        shape = self.shape + dof / 2
        if shape <= needs_mean:
            fault = "is improper" if shape <= 0 else "has an infinite mean, which this loss needs"
            raise ValueError(
                f"The posterior of sigma2 {fault}: its shape is {shape:.3g}, because the rows in "
                "use carry so little weight at this eta. Give InverseGamma a shape above 1.5, or "
                "raise eta or the number of rows (in SafeBayes, start)."
            )


Noise = KnownVariance | UnknownVariance
