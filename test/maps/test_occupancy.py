import math

import pytest
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import serialize_message
from rosbags.typesys import Stores, get_typestore

from lookahead.errors import LookaheadError
from lookahead.maps.occupancy import map_from_message


def message(width=3, height=2, resolution=0.05, x=500000.123, turn=(0.0, 0.0, -0.6, -0.8)):
    grid = OccupancyGrid(data=[0, 100, -1, 50, 101, -7])
    grid.info.width, grid.info.height, grid.info.resolution = width, height, resolution
    grid.info.origin.position.x, quaternion = x, grid.info.origin.orientation
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = turn
    return grid


def test_a_map_is_the_same_from_rclpy_and_from_a_bag():
    store = get_typestore(Stores.LATEST)
    stored = store.deserialize_cdr(serialize_message(message()), "nav_msgs/msg/OccupancyGrid")
    for grid in map(map_from_message, (message(), stored)):
        assert grid.cells.tolist() == [[0, 100, -1], [50, -1, -1]]
        assert (grid.resolution, grid.origin[:2]) == (0.05, (500000.123, 0.0))
        assert grid.origin[2] == pytest.approx(2 * math.asin(0.6))


def test_a_quaternion_left_at_zero_does_not_turn_the_map():
    assert map_from_message(message(turn=(0.0,) * 4)).origin[2] == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 0}, "empty"),
        ({"width": 4}, "6 values for 4 x 2 cells"),
        ({"width": 2**31, "height": 2**31}, "the limit is"),
        ({"resolution": math.nan}, "resolution"),
        ({"x": math.inf}, "origin must be finite"),
        ({"turn": (1.0, 0.0, 0.0, 0.0)}, "only about z"),
        ({"turn": (0.0, 0.0, math.nan, 1.0)}, "only about z"),
    ],
)
def test_a_malformed_message_is_refused(changes, cause):
    with pytest.raises(LookaheadError, match=cause):
        map_from_message(message(**changes))
