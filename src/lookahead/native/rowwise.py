"""The small loops over a row that many kernels share."""

from lookahead.native.compiler import inline
from lookahead.native.lanes import WIDTH, Doubles, Lanes, greater, load, row, store, where


@inline
def at(rows: Doubles, index: int, lane: int) -> Lanes:
    return load(row(rows, index), lane)


@inline
def fill(target: Doubles, value: float, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(target, lane, value)


@inline
def copy(target: Doubles, source: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(target, lane, load(source, lane))


@inline
def copy_rows(target: Doubles, source: Doubles, height: int, count: int) -> None:
    for index in range(height):
        copy(row(target, index), row(source, index), count)


@inline
def add(target: Doubles, lane: int, term: Lanes) -> None:
    store(target, lane, load(target, lane) + term)


@inline
def usable(density: Lanes) -> Lanes:
    """Zero in place of NaN, infinity and anything negative."""
    return where(density < 1e300, greater(density, 0.0), 0.0)
