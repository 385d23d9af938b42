"""The part of an occupancy map around a track, as a small PNG."""

from __future__ import annotations

import io
import math

import numpy as np

from lookahead.evaluation.report.chart import Picture, Points
from lookahead.maps.occupancy import FREE_BELOW, OCCUPIED_FROM, UNKNOWN, OccupancyMap

_MOST_PIXELS = 1200  # a side
_MARGIN = 15.0  # metres around the track
_PALETTE = (226, 229, 233, 255, 255, 255, 40, 44, 52)  # unknown, free, occupied


def map_picture(grid: OccupancyMap, places: Points) -> Picture | None:
    """The known cells near `places` (n, 2), or all of them if none is near. None for a blank map."""
    from PIL import Image

    origin, turn = complex(*grid.origin[:2]), np.exp(1j * grid.origin[2])
    near = _near(grid, (places[np.isfinite(places).all(axis=1)] @ (1, 1j) - origin) / turn)
    window = _known(grid.cells, *near) or _known(grid.cells, slice(0, None), slice(0, None))
    if window is None:
        return None
    cells = grid.cells[window]
    stride = math.ceil(max(cells.shape) / _MOST_PIXELS)
    for axis in (1, 0):  # the highest of each block, so that a thin wall stays
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], stride), axis)
    kinds = np.select([cells >= OCCUPIED_FROM, (cells >= 0) & (cells < FREE_BELOW)], [2, 1])
    image, png = Image.fromarray(kinds.astype(np.uint8)), io.BytesIO()
    image.putpalette(_PALETTE)
    image.save(png, "PNG", optimize=True)
    cell = turn * grid.resolution
    corner = origin + cell * complex(window[1].start, window[0].start)
    return Picture(png.getvalue(), corner, cell * stride * image.width, 1j * cell * stride * image.height)


def _near(grid: OccupancyMap, places: np.ndarray) -> list[slice]:
    """Rows and columns. The places are complex, in the frame of the map's origin."""
    spans = []
    for metres, size in zip((places.imag, places.real), grid.cells.shape, strict=True):
        reach = np.array([metres.min() - _MARGIN, metres.max() + _MARGIN] if len(metres) else [0, 0])
        spans.append(slice(*np.clip(reach / grid.resolution, 0, size).astype(int).tolist()))
    return spans


def _known(cells: np.ndarray, rows: slice, columns: slice) -> tuple[slice, slice] | None:
    """The same window without its border of unknown cells."""
    down, along = (np.flatnonzero(cells[rows, columns].max(axis, initial=UNKNOWN) >= 0) for axis in (1, 0))
    if not len(down):
        return None
    down, along = down + rows.start, along + columns.start
    return slice(down[0], down[-1] + 1), slice(along[0], along[-1] + 1)
