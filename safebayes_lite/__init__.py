"""Tempered posteriors for regression, and three ways to choose their learning rate.

The public API is the names below and the modules ``theory``, ``datasets`` and ``plots``.
"""

from importlib.metadata import version

from safebayes_lite.basis import FourierBasis
from safebayes_lite.estimators.linear import TemperedHorseshoe, TemperedLasso, TemperedRidge
from safebayes_lite.priors import Gamma, HalfCauchy, InverseGamma, ScaledBeta
from safebayes_lite.selection.base import GridEdgeWarning
from safebayes_lite.selection.calibration import CalibratedEta
from safebayes_lite.selection.cross_validation import CrossValidatedEta
from safebayes_lite.selection.safebayes import SafeBayes

__version__ = version("safebayes-lite")
__all__ = [
    "CalibratedEta",
    "CrossValidatedEta",
    "FourierBasis",
    "Gamma",
    "GridEdgeWarning",
    "HalfCauchy",
    "InverseGamma",
    "SafeBayes",
    "ScaledBeta",
    "TemperedHorseshoe",
    "TemperedLasso",
    "TemperedRidge",
]
