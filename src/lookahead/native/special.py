"""The special functions that likelihoods need, on lanes. Each has a twin of the same name in scipy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from lookahead.native.compiler import inline
from lookahead.native.elementary import (
    INF,
    LOG_ROOT_TAU,
    decay,
    exp,
    fitted,
    lane_by_lane,
    log,
    log_of_ordinary,
    polynomial,
    tail_fit,
)
from lookahead.native.lanes import Lanes, absolute, any_lane, greater, sqrt, where

erf, erfc, _any_gammaln = (lane_by_lane(name, 1) for name in ("erf", "erfc", "lgamma"))

_expm1_series = polynomial(lambda: [1 / math.factorial(n + 1) for n in range(14)])
_stirling_series = polynomial(lambda: [special.bernoulli(n)[n] / (n * (n - 1)) for n in range(2, 16, 2)])


@inline
def log1p(x: Lanes) -> Lanes:
    """The second factor makes up for the digits that 1 + x loses."""
    rounded = 1.0 + x
    return where((rounded == 1.0) | (x == INF), x, log(rounded) * (x / (rounded - 1.0)))


@inline
def expm1(x: Lanes) -> Lanes:
    return where(absolute(x) < 0.4, x * _expm1_series(x), exp(x) - 1.0)


@inline
def logaddexp(a: Lanes, b: Lanes) -> Lanes:
    return greater(a, b) + log1p(decay(where(a == b, 0.0, -absolute(a - b))))


@inline
def gammaln(x: Lanes) -> Lanes:
    """Stirling's series, eight steps further on if x is small."""
    small, pair = x < 8.0, x * (x + 7.0)
    far = where(small, x + 8.0, x)
    steps = where(small, pair * (pair + 6.0) * (pair + 10.0) * (pair + 12.0), 1.0)
    inverse = 1.0 / far
    value = (far - 0.5) * log_of_ordinary(far) - far + LOG_ROOT_TAU - log_of_ordinary(steps)
    value = where((x == 1.0) | (x == 2.0), 0.0, value + inverse * _stirling_series(inverse * inverse))
    unusual = ~((x > 1e-300) & (x < 1e300))
    if any_lane(unusual):
        return where(unusual, where(x == -INF, x, _any_gammaln(x)), value)
    return value


@inline
def log_ndtr(x: Lanes) -> Lanes:
    inverse = 1.0 / (absolute(x) + 4.0)
    scaled, exponent = inverse * tail_fit(8.0 * inverse - 1.0), -0.5 * x * x
    return where(x < 0.0, exponent + log(scaled), log1p(-decay(exponent) * scaled))


def _bessel_fits(function: Callable[[Any], Any], order: int) -> tuple[Callable[..., Lanes], ...]:
    """For x up to 8, and beyond."""
    return (
        fitted(lambda t: function(4 * t + 4) / (4 * t + 4) ** order, 29),
        fitted(lambda t: function(16 / (t + 1)) * np.sqrt(16 / (t + 1)), 22),
    )


(_i0_near, _i0_far), (_i1_near, _i1_far) = _bessel_fits(special.i0e, 0), _bessel_fits(special.i1e, 1)


@inline
def i0e(x: Lanes) -> Lanes:
    size = absolute(x)
    return where(size < 8.0, _i0_near(0.25 * size - 1.0), _i0_far(16.0 / size - 1.0) / sqrt(size))


@inline
def i1e(x: Lanes) -> Lanes:
    size = absolute(x)
    value = where(size < 8.0, size * _i1_near(0.25 * size - 1.0), _i1_far(16.0 / size - 1.0) / sqrt(size))
    return where(x < 0.0, -value, value)
