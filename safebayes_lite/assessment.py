"""Hold rows out, choose the rate without them, and compare with standard Bayes."""

import re
import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from safebayes_lite import _runtime
from safebayes_lite._runtime import RandomState
from safebayes_lite._warnings import warn
from safebayes_lite.data import Array, Data
from safebayes_lite.estimators.base import TemperedEstimator
from safebayes_lite.estimators.validation import new_rows
from safebayes_lite.report import LEVEL, Assessment
from safebayes_lite.samplers.protocol import Model
from safebayes_lite.selection.base import Selector, Source
from safebayes_lite.selection.folds import make_folds
from safebayes_lite.selection.sandwich import full_rank_design, variance_ratios

_ROWS_PER_PARAMETER = 5  # With fewer, the sandwich is mostly noise.
_PARTICULARS = re.compile(r"'[^']*'|-?\d[\d.]*(e[-+]\d+)?")  # A warning's names and numbers.


def assess(
    selector: Any,
    X: ArrayLike,
    y: ArrayLike,
    *,
    cv: Any = 5,
    groups: ArrayLike | None = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **per_row: Any,
) -> Assessment:
    """Say whether tempering helps on these data, and whether the model's spread is right.

    In each fold the whole selection is repeated on the other folds. Its fit and that of standard
    Bayes then predict the same held-out rows, and are compared row by row.

    Parameters
    ----------
    selector : a selector, or a Pipeline that ends in one
        It need not be fitted, and is not changed.
    X, y : array-like
        As in the selector's ``fit``.
    cv : int, scikit-learn splitter or iterable of (train, test), default=5
        An integer gives that many shuffled folds, stratified for classes with enough rows.
    groups : array-like of shape (n_samples,), optional
        For the splitter. The standard errors then take a group as one observation.
    random_state : int, numpy.random.Generator or None, default=None
        Seed for the folds and the fits; by default the selector's or its estimator's.
    n_jobs : int or None, default=None
        Folds computed at once, through joblib. It does not change the result.
    progress : bool, default=False
        Whether to show a progress bar.
    **per_row
        ``sample_weight``, ``offset``, ``exposure`` or ``trials``, as in the selector's ``fit``.

    Returns
    -------
    report
        Print it, or read its attributes:

        ``verdict``
            Two or three sentences on what to do.
        ``table``
            Held-out means at rate 1 and at the chosen rates, their ``difference``, and its
            standard error ``se``. The rows are the squared error (for classes, of the
            probability), the log loss, and the coverage of 95% intervals for a new y. A
            :class:`TemperedRegression` has only its own loss.
        ``etas``
            The rate chosen in each fold.
        ``dispersion``, ``dispersion_se``
            The mean of squared error over predictive variance at rate 1, which is about 1 if the
            model is right. NaN for classes and for a loss.
        ``ratios``
            Each coefficient's model variance over its sandwich variance, which is the rate that
            suits its interval. Empty without five rows per parameter or a maximum-likelihood fit.

    Notes
    -----
    The standard errors treat the held-out rows as independent. Folds share training rows, so the
    errors are somewhat too small, and a difference near two of them is weak evidence.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from safebayes_lite import GuardedEta, TemperedRidge, assess
    >>> X, y = load_diabetes(return_X_y=True)
    >>> report = assess(GuardedEta(TemperedRidge()), X, y, random_state=0)
    >>> report.verdict.startswith("No evidence either way")
    True
    >>> print(f"{report.dispersion:.1f}")
    1.0
    """
    steps, selector = _parts(selector)
    if unknown := sorted(per_row.keys() - {"sample_weight", "offset", "exposure", "trials"}):
        raise TypeError(f"assess takes no argument {unknown[0]!r}.")
    per_row = {name: values for name, values in per_row.items() if values is not None}
    seed = selector._seed() if random_state is None else _runtime.root_seed(random_state)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # All rows first, so that bad input is refused at once and by its place in X.
        estimator = clone(selector.estimator)
        columns = X if steps is None else clone(steps).fit_transform(X, y)
        model, data, kept = estimator._prepare(columns, y, **per_row)
        folds = make_folds(cv, data, is_classifier(estimator), seed, Source(X, y, groups, kept))
        if groups is not None and not isinstance(getattr(selector, "cv", 0), Integral):
            per_row["groups"] = groups  # The selector splits by group too.
        coder = estimator if estimator._levels else None
        tasks = [
            (
                steps,
                coder,
                selector,
                X,
                y,
                per_row,
                kept[train],
                kept[test],
                _runtime.stream(seed, k),
            )
            for k, (train, test) in enumerate(folds)
        ]
        results = _runtime.run_tasks(_run_fold, tasks, n_jobs, progress, "fold")
    etas, scores, heard = zip(*results, strict=True)
    _pass_on([w.message for w in caught], [message for fold in heard for message in fold])

    rows = pd.concat(scores).groupby(level=0).mean()  # A splitter may hold a row out twice.
    weights = data.weights[np.searchsorted(kept, rows.index)]
    units = rows.index if groups is None else np.ravel(groups)[rows.index]
    ratios = _sandwich_ratios(estimator, model, data)
    return Assessment.of(rows, weights, pd.factorize(units)[0], np.array(etas), ratios)


def _parts(model: Any) -> tuple[Pipeline | None, Selector]:
    """Return a pipeline's earlier steps, if there are any, and the selector."""
    piped = isinstance(model, Pipeline)
    selector = model[-1] if piped else model
    if not isinstance(selector, Selector):
        raise TypeError(
            "assess needs a selector, such as GuardedEta(TemperedRidge()), or a Pipeline that ends "
            f"in one; got {selector!r}."
        )
    selector._check_estimator()
    return model[:-1] if piped and len(model) > 1 else None, selector


def _pass_on(of_all_rows: list[Any], of_folds: list[Any]) -> None:
    """Issue the warnings about all rows, then one of each further kind that the folds raised."""
    messages = {str(message): type(message) for message in of_all_rows}
    kinds = {_PARTICULARS.sub("", text) for text in messages}
    for message in of_folds:
        if (kind := _PARTICULARS.sub("", str(message))) not in kinds:
            kinds.add(kind)
            messages[str(message)] = type(message)
    for text, category in messages.items():
        warn(text, category)


def _run_fold(
    steps: Pipeline | None,
    coder: TemperedEstimator | None,
    selector: Selector,
    X: Any,
    y: Any,
    per_row: dict[str, Any],
    train: Array,
    test: Array,
    rng: np.random.Generator,
) -> tuple[float, pd.DataFrame, list[Any]]:
    """Return the chosen rate, both fits' scores on the test rows, and the warnings issued."""

    def take(rows: Array) -> tuple[Any, Any, dict[str, Any]]:
        extras = {k: v if np.isscalar(v) else np.ravel(v)[rows] for k, v in per_row.items()}
        return _safe_indexing(X, rows), np.ravel(y)[rows], extras

    (X_train, y_train, known), (X_test, y_test, new) = take(train), take(test)
    new = {k: v for k, v in new.items() if k not in ("sample_weight", "groups")}
    seed = _runtime.root_seed(rng)
    with warnings.catch_warnings(record=True) as caught:  # A worker's would be lost.
        warnings.simplefilter("always")
        if steps is not None:
            steps = clone(steps)
            X_train, X_test = steps.fit_transform(X_train, y_train), steps.transform(X_test)
        if coder is not None:  # It knows the levels of all rows, of which a fold may lack some.
            X_train, X_test = (
                pd.DataFrame(new_rows(coder, part).X, columns=coder._column_names())
                for part in (X_train, X_test)
            )
        selector = clone(selector).set_params(refit=True, random_state=seed, progress=False)
        chosen = selector.fit(X_train, y_train, **known).best_estimator_
        standard = at_chosen = _scores(chosen, X_test, y_test, new)
        if chosen.eta != 1:
            known.pop("groups", None)
            bayes = clone(chosen).set_params(eta=1.0).fit(X_train, y_train, **known)
            standard = _scores(bayes, X_test, y_test, new)
    scores = pd.concat({"standard": standard, "chosen": at_chosen}, axis=1).set_axis(test)
    return chosen.eta, scores, [w.message for w in caught]


def _scores(fit: Any, X: Any, y: Array, per_row: dict[str, Any]) -> pd.DataFrame:
    if not fit._has_predictive:
        return pd.DataFrame({"loss": fit._function()(y.astype(float), fit.predict(X, **per_row))})
    log_loss = -fit.log_predictive(X, y, **per_row)
    if is_classifier(fit):
        errors = (y == fit.classes_[1]) - fit.predict_proba(X)[:, 1]
        return pd.DataFrame({"squared error": errors**2, "log loss": log_loss})
    # Not predict, whose warning about far rows would number them within a fold.
    y, (mean, sd) = y.astype(float), fit._predict(fit._new_rows(X, per_row), True)
    lower, upper = fit.predict_interval(X, LEVEL, **per_row).T
    return pd.DataFrame(
        {
            "squared error": (y - mean) ** 2,
            "log loss": log_loss,
            "coverage": 1.0 * ((lower <= y) & (y <= upper)),
            "dispersion": ((y - mean) / sd) ** 2,
        }
    )


def _sandwich_ratios(estimator: Any, model: Model, data: Data) -> pd.Series:
    with _runtime.one_blas_thread():
        design = full_rank_design(data, estimator.fit_intercept)
        rank = design.columns.shape[1]
        if not estimator._has_predictive or not 0 < _ROWS_PER_PARAMETER * rank <= len(data):
            return pd.Series(dtype=float)
        try:
            ratios = variance_ratios(model.likelihood, data, design).by_parameter
        except ValueError:  # Separated classes or an exact fit.
            return pd.Series(dtype=float)
    return pd.Series(ratios[int(estimator.fit_intercept) :], estimator._column_names()).dropna()
