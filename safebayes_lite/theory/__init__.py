"""The quantities in the theory of generalized Bayes, computed for a model and a true law.

A `LearningProblem` joins an exponential `Family`, or a generalized linear model built on one, to
the distribution that really generates the data. Nothing here is simulated.
"""

from .families import Family
from .problem import LearningProblem
from .witness import witness_factor, witness_threshold

__all__ = ["Family", "LearningProblem", "witness_factor", "witness_threshold"]
