"""Puts a verdict into words: on a whole log at once, or on a running node in the background."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from lookahead.estimator.trust.faults import Fault, clock_fault, crabwise_fault
from lookahead.estimator.trust.verdict import Stretch, Verdict, Witness, likely_cause
from lookahead.models.parts import Input
from lookahead.settings.schema import Settings

_MOSTLY_DROPPED = 0.3
_LATENESS = "too late", "future stamp"
_LEAST_READINGS = 60  # before a running node looks for a cause
_RETRY_SECONDS = 120.0
_CRABWISE = "the robot seems to drive sideways, so its heading is wrong"
_NO_CAUSE = "No usual mistake explains it: check the map or the beacons, the mountings and the initial pose."


class Diagnosis:
    def __init__(self, witness: Witness, new_estimator: Callable[[Settings], Any]) -> None:
        self._witness, self._new_estimator = witness, new_estimator
        self._search: threading.Thread | None = None
        self._found: Fault | None = None
        self._looked_at: Stretch | None = None
        self._crabwise: Fault | None = None
        self._due = -float("inf")

    def of_log(self, settings: Settings, inputs: tuple[Input, ...], summary: Mapping[str, Any]) -> Verdict:
        witness, tally = self._witness, self._witness.total
        complaint = _of_drops(inputs, summary) or tally.complaint()
        if fault := self._apart(inputs, summary):
            return _distrust(complaint or "the inputs hardly overlap in time", fault)
        if fault := crabwise_fault(inputs, witness.evidence.events) or crabwise_fault(
            inputs, witness.last.events
        ):
            return _distrust(complaint or _CRABWISE, fault)
        if complaint:
            return _distrust(complaint, likely_cause(witness.evidence, settings, inputs, self._new_estimator))
        exceptions = ", but for the rows that are marked lost" * bool(tally.lost or tally.searching)
        return Verdict(
            True, f"Trustworthy{exceptions}: {1 - tally.bad_share:.1%} of the readings fit the estimate."
        )

    def of_now(
        self, settings: Settings, inputs: tuple[Input, ...], summary: Mapping[str, Any], now: float
    ) -> Verdict:
        """Of the last stretch. The search for a cause takes seconds, so a later call gives its result."""
        witness = self._witness
        stretch = witness.current if witness.current.readings >= _LEAST_READINGS else witness.last
        if fault := self._apart(inputs, summary):
            return _distrust("the inputs do not overlap in time", fault)
        if self._looked_at is not witness.last:
            self._looked_at, self._crabwise = witness.last, crabwise_fault(inputs, witness.last.events)
        if self._crabwise:
            return _distrust(_CRABWISE, self._crabwise)
        if stretch.readings < _LEAST_READINGS or not (complaint := stretch.tally.complaint()):
            self._found, self._due = None, -float("inf")
            return Verdict(True, "")
        is_busy = self._search is not None and self._search.is_alive()
        if (
            not (is_busy or self._found)
            and (stretch is witness.last or stretch.tally.was_found)
            and now >= self._due
        ):
            copy = replace(
                stretch,
                events=list(stretch.events),
                tally=replace(
                    stretch.tally, bad=stretch.tally.bad.copy(), readings=stretch.tally.readings.copy()
                ),
            )
            self._due = now + (_RETRY_SECONDS if stretch is witness.last else _RETRY_SECONDS / 6)
            self._search = threading.Thread(target=self._look, args=(copy, settings, inputs), daemon=True)
            self._search.start()
        return (
            _distrust(complaint, self._found)
            if self._found
            else Verdict(False, f"Do not trust this result: {complaint}.")
        )

    def _look(self, stretch: Stretch, settings: Settings, inputs: tuple[Input, ...]) -> None:
        self._found = likely_cause(stretch, settings, inputs, self._new_estimator)

    def _apart(self, inputs: tuple[Input, ...], summary: Mapping[str, Any]) -> Fault | None:
        """A sensor whose stamps lie elsewhere than the odometry's, or that is always late."""
        spans = self._witness.spans
        leader = next((each for each in inputs if each.is_motion and each.name in spans), None)
        for source in (each for each in inputs if leader and each is not leader and each.name in spans):
            assert leader
            (first, last), (start, end) = (
                [time - each.delay for time in spans[each.name]] for each in (source, leader)
            )
            is_apart = min(last, end) - max(first, start) < 0.5 * min(last - first, end - start) - 1 and abs(
                (last - end) - (first - start)
            ) < 0.2 * abs(last - end)
            for each in (source, leader):
                late = sum(summary["drops"].get(each.name, {}).get(reason, 0) for reason in _LATENESS)
                is_apart |= late > _LEAST_READINGS / 4 + summary["used"].get(each.name, 0)
            if is_apart:
                return clock_fault(source, last - end)
        return None


def _of_drops(inputs: tuple[Input, ...], summary: Mapping[str, Any]) -> str:
    for source in inputs:
        drops: dict[str, int] = summary["drops"].get(source.name, {})
        share = sum(drops.values()) / max(sum(drops.values()) + summary["used"].get(source.name, 0), 1)
        if share > _MOSTLY_DROPPED and sum(drops.values()) > 3:
            return f"{share:.0%} of {source.name} was dropped ({max(drops, key=drops.__getitem__)})"
    return ""


def _distrust(complaint: str, fault: Fault | None) -> Verdict:
    cause = f"The likely cause is that {fault.text}." if fault else _NO_CAUSE
    return Verdict(False, f"Do not trust this result: {complaint}. {cause}", fault.kind if fault else "")
