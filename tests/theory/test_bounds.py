import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from safebayes_lite.theory import Family, LearningProblem, witness_factor, witness_threshold

quick = settings(derandomize=True, deadline=None, max_examples=25)
NORMAL = LearningProblem(Family.gaussian(), stats.norm(), (-9, 9))
COUNTS = LearningProblem(Family.poisson(), stats.nbinom(2, 0.5), (1, 4), link="identity")
GRID = np.linspace(-9, 9, 721)
PRIOR = stats.norm.pdf(GRID)


def test_a_correct_model_tilts_to_itself_and_a_wrong_one_does_not():
    assert NORMAL.tilted_density(2, GRID, 1) == pytest.approx(stats.norm.pdf(GRID, 2))
    y = np.arange(9)
    assert COUNTS.tilted_density(3, y, 1) != pytest.approx(stats.poisson.pmf(y, 3), abs=0.05)


def test_the_metric_is_the_scaled_hellinger_distance_between_tilted_densities():
    assert NORMAL.squared_distance(0, 1, 1) == pytest.approx(2 * (1 - np.exp(-1 / 8)))
    one, two = COUNTS.tilted_density([[1], [4]], np.arange(400), 0.4)
    assert (one.sum(), two.sum()) == pytest.approx((1, 1))
    by_sum = np.sum((np.sqrt(one) - np.sqrt(two)) ** 2) / 0.4
    assert COUNTS.squared_distance(1, 4, 0.4) == pytest.approx(by_sum)


@quick
@given(*[st.floats(1, 4)] * 3)
def test_the_metric_obeys_the_triangle_inequality_and_lies_below_the_risk(a, b, c):
    ab, bc, ac = np.sqrt(COUNTS.squared_distance([a, b, a], [b, c, c], 0.4))
    assert ac <= ab + bc + 1e-7
    assert COUNTS.squared_distance(COUNTS.best, a, 0.4) <= COUNTS.excess_risk(a) + 1e-12


@pytest.mark.parametrize("form", ["marginal", "posterior"])
@quick
@given(y=st.lists(st.floats(-3, 3), min_size=1, max_size=9), eta=st.floats(0.01, 3))
def test_information_complexity_matches_the_conjugate_formula(form, y, eta):
    n, w = len(y), 1 + eta * len(y)
    exact = np.log(w) / (2 * eta * n) + np.mean(y) ** 2 * (1 / w - 1) / 2
    found = NORMAL.information_complexity(GRID, y, eta, prior=PRIOR, form=form)
    assert found == pytest.approx(exact, abs=1e-8)
    assert NORMAL.resolvability(GRID, n, eta, prior=PRIOR) == pytest.approx(
        np.log(w) / (2 * eta * n)
    )


def test_a_regression_posterior_tempers_the_likelihood_and_not_the_prior():
    x, rows, y = np.array([[1, -1], [1, 1]]), [0, 1, 1], np.array([[0, 3, 5], [2, 1, 1]])
    problem = LearningProblem(Family.poisson(), [stats.poisson(2)] * 2, (-2, 2), design=x)
    grid, prior = np.array([[0, 0], [1, 0.5], [0.5, 1], [1, 1]]), np.array([1, 2, 3, 0])
    likelihood = stats.poisson.pmf(y[:, None], np.exp(grid @ x[rows].T)).prod(axis=-1)
    found = problem.posterior(grid, y, 0.3, prior=prior, rows=rows)
    right, wrong = prior * likelihood**0.3, (prior * likelihood) ** 0.3
    assert found == pytest.approx(right / right.sum(axis=1, keepdims=True))
    assert found != pytest.approx(wrong / wrong.sum(axis=1, keepdims=True), abs=0.01)


def test_witness_fractions_of_normal_losses():
    d = np.array([1.0, -3.0, 10.0])
    z = (4 - d**2 / 2) / abs(d)
    exact = special.ndtr(z) - 2 / abs(d) * stats.norm.pdf(z)
    assert NORMAL.witness_fraction(d, 4) == pytest.approx(exact, abs=1e-9)
    assert NORMAL.witness_fraction([NORMAL.best, 1], np.inf) == pytest.approx([1, 1])


def test_witness_fraction_with_a_skewed_truth():
    problem = LearningProblem(Family.gamma(), stats.gamma(2), (0.5, 4), link="identity")
    seen = integrate.quad(lambda y: (y / 2 - np.log(2)) * y * np.exp(-y), 0, 2 + 2 * np.log(2))[0]
    assert problem.witness_fraction(1, 1) == pytest.approx(seen / (1 - np.log(2)))


def test_a_loss_equal_to_the_threshold_counts():
    coin = LearningProblem(Family.bernoulli(), stats.bernoulli(0.5), (0.2, 0.8), link="identity")
    assert coin.witness_fraction([0.2, 0.8], np.log(2.5)) == pytest.approx([1, 1])
    assert coin.witness_fraction(0.2, np.log(2.49)) < 0


def test_the_witness_threshold_needs_its_factor_of_two():
    coin = LearningProblem(Family.bernoulli(), stats.bernoulli(0.5), (-10, 10))
    threshold = witness_threshold(coin.excess_risk(10), 1, float(coin.moment(10, -1)))
    assert threshold / 2 == pytest.approx(7.846726)
    assert coin.witness_fraction(10, threshold / 2) < 0.5 <= coin.witness_fraction(10, threshold)
    assert witness_threshold(0, 1, 2) == np.inf


@quick
@given(st.floats(1, 4), st.floats(0.01, 0.42), st.floats(3, 20))
def test_the_witness_factor_bounds_the_risk_by_the_annealed_risk(mean, eta, u):
    fraction = min(1, float(COUNTS.witness_fraction(mean, u)))
    annealed = -np.log(COUNTS.moment(mean, eta)) / eta
    bound = witness_factor(eta, 0.43, u, fraction) * annealed
    assert annealed - 1e-12 <= COUNTS.excess_risk(mean) <= bound + 1e-12
