"""Wall time with more workers or more BLAS threads. Run these on an idle machine."""

import os
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import problems
from benchmarks.refit import PAPERS_GRID
from benchmarks.timing import seconds
from safebayes_lite import SafeBayes, TemperedLasso

REPEATS = 9


def _selector(n_jobs: int) -> SafeBayes:
    return SafeBayes(TemperedLasso(), etas=PAPERS_GRID, random_state=0, n_jobs=n_jobs)


def two_workers() -> dict[str, Any]:
    """Time a whole fit on Seattle: six rates, then four chains at the chosen one."""
    problem, one, two = problems.seattle(), _selector(1), _selector(2)
    seconds(one.fit, *problem)  # Imports the diagnostics.
    first = seconds(two.fit, *problem, clock=perf_counter)
    times = [
        [seconds(m.fit, *problem, clock=perf_counter) for m in (one, two)] for _ in range(REPEATS)
    ]
    serial, parallel = np.median(times, axis=0)
    draws = [model.best_estimator_.draws_["coef"] for model in (one, two)]
    return {
        "one worker": serial,
        "two workers": parallel,
        "two workers, starting them": first,
        "identical": np.array_equal(one.losses_, two.losses_) and np.array_equal(*draws),
    }


def blas_threads() -> dict[str, Any]:
    """Time the same fit with BLAS set to one thread, and to one per core as it is by default."""
    problem, model = problems.seattle(), _selector(1)

    def with_threads(count: int | None) -> float:
        with threadpool_limits(count):
            return seconds(model.fit, *problem, clock=perf_counter)

    one, default = np.median(
        [[with_threads(1), with_threads(os.cpu_count())] for _ in range(REPEATS)], axis=0
    )
    return {"one thread": one, "default threads": default}
