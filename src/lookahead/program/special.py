"""scipy's special functions by name, where they are not operations of the graph themselves."""

import math
from collections.abc import Callable

from scipy.special import bernoulli

from lookahead.program.graph import Node, apply, as_node, total

_DIGAMMA_SERIES = [bernoulli(n)[n] / n for n in range(14, 0, -2)]


def digamma(x: Node) -> Node:
    """The asymptotic series eight steps further on, reflected for a negative x."""
    is_negative = apply("less", x, 0)
    positive = apply("where", is_negative, 1 - x, x)
    far, series = positive + 8, as_node(0)
    for coefficient in _DIGAMMA_SERIES:
        series = (series + coefficient) / (far * far)
    value = apply("log", far) - 0.5 / far - series - total(1 / (positive + step) for step in range(8))
    turn = math.pi * apply("remainder", x, 1)
    cotangent = apply("cos", turn) / apply("sin", turn) * (turn / turn)  # NaN at a pole
    return apply("where", is_negative, value - math.pi * cotangent, value)


def _gamma(x: Node) -> Node:
    size, phase = apply("exp", apply("gammaln", x)), apply("remainder", x, 2)
    side = (1 - phase) * phase
    return apply("where", apply("less", x, 0), size * (side / abs(side)), size)


def _log_expit(x: Node) -> Node:
    return -apply("logaddexp", 0, -x)


def _times_log(x: Node, logarithm: Node, y: Node) -> Node:
    """Zero where x is, unless y is NaN."""
    return apply("where", x, x * logarithm, apply("where", apply("less_equal", y, y), 0, y))


def _betaln(a: Node, b: Node) -> Node:
    return apply("gammaln", a) + apply("gammaln", b) - apply("gammaln", a + b)


SPECIAL_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "psi": digamma,
    "gamma": _gamma,
    "betaln": _betaln,
    "ndtr": lambda x: 0.5 * apply("erfc", x * -math.sqrt(0.5)),
    "expit": lambda x: 1 / (1 + apply("exp", -x)),
    "logit": lambda x: apply("log", x / (1 - x)),
    "log_expit": _log_expit,
    "xlogy": lambda x, y: _times_log(x, apply("log", y), y),
    "xlog1py": lambda x, y: _times_log(x, apply("log1p", y), y),
    "i0": lambda x: apply("i0e", x) * apply("exp", abs(x)),
    "i1": lambda x: apply("i1e", x) * apply("exp", abs(x)),
}
