"""Natural exponential families, and links from a linear predictor to their parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats

from ._checks import Array, positive

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Family:
    """The densities ``exp(theta * y - F(theta) + r(y))``, described by their cumulant function.

    The carrier ``r`` cancels from every excess loss, so it is not needed.

    Parameters
    ----------
    cumulant, mean, variance : callable
        ``F``, ``F'`` and ``F''`` as vectorized functions of ``theta``. ``F`` must be NaN or
        infinite outside the natural parameter space.
    natural : callable
        The inverse of ``mean``.
    support : pair of floats
        The smallest interval that holds every outcome.

    Examples
    --------
    >>> Family.poisson().variance(np.log([1.0, 4.0]))
    array([1., 4.])
    """

    cumulant: Map
    mean: Map
    variance: Map
    natural: Map
    support: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def gaussian(cls, variance: float = 1.0) -> Self:
        """Return the normal laws of fixed ``variance``: ``theta = mean / variance``."""
        v = positive("variance", variance)
        return cls(
            lambda t: v * t**2 / 2, lambda t: v * t, lambda t: v * np.ones_like(t), lambda m: m / v
        )

    @classmethod
    def bernoulli(cls) -> Self:
        """Return the laws on 0 and 1: ``theta = logit(mean)``."""
        return cls(
            lambda t: np.logaddexp(0, t),
            special.expit,
            lambda t: special.expit(t) * special.expit(-t),
            special.logit,
            (0, 1),
        )

    @classmethod
    def poisson(cls) -> Self:
        """Return the Poisson laws: ``theta = log(mean)``."""
        return cls(np.exp, np.exp, np.exp, np.log, (0, np.inf))

    @classmethod
    def gamma(cls, shape: float = 1.0) -> Self:
        """Return the gamma laws of fixed ``shape``: ``theta = -shape / mean``."""
        a = positive("shape", shape)
        return cls(
            lambda t: -a * np.log(-t),
            lambda t: -a / t,
            lambda t: a / t**2,
            lambda m: -a / m,
            (0, np.inf),
        )


NODES, WEIGHTS = special.roots_sh_jacobi(6, 2, 1)  # For the weight 1 - s on [0, 1].


def divergence(family: Family, theta: Array, shift: Array) -> Array:
    """Return ``F(theta + shift) - F(theta) - shift F'(theta)``, a Kullback-Leibler divergence."""
    start, end = family.cumulant(theta), family.cumulant(theta + shift)
    result = end - start - shift * family.mean(theta)
    # Where the subtraction has cancelled most digits, integrate Taylor's remainder instead.
    lost = result < 1e-6 * (np.abs(start) + np.abs(theta * family.mean(theta)))
    path = np.broadcast_to(theta, shift.shape)[lost, None] + shift[lost, None] * NODES
    result[lost] = shift[lost] ** 2 * (family.variance(path) @ WEIGHTS)
    return result


INVERSE_LINKS: dict[str, tuple[Map, Map]] = {
    "identity": (np.positive, np.ones_like),
    "log": (np.exp, np.exp),
    "logit": (special.expit, stats.logistic.pdf),
    "probit": (special.ndtr, stats.norm.pdf),
}


def natural_parameter(family: Family, link: Any) -> tuple[Map, Map]:
    """Return ``theta`` as a function of the linear predictor, and that function's derivative."""
    if link == "canonical":
        return np.positive, np.ones_like
    if isinstance(link, str) and link in INVERSE_LINKS:
        mean, slope = INVERSE_LINKS[link]
    elif hasattr(link, "inverse") and hasattr(link, "inverse_deriv"):
        mean, slope = link.inverse, link.inverse_deriv
    else:
        names = ", ".join(["canonical", *INVERSE_LINKS])
        raise ValueError(f"link must be one of {names} or a statsmodels link, not {link!r}.")
    return (
        lambda u: family.natural(mean(u)),
        lambda u: slope(u) / family.variance(family.natural(mean(u))),
    )
