import ctypes

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as some

from lookahead.filter.resampling import SCHEMES


def children(scheme, weights, count, key):
    """How many each parent has."""
    word, weights, ancestors = (
        ctypes.c_int64,
        np.array(weights, dtype=float),
        np.zeros(count + 1, dtype=np.int64),
    )
    kernel = ctypes.CFUNCTYPE(None, word, word, ctypes.c_double, word, word, word)(SCHEMES[scheme].address)
    kernel(weights.ctypes.data, len(weights), weights.sum(), ancestors.ctypes.data, count, key)
    return np.bincount(ancestors[:count], minlength=len(weights))


weight_lists = some.lists(some.sampled_from([0, 0, 1e-200, 0.01, 1, 7.5]), min_size=1, max_size=40).filter(
    any
)


@pytest.mark.parametrize(("scheme", "slack"), [("systematic", 1), ("stratified", 2), ("multinomial", np.inf)])
@given(weights=weight_lists, count=some.integers(1, 300), key=some.integers(0, 2**62))
def test_children_follow_the_weights(scheme, slack, weights, count, key):
    found, due = children(scheme, weights, count, key), count * np.array(weights) / sum(weights)
    assert found.sum() == count and not found[due == 0].any()
    assert np.abs(found - due).max() < slack + 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scheme_is_unbiased(scheme):
    weights = np.array([0.03, 0.4, 0.0, 0.22, 0.35])
    found = np.array([children(scheme, weights, 7, key) for key in range(4000)])
    assert np.all(np.abs(found.mean(axis=0) - 7 * weights) <= 4 * st.sem(found))
    if scheme == "multinomial":
        assert found.var(axis=0) == pytest.approx(7 * weights * (1 - weights), rel=0.1)
