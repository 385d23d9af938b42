import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead.models.covariance import NO_INFORMATION, usable_covariance
from lookahead.models.events import Dropped


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, [[4, 0], [0, 9]]),
        ([[0, 0], [0, 0]], [[4, 0], [0, 9]]),
        ([[1, 0], [0, -1e-17]], [[1, 0], [0, 9]]),
        ([1, 0.5, 0.5, 2], [[1, 0.5], [0.5, 2]]),
        ([[1e308, 1e308], [1e308, 1]], [[NO_INFORMATION, 0], [0, 1]]),
        ([[1, 0], [0, math.inf]], [[1, 0], [0, NO_INFORMATION]]),
    ],
)
def test_zero_is_the_configured_noise_and_huge_is_no_information(given, expected):
    np.testing.assert_allclose(usable_covariance(given, (2, 3)), expected)


@pytest.mark.parametrize(
    "given",
    [
        np.diag([-1, 0, 0]),
        np.diag([1, math.nan, 1]),
        [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]],
        [[1, 2, 0], [2, 1, 0], [0, 0, 1]],
        [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]],
        np.eye(2),
    ],
)
def test_an_invalid_covariance_is_dropped(given):
    with pytest.raises(Dropped):
        usable_covariance(given, (1, 1, 1))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.floats() | st.sampled_from([0.0, 1.0, -1.0]), min_size=6, max_size=6))
def test_whatever_is_accepted_has_a_finite_cholesky_factor(entries):
    a, b, c, d, e, f = entries
    try:
        usable = usable_covariance([[a, d, e], [d, b, f], [e, f, c]], (1, 1, 1))
    except Dropped:
        return
    assert np.isfinite(np.linalg.cholesky(usable)).all()
