"""Interpolation as a graph, whose length does not depend on that of the table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.program.graph import Node, apply, parameter, table, total


def _clipped(x: Node, low: Node | float, high: Node) -> Node:
    return apply("minimum", apply("maximum", x, low), high)


def multilinear(values: np.ndarray, origin: Sequence[float], spacing: Sequence[float]) -> Callable[..., Node]:
    """Takes a coordinate for each axis of `values`."""
    entries, strides = table(values), [int(np.prod(values.shape[axis + 1 :])) for axis in range(values.ndim)]
    axes = [
        [parameter(each) for each in (start, step, length - 1, length - 2)]
        for start, step, length in zip(origin, spacing, values.shape, strict=True)
    ]
    steps = [*map(parameter, strides)]

    def blend(index: Node, fractions: list[Node]) -> Node:
        if not fractions:
            return apply("lookup", entries, index)
        low, high = blend(index, fractions[1:]), blend(index + steps[-len(fractions)], fractions[1:])
        return low + fractions[0] * (high - low)

    def read(*coordinates: Node) -> Node:
        cells, fractions = [], []
        for x, (start, step, last, last_cell) in zip(coordinates, axes, strict=True):
            place = _clipped((x - start) / step, 0, last)
            cells.append(apply("minimum", apply("cell", place), last_cell))
            fractions.append(place - cells[-1])
        return blend(total(cell * step for cell, step in zip(cells, steps, strict=True)), fractions)

    return read


def piecewise_linear(xp: Any, fp: Any, left: Any, right: Any, period: float | None) -> Callable[[Node], Node]:
    """np.interp over knots that are plain numbers. `left` and `right` are nodes or None."""
    knots, values = np.array(xp, dtype=float), np.array(fp, dtype=float)
    if knots.ndim != 1 or knots.shape != values.shape or not len(knots) or not np.isfinite(knots).all():
        raise LookaheadError("np.interp needs a flat list of finite knots, and a value for each")
    if period is not None:
        if not 0 < (period := abs(period)) < np.inf:
            raise LookaheadError("the period of np.interp must be finite, and not zero")
        order, left, right = np.argsort(knots % period), None, None
        knots, values = np.pad((knots % period)[order], 1, "wrap"), np.pad(values[order], 1, "wrap")
        knots[[0, -1]] += -period, period
    if (np.diff(knots) < 0).any():
        raise LookaheadError("the knots of np.interp must not fall: sort them, and their values with them")
    if left is None and len(knots) > 1 and knots[0] == knots[1]:
        left = apply("lookup", table(values[:1]), 0)
    with np.errstate(all="ignore"):
        slopes = np.append(np.diff(values) / np.diff(knots), 0)
        # Beside a value that is not finite, the whole piece is that value, apart from its first knot.
        beside = values + np.append(values[1:], 0)
    starts, heights, rises = map(table, (knots, values, np.where(np.isfinite(slopes), slopes, 0)))
    gaps = None if np.isfinite(values).all() else table(np.where(np.isfinite(beside), values, beside))
    first, last = parameter(knots[0]), parameter(knots[-1])

    def read(x: Node) -> Node:
        x = x if period is None else apply("remainder", x, period)
        inside = _clipped(x, first, last) if len(knots) > 1 else first
        piece = apply("search", starts, inside)
        past, value = inside - apply("lookup", starts, piece), apply("lookup", heights, piece)
        if gaps:
            value = apply("where", past, apply("lookup", gaps, piece), value)
        return _with_ends(value + past * apply("lookup", rises, piece), x, first, last, left, right)

    return read


def through_nodes(x: Node, knots: Sequence[Node], values: Sequence[Node], left: Any, right: Any) -> Node:
    """np.interp over knots or values that are traced, so that every piece has to be written out."""
    result = values[-1]
    for start, end, low, high in reversed([*zip(knots, knots[1:], values, values[1:], strict=False)]):
        result = apply(
            "where", apply("less_equal", end, x), result, low + (x - start) * (high - low) / (end - start)
        )
    return _with_ends(result, x, knots[0], knots[-1], left or values[0], right)


def _with_ends(value: Node, x: Node, first: Node, last: Node, left: Node | None, right: Node | None) -> Node:
    value = apply("where", apply("less", x, first), left, value) if left else value
    return apply("where", apply("less", last, x), right, value) if right else value
