import numpy as np
import pytest
from scipy import stats

from safebayes_lite.theory import Family, LearningProblem, witness_factor, witness_threshold

GOOD = {"family": Family.poisson(), "truth": stats.nbinom(2, 0.5), "bounds": (-1, 2)}
PLAIN = LearningProblem(**GOOD)
REGRESSION = LearningProblem(Family.poisson(), [1, 2], (-1, 2), design=np.eye(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "poisson"}, "must be a Family"),
        ({"truth": stats.poisson}, "frozen scipy"),
        ({"truth": "poisson"}, "frozen scipy"),
        ({"truth": stats.pareto(1)}, "finite mean"),
        ({"truth": stats.poisson([1, 2])}, "one finite mean"),
        ({"truth": stats.poisson(-1)}, "finite mean"),
        ({"truth": stats.norm()}, "support"),
        ({"truth": []}, "truth"),
        ({"bounds": (0, np.inf)}, "bounds must be finite"),
        ({"bounds": 3}, "low, high"),
        ({"bounds": (2, 1)}, "low < high"),
        ({"link": "identity"}, "bounds must keep every mean"),
        ({"family": Family.bernoulli(), "truth": 0, "bounds": (-800, 800)}, "underflows"),
        ({"link": "cubic"}, "link must be"),
        ({"design": [[1], [2]]}, "one row per truth"),
        ({"design": [[1, 2]]}, "dependent columns"),
        ({"weights": [-1]}, "non-negative"),
        ({"truth": [1, 2], "weights": [1, 0]}, "positive"),
    ],
)
def test_a_bad_problem_is_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LearningProblem(**GOOD | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Family.gaussian(0), "variance"),
        (lambda: Family.gamma(np.nan), "shape"),
        (lambda: PLAIN.moment(np.nan, 1), "parameter"),
        (lambda: PLAIN.moment(1, "one"), "eta"),
        (lambda: PLAIN.excess_loss(1, 1, row=1), "row"),
        (lambda: PLAIN.squared_distance(0, 1, -1), "eta"),
        (lambda: PLAIN.tilted_density(2, 0, 1), "diverges"),
        (lambda: PLAIN.posterior([0, 1], [-1], 1), "support"),
        (lambda: PLAIN.posterior([0, 1], [], 1), "empty"),
        (lambda: PLAIN.posterior([0, 1], [1], 1, prior=[1]), "prior"),
        (lambda: PLAIN.information_complexity([0, 1], [1], 1, form="other"), "form"),
        (lambda: PLAIN.resolvability(0, 10, 1), "grid"),
        (lambda: PLAIN.witness_fraction(1, np.nan), "u must"),
        (lambda: REGRESSION.excess_risk([1, 2, 3]), "last axis"),
        (lambda: REGRESSION.posterior([[0, 0]], [1], 1), "rows must"),
        (lambda: REGRESSION.posterior([[0, 0]], [1], 1, rows=[0, 1]), "one entry"),
        (lambda: witness_factor(1, 1, 1, 1), "below critical_rate"),
        (lambda: witness_factor(1, 2, 1, 2), "at most 1"),
        (lambda: witness_threshold(-1, 1, 1), "negative"),
        (lambda: witness_threshold(1, 1, np.inf), "tail_moment"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
