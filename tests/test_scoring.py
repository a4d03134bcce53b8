"""The error of a sum against scipy's standard error, at any size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from safebayes_lite.scoring import error_of_sum


@given(st.integers(-300, 300), st.integers(0, 99))
def test_the_error_of_a_sum_scales_with_the_losses(power, seed):
    losses = np.random.default_rng(seed).exponential(size=(2, 9))
    exact = 9 * stats.sem(losses, axis=1, ddof=0)
    assert error_of_sum(losses * 10.0**power) / 10.0**power == pytest.approx(exact)


def test_equal_losses_have_no_error_and_infinite_ones_an_unknown_one():
    errors = error_of_sum(np.array([[0, 0], [3, 3], [1, np.inf]]))
    assert errors == pytest.approx([0, 0, np.nan], nan_ok=True)
