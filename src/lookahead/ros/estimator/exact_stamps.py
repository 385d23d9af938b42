"""The estimator reckons in float seconds, which have steps of 238 ns today. Outputs get the integers back."""

import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Any

from lookahead.estimator.timeline import MAX_HISTORY_EVENTS
from lookahead.models.parts import Input
from lookahead.ros.messages import nanoseconds

_ROUNDING = 1000  # nanoseconds: more than a stamp loses as a float
_LEAST_KEPT = 256  # of an input, so that one wild stamp does not empty it
_CLOCK_WENT_BACK = 10**9  # nanoseconds


class ExactStamps:
    def __init__(self, inputs: Sequence[Input]) -> None:
        self._by_input = {source.name: OrderedDict[float, int]() for source in inputs}

    def note(self, source: Input, message: Any, time: float, history: float = math.inf) -> None:
        """`time` is what the estimator has made of the message's stamp, before it takes off the delay.

        Stamps that lie more than `history` seconds from it may be forgotten.
        """
        known, rounded = self._by_input[source.name], nanoseconds(time)
        for stamp in _stamps_in(source, message):
            exact = int(stamp.sec) * 10**9 + int(stamp.nanosec)
            if abs(exact - rounded) < _ROUNDING:
                known[time - source.delay] = exact - nanoseconds(source.delay)
                while len(known) > MAX_HISTORY_EVENTS or (
                    len(known) > _LEAST_KEPT and abs(time - source.delay - next(iter(known))) > history
                ):
                    known.popitem(last=False)
                return

    def of(self, time: float, name: str = "") -> int:
        """In nanoseconds. `name` is the input that the time is from, or else the first that has it."""
        for known in [self._by_input[name]] if name else self._by_input.values():
            if time in known:
                return known[time]
        return nanoseconds(time)


class RisingStamps:
    """Lets a topic's stamps only rise until the clock goes back, as tf2 and robot_localization expect."""

    def __init__(self) -> None:
        self._last: int | None = None

    def admit(self, stamp: int) -> bool:
        if self._last is not None and self._last - _CLOCK_WENT_BACK <= stamp <= self._last:
            return False
        self._last = stamp
        return True

    def just_after(self) -> int:
        """For news that cannot wait for a later stamp."""
        self._last = (self._last or 0) + 1
        return self._last


def _stamps_in(source: Input, message: Any) -> Iterator[Any]:
    if source.stamp is not None:
        if source.stamp.text != "arrival" and hasattr(stamp := source.stamp.read(message), "sec"):
            yield stamp
        return
    for stamped in getattr(message, "transforms", (message,)):
        if stamp := getattr(getattr(stamped, "header", None), "stamp", None):
            yield stamp
