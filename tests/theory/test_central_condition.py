import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from safebayes_lite.theory import Family, LearningProblem

quick = settings(derandomize=True, deadline=None, max_examples=15)
COUNTS = stats.nbinom(2, 0.5)


def by_mean(family, truth, bounds, **options):
    return LearningProblem(family, truth, bounds, link="identity", **options)


@pytest.mark.parametrize(
    ("family", "truth", "bounds", "rate"),
    [
        (Family.gaussian(), stats.norm(3, np.sqrt(2)), (-10, 10), 0.5),
        (Family.gaussian(1e-8), stats.norm(0, 2e-4), (-1e-3, 1e-3), 0.25),
        (Family.gaussian(1e8), stats.norm(1e5, 2e4), (0, 1e6), 0.25),
        (Family.gaussian(), stats.laplace(0, np.sqrt(0.5)), (-1, 1), 0.820307),
        (Family.gaussian(), stats.laplace(0, np.sqrt(0.5)), (-2, 2), 0.588001),
        (Family.gaussian(), stats.norm(1e8, 2), (1e8 - 5, 1e8 + 5), 0.25),
        (Family.bernoulli(), 0, (1e-18, 0.5), np.inf),
        (Family.gaussian(), 0.5, (-1, 1), np.inf),
        (Family.poisson(), COUNTS, (1, 8), 0.370200),
        (Family.poisson(), COUNTS, (1.99, 2.01), 0.499584),
        (Family.poisson(), stats.poisson(3), (0.001, 1000), 1),
        (Family.bernoulli(), stats.bernoulli(0.3), (0.2, 0.8), 1),
        (Family.bernoulli(), stats.bernoulli(0.1), (0.2, 0.8), np.log(9) / np.log(4)),
        (Family.bernoulli(), stats.bernoulli(0), (0.2, 0.8), np.inf),
        (Family.gamma(), stats.gamma(0.5), (0.1, 9), 0.5),
        (Family.gamma(2), stats.gamma(3, scale=2), (1, 20), 1.5),
    ],
)
def test_critical_rates(family, truth, bounds, rate):
    assert by_mean(family, truth, bounds).critical_rate() == pytest.approx(rate, abs=1e-6)


def test_the_moment_is_the_sum_that_defines_it_and_crosses_one_at_the_critical_rate():
    problem, y = by_mean(Family.poisson(), COUNTS, (1, 4)), np.arange(500)
    loss = stats.poisson.logpmf(y, 2) - stats.poisson.logpmf(y, 4)
    assert problem.excess_loss(4, y) == pytest.approx(loss)
    assert problem.excess_risk(4) == pytest.approx(COUNTS.pmf(y) @ loss)
    assert problem.moment(4, 0.3) == pytest.approx(COUNTS.pmf(y) @ np.exp(-0.3 * loss))
    rate = problem.critical_rate()
    assert problem.moment(4, 0.999 * rate) < 1 < problem.moment(4, 1.001 * rate)
    assert problem.critical_rate([1, 2, 3]) == pytest.approx(0.464607, abs=1e-6)


@pytest.mark.parametrize(
    ("truth", "t", "log_mgf"),
    [
        (stats.logistic(), 0.9, np.log(0.9 * np.pi / np.sin(0.9 * np.pi))),
        (stats.logistic(), 1e-5, np.pi**2 / 6 * 1e-10),
        (stats.uniform(), 30, np.log(np.expm1(30) / 30)),
        (stats.gumbel_r(), -3, special.gammaln(4)),
        (stats.gennorm(2), 40, 400),
        (stats.hypsecant(), 0.5, -np.log(np.cos(np.pi / 4))),
        (stats.beta(0.5, 2), 2, np.log(special.hyp1f1(0.5, 2.5, 2))),
        (stats.skellam(2, 3), 1, 2 * np.expm1(1) + 3 * np.expm1(-1)),
        (stats.binom(9, 0.2, loc=1), 2, 2 + 9 * np.log(0.8 + 0.2 * np.exp(2))),
        (stats.geom(0.5), 0.5, 0.5 - np.log(2 - np.exp(0.5))),
        (stats.chi2(3, loc=1), 0.25, 0.25 + 1.5 * np.log(2)),
        (stats.rv_discrete(values=([0, 0.5], [0.5, 0.5])), 2, np.log((1 + np.e) / 2)),
    ],
)
def test_exponential_moments_match_closed_forms(truth, t, log_mgf):
    problem = LearningProblem(Family.gaussian(), truth, (-9, 9))
    centred = np.log(problem.moment(problem.best + 1, t)) + t / 2
    assert centred == pytest.approx(log_mgf - t * truth.mean(), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "truth",
    [stats.t(5), stats.t(200), stats.lognorm(0.3), stats.pareto(3), stats.weibull_min(0.9),
     stats.zipf(4)],
)  # fmt: skip
def test_heavy_tails_give_an_infinite_moment_and_no_rate(truth):
    problem = LearningProblem(Family.gaussian(), truth, (-9, 9))
    assert problem.moment(problem.best + 0.01, 0.01) == np.inf
    assert problem.moment(problem.best, 1) == 1
    assert problem.local_rate() == problem.critical_rate() == 0


def test_only_the_heavy_side_diverges():
    truth = stats.lognorm(1)
    problem = LearningProblem(Family.gaussian(), truth, (-9, 9))
    exact = integrate.quad(lambda y: truth.pdf(y) * np.exp(truth.mean() - y - 0.5), 0, np.inf)[0]
    assert problem.moment(problem.best - 1, 1) == pytest.approx(exact)


@pytest.mark.parametrize("truth", [stats.logistic(), stats.hypsecant(), stats.expon()])
def test_exponential_tails_diverge_beyond_their_rate(truth):
    problem = LearningProblem(Family.gaussian(), truth, (-9, 9))
    assert np.isinf(problem.moment(problem.best + 1, [0.9, 1.01])).tolist() == [False, True]


def test_the_best_parameter_has_the_true_mean_unless_the_bounds_forbid_it():
    assert by_mean(Family.poisson(), COUNTS, (1, 4)).best == pytest.approx(2, abs=1e-12)
    held_back = by_mean(Family.poisson(), COUNTS, (3, 4))
    assert (held_back.best, held_back.local_rate()) == (pytest.approx(3), np.inf)


def test_a_list_without_a_design_is_a_mixture():
    problem = by_mean(Family.gaussian(), [stats.norm(-1), stats.norm(3)], (-5, 5), weights=[3, 1])
    assert (problem.best, problem.local_rate()) == pytest.approx((0, 1 / 4))


def test_a_poisson_regression_on_overdispersed_counts():
    centre, half = np.array([np.log(2), 0]), np.log(2) / 2
    box = (centre - half, centre + half)
    problem = LearningProblem(Family.poisson(), [COUNTS] * 2, box, design=[[1, -1], [1, 1]])
    assert problem.best == pytest.approx(centre)
    assert problem.critical_rate() == pytest.approx(0.437827, abs=1e-6)
    assert problem.moment(centre + half * np.array([1, 0]), 0.5) > 1


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_wrong_mean_gives_statsmodels_estimate_and_the_limiting_rate(link):
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    links = families.links
    theirs = {"logit": links.Logit(), "probit": links.Probit(), "cloglog": links.CLogLog()}[link]
    x, q = np.array([[1, -1], [1, 0], [1, 2.0]]), np.array([0.1, 0.7, 0.6])
    problem = LearningProblem(
        Family.bernoulli(),
        [stats.bernoulli(value) for value in q],
        (-1, 1),
        link=theirs if link == "cloglog" else link,
        design=x,
    )
    fit = GLM(q, x, family=families.Binomial(theirs)).fit(tol=1e-14)
    assert problem.best == pytest.approx(fit.params, abs=1e-6)
    angle = np.linspace(0, 2 * np.pi, 500)
    circle = problem.best + 1e-4 * np.column_stack([np.cos(angle), np.sin(angle)])
    assert problem.local_rate() == pytest.approx(problem.critical_rate(circle), abs=1e-3)
    assert abs(problem.local_rate() - 1) > 0.02


def test_two_risk_minimizers_leave_no_rate():
    problem = LearningProblem(
        Family.gaussian(), [stats.norm(3)] * 2, (-2, 2), link="log", design=[[-1], [1]]
    )
    assert np.cosh(problem.best) == pytest.approx([1.5])
    assert problem.critical_rate() < 1e-6 < problem.local_rate()


@quick
@given(st.floats(0.05, 20), st.floats(0.05, 20), st.floats(-5, 5))
def test_the_gaussian_rate_is_the_variance_ratio(model, true, mean):
    problem = by_mean(Family.gaussian(model), stats.norm(mean, np.sqrt(true)), (-6, 6))
    assert (problem.local_rate(), problem.critical_rate()) == pytest.approx([model / true] * 2)


@quick
@given(st.floats(0.5, 10), st.floats(0.2, 0.9), st.floats(1.1, 5))
def test_a_wider_model_has_a_lower_rate(size, chance, factor):
    truth = stats.nbinom(size, chance)
    narrow, wide = (
        by_mean(Family.poisson(), truth, (truth.mean() / k, truth.mean() * k))
        for k in (factor, 2 * factor)
    )
    assert 0 < wide.critical_rate() < narrow.critical_rate() < narrow.local_rate()
    assert narrow.local_rate() == pytest.approx(chance)
