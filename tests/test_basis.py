import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from safebayes_lite import FourierBasis


def test_the_papers_functions():
    x = 0.3
    printed = [2**-0.5, np.cos(x), np.sin(x), np.cos(2 * x), np.sin(2 * x)]
    assert FourierBasis(2).fit_transform([[x]])[0] == pytest.approx(np.array(printed) / np.pi)


@given(order=st.integers(0, 20), period=st.floats(0.1, 1000))
def test_orthogonal_over_a_period_but_not_over_half_of_it(order, period):
    x = np.arange(64)[:, None] * period / 64
    basis = FourierBasis(order, period=period).fit(x)
    whole, half = basis.transform(x), basis.transform(x / 2)
    identity = np.eye(2 * order + 1) * 32 / np.pi**2
    assert whole.T @ whole == pytest.approx(identity, abs=1e-9)
    assert np.allclose(half.T @ half, identity) == (order == 0)


def test_columns_keep_their_names_and_order():
    frame = pd.DataFrame({"day": [0.5], "hour": [2.0]})
    expanded = FourierBasis(2).set_output(transform="pandas").fit_transform(frame)
    assert expanded.loc[0, "day_cos1"] == pytest.approx(np.cos(0.5) / np.pi)
    assert expanded.loc[0, "hour_sin2"] == pytest.approx(np.sin(4) / np.pi)


@pytest.mark.parametrize("setting", [{"order": -1}, {"order": 1.5}, {"period": 0}])
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be"):
        FourierBasis(**setting).fit([[0]])
