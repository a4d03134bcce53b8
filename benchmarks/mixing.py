"""How often a default horseshoe fit warns of poor mixing, on real data with many more columns."""

import warnings
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from benchmarks.nuts import summarize
from benchmarks.problems import permeability
from safebayes_lite import TemperedHorseshoe

ETAS, N_SPLITS = (1, 0.5), 6


def _fit(eta: float, split: int) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = TemperedHorseshoe(eta=eta, random_state=split).fit(*permeability(split))
    warned = any(issubclass(each.category, ConvergenceWarning) for each in caught)
    return {"eta": eta, "warned": warned, "smallest ESS": summarize(model.draws_)[2].min()}


def horseshoe() -> list[dict[str, Any]]:
    """Fit several random selections of the compounds, at each rate."""
    return [_fit(eta, split) for eta in ETAS for split in range(N_SPLITS)]
