"""Expression graphs. Nodes are immutable, and the same operation on the same operands is the same node."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import special

from lookahead.errors import LookaheadError

# What a leaf stands for. An input is a number that all particles share: k, dt, control, context.
STATE, MOTION_NOISE, SENSOR_NOISE, INPUT, OBSERVED = (
    "state",
    "motion_noise",
    "sensor_noise",
    "input",
    "observed",
)
LEAVES = (STATE, MOTION_NOISE, SENSOR_NOISE, INPUT, OBSERVED)
# Both hold a number, which kernels read at run time. Only a constant takes part in simplification.
CONSTANT, PARAMETER = "constant", "parameter"
# Holds a flat array, which kernels also read at run time. It is only ever the first operand of TABLE_READS.
TABLE, TABLE_READS = "table", ("lookup", "search")
MAX_TABLE_VALUES = 2**27

# Each operation in numpy. A truth value is the number 0 or 1.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "absolute": np.absolute,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "arctan2": np.arctan2,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "floor": np.floor,
    "remainder": np.remainder,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "rint": np.rint,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "logaddexp": np.logaddexp,
    "gammaln": special.gammaln,
    "erf": special.erf,
    "erfc": special.erfc,
    "log_ndtr": special.log_ndtr,
    "i0e": special.i0e,
    "i1e": special.i1e,
    "cell": np.floor,  # of a table: unlike `floor`, it has no slope and is no quantiser
    "lookup": lambda values, index: values[np.fmin(np.fmax(index, 0), len(values) - 1).astype(np.intp)],
    "search": lambda knots, x: np.maximum(np.searchsorted(knots, x, side="right") - 1.0, 0),
}
DISCRETE = frozenset({"floor", "rint", "less", "less_equal"})  # these give whole numbers
NOT_SMOOTH = DISCRETE | {"absolute", "minimum", "maximum", "remainder", "where", "arctan2", "i0e", "i1e"}
NOT_SMOOTH |= {"cell", *TABLE_READS}


class Node:
    """`value` is a leaf's index, a constant's number or a table's array. It depends on its `leaves`."""

    __slots__ = ("__weakref__", "leaves", "operands", "operation", "value")

    def __init__(self, operation: str, operands: tuple[Node, ...] = (), value: Any = None) -> None:
        self.operation, self.operands, self.value = operation, operands, value
        self.leaves: frozenset[Node] = frozenset([self] if operation in LEAVES else ())
        for operand in operands:
            if not operand.leaves <= self.leaves:
                self.leaves = self.leaves | operand.leaves if self.leaves else operand.leaves

    def is_number(self, number: float) -> bool:
        return self.operation == CONSTANT and self.value == number

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("divide", other, self)

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __abs__(self) -> Node:
        return apply("absolute", self)


_known: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


@cache
def leaf(kind: str, index: int) -> Node:
    return Node(kind, value=index)


def leaves(kind: str, count: int) -> list[Node]:
    return [leaf(kind, index) for index in range(count)]


def leaves_in(nodes: Iterable[Node], *kinds: str) -> list[Node]:
    """The leaves of those kinds that the nodes depend on, in a fixed order."""
    found = {each for node in nodes for each in node.leaves if each.operation in kinds}
    return sorted(found, key=lambda each: (each.operation, each.value))


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else Node(CONSTANT, value=float(value))


def parameter(value: float) -> Node:
    return Node(PARAMETER, value=float(value))


def table(values: Any) -> Node:
    """The values are not copied."""
    if not 0 < np.size(values) <= MAX_TABLE_VALUES:
        raise LookaheadError(f"a table has {np.size(values)} values, and the limit is {MAX_TABLE_VALUES}")
    return Node(TABLE, value=np.ascontiguousarray(values, dtype=float).reshape(-1))


def apply(operation: str, *arguments: Node | float) -> Node:
    operands = tuple(map(as_node, arguments))
    if all(operand.operation == CONSTANT for operand in operands):
        with np.errstate(all="ignore"):
            return as_node(OPERATIONS[operation](*(operand.value for operand in operands)))
    if simpler := _simplified(operation, operands[0], operands[-1], operands):
        return simpler
    return _known.setdefault((operation, *map(id, operands)), Node(operation, operands))


def _simplified(operation: str, first: Node, last: Node, operands: tuple[Node, ...]) -> Node | None:
    """Zeros and ones vanish, so that a sparse matrix does not tie every output to every input."""
    if operation in ("add", "subtract") and last.is_number(0):
        return first
    if operation in ("add", "subtract") and first.is_number(0):
        return last if operation == "add" else -last
    if operation in ("multiply", "divide") and (last.is_number(1) or first.is_number(0)):
        return first
    if operation == "multiply" and (first.is_number(1) or last.is_number(0)):
        return last
    if operation == "where" and first.operation == CONSTANT:
        return operands[1] if first.value else last
    if operation == "where" and operands[1].is_number(0) and last.is_number(0):
        return last
    return None


def wrap(angle: Node) -> Node:
    return apply("remainder", angle + math.pi, math.tau) - math.pi


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, as_node(0))


def ordered(roots: Iterable[Node], stop_at: Iterable[Node] = ()) -> list[Node]:
    """Every node that the roots need, operands first. It does not look below the nodes of `stop_at`."""
    done: dict[Node, None] = {}
    waiting, opaque = list(roots)[::-1], set(stop_at)
    while waiting:
        node = waiting[-1]
        missing = [] if node in opaque else [operand for operand in node.operands if operand not in done]
        if missing:
            waiting += missing[::-1]
        else:
            done[waiting.pop()] = None
    return list(done)


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node | float]) -> list[Node]:
    new = {old: as_node(value) for old, value in replacements.items()}
    for node in ordered(roots, stop_at=new):
        if node not in new:
            changed = any(new[operand] is not operand for operand in node.operands)
            new[node] = (
                apply(node.operation, *(new[operand] for operand in node.operands)) if changed else node
            )
    return [new[root] for root in roots]


def evaluate(roots: Sequence[Node], values: Mapping[str, Any]) -> list[Any]:
    """With numpy. `values[kind][index]` gives each leaf, as a number or an array."""
    results: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in ordered(roots):
            if node.operands:
                results[node] = OPERATIONS[node.operation](*(results[operand] for operand in node.operands))
            else:
                results[node] = values[node.operation][node.value] if node.leaves else node.value
    return [results[root] for root in roots]
