"""What an estimator is fed, as plain values. Times are seconds.

`input` names one of the configured inputs. Left empty, it means the first that takes such events.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Odometry:
    """The robot's pose by dead reckoning."""

    time: float
    x: float
    y: float
    yaw: float
    input: str = ""


@dataclass(frozen=True, slots=True)
class Range:
    """The distance to a beacon. A variance of 0 means unknown."""

    time: float
    beacon: str
    range: float
    variance: float = 0.0
    input: str = ""


@dataclass(frozen=True, slots=True)
class Fix:
    """(x, y) or (x, y, yaw) in the map, with a covariance of that size. None or zeros mean unknown."""

    time: float
    values: Sequence[float]
    covariance: Any = None
    input: str = ""


@dataclass(frozen=True, slots=True)
class Observation:
    """A reading of any model's sensor; None if it is missing, and the state only moves.

    `k` is the model's step, from 1, so that a lost one is noticed and predicted over. `dt` is that step's
    length; without it, the time since the last step, or else 1.
    """

    values: Sequence[float] | None
    time: float | None = None
    k: int | None = None
    sensor: str | None = None
    context: Sequence[float] = ()
    control: Sequence[float] | None = None
    dt: float | None = None
    input: str = ""


@dataclass(frozen=True, slots=True)
class Control:
    """The control of any model's motion, from this time until the next."""

    time: float
    values: Sequence[float]
    input: str = ""


Event = Odometry | Range | Fix | Observation | Control


class Dropped(Exception):
    """An event cannot be used. `reason` is one of a few fixed texts, to count by; `detail` says more."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason
        self.detail = detail


def checked(values: Sequence[float], what: str, size: int, largest: float) -> tuple[float, ...]:
    """The values as floats. Raises `Dropped` unless there are `size` of them, none beyond `largest`."""
    if len(values) != size:
        raise Dropped("wrong length", f"{what} has {len(values)} values, not {size}")
    numbers = tuple(map(float, values))
    for number in numbers:
        if not abs(number) <= largest:
            raise Dropped("too large" if math.isfinite(number) else "not finite", f"{what} holds {number:g}")
    return numbers
