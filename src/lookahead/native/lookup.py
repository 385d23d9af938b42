"""Reads a model's tables. No index, not even NaN, reads outside one."""

from lookahead.native.compiler import inline
from lookahead.native.lanes import Doubles, Lanes, any_lane, floor, gather, greater, lesser, splat, where
from lookahead.native.structs import Struct


class Entries(Struct):
    values: Doubles
    last: float  # the index of the last value


@inline
def lookup(table: Entries, index: Lanes) -> Lanes:
    return gather(table.values, lesser(greater(index, 0.0), table.last))


@inline
def search(knots: Entries, x: Lanes) -> Lanes:
    """The index of the last knot that is at most x, or 0. Even knots are found by the first guess."""
    first, last = knots.values[0], knots.last
    guess = floor(lesser(greater((x - first) * (last / (knots.values[int(last)] - first)), 0.0), last))
    if not any_lane((x < lookup(knots, guess)) | ((guess < last) & (lookup(knots, guess + 1.0) <= x))):
        return guess
    found, length = splat(0.0), int(last) + 1
    while length > 1:
        half = length // 2
        found = where(gather(knots.values, found + half) <= x, found + half, found)
        length -= half
    return found
