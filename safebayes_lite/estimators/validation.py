"""The one path from what a user passes to validated rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from safebayes_lite.samplers.model import Array, Data

_LARGEST = 1e100  # Sums of squares of such values, times a prior variance, still fit a float.


def _refuse_where(bad: Array, name: str, problem: str, columns: Any = None) -> None:
    """Raise an error that gives the first place where ``bad`` holds."""
    if not bad.any():
        return
    row, *column = np.unravel_index(bad.argmax(), bad.shape)
    place = f"row {row}"
    if column:
        place += f", column {column[0] if columns is None else repr(columns[column[0]])}"
    raise ValueError(
        f"{name} contains {problem}, first at {place} (counting from 0; {bad.sum()} in all)."
    )


def _as_numbers(values: Any, name: str) -> Array:
    """Convert one column to float64, with every kind of missing value as NaN."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} is complex.")
    if values.dtype.kind == "O":
        values = np.where(pd.isna(values), np.nan, values)
    if values.dtype.kind in "biufO":
        try:
            return values.astype(np.float64)
        except (TypeError, ValueError):
            pass
    raise ValueError(f"{name} holds text, dates or other objects. Encode it as numbers first.")


def _check_finite(values: Array, name: str, columns: Any = None) -> None:
    _refuse_where(np.isnan(values), name, "NaN", columns)
    _refuse_where(np.isinf(values), name, "infinity", columns)
    too_large = (values > _LARGEST) | (values < -_LARGEST)
    _refuse_where(too_large, name, f"values beyond {_LARGEST:g}, too large to square", columns)


def _unmasked(values: Any) -> Any:
    """Turn masked entries into NaN: conversion would expose whatever lies under the mask."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def _design(estimator: BaseEstimator, X: Any, reset: bool) -> Array:
    columns = None
    if sparse.issparse(X):
        raise TypeError("Sparse X is not supported. Convert it with X.toarray().")
    if isinstance(X, pd.DataFrame):
        columns = X.columns.tolist()
        for label, column in X.select_dtypes(exclude=["number", "bool"]).items():
            _as_numbers(column, f"Column {label!r} of X")
        for label in X.select_dtypes("timedelta"):
            raise ValueError(f"Column {label!r} of X holds durations. Encode it as numbers first.")
    X = validate_data(
        estimator, _unmasked(X), reset=reset, dtype=np.float64, order="C", ensure_all_finite=False
    )
    _check_finite(X, "X", columns)
    return X


def numeric_column(values: Any, name: str) -> Array:
    """Return ``values`` as finite float64 numbers."""
    values = _as_numbers(values, name)
    _check_finite(values, name)
    return values


def _column(values: Any, name: str, n_rows: int) -> Array:
    values = np.asarray(_unmasked(values))
    if values.ndim == 0:
        values = np.full(n_rows, values)
    if values.ndim > 2 or values.shape[1:] not in [(), (1,)]:
        raise ValueError(f"{name} should be a 1d array or one column; got shape {values.shape}.")
    if len(values) != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} and {len(values)} rows."
        )
    return values.ravel()


def new_rows(
    estimator: BaseEstimator,
    X: Any,
    *,
    reset: bool = False,
    sample_weight: Any = None,
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
) -> Data:
    """Validate X and what goes with each of its rows. The returned y is a placeholder."""
    X = _design(estimator, X, reset)

    def per_row(values: Any, name: str, default: float) -> Array:
        return numeric_column(_column(default if values is None else values, name, len(X)), name)

    weights = per_row(sample_weight, "sample_weight", 1.0)
    _refuse_where(weights < 0, "sample_weight", "negative values")
    exposure = per_row(exposure, "exposure", 1.0)
    _refuse_where(exposure <= 0, "exposure", "values that are not positive")
    trials = per_row(trials, "trials", 1.0)
    _refuse_where((trials < 1) | (trials % 1 != 0), "trials", "values other than 1, 2, 3, ...")
    offset = per_row(offset, "offset", 0.0) + np.log(exposure)
    return Data(X, np.zeros(len(X)), weights, offset, trials)


def training_rows(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    encode_target: Callable[[Array, Data], Array],
    **per_row: Any,
) -> tuple[Data, Array]:
    """Validate training data. Return the rows of positive weight, and which rows those are."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    data = new_rows(estimator, X, reset=True, **per_row)
    y = _column(y, "y", len(data))
    _refuse_where(pd.isna(y), "y", "NaN or missing values")
    if y.dtype.kind == "f":
        _check_finite(y.astype(np.float64), "y")
    kept = np.flatnonzero(data.weights)
    if len(kept) == 0:
        raise ValueError("Every sample_weight is zero: at least one must be non-zero.")
    data = data[kept]
    return Data(data.X, encode_target(y[kept], data), data.weights, data.offset, data.trials), kept
