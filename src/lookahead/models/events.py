"""What an estimator is fed, as plain values, and the checks that all parts share. Times are seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

FARTHEST = 1e9  # metres: beyond any planet, and small enough that sums of squares stay finite
MAX_VALUE = 1e100  # in any other reading, context or control: its square is still finite


@dataclass(slots=True)
class Event:
    """One message or row. A value that is None is missing; if `values` is, the state only moves."""

    time: float | None
    values: Sequence[Any] | None
    input: str = ""  # an input's name, or a use, which means the first input that has it
    source: str = ""  # the beacon, or the sensor of a model that has several
    context: Sequence[float] = ()
    covariance: Any = None
    k: int | None = None  # the model's step, from 1, so that a lost one is noticed and predicted over
    dt: float | None = None  # that step's length; without it the time since the last step, or else 1
    control: Sequence[float] | None = None
    frame: str = ""  # the sensor's
    mount: Any = None  # its pose on the robot, (4, 4), if the static transforms give it
    orientation: Any = field(default=None, compare=False)  # a quaternion, for a frame that is tilted


@dataclass(slots=True)
class Entry:
    """An event that has passed every check, with its place in time."""

    position: float  # its time, or its step if `counted`
    input: str
    content: Any  # a Reading, or the values of a motion's input
    time: float | None = field(compare=False)
    is_motion: bool = False
    counted: bool = False
    dt: float = 0.0  # 0 if the event does not tell
    control: tuple[float, ...] = ()

    @property
    def unit(self) -> float:
        """The seconds in one unit of `position`."""
        return (self.dt or 1.0) if self.counted else 1.0


class Dropped(Exception):
    """An event cannot be used. `reason` is one of a few fixed texts, to count by; `detail` says more."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason
        self.detail = detail


def checked(values: Any, what: str, size: int, largest: float = MAX_VALUE, gaps: bool = False) -> Any:
    """A tuple of `size` floats, none beyond `largest`, or `Dropped`.

    With `gaps`, None stays None, and a value that is of no use becomes None as long as another is of use.
    """
    if len(values) != size:
        raise Dropped("wrong length", f"{what} has {len(values)} values, not {size}")
    numbers = tuple([None if gaps and value is None else float(value) for value in values])
    for number in numbers:
        if number is not None and not abs(number) <= largest:
            usable = tuple(each if each is not None and abs(each) <= largest else None for each in numbers)
            if gaps and usable.count(None) < size:
                return usable
            raise Dropped("too large" if math.isfinite(number) else "not finite", f"{what} holds {number:g}")
    return numbers
