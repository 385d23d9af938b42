"""Checks on what a caller passes. Each returns the value in the form that we compute with."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from lookahead.errors import LARGEST_STATE, LookaheadError


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number within the bounds."""
    try:
        number = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or number != value or isinstance(value, bool) or not low <= number <= high:
        raise LookaheadError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return number


def share(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise LookaheadError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Any) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise LookaheadError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def as_floats(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise LookaheadError(f"{name} must hold numbers: {error}") from None


def vector(name: str, values: Any, size: int, hint: str = "") -> np.ndarray:
    array = np.atleast_1d(as_floats(name, () if values is None else values))
    if array.shape != (size,):
        raise LookaheadError(f"{name} must be a flat list of {size} numbers, but has the shape {array.shape}")
    if not np.isfinite(array).all():
        raise LookaheadError(f"{name} must be finite, but is {array.tolist()}{hint}")
    return array


def observation(values: Any, size: int) -> tuple[np.ndarray, tuple[bool, ...]]:
    """The numbers, with 0 for each None or masked entry; and for each whether it is missing."""
    if isinstance(values, np.ndarray):
        values = np.atleast_1d(values).tolist()  # a masked entry becomes None
    missing = (False,) * size
    if isinstance(values, Sequence) and not isinstance(values, str | bytes):
        missing = tuple(each is None or each is np.ma.masked for each in values)
        values = [0.0 if is_missing else each for each, is_missing in zip(values, missing, strict=True)]
    return vector("the observation", values, size, ": use None for a component that is missing"), missing


def state_matrix(states: Any, size: int) -> np.ndarray:
    array = as_floats("states", states)
    if array.ndim != 2 or array.shape[1] != size:
        raise LookaheadError(f"states must have the shape (N, {size}), not {array.shape}")
    return array


def covariance_root(covariance: Any, size: int) -> np.ndarray:
    """A matrix whose product with its transpose is the covariance. None is zeros."""
    matrix = (
        np.zeros((size, size)) if covariance is None else np.atleast_2d(as_floats("covariance", covariance))
    )
    if matrix.shape != (size, size) or not (np.abs(matrix) < LARGEST_STATE).all():
        raise LookaheadError(
            f"covariance must be a finite {size} x {size} matrix, smaller than {LARGEST_STATE}"
        )
    variances, axes = np.linalg.eigh(matrix)
    tolerance = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance or variances[0] < -tolerance:
        raise LookaheadError("covariance must be symmetric, with no negative variance in any direction")
    return axes * np.sqrt(np.maximum(variances, 0.0))
