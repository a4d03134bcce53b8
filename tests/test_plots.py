import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

from safebayes_lite import FourierBasis, SafeBayes, TemperedRidge
from safebayes_lite.plots import plot_cumulative_losses, plot_fit, plot_losses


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
