"""Applies events in the order of their stamps, whatever order they arrive in, by rewinding."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from lookahead.estimator.outcome import Outcome
from lookahead.estimator.tracker import Tracker
from lookahead.models.events import Dropped, Entry

# Past either of these the oldest events settle early, and what is later than they are is dropped.
MAX_HISTORY_EVENTS = 20_000
MAX_HISTORY_BYTES = 256 << 20
# Past this many events with one stamp, motion no longer goes first: a stuck clock must not keep rewinding.
_MOST_TIES = 32


@dataclass(slots=True)
class _Record:
    entry: Entry
    before: Any = None  # the tracker's state, and a snapshot of its belief
    step: Outcome | None = None
    size: int = 0


class Timeline:
    def __init__(self, tracker: Tracker, on_settled: Callable[[Outcome], None] | None) -> None:
        self._tracker, self._on_settled = tracker, on_settled
        self._records: list[_Record] = []
        self._positions: list[float] = []
        self._settled_until = -math.inf
        self._bytes = 0
        self.rewinds = 0
        self.unbilled = 0.0  # seconds of work that the next outcome will report

    def insert(self, entry: Entry, history: float, started: float) -> list[Outcome]:
        """The entry's step, and those after it anew. `history` is in the units of the entry's position."""
        position, positions = entry.position, self._positions
        newest = positions[-1] if positions else self._settled_until
        if position < newest - history or position < self._settled_until:
            raise Dropped("too late", _lateness(entry, newest - position, history))
        index = len(positions) if position > newest else self._place(entry)
        if index < len(positions):
            self._tracker.state, snapshot = self._records[index].before
            self._tracker.belief.restore(snapshot)
            self.rewinds += 1
        positions.insert(index, position)
        self._records.insert(index, new := _Record(entry))
        steps = [step for record in self._records[index:] if (step := self._apply(record))]
        self.unbilled += perf_counter() - started
        if new.step is not None:
            new.step.seconds, self.unbilled = self.unbilled, 0.0
        self._settle(bisect_left(positions, positions[-1] - history))
        return steps

    def settle_all(self) -> None:
        """Nothing can be rewound past this moment."""
        self._settle(len(self._records))

    def clear(self) -> None:
        """Time may start again."""
        self.settle_all()
        self._settled_until = -math.inf

    def _place(self, entry: Entry) -> int:
        first, end = (
            bisect_left(self._positions, entry.position),
            bisect_right(self._positions, entry.position),
        )
        if end - first >= _MOST_TIES:
            return end
        ties = [record.entry for record in self._records[first:end]]
        if entry.counted and entry in ties:
            raise Dropped("duplicate", f"step {entry.position:.0f} came twice")
        # Readings with one stamp stay as they arrived: their order changes nothing but the random draws.
        return first + sum(other.is_motion for other in ties) if entry.is_motion else end

    def _apply(self, record: _Record) -> Outcome | None:
        record.before = self._tracker.state, self._tracker.belief.snapshot()
        step = self._tracker.apply(record.entry)
        if step is not None:
            if record.step is not None:
                step.revised, step.seconds = True, record.step.seconds
            size = self._tracker.belief.bytes
            self._bytes += size - record.size
            record.step, record.size = step, size
        return step

    def _settle(self, at_least: int) -> None:
        records, count = self._records, 0
        at_least = max(at_least, len(records) - MAX_HISTORY_EVENTS)
        while count < at_least or self._bytes > MAX_HISTORY_BYTES:
            self._bytes -= records[count].size
            count += 1
        if count:
            settled, self._settled_until = records[:count], self._positions[count - 1]
            del records[:count], self._positions[:count]
            for record in settled:
                if record.step is not None and self._on_settled is not None:
                    self._on_settled(record.step)


def _lateness(entry: Entry, by: float, history: float) -> str:
    amount = f"{by:.0f} steps" if entry.counted else f"{by:.3g} s"
    if by > history:
        return f"{amount} behind the newest message: raise history_length, or synchronise the clocks"
    return f"{amount} behind the newest message, and from before a new pose or beyond the history's memory"
