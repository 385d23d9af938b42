"""Tells one bad stamp from a clock that has jumped.

A stamp that leaps ahead, or far back, is held until the next few messages show which it is. If they
agree with it, the clock has jumped and nothing is lost. If they go on as before, it is dropped.
"""

import math
from bisect import insort
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lookahead.models.events import Dropped, Entry

_LEAST_BACK = 1.0  # seconds or steps. Less is a late message, however short the history
_LEAST_AHEAD_SECONDS, _LEAST_AHEAD_STEPS = 0.05, 100
_FAR = 3600.0  # a leap that needs more witnesses, and that the end of a log does not excuse
_WITNESSES_AHEAD, _WITNESSES_BACK, _WITNESSES_FAR = 2, 3, 5
_MOST_HELD = 100
_DISSENTERS = 2  # one may be an old message that was still in flight


class _Held(NamedTuple):
    entry: Entry
    received: float | None


class StampGuard:
    def __init__(self, on_drop: Callable[[str, Dropped], None]) -> None:
        self._on_drop = on_drop
        self._begin()

    def _begin(self) -> None:
        self._counted: bool | None = None  # whether the run is ordered by steps
        self._other_kind = 0  # entries in a row that are ordered the other way
        self._held: list[_Held] = []  # by position
        self._dissent = 0
        self._newest_of: dict[str, float] = {}
        self.newest = self._abandoned = -math.inf
        self._received: float | None = None  # when the newest arrived
        self._usual_gap = 0.0

    @property
    def waiting(self) -> int:
        return len(self._held)

    def admit(self, entry: Entry, received: float | None, history: float) -> Iterator[Entry | None]:
        """The entries to apply now. None stands where the clock went back, and the run starts again."""
        if self._counted not in (None, entry.counted):
            self._other_kind += 1
            if self._other_kind < _WITNESSES_BACK:
                needed = "k" if self._counted else "stamp"
                self._on_drop(entry.input, Dropped(f"no {needed}", f"this run is ordered by {needed}"))
                return
            self.reset()
            yield None
        self._counted, self._other_kind = entry.counted, 0
        leap = max(history, _LEAST_BACK)
        # An input that lags behind the others is only late: a clock has gone back when its own stamps do.
        if entry.position < self._newest_of.get(entry.input, self.newest) - leap:
            yield from self._hold(_Held(entry, received), history)
        elif not self._leaps_ahead(entry, received, history):
            if self._held and entry.position > self.newest:
                yield from self._go_on_to(entry.position)
            yield self._accept(entry, received)
        elif abs(entry.position - self._abandoned) <= leap < entry.position - self.newest:
            self._on_drop(entry.input, Dropped("stale", "it is from before the clock went back"))
        else:
            yield from self._hold(_Held(entry, received), history)

    def finish(self) -> Iterator[Entry]:
        """At the end of a log no witness will come. A pause before the last measurement is believable."""
        yield from self._go_on_to(self.newest + max(_FAR, 10 * self._usual_gap))
        self._drop_held()

    def reset(self) -> None:
        self._drop_held()
        self._begin()

    def _drop_held(self) -> None:
        for entry, _ in self._held:
            gap, unit = entry.position - self.newest, "steps" if entry.counted else "s"
            reason, side = ("future stamp", "ahead of") if gap > 0 else ("too late", "behind")
            detail = f"{abs(gap):.3g} {unit} {side} the other messages: check the clocks, and history_length"
            self._on_drop(entry.input, Dropped(reason, detail))
        self._held, self._dissent = [], 0

    def _leaps_ahead(self, entry: Entry, received: float | None, history: float) -> bool:
        """Whether believing it could make the good messages after it too late."""
        gap, harmless = entry.position - self.newest, max(history, _LEAST_AHEAD_SECONDS)
        if gap == math.inf or gap <= max(
            harmless, _LEAST_AHEAD_STEPS if entry.counted else 1.5 * self._usual_gap
        ):
            return False
        if entry.counted or received is None or self._received is None:
            return True
        return gap > received - self._received + harmless  # else the receiver has lived through the pause too

    def _accept(self, entry: Entry, received: float | None) -> Entry:
        if (gap := entry.position - self.newest) > 0:
            # It follows a slow sensor at once, and soon forgets a single pause.
            self._usual_gap = 0.0 if gap > _FAR else max(gap, 0.8 * self._usual_gap)
            self.newest, self._received = entry.position, received
        if entry.position > self._newest_of.get(entry.input, -math.inf):
            self._newest_of[entry.input] = entry.position
        return entry

    def _go_on_to(self, position: float) -> Iterator[Entry]:
        """The clock has run on. What it has caught up with was right, and the rest is in doubt."""
        for held in self._take(lambda other: self.newest < other <= position):
            yield self._accept(*held)
        self._dissent += 1
        if self._dissent == _DISSENTERS or not self._held:
            self._drop_held()

    def _hold(self, new: _Held, history: float) -> Iterator[Entry | None]:
        insort(self._held, new, key=lambda held: held.entry.position)
        back = new.entry.position < self.newest
        side = [entry for entry, _ in self._held if (entry.position < self.newest) == back]
        if not self._agree(side, max(history, _LEAST_BACK)):
            if len(self._held) >= _MOST_HELD:
                self._drop_held()
            return
        first, *rest = self._take(lambda position: (position < self.newest) == back)
        self._drop_held()
        if back:
            self._abandoned, self.newest = self.newest, -math.inf
            self._newest_of = dict.fromkeys(self._newest_of, first.entry.position)
            yield None
        yield self._accept(*first)
        for held in rest:
            yield from self.admit(*held, history)

    def _agree(self, side: list[Entry], leap: float) -> bool:
        """Enough messages, and from every live input unless the others have had time to object."""
        gap, inputs = side[0].position - self.newest, {entry.input for entry in side}
        if len(side) < (_WITNESSES_BACK if gap < 0 else _WITNESSES_FAR if gap > _FAR else _WITNESSES_AHEAD):
            return False
        if gap < 0 and inputs.isdisjoint(self._newest_of):
            return False
        live = {name for name, newest in self._newest_of.items() if newest >= self.newest - leap}
        return live <= inputs or side[-1].position - side[0].position > leap or len(side) >= _MOST_HELD

    def _take(self, chosen: Callable[[float], bool]) -> list[_Held]:
        taken = [held for held in self._held if chosen(held.entry.position)]
        self._held = [held for held in self._held if not chosen(held.entry.position)]
        return taken
