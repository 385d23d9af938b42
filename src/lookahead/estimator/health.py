"""Counts what became of every message, and says in words how far to trust the estimate."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lookahead.estimator.outcome import Outcome
from lookahead.models.events import Dropped
from lookahead.models.parts import Input

OK, WARN, ERROR = 0, 1, 2

_SHOWN_SECONDS = 10.0  # how long a passing fault stays in the status
_MEMORY = 20  # steps that the running means reach back
_POOR_FIT = 0.5
_POOR_ESS = 0.05
_FILTER_FAULTS = {
    "resets": "no particle explained the measurements, and the filter was reset",
    "restarts": "the clock went back, and the filter started again",
    "invalid_particles": "the model gave NaN for some particles, which got no weight",
}


class Status(NamedTuple):
    name: str
    level: int
    message: str
    values: dict[str, Any]


@dataclass
class _Tally:
    used: int = 0
    outliers: int = 0
    missing: int = 0  # components
    drops: Counter[str] = field(default_factory=Counter)
    details: dict[str, str] = field(default_factory=dict)  # of the last drop for each reason
    arrivals: deque[float] = field(default_factory=lambda: deque(maxlen=50))
    fit: dict[str, float] = field(default_factory=dict)  # the share of each source's recent readings that fit


def unmounted_note(name: str, frame: str) -> str:
    fix = f"publish it on /tf_static, or set inputs.{name}.offset"
    return f"nothing says how {frame!r} is mounted, so that is guessed: {fix}"


class Health:
    def __init__(self, inputs: tuple[Input, ...]) -> None:
        self._tallies = {source.name: _Tally() for source in inputs}
        self._noticed: dict[tuple[str, str], tuple[int, float]] = {}
        self._ess = 1.0
        self.steps = self.outliers = self.dropped = self.narrow_steps = 0
        self.distrusted: Counter[str] = Counter()  # readings, by the name of their source
        self.unmounted: dict[str, str] = {}  # by input, a frame that the static transforms do not know

    @property
    def used(self) -> dict[str, int]:
        return {name: tally.used for name, tally in self._tallies.items()}

    @property
    def drops(self) -> dict[str, dict[str, int]]:
        return {name: dict(tally.drops) for name, tally in self._tallies.items() if tally.drops}

    @property
    def drop_details(self) -> list[str]:
        """The latest of each kind, which may name a fix."""
        return [text for tally in self._tallies.values() for text in tally.details.values()]

    def note_arrival(self, name: str, time: float) -> None:
        self._tallies[name].arrivals.append(time)

    def note_used(self, name: str, steps: list[Outcome]) -> None:
        self._tally(name).used += 1
        for step in steps:
            if not step.revised:
                tally = self._tallies[step.input]
                tally.outliers += step.outlier
                tally.missing += step.missing
                for source in step.distrusted:
                    self.distrusted[source] += 1
                fit = tally.fit.get(step.source, 1.0)
                tally.fit[step.source] = fit + (step.fits - fit) / _MEMORY
                self._ess += (step.estimate.ess - self._ess) / _MEMORY
                self.narrow_steps += step.estimate.too_narrow
                self.steps, self.outliers = self.steps + 1, self.outliers + step.outlier

    def note_drop(self, name: str, dropped: Dropped, count: int = 1) -> None:
        tally = self._tally(name)
        tally.drops[dropped.reason] += count
        tally.details[dropped.reason] = str(dropped)
        self.dropped += count

    def filter_status(self, now: float, doubts: list[str], summary: Mapping[str, Any]) -> Status:
        faults = doubts + [
            text for name, text in _FILTER_FAULTS.items() if self._is_news("", name, summary[name], now)
        ]
        if self._ess < _POOR_ESS:
            faults.append(
                "few particles carry the weight: use more, or check that the noise is not set too low"
            )
        if summary["waiting"]:
            faults.append("a stamp has jumped, and its message waits for others to agree")
        if not self.steps:
            faults.append("no measurement yet")
        values = {
            name: value for name, value in summary.items() if name not in ("used", "drops", "unmounted")
        }
        return Status(
            "filter", WARN if faults else OK, "; ".join(faults) or "tracking", {"ess": self._ess, **values}
        )

    def input_statuses(self, now: float, inputs: tuple[Input, ...]) -> list[Status]:
        declared = {source.name: source for source in inputs}
        return [
            self._input_status(name, tally, declared.get(name), now) for name, tally in self._tallies.items()
        ]

    def _input_status(self, name: str, tally: _Tally, source: Input | None, now: float) -> Status:
        faults = [
            f"dropped, {tally.details[reason]}"
            for reason, count in tally.drops.items()
            if self._is_news(name, reason, count, now)
        ]
        level = ERROR if faults and source and not tally.used else WARN
        values: dict[str, Any] = {"used": tally.used, "dropped": tally.drops.total()}
        values |= {f"dropped: {reason}": count for reason, count in tally.drops.items()}
        if source is not None:
            arrivals = tally.arrivals
            silence = now - arrivals[-1] if arrivals else 0.0
            if not arrivals and not tally.drops:
                faults.append(
                    f"no messages on {source.topic}: check inputs.{name}.topic and inputs.{name}.type"
                )
            elif silence > source.timeout:
                faults.append(f"silent for {silence:.1f} s")
            span = arrivals[-1] - arrivals[0] if arrivals and silence <= source.timeout else 0.0
            values |= {"topic": source.topic, "rate": (len(arrivals) - 1) / span if span > 0 else 0.0}
        if tally.fit:
            values |= {"fit": sum(tally.fit.values()) / len(tally.fit), "outliers": tally.outliers}
            values["missing components"] = tally.missing
            if poor := [each for each, fit in tally.fit.items() if fit < _POOR_FIT]:
                faults.append(
                    f"most readings of {', '.join(poor[:10])} do not fit: check its place and its noise"
                )
        notes = [unmounted_note(name, self.unmounted[name])] if name in self.unmounted else []
        return Status(
            f"input {name}", level if faults else OK, "; ".join([*(faults or ["receiving"]), *notes]), values
        )

    def _tally(self, name: str) -> _Tally:
        return self._tallies.get(name) or self._tallies.setdefault(name, _Tally())

    def _is_news(self, name: str, what: str, count: int, now: float) -> bool:
        """Whether a count has risen lately, as far as the reports so far can tell."""
        known, since = self._noticed.get((name, what), (0, now))
        if count > known:
            since = now
        self._noticed[name, what] = count, since
        return count > 0 and abs(now - since) < _SHOWN_SECONDS
