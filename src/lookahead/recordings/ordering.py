"""Puts a recording's events in the order of their stamps, in bounded memory.

Only sound stamps are sorted. A wild one stays where it arrived, and nothing is sorted across a clock that was
set back, so the estimator judges both as it would have live.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from itertools import count, islice

from lookahead.models.events import Event

WINDOW_SECONDS = 30.0
MAX_WAITING = 20_000
_JUMP_SECONDS = 1.0
_WITNESSES = 5  # later events of the same input, which tell one odd stamp from a clock that has jumped
_SEARCH = 1000  # how far ahead they are looked for


def in_stamp_order(events: Iterable[Event], motions: Collection[str] = ()) -> Iterator[Event]:
    """Sorts what arrived up to WINDOW_SECONDS late. Events that are counted, not timed, keep their place."""
    source = _Preview(events)
    waiting: list[tuple[float, bool, int, Event]] = []
    newest: dict[str, float] = {}
    for arrival in count():
        event = source.take()
        stamp = _stamp(event)
        if event is None or stamp is None or _sets_clock_back(event, stamp, newest, source):
            yield from (entry[-1] for entry in sorted(waiting))
            waiting.clear()
            newest.clear()
        if event is None:
            return
        if stamp is None:
            yield event
            continue
        present = max(newest.values(), default=-math.inf)
        if stamp < present - WINDOW_SECONDS or _runs_ahead(event, stamp, present, source):
            stamp = present
        else:
            newest[event.input] = max(stamp, newest.get(event.input, stamp))
        # Among equal stamps, motion goes before the measurements that depend on it.
        heapq.heappush(waiting, (stamp, event.input not in motions, arrival, event))
        while waiting[0][0] < stamp - WINDOW_SECONDS or len(waiting) > MAX_WAITING:
            yield heapq.heappop(waiting)[-1]


class _Preview:
    def __init__(self, events: Iterable[Event]) -> None:
        self._source = iter(events)
        self._ahead: deque[Event] = deque()

    def take(self) -> Event | None:
        return self._ahead.popleft() if self._ahead else next(self._source, None)

    def witnesses(self, name: str) -> list[float]:
        """The next few stamps of an input."""
        self._ahead.extend(islice(self._source, _SEARCH - len(self._ahead)))
        stamps = (_stamp(event) for event in self._ahead if event.input == name)
        return list(islice((stamp for stamp in stamps if stamp is not None), _WITNESSES))


def _stamp(event: Event | None) -> float | None:
    if event is None or event.time is None or event.k is not None:
        return None
    return event.time if math.isfinite(event.time) else None


def _sets_clock_back(event: Event, stamp: float, newest: dict[str, float], source: _Preview) -> bool:
    """After a jump back the input's stamps stay low, and after one late message they do not."""
    limit = newest.get(event.input, -math.inf) - _JUMP_SECONDS
    if stamp >= limit:
        return False
    witnesses = source.witnesses(event.input)
    return len(witnesses) == _WITNESSES and max(witnesses) < limit


def _runs_ahead(event: Event, stamp: float, present: float, source: _Preview) -> bool:
    """After a pause the input's stamps stay high, and after one from the future they do not."""
    if stamp <= present + _JUMP_SECONDS:
        return False
    witnesses = source.witnesses(event.input)
    return bool(witnesses) and max(witnesses) < stamp - _JUMP_SECONDS
