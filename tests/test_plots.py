import copy

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from statsmodels.genmod.families import Poisson

from safebayes_lite import (
    CalibratedEta,
    FourierBasis,
    GuardedEta,
    SafeBayes,
    TemperedGLM,
    TemperedLogistic,
    TemperedRidge,
)
from safebayes_lite.plots import (
    plot_coefficients,
    plot_cumulative_losses,
    plot_fit,
    plot_losses,
    plot_path,
    plot_predictions,
)


@pytest.fixture(scope="module")
def pipeline():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"t": rng.uniform(-3, 3, 50)})
    selector = SafeBayes(TemperedRidge(), etas=[0.25, 1, 0.5], random_state=0)
    return make_pipeline(FourierBasis(2), selector).fit(x, np.sin(x["t"]) + rng.normal(0, 0.2, 50))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_losses_are_drawn_in_order_of_rate(pipeline, ax):
    etas, excess = plot_losses(pipeline, ax=ax).lines[0].get_data()
    losses = pipeline[-1].losses_
    assert list(etas) == [0.25, 0.5, 1]
    assert list(excess) == pytest.approx(losses[[0, 2, 1]] - losses.min())


def test_the_ring_is_on_the_chosen_rate_even_if_another_leads(pipeline, ax):
    selector = copy.copy(pipeline[-1])
    selector.losses_, selector.eta_ = np.array([np.inf, 7.0, 5.0]), 1
    assert plot_losses(selector, ax=ax).lines[-1].get_xydata().tolist() == [[1, 2]]


def test_the_guards_bars_are_those_of_its_gains(ax):
    X, y = np.random.default_rng(0).normal(size=(2, 40, 1))
    guard = GuardedEta(TemperedRidge(), etas=[0.5, 1], refit=False, random_state=0).fit(X, y[:, 0])
    bars = plot_losses(guard, ax=ax).collections[0].get_segments()
    assert [np.ptp(bar[:, 1]) for bar in bars] == pytest.approx(4 * guard.gain_se_)
    assert guard.gain_se_[1] == 0 < guard.loss_se_[1]


def test_a_compressed_scale_has_room_for_the_longest_bar(pipeline, ax):
    selector = copy.copy(pipeline[-1])
    selector.etas_, selector.losses_ = 0.5 ** np.arange(5), np.array([0, 1, 2, 3, 500.0])
    selector.loss_se_ = np.array([0, 1, np.nan, np.inf, 400])
    plot_losses(selector, ax=ax)
    assert ax.get_yscale() == "symlog"
    assert 1300 < ax.get_ylim()[1] < np.inf


def test_running_losses_end_at_the_totals(pipeline, ax):
    ends = [line.get_ydata()[-1] for line in plot_cumulative_losses(pipeline, ax=ax).lines]
    losses = pipeline[-1].losses_
    assert ends == pytest.approx(losses[[1, 2, 0]] - losses.min())


def test_fit_and_band(pipeline, ax):
    x, mean = plot_fit(pipeline, [1, -2, 0], level=0.8, ax=ax).lines[0].get_data()
    assert list(x) == [-2, 0, 1]
    assert mean == pytest.approx(np.sin(x), abs=0.15)
    band = pipeline[-1].predict_interval(pipeline[0].transform(pd.DataFrame({"t": x})), 0.8)
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.unique(drawn) == pytest.approx(np.sort(band.ravel()))


def test_wrong_arguments(pipeline, ax):
    with pytest.raises(TypeError, match="TemperedRidge lacks"):
        plot_losses(pipeline[-1].best_estimator_, ax=ax)
    with pytest.raises(ValueError, match="one variable"):
        plot_fit(pipeline, np.eye(2), ax=ax)
    with pytest.raises(ValueError, match="Each of columns must be one of 'x0'"):
        plot_coefficients(pipeline, columns=["t"], ax=ax)
    with pytest.raises(ValueError, match="Each of etas"):
        plot_path(pipeline, etas=[0], ax=ax)


@pytest.mark.parametrize("plot", [plot_cumulative_losses, plot_path])
def test_the_legend_is_inside_and_above_the_curves(pipeline, ax, plot):
    plot(pipeline, ax=ax).figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert all(ax.get_window_extent().contains(*corner) for corner in box.corners())
    curves = [line for line in ax.lines if not line.get_label().startswith("_")]
    assert max(ax.transData.transform(line.get_xydata())[:, 1].max() for line in curves) < box.y0


def bars(collection):
    return np.array(collection.get_segments())


def test_the_largest_coefficients_of_two_fits(ax):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("c")
    y = 3 * X["c7"] + 2 * X["c20"] - X["c4"] + rng.normal(size=200)
    X["c7"] *= 1000  # Its coefficient is now the smallest, and its effect still the largest.
    ridge = TemperedRidge(standardize=True, n_draws=200, random_state=0)
    fits = {"all": clone(ridge).fit(X, y), "few": clone(ridge).fit(X[["c20", "c7"]], y)}
    plot_coefficients(fits, columns=3, level=0.8, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c7", "c20", "c4"]
    table = fits["all"].summary(0.8).loc[["c7", "c20", "c4"]]
    assert ax.lines[0].get_xdata() == pytest.approx(table["mean"].to_numpy())
    assert bars(ax.collections[0])[:, :, 0] == pytest.approx(table[["lower", "upper"]].to_numpy())
    assert ax.lines[1].get_xdata() == pytest.approx([*fits["few"].coef_[::-1], np.nan], nan_ok=True)
    per_sd = plot_coefficients(fits["all"], columns=3, per_sd=True, ax=Figure().subplots())
    assert per_sd.lines[0].get_xdata() == pytest.approx([3, 2, -1], abs=0.35)


def test_the_path_follows_the_closed_form(ax):
    x, y, weights = (
        np.array([10.0, 20, -10, 5]),
        np.array([1, 1.5, -0.5, 1]),
        np.array([1, 2, 1, 3]),
    )
    settings = {"shrinkage": 2, "sigma2": 1, "fit_intercept": False, "standardize": True}
    fit = TemperedRidge(eta=0.5, random_state=0, **settings).fit(x[:, None], y, weights)
    before = fit.draws_["coef"].copy()
    etas, means = plot_path(fit, etas=[4, 0.1], ax=ax).lines[0].get_data()
    assert list(etas) == [0.1, 0.5, 4]
    precision = etas * (weights @ x**2) + 4 * np.average(x**2, weights=weights)
    exact = etas * (weights @ (x * y)) / precision
    assert means == pytest.approx(exact, abs=0.003)
    band = ax.collections[0].get_paths()[0].vertices
    tops = [band[band[:, 0] == eta, 1].max() for eta in etas]
    assert tops == pytest.approx(exact + 1.96 / np.sqrt(precision), abs=0.007)
    assert fit.eta == 0.5 and (fit.draws_["coef"] == before).all()


def test_the_path_of_a_selector_keeps_its_prior(ax):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 4))
    selector = CalibratedEta(TemperedRidge(), random_state=0).fit(X, X[:, 0] + rng.normal(size=40))
    nearby = [selector.eta_ * 1.001]
    own, refitted = plot_path(selector, etas=nearby, columns=["x0"], ax=ax).lines[0].get_ydata()
    assert own == pytest.approx(selector.best_estimator_.coef_[0])
    assert refitted == pytest.approx(own, abs=0.015)


def test_predictions_of_counts(ax):
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(50, 1)), rng.uniform(1, 9, 50)
    y = rng.poisson(years * np.exp(X[:, 0]))
    fit = TemperedGLM(Poisson(), random_state=0).fit(X, y, exposure=years)
    lower, upper = fit.predict_interval(X, 0.5, exposure=years).T
    plot_predictions(fit, X, y, level=0.5, per_row={"exposure": years}, ax=ax)
    assert bars(ax.collections[0])[:, :, 1] == pytest.approx(np.c_[lower, upper])
    outside = (y < lower) | (y > upper)
    drawn = np.c_[fit.predict(X, exposure=years), y][outside]
    assert ax.lines[1].get_xydata() == pytest.approx(drawn)
    assert ax.lines[1].get_label() == f"{outside.sum()} outside" != "0 outside"


def test_predictions_of_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    y = np.where(rng.random(400) < expit(2 * X[:, 0]), "yes", "no")
    fit = make_pipeline(TemperedLogistic(n_draws=200, random_state=0)).fit(X, y)
    right, shuffled = (
        len(plot_predictions(fit, X, labels, ax=Figure().subplots()).lines[1].get_xdata())
        for labels in (y, rng.permutation(y))
    )
    assert right <= 1 and shuffled >= 5
