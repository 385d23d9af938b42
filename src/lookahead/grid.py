"""A table of values at evenly spaced points, which a model can read: terrain, a map, a calibration curve."""

from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.program.graph import STATE, evaluate, leaves
from lookahead.program.interpolation import multilinear
from lookahead.program.tracing import is_traced, map_nodes

MAX_AXES = 3


class Grid:
    """`values[i, j]` lies at x = origin[0] + i * spacing[0] and y = origin[1] + j * spacing[1].

    `grid(x)`, `grid(x, y)` or `grid(x, y, z)` interpolates linearly along each axis. Outside, it gives the
    value at the nearest edge. A NaN or masked value makes the cells around it NaN. The values are copied.
    """

    def __init__(self, values: Any, origin: Any, spacing: Any) -> None:
        try:
            self._values = (
                np.ma.array(values, dtype=float, copy=True, order="C").filled(np.nan).view(np.ndarray)
            )
        except (TypeError, ValueError) as error:
            raise LookaheadError(f"a Grid's values must be an array of numbers: {error}") from error
        shape = self._values.shape
        if not 1 <= len(shape) <= MAX_AXES or min(shape) < 2:
            raise LookaheadError(
                f"a Grid needs 1 to {MAX_AXES} axes of at least 2 values each, not the shape {shape}"
            )
        if np.isinf(self._values).any():
            raise LookaheadError("a Grid cannot interpolate an infinite value: use a large one, or NaN")
        self._origin = _for_each_axis("origin", origin, len(shape))
        self._spacing = _for_each_axis("spacing", spacing, len(shape))
        if not all(self._spacing):
            raise LookaheadError("a Grid's spacing must not be zero")
        self._read = multilinear(self._values, self._origin, self._spacing)

    def __call__(self, *coordinates: Any) -> Any:
        """Takes traced values, plain numbers or arrays, which broadcast against each other."""
        if len(coordinates) != (axes := self._values.ndim):
            raise LookaheadError(f"this Grid takes {axes} coordinates, one an axis, not {len(coordinates)}")
        if any(map(is_traced, coordinates)):
            return map_nodes(self._read, *coordinates)
        try:
            places = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in coordinates))
        except (TypeError, ValueError) as error:
            raise LookaheadError(f"a Grid's coordinates must be numbers, or arrays alike: {error}") from error
        return evaluate([self._read(*leaves(STATE, axes))], {STATE: places})[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, (self._values, self._origin, self._spacing)


def _for_each_axis(name: str, given: Any, axes: int) -> list[float]:
    try:
        numbers = np.broadcast_to(np.asarray(given, dtype=float), axes)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise LookaheadError(f"a Grid's {name} must be a finite number, or one for each axis, not {given!r}")
    return [*map(float, numbers)]
