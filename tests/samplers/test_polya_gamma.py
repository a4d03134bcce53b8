import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polyagamma import random_polyagamma
from scipy import integrate, stats

from safebayes_lite import sample_polya_gamma
from safebayes_lite.samplers import polya_gamma


def log_laplace(shape, tilt, t):
    """Return log E exp(-t omega), which is a ratio of hyperbolic cosines."""
    before, after = abs(tilt) / 2, np.sqrt(tilt**2 / 4 + t / 2)
    return shape * (np.logaddexp(before, -before) - np.logaddexp(after, -after))


def cumulants(shape, tilt):
    """Return the mean, the variance and the fourth cumulant, from the gamma series."""
    rates = 2 * np.pi**2 * (np.arange(20_000) + 0.5) ** 2 + tilt**2 / 2
    mean = np.tanh(tilt / 2) / (2 * tilt) if tilt else 0.25
    return shape * mean, shape * np.sum(rates**-2), 6 * shape * np.sum(rates**-4)


def z_scores(draws, shape, tilt):
    """Compare the mean, the variance and the Laplace transform at three points."""
    mean, variance, fourth = cumulants(shape, tilt)
    found = [draws.mean(), np.mean((draws - mean) ** 2)]
    expected, spread = [mean, variance], [variance, fourth + 2 * variance**2]
    for t in np.array([0.2, 1, 3]) / mean:
        once, twice = np.exp(log_laplace(shape, tilt, np.array([t, 2 * t])))
        found.append(np.exp(-t * draws).mean())
        expected.append(once)
        spread.append(twice - once**2)
    return np.abs(np.subtract(found, expected)) * np.sqrt(len(draws) / np.array(spread))


@pytest.mark.parametrize("tilt", [0, 1, -5, 20, -200, 1000, -1000])
@pytest.mark.parametrize("shape", [0.001, 0.01, 0.125, 0.5, 1, 2.5, 10, 100])
def test_mean_variance_and_laplace_transform(shape, tilt):
    size = int(200_000 / max(1, shape))
    draws = sample_polya_gamma(shape, tilt, size=size, random_state=[abs(tilt), int(shape * 1e3)])
    assert z_scores(draws, shape, tilt).max() < 4.5


@pytest.mark.parametrize(("shape", "tilt"), [(0.5, 0), (3, 1.5)])
def test_a_bias_of_one_percent_would_be_seen(shape, tilt):
    draws = sample_polya_gamma(shape, tilt, size=1_000_000, random_state=0)
    assert z_scores(draws, shape, tilt).max() < 4
    assert z_scores(0.99 * draws, shape, tilt).max() > 5


def test_the_series_printed_in_the_paper_fails_the_same_check():
    rates = 2 * np.pi**2 * (np.arange(300) + 0.5) ** 2 + 2 * 2.0**2
    draws = np.random.default_rng(0).exponential(size=(5000, 300)) @ (1 / rates)
    assert z_scores(draws, 1, 2).min() > 5
    assert z_scores(draws, 1, 4).max() < 4.5


@pytest.mark.parametrize(("shape", "tilt"), [(1, 0), (1, 3), (4, 30)])
def test_whole_shapes_agree_with_devroyes_method(shape, tilt):
    reference = random_polyagamma(shape, tilt, size=50_000, method="devroye", random_state=1)
    draws = sample_polya_gamma(shape, tilt, size=50_000, random_state=2)
    assert stats.ks_2samp(draws, reference).pvalue > 1e-3
    assert stats.ks_2samp(1.05 * draws, reference).pvalue < 1e-3


def test_intensity_ratio_equals_its_series_and_obeys_the_thinning_bounds():
    x = np.geomspace(1e-4, 50, 2000)
    k = np.arange(300)[:, None]
    series = np.sqrt(8 * np.pi * x) * np.exp(-2 * np.pi**2 * k * (k + 1) * x).sum(axis=0)
    np.testing.assert_allclose(polya_gamma._intensity_ratio(x), series, rtol=1e-14)
    assert np.all((series >= 1) & (series <= 1 + polya_gamma._SLOPE * x))
    assert not np.all(series <= 1 + 6 * x)


def test_the_jump_intensity_gives_the_exact_laplace_transform():
    def integrand(root):
        x = root**2
        ratio = polya_gamma._intensity_ratio(np.array(x))
        intensity = np.exp(-(1.5**2 + np.pi**2) * x / 2) * ratio / np.sqrt(8 * np.pi * x**3)
        return 2 * root * np.expm1(-3 * x) * intensity

    assert integrate.quad(integrand, 0, 5)[0] == pytest.approx(log_laplace(1, 1.5, 3), rel=1e-9)


def test_each_element_gets_its_own_shape_and_tilt():
    shapes, tilts = np.array([[0.05], [7.0]]), np.array([0, -3, 60])
    draws = sample_polya_gamma(shapes, tilts, size=(30_000, 2, 3), random_state=0)
    for i, j in np.ndindex(2, 3):
        assert z_scores(draws[:, i, j], shapes[i, 0], tilts[j]).max() < 4.5
    assert sample_polya_gamma(shapes, tilts).shape == (2, 3)
    assert sample_polya_gamma(1, 0).shape == ()
    assert sample_polya_gamma(1, []).shape == (0,)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(1e-12, 100), st.floats(-1e100, 1e100))
def test_draws_are_positive_and_ignore_the_sign_of_the_tilt(shape, tilt):
    draws = sample_polya_gamma(shape, tilt, size=50, random_state=0)
    assert np.all(np.isfinite(draws) & (draws > 0))
    np.testing.assert_array_equal(draws, sample_polya_gamma(shape, -tilt, size=50, random_state=0))


@pytest.mark.parametrize(
    ("shape", "tilt", "name"),
    [(0, 1, "shape"), (np.nan, 1, "shape"), (1, np.inf, "tilt"), (1, [0, np.nan], "tilt")],
)
def test_bad_arguments_are_named(shape, tilt, name):
    with pytest.raises(ValueError, match=name):
        sample_polya_gamma(shape, tilt)
