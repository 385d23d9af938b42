"""Symmetric 3 x 3 matrices in kernels, as the tuples (xx, xy, xz, yy, yz, zz). Vectors are tuples too."""

import math
from typing import Any, TypeAlias

from lookahead.native.compiler import inline
from lookahead.native.lanes import Doubles

Matrix: TypeAlias = Any
Vector: TypeAlias = Any


@inline
def vector_at(values: Doubles, at: int) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@inline
def matrix_at(values: Doubles, at: int) -> Matrix:
    return values[at], values[at + 1], values[at + 2], values[at + 3], values[at + 4], values[at + 5]


@inline
def put_vector(values: Doubles, at: int, v: Vector) -> None:
    values[at], values[at + 1], values[at + 2] = v


@inline
def put_matrix(values: Doubles, at: int, m: Matrix) -> None:
    values[at], values[at + 1], values[at + 2], values[at + 3], values[at + 4], values[at + 5] = m


@inline
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def along(u: Vector, factor: float, v: Vector) -> Vector:
    """u + factor v"""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@inline
def times(m: Matrix, v: Vector) -> Vector:
    return dot((m[0], m[1], m[2]), v), dot((m[1], m[3], m[4]), v), dot((m[2], m[4], m[5]), v)


@inline
def plus(a: Matrix, factor: float, b: Matrix) -> Matrix:
    """a + factor b"""
    return along((a[0], a[1], a[2]), factor, (b[0], b[1], b[2])) + along(
        (a[3], a[4], a[5]), factor, (b[3], b[4], b[5])
    )


@inline
def outer(v: Vector) -> Matrix:
    return v[0] * v[0], v[0] * v[1], v[0] * v[2], v[1] * v[1], v[1] * v[2], v[2] * v[2]


@inline
def inverted(m: Matrix) -> tuple[Matrix, float]:
    """And the determinant."""
    first = m[3] * m[5] - m[4] * m[4], m[2] * m[4] - m[1] * m[5], m[1] * m[4] - m[2] * m[3]
    rest = m[0] * m[5] - m[2] * m[2], m[1] * m[2] - m[0] * m[4], m[0] * m[3] - m[1] * m[1]
    determinant = dot((m[0], m[1], m[2]), first)
    return plus((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 1 / determinant, first + rest), determinant


@inline
def coloured(m: Matrix, white: Vector) -> Vector:
    """Standard normal values, given the covariance m by its Cholesky factor."""
    xx = math.sqrt(m[0])
    yx, zx = m[1] / xx, m[2] / xx
    yy = math.sqrt(max(m[3] - yx * yx, 1e-30))
    zy = (m[4] - zx * yx) / yy
    zz = math.sqrt(max(m[5] - zx * zx - zy * zy, 0.0))
    return xx * white[0], yx * white[0] + yy * white[1], dot((zx, zy, zz), white)
