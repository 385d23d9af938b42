"""Runs a user's function on stand-ins for its arguments, which record what is done to them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lookahead.errors import MAX_PROGRAM_LENGTH, MAX_STATE_SIZE, ModelError
from lookahead.program.graph import CONSTANT, OPERATIONS, Node, apply, as_node, ordered
from lookahead.program.special import SPECIAL_FUNCTIONS
from lookahead.tracebacks import users_line


def _power(base: Node, exponent: Node) -> Node:
    if exponent.operation != CONSTANT or 2 * exponent.value not in range(-16, 17):
        return apply("power", base, exponent)
    whole, half = divmod(abs(exponent.value), 1)
    product = reduce(Node.__mul__, [base] * int(whole), apply("sqrt", base) if half else as_node(1))
    return product if exponent.value >= 0 else 1 / product


def _differ(a: Node, b: Node) -> Node:
    return apply("less", a, b) + apply("less", b, a)


def _truth(x: Node) -> Node:
    return apply("less", 0, abs(x))


def _odd(x: Node, of_magnitude: Node) -> Node:
    return apply("where", apply("less", x, 0), -of_magnitude, of_magnitude)


# numpy's functions by name, in terms of the graph's operations.
_FUNCTIONS: dict[str, Callable[..., Node]] = {name: partial(apply, name) for name in OPERATIONS} | {
    **SPECIAL_FUNCTIONS,
    "power": _power,
    "float_power": _power,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "cbrt": lambda x: _odd(x, apply("power", abs(x), 1 / 3)),
    "exp2": lambda x: apply("exp", x * math.log(2)),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "arctan": lambda x: apply("arctan2", x, 1),
    "arcsin": lambda x: apply("arctan2", x, apply("sqrt", 1 - x * x)),
    "arccos": lambda x: apply("arctan2", apply("sqrt", 1 - x * x), x),
    "sinh": lambda x: (apply("exp", x) - apply("exp", -x)) * 0.5,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -x)) * 0.5,
    "arcsinh": lambda x: _odd(x, apply("log", abs(x) + apply("sqrt", x * x + 1))),
    "arccosh": lambda x: apply("log", x + apply("sqrt", x * x - 1)),
    "arctanh": lambda x: apply("log", (1 + x) / (1 - x)) * 0.5,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "fmin": partial(apply, "minimum"),
    "fmax": partial(apply, "maximum"),
    "clip": lambda x, low, high: apply("minimum", apply("maximum", x, low), high),
    "ceil": lambda x: -apply("floor", -x),
    "trunc": lambda x: _odd(x, apply("floor", abs(x))),
    "floor_divide": lambda a, b: apply("floor", a / b),
    "fmod": lambda a, b: _odd(a, apply("remainder", abs(a), abs(b))),
    "sign": lambda x: apply("less", 0, x) - apply("less", x, 0),
    "copysign": lambda a, b: _odd(b, abs(a)),
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": _differ,
    "equal": lambda a, b: 1 - _differ(a, b),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _truth(a) * _truth(b)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _truth(abs(a) + abs(b))),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: _differ(_truth(a), _truth(b))),
    **dict.fromkeys(("logical_not", "invert"), lambda x: 1 - _truth(x)),
}


class _Untraceable(Exception):
    pass


def _node(value: Any) -> Node:
    return value.node if isinstance(value, Traced) else as_node(value)


def _plain(value: Any) -> np.ndarray:
    """An array of objects, on which numpy does not call us back."""
    return np.asarray(value, dtype=object)


def _traced_array(result: Any) -> Any:
    is_ours = isinstance(result, np.ndarray) and result.dtype == object
    return result.view(TracedArray) if is_ours else result


def _elementwise(name: str, arity: int) -> Any:
    if name not in _FUNCTIONS:
        raise _Untraceable(
            f"np.{name} cannot be traced: write it with arithmetic, np.where, np.exp and the like"
        )
    return np.frompyfunc(lambda *values: Traced(_FUNCTIONS[name](*map(_node, values))), arity, 1)


def _call(name: str, *values: Any) -> Any:
    return _traced_array(_elementwise(name, len(values))(*map(_plain, values)))


def _ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    function = ufunc if ufunc.signature else _elementwise(ufunc.__name__, ufunc.nin)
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
    return _call("rint", x * 10.0 ** (decimals or 0)) / 10.0 ** (decimals or 0)


def _interp(x: Any, xp: Sequence[float], fp: Sequence[float]) -> Any:
    pieces = zip(xp[:-1], xp[1:], np.diff(fp) / np.diff(xp), strict=True)
    return sum(((_clip(x, start, end) - start) * slope for start, end, slope in pieces), fp[0])


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: partial(_call, "where"),
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.interp: _interp,
    np.i0: partial(_call, "i0"),
}


def _array_function(self: Any, function: Any, _: Any, arguments: Any, options: Any) -> Any:
    return _traced_array(_ARRAY_FUNCTIONS.get(function, function._implementation)(*arguments, **options))


class TracedArray(np.ndarray):
    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _array_function


class Traced(NDArrayOperatorsMixin):
    """One number of the user's function."""

    __array_ufunc__ = _ufunc
    __array_function__ = _array_function
    __round__ = _round

    def __init__(self, node: Node) -> None:
        self.node = node

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On a plain array of objects, np.sin(array) calls each element's `sin`.
        if name not in _FUNCTIONS:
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
        result = function(_vector(state), _vector(noise), step)
    except Exception as error:
        raise ModelError(f"{name_of(function)} failed{users_line(error)}: {_explain(error)}") from error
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
    # numpy turns a failed float() into an error of its own.
    for cause in (error, error.__cause__, error.__context__):
        if isinstance(cause, _Untraceable):
            return str(cause)
    hint = (
        " (check the sizes of the prior, noise, controls and context)"
        if isinstance(error, IndexError)
        else ""
    )
    return f"{type(error).__name__}: {error}{hint}"
