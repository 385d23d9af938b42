"""Angles, in radians."""

import math
from typing import Any, overload

import numpy as np


@overload
def wrap(angle: float) -> float: ...
@overload
def wrap(angle: np.ndarray) -> np.ndarray: ...
def wrap(angle: Any) -> Any:
    """The same direction within [-pi, pi]. A value that is already inside keeps every bit."""
    if isinstance(angle, (float, int)):
        return math.remainder(angle, math.tau) if abs(angle) < math.inf else math.nan
    turns = np.rint(angle / math.tau)
    return np.clip(angle - math.tau * turns, -math.pi, math.pi) if turns.any() else angle
