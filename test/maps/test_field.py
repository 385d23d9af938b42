import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_edt

from lookahead.maps.field import STEPS, Field
from lookahead.maps.occupancy import UNKNOWN, OccupancyMap


@given(st.integers(0, 999), st.integers(1, 70), st.integers(1, 70), st.sampled_from([0.02, 0.05, 0.3]))
def test_distances_are_scipys_up_to_a_metre(seed, height, width, resolution):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, UNKNOWN, 100], (height, width), p=[0.8, 0.19, 0.01]).astype(np.int8)
    cells[rng.integers(height), rng.integers(width)] = 100
    stored = Field(OccupancyMap(cells, resolution, (0.0, 0.0, 0.0))).distances[8:-8, 8:-8]
    exact = distance_transform_edt(cells != 100)
    is_near = exact * resolution <= 1
    np.testing.assert_allclose(stored[is_near] / STEPS, exact[is_near], atol=0.01)
    assert (stored[~is_near] / STEPS * resolution > 0.99).all()
    np.testing.assert_array_equal(stored % 2, cells == UNKNOWN)
