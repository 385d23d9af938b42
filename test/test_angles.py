import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead.angles import wrap


@given(st.floats(-1e6, 1e6))
def test_a_wrapped_angle_is_inside_and_points_the_same_way(angle):
    for result in (wrap(angle), wrap(np.array([angle]))[0]):
        assert abs(result) <= math.pi
        assert np.exp(1j * result) == pytest.approx(np.exp(1j * angle), abs=1e-9)


@given(st.floats(-math.pi, math.pi))
def test_an_angle_inside_keeps_every_bit(angle):
    assert wrap(angle).hex() == wrap(np.array([angle]))[0].hex() == angle.hex()
