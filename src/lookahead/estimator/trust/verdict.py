"""Whether to trust a run, and if not, the likely cause.

A stretch of the input that fitted badly is filtered again with each of the usual mistakes undone. The one
that makes it fit is the likely cause. Nothing here touches the running estimator.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lookahead.errors import LookaheadError
from lookahead.estimator.outcome import Outcome
from lookahead.estimator.trust.faults import UNITS, Fault, faults
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.settings.schema import Settings

_STRETCH_READINGS, _STRETCH_SECONDS = 200, 20.0  # a stretch has both, unless it runs into the limits
_MOST_EVENTS, _MOST_VALUES = 20_000, 2_000_000
_TRIED_READINGS = 160
_BAD, _BAD_SOURCE, _MENDED = 0.1, 0.35, 0.05  # shares of the readings
_LEAST_READINGS = 12


class Verdict(NamedTuple):
    is_trusted: bool
    text: str
    cause: str = ""  # the kind of fault, if one was found


@dataclass
class Tally:
    """A reading is bad if it does not fit or says nothing, or if the track is lost after it was found."""

    readings: Counter[tuple[str, str]] = field(default_factory=Counter)  # by input and source
    bad: Counter[tuple[str, str]] = field(default_factory=Counter)
    searching: int = 0  # readings before the robot was first found
    lost: int = 0
    narrow: int = 0
    is_lost: bool = False
    was_found: bool = False

    def add(self, step: Outcome) -> None:
        key, self.is_lost = (step.input, step.source), step.lost
        self.was_found |= not step.lost
        if not self.was_found:
            self.searching += 1
        elif step.observed or step.is_blind:
            self.readings[key] += 1
            self.lost, self.narrow = self.lost + step.lost, self.narrow + step.estimate.too_narrow
            if step.lost or step.outlier or step.is_blind or step.estimate.too_narrow or not step.fits:
                self.bad[key] += 1

    @property
    def bad_share(self) -> float:
        return self.bad.total() / self.readings.total() if self.readings else float(self.searching > 0)

    @property
    def suspects(self) -> list[tuple[str, str]]:
        return sorted(self.bad, key=lambda key: -self.bad[key] / (self.readings[key] + _LEAST_READINGS))

    def complaint(self) -> str:
        """Why the run cannot be trusted, if it cannot."""
        count = self.readings.total()
        if self.is_lost:
            return "the robot is lost at the end" if self.was_found else "the robot was never found"
        if self.lost > _BAD * count:
            return f"the robot was lost for {self.lost / count:.0%} of the readings"
        if self.bad.total() > _BAD * count + 2:
            is_narrow = 2 * self.narrow > self.bad.total()
            return (
                f"{self.bad_share:.0%} of the readings do not fit"
                + ", and the error bars are far too small" * is_narrow
            )
        for key in self.suspects[:1]:
            if self.bad[key] > _BAD_SOURCE * self.readings[key] and self.readings[key] >= _LEAST_READINGS:
                share = self.bad[key] / self.readings[key]
                return f"{share:.0%} of the readings of {'/'.join(dict.fromkeys(key))} do not fit"
        return ""


@dataclass
class Stretch:
    """Events as they came, and the settings that say where the robot was before them."""

    start: dict[str, Any]
    tally: Tally
    events: list[Event] = field(default_factory=list)
    readings: int = 0
    values: int = 0

    @property
    def is_full(self) -> bool:
        if len(self.events) >= _MOST_EVENTS or self.values >= _MOST_VALUES:
            return True
        if self.readings < _STRETCH_READINGS:
            return False
        first, last = self.events[0].time, self.events[-1].time
        return first is None or last is None or not abs(last - first) < _STRETCH_SECONDS

    @property
    def badness(self) -> float:
        return 1.0 if self.tally.is_lost else self.tally.bad_share


class Witness:
    """Tallies a run, and keeps its first bad stretch, or a far worse one."""

    def __init__(self) -> None:
        self.total = Tally()
        self.worst: Stretch | None = None
        self.current = self.last = Stretch({}, Tally())
        self.spans: dict[str, tuple[float, float]] = {}  # the first and last stamp of each input

    def hear(self, event: Event, source: Input) -> None:
        stretch = self.current
        stretch.events.append(event)
        stretch.readings += not source.is_motion
        stretch.values += 0 if event.values is None else len(event.values)
        if event.time:
            self.spans[event.input] = self.spans.get(event.input, (event.time,))[0], event.time

    def see(self, steps: Iterable[Outcome]) -> None:
        for step in steps:
            if not step.revised:
                self.total.add(step)
                self.current.tally.add(step)

    def turn_page(self, start: dict[str, Any]) -> None:
        self.last, self.worst = self.current, self.evidence
        self.current = Stretch(start, Tally(was_found=self.total.was_found))

    @property
    def evidence(self) -> Stretch:
        if self.worst is None:
            return self.current
        is_worse = (
            self.current.badness > 2 * self.worst.badness and self.current.readings >= _STRETCH_READINGS / 2
        )
        return self.current if is_worse else self.worst


def likely_cause(
    stretch: Stretch, settings: Settings, inputs: tuple[Input, ...], new_estimator: Callable[[Settings], Any]
) -> Fault | None:
    """The fault whose undoing explains the stretch best, if any does."""
    settings = settings.updated({"random_seed": 0, "threads": 1, **stretch.start})
    if settings["initial_pose"]:
        settings = settings.updated({"recovery": False})
    events, best, most = _thinned(stretch, inputs), None, -math.inf
    before, _ = _tried(Fault("", ""), events, settings, new_estimator)
    for fault in faults(settings, inputs, events, stretch.tally.suspects) if before > _MENDED else ():
        bad, log_fit = _tried(fault, events, settings, new_estimator)
        if bad <= max(_MENDED, min(before / 4, _BAD)) and log_fit > most:
            best, most = fault, log_fit
            if fault.kind == UNITS:  # no other mistake looks like it
                break
    return best


def _thinned(stretch: Stretch, inputs: tuple[Input, ...]) -> list[Event]:
    """Readings that are counted, or that carry a control, are steps of the model, and must all stay."""
    motions, stride = {each.name for each in inputs if each.is_motion}, stretch.readings // _TRIED_READINGS
    counts, kept = Counter[tuple[str, str]](), []
    for event in stretch.events:
        counts[key := (event.input, str(event.source))] += 1
        if (
            stride < 2
            or event.input in motions
            or event.k is not None
            or event.control is not None
            or counts[key] % stride == 1
        ):
            kept.append(event)
    return kept


def _tried(
    fault: Fault, events: list[Event], settings: Settings, new_estimator: Callable[[Settings], Any]
) -> tuple[float, float]:
    """The share of bad readings, and the mean log-evidence of a reading."""
    try:
        estimator = new_estimator(settings.updated(fault.settings))
        undone = [fault.undo(each) if fault.undo and each.input == fault.input else each for each in events]
    except (
        LookaheadError,
        TypeError,
        ValueError,
    ):  # a setting beyond its limits, or values that are no numbers
        return 1.0, -math.inf
    kept, tally, fits = [each for each in undone if each], Tally(), []
    if all(each.time is not None and each.k is None for each in kept):
        kept.sort(key=lambda each: each.time or 0.0)
    for event in kept:
        for step in estimator.feed(event):
            tally.add(step)
            fits += [max(step.estimate.log_fit, -1e3)] * (step.observed and not step.lost)
        if tally.bad.total() > _TRIED_READINGS / 2:
            break
    # A scale that is learnt could undo a wrong cure, which then passes for right.
    if (
        tally.is_lost
        or estimator.is_far_off_calibration
        or tally.readings.total() < max(_LEAST_READINGS, tally.searching / 2)
    ):
        return 1.0, -math.inf
    # Leaving a good source out must not pass for a cure, and one that still misfits is none.
    worst = max((tally.bad[key] / (tally.readings[key] + _LEAST_READINGS) for key in tally.bad), default=0.0)
    return max(tally.bad_share, worst / 2), sum(fits) / max(len(fits), 1)
