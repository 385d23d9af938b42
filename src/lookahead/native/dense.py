"""Small dense matrices in kernels, row by row."""

import math

from lookahead.native.compiler import inline
from lookahead.native.lanes import Doubles

_RANK_EDGE = 1e-13  # a pivot that is this share of its diagonal entry is rounding


@inline
def assign(target: Doubles, source: Doubles, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@inline
def inner(a: Doubles, at_a: int, b: Doubles, at_b: int, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += a[at_a + index] * b[at_b + index]
    return total


@inline
def take_root(matrix: Doubles, size: int) -> None:
    """Turns a covariance's lower half into its Cholesky factor. A singular one gets columns of zeros."""
    for j in range(size):
        pivot = matrix[j * size + j] - inner(matrix, j * size, matrix, j * size, j)
        pivot = math.sqrt(pivot) if pivot > _RANK_EDGE * matrix[j * size + j] + 1e-300 else 0.0
        matrix[j * size + j], scale = pivot, 1 / pivot if pivot else 0.0
        for i in range(j + 1, size):
            matrix[i * size + j] = (
                matrix[i * size + j] - inner(matrix, i * size, matrix, j * size, j)
            ) * scale
            matrix[j * size + i] = 0.0


@inline
def factorise(covariance: Doubles, floors: Doubles, lower: Doubles, size: int) -> float:
    """The Cholesky factor with its diagonal inverted, and no pivot below its floor. Returns log det / 2."""
    volume, log_volume = 1.0, 0.0
    for j in range(size):
        pivot = max(covariance[j * size + j] - inner(lower, j * size, lower, j * size, j), floors[j])
        lower[j * size + j] = scale = 1 / math.sqrt(pivot)
        volume *= scale
        if not 1e-100 < volume < 1e100:
            volume, log_volume = 1.0, log_volume - math.log(volume)
        for i in range(j + 1, size):
            lower[i * size + j] = (
                covariance[i * size + j] - inner(lower, i * size, lower, j * size, j)
            ) * scale
    return log_volume - math.log(volume)


@inline
def whiten(lower: Doubles, vector: Doubles, size: int) -> float:
    """In place, by the result of `factorise`. Returns the squared length."""
    total = 0.0
    for i in range(size):
        vector[i] = (vector[i] - inner(lower, i * size, vector, 0, i)) * lower[i * size + i]
        total += vector[i] * vector[i]
    return total


@inline
def cap_variance(covariance: Doubles, size: int, axis: int, most: float) -> None:
    """The correlations stay."""
    if covariance[axis * (size + 1)] > most:
        scale = math.sqrt(most / covariance[axis * (size + 1)])
        for other in range(size):
            covariance[axis * size + other] *= scale
            covariance[other * size + axis] *= scale


@inline
def principal(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5) if abs(angle) > math.pi else angle
