"""Elementary functions on lanes. The C library's take one value at a time, and are ten times slower."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from scipy.special import erfcx, ndtri

from lookahead.native.compiler import inline
from lookahead.native.lanes import (
    LANES,
    REAL,
    REALS,
    WIDTH,
    WORD,
    WORDS,
    Lanes,
    absolute,
    any_lane,
    call_llvm,
    floor,
    greater,
    lesser,
    nearest,
    primitive,
    sqrt,
    where,
)

INF = math.inf
LOG_ROOT_TAU = math.log(math.tau) / 2
TINY = 1e-300
FARTHEST_SCORE = 37.2  # a normal tail of TINY

# Each in two parts, of which the first has few enough digits to multiply a whole number exactly.
_LN2_HEAD = math.floor(math.log(2) * 2**32) / 2**32
_LN2_REST = math.log(2) - _LN2_HEAD + 2.3190468138462996e-17
_PI_HEAD = math.floor(math.pi * 2**26) / 2**26
_PI_REST = math.pi - _PI_HEAD + math.sin(math.pi)
_SHIFT = 2.0**52 + 1023  # adding this leaves a biased exponent in the lowest bits


def polynomial(coefficients: Callable[[], Sequence[float]]) -> Callable[..., Lanes]:
    """`coefficients` gives the constant term first. It is called only if a kernel has to be compiled."""
    coefficients = cache(coefficients)

    def emit(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        def horner(terms: Sequence[ir.Value], at: ir.Value) -> ir.Value:
            total = terms[-1]
            for term in reversed(terms[:-1]):
                total = call_llvm(builder, f"llvm.fmuladd.v{WIDTH}f64", REALS, total, at, term)
            return total

        # Even and odd terms are two chains, which the processor runs side by side.
        terms, square = [REALS([float(term)] * WIDTH) for term in coefficients()], builder.fmul(x, x)
        return horner([horner(terms[::2], square), horner(terms[1::2], square)], x)

    return primitive(LANES, LANES)(emit)


def fitted(function: Callable[[Any], Any], degree: int) -> Callable[..., Lanes]:
    """The polynomial through `function` at the Chebyshev points of [-1, 1]."""
    chebyshev = np.polynomial.chebyshev
    return polynomial(lambda: chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree)).tolist())


def lane_by_lane(name: str, arity: int) -> Callable[..., Lanes]:
    def emit(builder: ir.IRBuilder, *operands: ir.Value) -> ir.Value:
        result = ir.Constant(REALS, None)
        for lane in map(WORD, range(WIDTH)):
            values = [builder.extract_element(operand, lane) for operand in operands]
            result = builder.insert_element(result, call_llvm(builder, name, REAL, *values), lane)
        return result

    return primitive(LANES, *[LANES] * arity)(emit)


power, tanh, _fmod = lane_by_lane("pow", 2), lane_by_lane("tanh", 1), lane_by_lane("fmod", 2)

_exp_series = polynomial(lambda: [1 / math.factorial(n) for n in range(13)])
_atanh_series = polynomial(lambda: [2 / (2 * n + 1) for n in range(10)])
_atan_series = polynomial(lambda: [(-1) ** n / (2 * n + 1) for n in range(19)])
sin_series = polynomial(lambda: [(-1) ** n / math.factorial(2 * n + 1) for n in range(10)])
cos_series = polynomial(lambda: [(-1) ** n / math.factorial(2 * n) for n in range(11)])


@primitive(LANES, LANES)
def _two_to(builder: ir.IRBuilder, whole: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fadd(whole, REALS([_SHIFT] * WIDTH)), WORDS)
    return builder.bitcast(builder.shl(bits, WORDS([52] * WIDTH)), REALS)


@primitive(LANES, LANES)
def _exponent(builder: ir.IRBuilder, positive: ir.Value) -> ir.Value:
    biased = builder.lshr(builder.bitcast(positive, WORDS), WORDS([52] * WIDTH))
    shifted = builder.or_(biased, builder.bitcast(REALS([2.0**52] * WIDTH), WORDS))
    return builder.fsub(builder.bitcast(shifted, REALS), REALS([_SHIFT] * WIDTH))


@inline
def decay(x: Lanes) -> Lanes:
    """exp(x), for x up to 709."""
    whole = nearest(x * (1 / math.log(2)))
    return where(x < -708.0, 0.0, _exp_series(x - whole * _LN2_HEAD - whole * _LN2_REST) * _two_to(whole))


@inline
def exp(x: Lanes) -> Lanes:
    return where(x > 709.4, INF, decay(x))


@inline
def log_of_ordinary(x: Lanes) -> Lanes:
    """log(x), for x from 1e-307 to 1e307."""
    whole = _exponent(x * math.sqrt(2))
    unit = _two_to(whole)
    ratio = (x - unit) / (x + unit)
    return whole * math.log(2) + ratio * _atanh_series(ratio * ratio)


@inline
def log(x: Lanes) -> Lanes:
    scaling = where(x < 1e-300, 64.0, where(x > 1e300, -64.0, 0.0))
    result = log_of_ordinary(x * _two_to(scaling)) - scaling * math.log(2)
    return where(x > 0.0, where(x < INF, result, INF), where(x == 0.0, -INF, math.nan))


@inline
def log_of_sum(log_a: Lanes, log_b: Lanes) -> Lanes:
    high = greater(log_a, log_b)
    return where(high == -INF, high, high + log_of_ordinary(1.0 + decay(-absolute(log_a - log_b))))


@inline
def _sine_past(x: Lanes, half_turns: Lanes, whole: Lanes) -> Lanes:
    rest = x - half_turns * _PI_HEAD - half_turns * _PI_REST
    value = where(absolute(x) < 1e15, rest * sin_series(rest * rest), math.nan)  # or it has no digit left
    return where(floor(whole * 0.5) == whole * 0.5, value, -value)


@inline
def sin(x: Lanes) -> Lanes:
    whole = nearest(x * (1 / math.pi))
    return _sine_past(x, whole, whole)


@inline
def cos(x: Lanes) -> Lanes:
    whole = nearest(x * (1 / math.pi) + 0.5)
    return _sine_past(x, whole - 0.5, whole)


@inline
def remainder(a: Lanes, b: Lanes) -> Lanes:
    whole = floor(a / b)
    rest, unusual = a - b * whole, (absolute(whole) > 1e15) | (absolute(b) == INF)
    if any_lane(unusual):
        rest = where(unusual, _fmod(a, b), rest)
    return where(where(b < 0.0, -rest, rest) < 0.0, rest + b, rest)


@inline
def wrapped(angle: Lanes) -> Lanes:
    return angle - math.tau * nearest(angle * (1 / math.tau))


@inline
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    steep = absolute(y) > absolute(x)
    small, large = absolute(where(steep, x, y)), absolute(where(steep, y, x))
    turned = small > (math.sqrt(2) - 1) * large
    ratio = where(turned, small - large, small) / greater(TINY, where(turned, small + large, large))
    angle = ratio * _atan_series(ratio * ratio) + where(turned, math.pi / 4, 0.0)
    angle = where((small == INF) & (large == INF), math.pi / 4, angle)
    angle = where(steep, math.pi / 2 - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


def _scaled_tail(t: np.ndarray) -> np.ndarray:
    x = 8 / (t + 1) - 4
    return erfcx(x / math.sqrt(2)) / 2 * (x + 4)


# The quantile is fitted over 1 / (root + 3), where root = sqrt(-2 log p) runs over this range.
_NEAR, _FAR = 1 / (math.sqrt(2 * math.log(2)) + 3), 1 / (FARTHEST_SCORE + 3)


def _quantile_excess(t: np.ndarray) -> Any:
    root = 2 / (t * (_NEAR - _FAR) + _NEAR + _FAR) - 3
    return -ndtri(np.exp(-(root**2) / 2)) - root


tail_fit, _quantile_fit = fitted(_scaled_tail, 18), fitted(_quantile_excess, 21)


@inline
def normal_tail(score: Lanes) -> Lanes:
    """The standard normal mass beyond |score|."""
    inverse = 1.0 / (absolute(score) + 4.0)
    return lesser(0.5, decay(-0.5 * score * score) * inverse * tail_fit(8.0 * inverse - 1.0))


@inline
def normal_score(tail: Lanes) -> Lanes:
    """The score with a signed tail: that mass below it if positive, above it if negative."""
    root = sqrt(-2.0 * log_of_ordinary(greater(TINY, absolute(tail))))
    score = root + _quantile_fit((2 / (_NEAR - _FAR)) / (root + 3.0) - (_NEAR + _FAR) / (_NEAR - _FAR))
    return where(tail > 0.0, -score, score)
