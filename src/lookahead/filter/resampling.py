"""Resampling schemes. Each writes `count` ancestors, in rising order, and may write one entry past them."""

import math

from lookahead.native.compiler import Kernel, inline
from lookahead.native.lanes import Doubles, Integers
from lookahead.native.random import one_uniform

# The running sum is stretched by this, so that rounding never leaves a child for a trailing zero weight.
_STRETCH = 1 + 1e-10


@Kernel
def systematic(weights: Doubles, size: int, total: float, ancestors: Integers, count: int, key: int) -> None:
    """Each parent marks its first child, and the marks are then carried forward: no branch to mispredict."""
    for child in range(count):
        ancestors[child] = 0
    reached, scale, child = one_uniform(key, 0), _STRETCH * count / total, 0
    for parent in range(size):
        ancestors[child] = parent
        reached += weights[parent] * scale
        child = min(int(reached), count)
    parent = 0
    for child in range(count):
        parent = max(parent, ancestors[child])
        ancestors[child] = parent


@inline
def _walk(weights: Doubles, size: int, parent: int, reached: float, target: float) -> tuple[int, float]:
    while reached * _STRETCH <= target and parent < size - 1:
        parent += 1
        reached += weights[parent]
    return parent, reached


@Kernel
def stratified(weights: Doubles, size: int, total: float, ancestors: Integers, count: int, key: int) -> None:
    parent, reached = 0, weights[0]
    for child in range(count):
        parent, reached = _walk(
            weights, size, parent, reached, (child + one_uniform(key, child)) * total / count
        )
        ancestors[child] = parent


@Kernel
def multinomial(weights: Doubles, size: int, total: float, ancestors: Integers, count: int, key: int) -> None:
    """The uniform draws come out sorted, each as the least of those that are left."""
    parent, reached, log_rest = 0, weights[0], 0.0
    for child in range(count):
        log_rest += math.log(one_uniform(key, child)) / (count - child)
        parent, reached = _walk(weights, size, parent, reached, -math.expm1(log_rest) * total)
        ancestors[child] = parent


SCHEMES = {"systematic": systematic, "stratified": stratified, "multinomial": multinomial}
