"""The values of one source at which a graph meets a target, or lies in an interval."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lookahead.program.calculus import derivative, is_affine
from lookahead.program.graph import CONSTANT, Node, apply, as_node, substitute

ROUNDINGS = ("floor", "rint")
Interval = tuple[Node, Node]  # empty if the second is not above the first
_SMALL = 1e-100


class _Piece(NamedTuple):
    """A monotonic part of an operation: its inverse, a number with the sign of its slope, and its range."""

    undo: Callable[[Node], Node]
    sign: Node | float = 1.0
    low: Node | float = -math.inf
    high: Node | float = math.inf


def roots(node: Node, source: Node, target: Node) -> list[tuple[Node, Node]] | None:
    """Each root, and whether it exists. None if the source cannot be solved for."""
    found = [(target, as_node(1))]
    while node is not source:
        if not (step := _step(node, source)):
            return None
        node, pieces = step
        found = [
            (piece.undo(value), exists * is_within(value, as_node(piece.low), as_node(piece.high)))
            for value, exists in found
            for piece in pieces
        ]
    return found


def preimage(node: Node, source: Node, interval: Interval) -> list[Interval] | None:
    """Intervals that do not overlap. None if the source cannot be solved for."""
    found = [interval]
    while node is not source:
        if node.operation in ROUNDINGS:
            found = [(_last_up_to(node, low), _last_up_to(node, high)) for low, high in found]
            [node] = node.operands
        elif step := _step(node, source):
            node, pieces = step
            found = [_undone(piece, each) for each in found for piece in pieces]
        else:
            return None
    return found


def is_within(value: Node, low: Node, high: Node) -> Node:
    above = as_node(1) if low.is_number(-math.inf) else apply("less", low, value)
    return above if high.is_number(math.inf) else above * apply("less_equal", value, high)


def higher(a: Node, b: Node) -> Node:
    return b if a.is_number(-math.inf) else a if b.is_number(-math.inf) else apply("maximum", a, b)


def lower(a: Node, b: Node) -> Node:
    return b if a.is_number(math.inf) else a if b.is_number(math.inf) else apply("minimum", a, b)


def _last_up_to(rounding: Node, result: Node) -> Node:
    """The operand above which the result is exceeded. Ties matter, since the operand may be rounded too."""
    whole = apply("floor", result)
    if rounding.operation == "floor":
        return whole + (1 - 1e-9)
    return whole + apply("where", apply("less", apply("floor", whole / 2), whole / 2), 0.5 - 1e-9, 0.5 + 1e-9)


def _undone(piece: _Piece, interval: Interval) -> Interval:
    a, b = (piece.undo(lower(higher(end, as_node(piece.low)), as_node(piece.high))) for end in interval)
    falls = apply("less", piece.sign, 0)
    return apply("where", falls, b, a), apply("where", falls, a, b)


def _line(slope: Node | float, offset: Node | float = 0.0) -> list[_Piece]:
    slope = apply("where", apply("less", abs(as_node(slope)), _SMALL), _SMALL, slope)

    def undo(value: Node) -> Node:
        is_infinite = value.operation == CONSTANT and math.isinf(value.value)
        return (value if is_infinite else value - offset) / slope

    return [_Piece(undo, slope)]


def _step(node: Node, source: Node) -> tuple[Node, list[_Piece]] | None:
    """The operand that holds the source, and the pieces of the operation."""
    if is_affine([node], [source]):
        [offset], [slope] = substitute([node], {source: 0.0}), derivative([node], source)
        return None if slope.is_number(0) else (source, _line(slope, offset))
    base, exponent = _as_power(node)
    if exponent > 1:
        return base, _whole_power(exponent)
    inner = [operand for operand in node.operands if source in operand.leaves]
    is_first = inner[0] is node.operands[0]
    rules = _OF_FIRST if is_first else _OF_SECOND
    if len(inner) > 1 or node.operation not in rules:
        return None
    pieces = rules[node.operation](node.operands[-1 if is_first else 0])
    return (inner[0], pieces) if pieces else None


def _as_power(node: Node) -> tuple[Node, int]:
    """Tracing writes a whole power as a product: ((base * base) * base) and so on."""
    rest, exponent = node, 1
    while rest.operation == "multiply" and rest.operands[1] is node.operands[1]:
        rest, exponent = rest.operands[0], exponent + 1
        if rest is node.operands[1]:
            return rest, exponent
    return node, 1


def _whole_power(exponent: int) -> list[_Piece]:
    def root(value: Node) -> Node:
        return apply("sqrt", value) if exponent == 2 else apply("power", value, 1 / exponent)

    if exponent % 2:
        return [_Piece(root, low=0), _Piece(lambda t: -root(-t), high=0)]
    return [_Piece(root, low=0), _Piece(lambda t: -root(t), -1, low=0)]


def _power_of(exponent: Node) -> list[_Piece]:
    if exponent.operation == CONSTANT and exponent.value % 1 == 0:
        return _whole_power(int(exponent.value)) if exponent.value > 0 else []
    return [_Piece(lambda t: apply("power", t, 1 / exponent), exponent, low=0)]


def _angle(undo: Callable[[Node], Node], sign: Node, holds: Node, start: float, end: float) -> _Piece:
    """For angles from `start` to `end`, in units of pi, if `holds` is above 0."""
    low, high = start * math.pi + 1e-12, end * math.pi - 1e-12
    return _Piece(undo, sign, low, apply("where", apply("less", 0, holds), high, low))


def _tangent(angle: Node) -> Node:
    return apply("sin", angle) / apply("cos", angle)


# By operation, from its other operand.
_OF_FIRST: dict[str, Callable[[Node], list[_Piece]]] = {
    "add": lambda other: _line(1, other),
    "subtract": lambda other: _line(1, -other),
    "multiply": _line,
    "divide": lambda other: _line(1 / other),
    "negative": lambda _: _line(-1),
    "exp": lambda _: [_Piece(partial(apply, "log"), low=0)],
    "expm1": lambda _: [_Piece(partial(apply, "log1p"), low=-1)],
    "log": lambda _: [_Piece(partial(apply, "exp"))],
    "log1p": lambda _: [_Piece(partial(apply, "expm1"))],
    "sqrt": lambda _: [_Piece(lambda t: t * t, low=0)],
    "tanh": lambda _: [_Piece(lambda t: apply("log", (1 + t) / (1 - t)) * 0.5, low=-1, high=1)],
    "power": _power_of,
    "arctan2": lambda x: [
        _angle(lambda t: x * _tangent(t), x, *part) for part in ((x, -0.5, 0.5), (-x, 0.5, 1), (-x, -1, -0.5))
    ],
}
_OF_SECOND: dict[str, Callable[[Node], list[_Piece]]] = {
    "add": _OF_FIRST["add"],
    "subtract": lambda other: _line(-1, other),
    "multiply": _line,
    "divide": lambda top: [
        _Piece(lambda t: top / t, -top, low=_SMALL),
        _Piece(lambda t: top / t, -top, high=-_SMALL),
    ],
    "power": lambda base: [_Piece(lambda t: apply("log", t) / apply("log", base), base - 1, low=0)],
    "arctan2": lambda y: [_angle(lambda t: y / _tangent(t), -y, *part) for part in ((y, 0, 1), (-y, -1, 0))],
}
