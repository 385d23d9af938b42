"""An occupancy map, as ROS holds one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError

MAX_MAP_CELLS = 2**28  # 16,384 x 16,384
MIN_RESOLUTION, MAX_RESOLUTION = 1e-4, 100.0  # metres
MAX_ORIGIN = 1e9  # metres
UNKNOWN = -1
FREE_BELOW, OCCUPIED_FROM = 25, 65  # percent


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`cells[row, column]` is int8: UNKNOWN, or 0 to 100. Columns run along the origin's x, rows along y."""

    cells: np.ndarray
    resolution: float  # metres
    origin: tuple[float, float, float]  # x, y and yaw of the outer corner of cells[0, 0]


def check_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise LookaheadError(f"the map is empty: it has {width} x {height} cells")
    if width * height > MAX_MAP_CELLS:
        raise LookaheadError(
            f"the map has {width:,} x {height:,} cells, and the limit is {MAX_MAP_CELLS:,} in all: "
            "crop it, or make its cells larger"
        )


def check_placement(resolution: float, origin: tuple[float, float, float]) -> None:
    if not MIN_RESOLUTION <= resolution <= MAX_RESOLUTION:
        raise LookaheadError(
            f"the map's resolution must be {MIN_RESOLUTION:g} to {MAX_RESOLUTION:g} metres a cell, "
            f"not {resolution:g}"
        )
    if not all(abs(value) <= MAX_ORIGIN for value in origin):
        raise LookaheadError(f"the map's origin must be finite and within {MAX_ORIGIN:g} m, not {origin}")


def map_from_message(message: Any) -> OccupancyMap:
    """From a nav_msgs/OccupancyGrid of rclpy or rosbags. A value outside 0 to 100 is unknown."""
    info = message.info
    width, height = int(info.width), int(info.height)
    check_size(width, height)
    if len(message.data) != width * height:
        raise LookaheadError(f"the map has {len(message.data):,} values for {width} x {height} cells")
    # The field is a float32. Its shortest decimal is what the map's file said.
    resolution = float(str(np.float32(info.resolution)))
    place = info.origin.position
    origin = (float(place.x), float(place.y), _level_yaw(info.origin.orientation))
    check_placement(resolution, origin)
    cells = np.array(message.data, dtype=np.int8).reshape(height, width)
    if cells.min() < UNKNOWN or cells.max() > 100:
        cells[cells.view(np.uint8) > 100] = UNKNOWN
    return OccupancyMap(cells, resolution, origin)


def _level_yaw(quaternion: Any) -> float:
    """A quaternion left at zero, as in many maps made by hand, does not turn the map."""
    x, y, z, w = (float(getattr(quaternion, name)) for name in "xyzw")
    if not all(map(math.isfinite, (x, y, z, w))) or math.hypot(x, y) > 0.01 * math.hypot(z, w):
        raise LookaheadError(f"the map's origin may turn only about z, but its quaternion is {(x, y, z, w)}")
    return math.remainder(2 * math.atan2(z, w), math.tau)
