"""An occupancy map, as ROS holds one."""

from dataclasses import dataclass

import numpy as np

UNKNOWN = -1
FREE_BELOW, OCCUPIED_FROM = 25, 65  # percent


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`cells[row, column]` is int8: UNKNOWN, or 0 to 100. Columns run along the origin's x axis, rows along y."""

    cells: np.ndarray
    resolution: float  # metres
    origin: tuple[float, float, float]  # x, y and yaw of the outer corner of cells[0, 0]
