"""The prior of a linear model, and the state of its walkers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safebayes_lite.data import Array
from safebayes_lite.priors import ShrinkagePrior
from safebayes_lite.samplers.linear.noise import Noise
from safebayes_lite.samplers.local_scales import LocalScales

_LARGEST_TILT = 1e8  # A bounded tilt leaves the prior proper.


@dataclass(frozen=True)
class LinearPrior:
    """beta_j ~ N(0, sigma^2 u_j / lambda^2), with the laws of u, lambda and sigma^2."""

    local_scales: LocalScales
    shrinkage: float | ShrinkagePrior
    noise: Noise
    tilt: float = 0.0
    """For importance sampling: multiplies the prior by about 1 + (tilt / lambda)^2."""

    def log_tilt(self, shrinkage: Any) -> Any:
        """Return the log of the factor on the prior of lambda."""
        ratio = (self.tilt / shrinkage) ** 2
        return np.log1p(ratio / (1 + ratio / _LARGEST_TILT))

    def log_density(self, shrinkage: Any) -> Any:
        """Return the tilted log density of log(lambda), up to a constant."""
        if not isinstance(self.shrinkage, ShrinkagePrior):
            return 0.0
        log_density = self.shrinkage._log_density(shrinkage)
        return log_density + self.log_tilt(shrinkage) if self.tilt else log_density


class State(NamedTuple):
    """Where some walkers are, with the walker first. A sweep reads ``local`` and ``shrinkage``."""

    local: Array
    shrinkage: Array
    sigma: Array
    coef: Array

    @classmethod
    def join(cls, states: list["State"]) -> "State":
        """Put the walkers of several states in one."""
        return cls(*map(np.concatenate, zip(*states, strict=True)))

    def select(self, walkers: Array | slice) -> "State":
        """Keep these walkers."""
        return State(*(values[walkers] for values in self))

    @property
    def prior_sd(self) -> Array:
        """sqrt(D): the coefficients' prior standard deviations in units of sigma."""
        return np.sqrt(self.local) / self.shrinkage[:, None]
