"""numpy's elementwise functions by name, in terms of the graph's operations."""

import math
from collections.abc import Callable
from functools import partial, reduce

from lookahead.program.calculus import is_affine, signed
from lookahead.program.graph import (
    CONSTANT,
    OPERATIONS,
    SENSOR_NOISE,
    Node,
    apply,
    as_node,
    leaves_in,
    substitute,
)
from lookahead.program.special import SPECIAL_FUNCTIONS


def _power(base: Node, exponent: Node) -> Node:
    if exponent.operation != CONSTANT or 2 * exponent.value not in range(-16, 17):
        return apply("power", base, exponent)
    whole, half = divmod(abs(exponent.value), 1)
    product = reduce(Node.__mul__, [base] * int(whole), apply("sqrt", base) if half else as_node(1))
    return product if exponent.value >= 0 else 1 / product


def _equal(a: Node, b: Node) -> Node:
    return apply("less_equal", a, b) * apply("less_equal", b, a)


def _is_number(x: Node) -> Node:
    return apply("less_equal", x, x)


def _unless_nan(x: Node, value: Node) -> Node:
    # Noise that only adds cannot make a NaN, and without it the sensor has one branch less.
    if (noise := leaves_in([x], SENSOR_NOISE)) and is_affine([x], noise):
        [x] = substitute([x], dict.fromkeys(noise, 0.0))
    return apply("where", _is_number(x), value, x)


def _sign(x: Node) -> Node:
    return _unless_nan(x, apply("less", 0, x) - apply("less", x, 0))


def _extreme_number(a: Node, b: Node, highest: bool) -> Node:
    a, b = (b, a) if a.operation == CONSTANT else (a, b)
    wins = apply("less_equal", b, a) if highest else apply("less_equal", a, b)
    return apply("where", _is_number(b), apply("where", wins, a, b), a)


def _fmod(a: Node, b: Node) -> Node:
    return signed(apply("remainder", abs(a), abs(b)), a)


def _floor_divide(a: Node, b: Node) -> Node:
    """1 // 0.1 is 9, although 1 / 0.1 rounds to 10. A noisy reading never meets such a tie."""
    quotient, rest = a / b, _fmod(a, b)
    if leaves_in([quotient], SENSOR_NOISE):
        return apply("floor", quotient)
    whole = apply("where", b, apply("rint", (a - rest) / b) - apply("less", signed(rest, b), 0), quotient)
    return apply("floor", apply("where", apply("less", quotient - whole, 1), quotient, whole))


def _arcsinh(x: Node) -> Node:
    size = apply("minimum", abs(x), 1e100)
    return signed(apply("log1p", abs(x) * (1 + size / (1 + apply("sqrt", 1 + size * size)))), x)


FUNCTIONS: dict[str, Callable[..., Node]] = {name: partial(apply, name) for name in OPERATIONS} | {
    **SPECIAL_FUNCTIONS,
    "power": _power,
    "float_power": _power,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "cbrt": lambda x: signed(apply("power", abs(x), 1 / 3), x),
    "exp2": lambda x: apply("exp", x * math.log(2)),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "arctan": lambda x: apply("arctan2", x, 1),
    "arcsin": lambda x: apply("arctan2", x, apply("sqrt", 1 - x * x)),
    "arccos": lambda x: apply("arctan2", apply("sqrt", 1 - x * x), x),
    "sinh": lambda x: (apply("expm1", x) - apply("expm1", -x)) * 0.5,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -x)) * 0.5,
    "arcsinh": _arcsinh,
    "arccosh": lambda x: apply("log", x + apply("sqrt", x - 1) * apply("sqrt", x + 1)),
    "arctanh": lambda x: (apply("log1p", x) - apply("log1p", -x)) * 0.5,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
    "fmin": partial(_extreme_number, highest=False),
    "fmax": partial(_extreme_number, highest=True),
    "clip": lambda x, low, high: apply("minimum", apply("maximum", x, low), high),
    "ceil": lambda x: -apply("floor", -x),
    "trunc": lambda x: apply("where", apply("less", x, 0), -apply("floor", -x), apply("floor", x)),
    "floor_divide": _floor_divide,
    "fmod": _fmod,
    "sign": _sign,
    "copysign": lambda a, b: signed(abs(a), b),
    "heaviside": lambda x, half: _unless_nan(
        x, apply("where", _equal(x, as_node(0)), half, apply("less", 0, x))
    ),
}

# These take truth values, as 0 or 1.
LOGIC: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(("logical_and", "bitwise_and"), Node.__mul__),
    **dict.fromkeys(("logical_or", "bitwise_or"), partial(apply, "maximum")),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: apply("where", a, 1 - b, b)),
    **dict.fromkeys(("logical_not", "invert"), lambda x: 1 - x),
}
# These give truth values.
TESTS: dict[str, Callable[..., Node]] = LOGIC | {
    "less": partial(apply, "less"),
    "less_equal": partial(apply, "less_equal"),
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "equal": _equal,
    "not_equal": lambda a, b: 1 - _equal(a, b),
    "isnan": lambda x: 1 - _is_number(x),
    "isfinite": lambda x: apply("less", abs(x), math.inf),
    "isinf": lambda x: apply("less_equal", math.inf, abs(x)),
}
FUNCTIONS |= TESTS
