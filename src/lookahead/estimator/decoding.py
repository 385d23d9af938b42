"""How a message becomes the events of an input."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lookahead.models.events import Dropped, Event
from lookahead.models.fields import FieldPath
from lookahead.models.parts import TRANSFORMS, Input

MAX_ITEMS = 1024  # readings in one message
_YOUNG_CLOCK_SECONDS = 1.0
_WRONG_TYPE = AttributeError, TypeError, ValueError, LookupError, OverflowError


def decode(source: Input, message: Any, received: float) -> Iterator[Event | Dropped]:
    """One for most messages, and one for each item of an array or of a message of transforms."""
    try:
        if source.type == TRANSFORMS and not source.fields:
            items = [(each, None) for each in message.transforms[:MAX_ITEMS]]
        elif paths := [
            each for each in (*source.fields, *source.context, source.beacon) if each and each.is_for_each
        ]:
            if len(counts := {each.count(message) for each in paths}) > 1 or max(counts) > MAX_ITEMS:
                raise Dropped(
                    "wrong length", f"its arrays have {' and '.join(map(str, sorted(counts)))} items"
                )
            items = [(message, index) for index in range(counts.pop())]  # type: ignore[misc]
        else:
            items = [(message, None)]
    except (Dropped, *_WRONG_TYPE) as error:
        yield _as_dropped(error, source)
        return
    for item, index in items:
        try:
            yield _event(source, item, index, received)
        except (Dropped, *_WRONG_TYPE) as error:
            yield _as_dropped(error, source)


def in_si_units(event: Event, source: Input) -> Event:
    """With the input's factor applied to its values, and to their variances."""
    if event.values is None:
        return event
    factor, values = np.array(source.factor), event.values
    if len(factor) not in (1, len(values)):
        raise Dropped(
            "wrong length", f"inputs.{source.name}.factor has {len(factor)} numbers for {len(values)} values"
        )
    if isinstance(values, list | tuple):
        factors = np.broadcast_to(factor, len(values)).tolist()
        values = [None if value is None else value * own for value, own in zip(values, factors, strict=True)]
    else:  # the ranges or points of a scan
        values = np.asarray(values) * factor
    event = replace(event, values=values)
    if np.ndim(event.covariance) == 2 and len(event.covariance) == len(values):
        event.covariance = np.outer(factor, factor) * event.covariance
    if next(iter(source.part.context_columns), "") == "variance" and event.context:
        event.context = (event.context[0] * factor[0] ** 2, *event.context[1:])
    return event


def _as_dropped(error: Exception, source: Input) -> Dropped:
    return (
        error if isinstance(error, Dropped) else Dropped("wrong type", f"expected a {source.type}: {error}")
    )


def _event(source: Input, message: Any, index: int | None, received: float) -> Event:
    def own(paths: Sequence[FieldPath]) -> Sequence[FieldPath]:
        return paths if index is None else [each.at(index) for each in paths]

    event = Event(_time(source, message, received), None, source.name)
    if source.type != TRANSFORMS:
        check_frame(message, source.frame, f"inputs.{source.name}.frame")
    if source.has_frame or source.type == TRANSFORMS:
        child = getattr(message, "child_frame_id", None)
        event.frame = getattr(getattr(message, "header", None), "frame_id", "") if child is None else child
    if source.beacon and source.part.label:
        name = own([source.beacon])[0].read(message)
        # Some detectors give each marker a list of ids, since it may be a bundle.
        is_list = hasattr(name, "__len__") and not isinstance(name, str) and len(name) == 1
        event.source = str(name[0] if is_list else name).lstrip("/")
    elif source.part.label:
        event.source = str(message.header.frame_id if index is None else index).lstrip("/")
    if source.fields:
        event.values = _within_limits(own(source.fields), message)
        event.context = tuple(number for path in own(source.context) for number in path.numbers(message))
    else:
        source.part.decode(message, event)
    return event


def _within_limits(fields: Sequence[FieldPath], message: Any) -> tuple[float | None, ...]:
    """The values of the fields. A range beyond its message's own limits is missing (REP 117)."""
    low = getattr(message, "range_min", getattr(message, "min_range", 0))
    high = getattr(message, "range_max", getattr(message, "max_range", 0))
    values = tuple(
        None
        if low < high and path.parts[0] in ("range", "ranges") and (low > value or value > high)
        else value
        for path in fields
        for value in path.numbers(message)
    )
    if values and values.count(None) == len(values):
        raise Dropped("out of range", f"it is outside the message's own {low:g} to {high:g} m")
    return values


def check_frame(message: Any, expected: str, setting: str) -> None:
    if expected != "any":
        frame = getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")
        if frame and frame != expected:
            raise Dropped(
                "wrong frame", f"{frame[:80]!r} is not {expected!r}; if they are one, set {setting}"
            )


def _time(source: Input, message: Any, received: float) -> float:
    """The message's time in seconds: its own if it has one, else when it was received."""
    if source.stamp is None:
        stamp = getattr(getattr(message, "header", None), "stamp", None)
    else:
        stamp = None if source.stamp.text == "arrival" else source.stamp.read(message)
    if stamp is None:
        return received
    # A division of integers rounds once, so a time that was read from text comes back as the same float.
    time = (int(stamp.sec) * 10**9 + int(stamp.nanosec)) / 10**9 if hasattr(stamp, "sec") else float(stamp)
    # Some drivers never stamp. On a simulated clock that has just begun, zero is a time like any other.
    return received if time == 0 and received > _YOUNG_CLOCK_SECONDS else time
