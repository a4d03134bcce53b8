"""What a change has done to speed and accuracy: this checkout against an older one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import checkout, problems
from benchmarks.nuts import N_CHAINS, N_DRAWS, N_WARMUP, summarize
from benchmarks.refit import PAPERS_GRID

TALL = (20_000, 50)
CHAINS = {"eta": 0.5, "n_chains": N_CHAINS, "n_warmup": N_WARMUP, "n_draws": N_DRAWS}
SAME_ORDER = {"shuffle": False}  # The rows are in random order already.
# The estimator, its arguments, those of SafeBayes if any, the problem and the number of seeds.
CASES: dict[str, Any] = {
    "horseshoe chains, Seattle": ("TemperedHorseshoe", CHAINS, None, problems.seattle, 5),
    "lasso search, Seattle": (
        "TemperedLasso",
        {"n_chains": 1, "n_warmup": 10, "n_draws": 10},  # So that the final fit costs nothing.
        {**SAME_ORDER, "etas": PAPERS_GRID},
        problems.seattle,
        21,  # The seed decides how many rungs are refined, and so moves the time.
    ),
    "lasso, tall": ("TemperedLasso", {}, SAME_ORDER, lambda: problems.regression(*TALL), 5),
    "logistic, tall": (
        "TemperedLogistic",
        {},
        SAME_ORDER,
        lambda: problems.classification(*TALL),
        1,
    ),
}


def _figures(run: dict[str, Any]) -> dict[str, float]:
    if "draws_" in run:
        ess = summarize(run["draws_"])[2].min()
        figures = {"smallest ESS": ess, "ESS per second": ess / run["seconds"]}
    else:
        best = run["losses_"].argmin()
        figures = {"eta": run["eta_"], "total": run["losses_"][best], "se": run["loss_se_"][best]}
    return {"seconds": run["seconds"], **figures}


def compare(folder: Path) -> Iterator[str]:
    """Let the two checkouts take turns, and yield a line of medians for each case and side."""
    with checkout.worker(folder) as older, checkout.worker(Path(__file__).parents[1]) as newer:
        sides = {"older": older, "this": newer}
        for name, (estimator, settings, search, make, n_seeds) in CASES.items():
            problem = make()
            runs: dict[str, list[dict[str, float]]] = {side: [] for side in sides}
            for seed in range(n_seeds):
                seeded = {"random_state": seed}
                job = (estimator, settings | seeded, search and search | seeded, problem)
                for side, worker in sides.items():
                    runs[side].append(_figures(worker.submit(checkout.fit, *job).result()))
            for side, found in runs.items():
                medians = (f"{key} {np.median([f[key] for f in found]):.6g}" for key in found[0])
                yield f"{name}, {side} checkout: {', '.join(medians)}"
