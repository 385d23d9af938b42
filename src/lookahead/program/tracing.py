"""Runs a user's function on stand-ins for its arguments, which record what is done to them."""

from __future__ import annotations

import math
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lookahead.errors import MAX_PROGRAM_LENGTH, MAX_STATE_SIZE, LookaheadError, ModelError
from lookahead.program.functions import FUNCTIONS, LOGIC, TESTS
from lookahead.program.graph import CONSTANT, Node, apply, as_node, ordered, table
from lookahead.program.interpolation import piecewise_linear, through_nodes
from lookahead.program.watch import DRAWS, watching
from lookahead.tracebacks import users_line

# Given truth values, these give one too.
_KEEP_TRUTH = frozenset({"multiply", "minimum", "maximum", "fmin", "fmax", "absolute", "clip", "where"})


class _Untraceable(Exception):
    pass


def _node(value: Any) -> Node:
    return value.node if isinstance(value, Traced) else as_node(value)


def _plain(value: Any) -> np.ndarray:
    """An array of objects, on which numpy does not call us back."""
    return np.asarray(value, dtype=object)


def is_traced(value: Any) -> bool:
    values = np.asarray(value)
    return values.dtype == object and any(isinstance(each, Traced) for each in values.flat)


def _is_truth(value: Any) -> bool:
    return isinstance(value, Truth | bool | np.bool_)


def _traced_array(result: Any) -> Any:
    if not isinstance(result, np.ndarray) or result.dtype != object:
        return result
    truths = [*map(_is_truth, result.flat)]
    if any(truths) and not all(truths):  # an array has one type, so among numbers they become numbers
        return map_nodes(lambda x: x, result)
    return result.view(TracedArray)


def map_nodes(function: Callable[..., Node], *values: Any) -> Any:
    """Applies a function of nodes to traced values, or to each element of arrays of them."""
    each = np.frompyfunc(lambda *numbers: Traced(function(*map(_node, numbers))), len(values), 1)
    return _traced_array(each(*map(_plain, values)))


def _element(name: str, *values: Any) -> Traced:
    nodes, truths = [*map(_node, values)], [*map(_is_truth, values)]
    if name == "add" and all(truths):
        # np.add.reduce of a list reaches us as the same call, and counts.
        raise _Untraceable(
            "the sum of two truth values is `or` to numpy, and not a count: use |, or multiply each by 1.0"
        )
    if name in LOGIC:
        if not name.startswith("logical") and not all(truths):
            raise _Untraceable("&, |, ^ and ~ take truth values: compare first, as in (x > 0) & (y != 0)")
        nodes = [
            x if is_truth else apply("where", x, 1, 0) for x, is_truth in zip(nodes, truths, strict=True)
        ]
    stays_truth = name in _KEEP_TRUTH and all(truths[name == "where" :])
    return (Truth if name in TESTS or stays_truth else Traced)(FUNCTIONS[name](*nodes))


def _elementwise(name: str, arity: int) -> Any:
    if name not in FUNCTIONS:
        raise _Untraceable(
            f"np.{name} cannot be traced: write it with arithmetic, np.where, np.exp and the like"
        )
    return np.frompyfunc(partial(_element, name), arity, 1)


def _call(name: str, *values: Any) -> Any:
    return _traced_array(_elementwise(name, len(values))(*map(_plain, values)))


def _astype(x: Any, dtype: Any, **_: Any) -> Any:
    kind = np.dtype(dtype)
    if kind.kind == "b":
        return _call("logical_and", x, True)
    if kind not in (np.dtype(object), np.dtype(float), np.dtype(np.int64), np.dtype(np.int32)):
        raise _Untraceable(f"a traced value cannot become {kind}: use float, int or bool")
    is_whole = kind.kind != "i" or all(map(_is_truth, _plain(x).flat))
    return map_nodes(FUNCTIONS["positive" if is_whole else "trunc"], x)


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    function = ufunc if ufunc.signature else _elementwise(ufunc.__name__, ufunc.nin)
    if method in ("reduce", "accumulate") and ufunc.__name__ in ("add", "multiply"):
        inputs = (_astype(inputs[0], float),)
    elif method == "reduce" and ufunc.__name__.startswith("logical"):
        inputs, options = (_astype(inputs[0], bool),), options | {"dtype": None}
    result = _traced_array(getattr(function, method)(*map(_plain, inputs), **options))
    # `total += x` on an array of floats cannot be done in place, but the name is bound to our result.
    if out and isinstance(out[0], np.ndarray) and out[0].dtype == object:
        out[0][...] = result
        return out[0]
    return result


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    for name, bound in (("maximum", named.get("min", a_min)), ("minimum", named.get("max", a_max))):
        x = x if bound is None else _call(name, x, bound)
    return x


def _round(x: Any, decimals: int | None = 0) -> Any:
    unit = 10.0 ** abs(decimals or 0)
    return _call("rint", x / unit) * unit if (decimals or 0) < 0 else _call("rint", x * unit) / unit


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    # A NaN beyond the ends is meant, unlike a constant that came out as NaN, so it is held as data.
    ends = [
        None if end is None else end.node if isinstance(end, Traced) else apply("lookup", table([end]), 0)
        for end in (left, right)
    ]
    if not is_traced(xp) and not is_traced(fp):
        return map_nodes(piecewise_linear(xp, fp, ends[0], ends[1], period), x)
    if period is not None or len(xp) != len(fp):
        raise _Untraceable("np.interp over traced knots or values needs a value for each knot, and no period")
    knots, values = [*map(_node, xp)], [*map(_node, fp)]
    return map_nodes(lambda each: through_nodes(each, knots, values, ends[0], ends[1]), x)


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if not copy:
        raise _Untraceable("np.nan_to_num cannot change a traced value in place: use its result")
    if all(map(_is_truth, _plain(x).flat)):
        return x
    largest = sys.float_info.max
    value = _call("where", x == math.inf, largest if posinf is None else posinf, x)
    value = _call("where", x == -math.inf, -largest if neginf is None else neginf, value)
    return _call("where", _call("isnan", x), nan, value)


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: partial(_call, "where"),
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.interp: _interp,
    np.nan_to_num: _nan_to_num,
    np.i0: partial(_call, "i0"),
}


def _array_function(self: Any, function: Any, _: Any, arguments: Any, options: Any) -> Any:
    return _traced_array(_ARRAY_FUNCTIONS.get(function, function._implementation)(*arguments, **options))


class TracedArray(np.ndarray):
    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _array_function
    astype: Any = _astype
    round: Any = _round


class Traced(NDArrayOperatorsMixin):
    """One number of the user's function."""

    __array_ufunc__ = _ufunc
    __array_function__ = _array_function
    __round__ = round = _round
    astype = _astype

    def __init__(self, node: Node) -> None:
        self.node = node

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On a plain array of objects, np.sin(array) calls each element's `sin`.
        if name not in FUNCTIONS:
            raise AttributeError(f"a traced number has no attribute {name!r}")
        return partial(_call, name, self)

    def __floor__(self) -> Any:
        return _call("floor", self)

    def __ceil__(self) -> Any:
        return _call("ceil", self)

    def __bool__(self) -> bool:
        raise _Untraceable(
            "a traced value has no truth, so `if`, `while`, `and`, `or`, min and max cannot take it: "
            "use np.where(condition, a, b), & and |, np.minimum and np.maximum"
        )

    def __float__(self) -> float:
        raise _Untraceable(
            "a traced value is not a Python number, so the math module, float() and an array of floats "
            "cannot take it: use numpy's form, such as np.sin for math.sin, and collect results in a list"
        )

    def __index__(self) -> int:
        raise _Untraceable("a traced value is not a whole number: use np.floor, or choose with np.where")


class Truth(Traced):
    """The result of a comparison, whose arithmetic in numpy is not quite that of 0 and 1."""

    def __add__(self, other: Any) -> Any:
        # np.sum and np.mean of a plain list add its elements one by one, and mean a count.
        is_count = sys._getframe(1).f_globals.get("__name__", "").startswith("numpy.")
        return np.add(Traced(self.node) if is_count else self, other)


@dataclass(frozen=True)
class Step:
    """The third argument of a model's functions."""

    k: Any
    dt: Any
    control: Any
    context: Any


def _vector(nodes: Sequence[Node]) -> TracedArray:
    vector = np.empty(len(nodes), dtype=object)
    vector[:] = [Traced(node) for node in nodes]
    return vector.view(TracedArray)


def name_of(function: Any) -> str:
    return getattr(function, "__name__", None) or repr(function)


def trace(
    function: Callable[..., Any],
    state: Sequence[Node],
    noise: Sequence[Node],
    inputs: Sequence[Node],
    controls: int,
) -> list[Node]:
    """The graph of function(x, noise, step). `inputs` holds k, dt, the control and then the context."""
    k, dt, *rest = inputs
    step = Step(Traced(k), Traced(dt), _vector(rest[:controls]), _vector(rest[controls:]))
    try:
        with watching() as faults:
            result = function(_vector(state), _vector(noise), step)
    except Exception as error:
        raise ModelError(f"{name_of(function)} failed{users_line(error)}: {_explain(error)}") from error
    if faults:
        raise ModelError(f"{name_of(function)} {faults[0]}")
    try:
        values = np.atleast_1d(_plain(result))
        outputs = [_node(value) for value in values] if values.ndim == 1 else []
    except (TypeError, ValueError, _Untraceable):
        outputs = []
    if not 0 < len(outputs) <= MAX_STATE_SIZE:
        raise ModelError(f"{name_of(function)} must return a flat list of 1 to {MAX_STATE_SIZE} numbers")
    nodes = ordered(outputs)
    if len(nodes) > MAX_PROGRAM_LENGTH:
        raise ModelError(
            f"{name_of(function)} takes {len(nodes)} operations, and the limit is {MAX_PROGRAM_LENGTH}: "
            "shorten its loops, or pass what is the same for all particles as control or context"
        )
    if any(node.operation == CONSTANT and math.isnan(node.value) for node in nodes):
        raise ModelError(f"{name_of(function)} uses a constant that is NaN")
    return outputs


def _explain(error: BaseException) -> str:
    called = {frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)}
    if "rvs" in called:
        return f"it {DRAWS}"
    if "logsumexp" in called:
        return "scipy's logsumexp cannot be traced: use np.logaddexp.reduce(np.stack(terms))"
    # numpy turns a failed float() into an error of its own.
    for cause in (error, error.__cause__, error.__context__):
        if isinstance(cause, _Untraceable | LookaheadError):
            return str(cause)
    if isinstance(error, TypeError) and "ufunc" in str(error):
        return f"{error} (build a vector of traced values with np.stack, and not with np.array or a list)"
    hint = (
        " (check the sizes of the prior, noise, controls and context)"
        if isinstance(error, IndexError)
        else ""
    )
    return f"{type(error).__name__}: {error}{hint}"
