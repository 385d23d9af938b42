"""The distance from each cell of a map to the nearest wall, which is what a beam's end is weighed by.

Kernels work in the field's own frame, whose origin is the middle of its first cell: a turned map needs no
further thought there, and a map far from the origin loses no precision.
"""

import math

import numpy as np

from lookahead.maps.occupancy import FREE_BELOW, OCCUPIED_FROM, OccupancyMap
from lookahead.native.structs import Struct

STEPS = 256  # of a stored distance, in one cell. Its lowest bit says that the cell is unknown
_REACH, _MOST_REACH_CELLS = 1.0, 60  # metres: distances are cut off there
_MARGIN = 8  # cells around the map
_SKIN = 2  # cells: the inside of a solid wall is no surface that a beam could end on
_BAND = 2**18  # cells that are worked on together, so that they stay in the cache


class Field(Struct):
    cells: int  # the address of `distances`
    width: int
    height: int
    resolution: float
    x: float  # the field's frame in the map's
    y: float
    yaw: float

    def __init__(self, occupancy: OccupancyMap) -> None:
        self.distances = _distances(
            occupancy.cells, min(math.ceil(_REACH / occupancy.resolution) + 1, _MOST_REACH_CELLS)
        )
        (x, y, yaw), (height, width) = occupancy.origin, self.distances.shape
        corner = complex(x, y) + (0.5 - _MARGIN) * occupancy.resolution * (1 + 1j) * np.exp(1j * yaw)
        super().__init__(cells=self.distances.ctypes.data, width=width, height=height)
        self.resolution, self.x, self.y, self.yaw = occupancy.resolution, corner.real, corner.imag, yaw

    def in_map(self, poses: np.ndarray) -> np.ndarray:
        """Poses (N, 3) of the field's frame."""
        places = complex(self.x, self.y) + (poses[:, 0] + 1j * poses[:, 1]) * np.exp(1j * self.yaw)
        return np.column_stack([places.real, places.imag, poses[:, 2] + self.yaw])


def _distances(cells: np.ndarray, reach: int) -> np.ndarray:
    """An exact Euclidean distance transform up to `reach`: down the columns, then along the rows."""
    is_wall = np.pad(cells >= OCCUPIED_FROM, _MARGIN)
    height, width = is_wall.shape
    vertical = np.full(is_wall.shape, reach, dtype=np.uint8)
    for row in range(_MARGIN, height - _MARGIN):
        is_inside = np.logical_and.reduce(is_wall[row - _SKIN : row + _SKIN + 1])
        is_inside[_SKIN:-_SKIN] &= is_wall[row, : -2 * _SKIN] & is_wall[row, 2 * _SKIN :]
        vertical[row, is_wall[row] & ~is_inside] = 0
    del is_wall
    for rows in (vertical, vertical[::-1]):
        for row in range(1, height):
            np.minimum(rows[row], rows[row - 1] + 1, out=rows[row])
    stored = (np.sqrt(np.arange(reach**2 + 1)) * (STEPS / 2)).round().astype(np.uint16) * 2
    distances, band = np.empty((height, width), dtype=np.uint16), max(_BAND // width, 1)
    for start in range(0, height, band):
        squares = vertical[start : start + band].astype(np.uint16) ** 2
        least = squares.copy()
        for shift in range(1, min(reach, width)):
            further = squares + np.uint16(shift**2)
            np.minimum(least[:, shift:], further[:, :-shift], out=least[:, shift:])
            np.minimum(least[:, :-shift], further[:, shift:], out=least[:, :-shift])
        distances[start : start + band] = stored[least] + 1
    distances[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] -= (cells >= 0) & (cells < FREE_BELOW) | (
        cells >= OCCUPIED_FROM
    )
    distances[[0, -1]] = distances[:, [0, -1]] = stored[-1] + 1  # which is what a beam beyond the map reads
    return distances
