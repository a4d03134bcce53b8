"""Fit with the package of a given checkout. This module must not import the package itself."""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def _load(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    found = Path(str(import_module("safebayes_lite").__file__)).parents[1]
    if found != folder:
        raise ImportError(f"safebayes_lite was loaded from {found}, not from {folder}.")
    import_module("arviz_stats.base")  # Imports are not to be timed.
    threadpool_limits(1)
    warnings.simplefilter("ignore")


def worker(folder: Path) -> ProcessPoolExecutor:
    """Return one process in which ``safebayes_lite`` is that of the checkout in ``folder``."""
    return ProcessPoolExecutor(1, get_context("spawn"), _load, (folder.resolve(),))


def fit(
    estimator: str, settings: dict[str, Any], search: dict[str, Any] | None, problem: Any
) -> dict[str, Any]:
    """Time the named estimator, inside SafeBayes if ``search`` holds the arguments for that."""
    package = import_module("safebayes_lite")
    model = getattr(package, estimator)(**settings)
    model = model if search is None else package.SafeBayes(model, **search)
    began = time.process_time()
    model.fit(*problem)
    spent = time.process_time() - began
    kept = ["draws_"] if search is None else ["etas_", "losses_", "loss_se_"]
    return {"seconds": spent, **{name: getattr(model, name) for name in kept}}
