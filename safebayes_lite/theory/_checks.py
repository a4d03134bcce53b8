"""Argument checks that name the argument."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def finite(name: str, value: ArrayLike) -> Array:
    """Return ``value`` as an array of finite floats."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or an array of numbers.") from error
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and not empty.")
    return array


def positive(name: str, value: float) -> float:
    """Return ``value`` as one positive float."""
    array = finite(name, value)
    if array.ndim or array <= 0:
        raise ValueError(f"{name} must be one positive number, not {value}.")
    return float(array)


def probabilities(name: str, value: ArrayLike | None, size: int) -> Array:
    """Return ``size`` weights scaled to sum to one; ``None`` means equal weights."""
    array = np.ones(size) if value is None else finite(name, value)
    if array.shape != (size,) or array.min() < 0 or array.max() == 0:
        raise ValueError(f"{name} must be {size} non-negative numbers, not all zero.")
    return array / array.sum()
