"""Finds the noise settings under which a replay predicts its readings best. It never reads the truth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.outcome import Outcome
from lookahead.evaluation.fisher import scored_maximum
from lookahead.filter.maximum import Effort, Maximum, Search
from lookahead.models.events import Event
from lookahead.recordings.log import open_log
from lookahead.settings.schema import SettingError, Settings

UNUSED = "it has no effect on this log"

_EFFORT = Effort(tolerance=0.5, precision=1.0, sweeps=4, rounds=3, restarts=0, repeats=4)
_FARTHEST = 1e4  # times a setting's old value
_OPENING_READINGS = 600  # at least, and an eighth of the log: the first, rough climb replays only these
_SMOOTH = 0.1  # the sum of squares by which the fits of two seeds may differ, for scoring to work
# In log-evidence. Both are -inf in a replay's own, which would rank nothing on a log with one kidnapping.
_RECOVERY_COST, _UNEXPLAINED_COST = 25.0, 100.0


class Tuned(NamedTuple):
    name: str  # of a setting, with an index if that is a list
    old: float
    new: float
    error: float  # inf if there is a doubt
    doubt: str


@dataclass(frozen=True)
class Tuning:
    settings: Settings
    levels: list[Tuned]
    old_evidence: float
    new_evidence: float
    warnings: list[str]


def tune(
    path: Path,
    settings: Settings,
    names: Sequence[str] = (),
    allow_missing: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Tuning:
    """Tunes the settings in `names`, or else the noise settings of the model and of the parts in use."""
    log = _Recording(path, settings, allow_missing)
    settings, replays = log.settings, _Replays(log, on_progress)
    levels = [
        level for name in dict.fromkeys(names or log.noise_settings) for level in _levels(settings, name)
    ]
    if names and (level := next((each for each in levels if each.value <= 0), None)):
        raise SettingError(f"{level.label} is {level.value:g}, and tuning scales it: start it above 0")
    replays.expect(len(levels))
    old = replays.score(settings)
    if not old.readings:
        raise LookaheadError(f"{path} gave no usable measurement: `lookahead replay` says why")
    opening = min(max(_OPENING_READINGS, old.readings // 8), old.readings)
    used = [level for level in levels if level.value > 0 and replays.feels(level, old, opening)]
    if not used:
        raise LookaheadError(
            f"no noise setting has an effect on {path}: name what to tune with --only, such as "
            "model_arguments.NAME, and give it a value above 0"
        )

    def score_at(point: np.ndarray, readings: float, is_fresh: bool) -> _Score:
        changed = _with(settings, used, np.array([level.value for level in used]) * np.exp(point))
        return replays.tried(changed, readings, is_fresh)

    lengths = [opening, math.inf] if opening < old.readings else [math.inf]
    effort = _EFFORT._replace(repeats=min(max(_OPENING_READINGS // old.readings, 1), _EFFORT.repeats))
    top = _maximise(score_at, np.transpose([level.bounds for level in used]), lengths, effort)
    values = [level.rounded(offset) for level, offset in zip(used, top.point, strict=True)]
    tuned = _with(settings, used, values)
    found = {
        level: Tuned(level.label, level.value, value, value * float(error), top.doubts.get(axis, ""))
        for axis, (level, value, error) in enumerate(zip(used, values, top.errors, strict=True))
    }
    new = replays.score(tuned)
    return Tuning(
        tuned,
        [found.get(level) or level.kept() for level in levels],
        old.evidence,
        new.evidence,
        [*log.warnings, *_warnings(old, new, top.noise)],
    )


def _maximise(
    score_at: Callable[[np.ndarray, float, bool], _Score],
    bounds: np.ndarray,
    lengths: list[float],
    effort: Effort,
) -> Maximum:
    """On each length of the log in turn: by scoring if the evidence allows it, and else by a search."""

    def evidence(length: float, point: np.ndarray) -> float:
        return score_at(point, length, True).evidence

    def fits(length: float, point: np.ndarray) -> np.ndarray:
        return np.array(score_at(point, length, False).fits[first:])

    def first_smooth() -> int | None:
        """The reading from which on the seed does not matter. A search for the robot may come before it."""
        one, other = (score_at(search.point, lengths[0], True).fits for _ in range(2))
        if len(one) != len(other) or not math.isfinite(sum(one) + sum(other)):
            return None
        count = int(np.sum(np.cumsum(np.square(np.subtract(one, other))[::-1]) > _SMOOTH))
        return count if 3 * count < len(one) else None

    search = Search(partial(evidence, lengths[0]), np.zeros(bounds.shape[1]), bounds, effort)
    search.slide(np.ones(bounds.shape[1]))
    if (first := first_smooth()) is None:
        search.climb()  # a track that is often lost is random, whatever the particles
        first = first_smooth()
    if first is not None:
        for length in lengths:
            top, has_converged = scored_maximum(partial(fits, length), search.point, bounds)
            search.point = top.point
        if has_converged:
            return top
    if first is not None or len(lengths) > 1:
        search.function = partial(evidence, lengths[-1])
        search.climb()
    search.walk()
    return search.finish()


class _Level(NamedTuple):
    """One number to tune: a setting, or an entry of one that is a list."""

    name: str
    entry: int | None
    value: float
    least: float
    most: float

    @property
    def label(self) -> str:
        return self.name if self.entry is None else f"{self.name}[{self.entry}]"

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the logarithm of its change."""
        return math.log(self.least / self.value), math.log(self.most / self.value)

    def rounded(self, offset: float) -> float:
        value = float(f"{self.value * math.exp(offset):.4g}") if offset else self.value
        return min(max(value, self.least), self.most)

    def kept(self) -> Tuned:
        return Tuned(
            self.label, self.value, self.value, math.inf, UNUSED if self.value else "it is turned off"
        )


def _levels(settings: Settings, name: str) -> list[_Level]:
    setting, value = settings.schema.find(name), settings.get(name, ())
    entries = dict(enumerate(value)) if isinstance(value, tuple) else {None: value}
    if not entries:
        raise SettingError(f"{name} has no value to start from: give it one in the config, or with --set")
    if setting.kind == "int" or any(isinstance(each, bool | str) for each in entries.values()):
        raise SettingError(f"{name} cannot be tuned, as it is {setting.allowed}: try `lookahead compare`")
    least, most = setting.minimum or 0.0, math.inf if setting.maximum is None else setting.maximum
    return [
        _Level(name, entry, float(each), max(least, each / _FARTHEST), min(most, each * _FARTHEST))
        for entry, each in entries.items()
    ]


def _with(settings: Settings, levels: Sequence[_Level], values: Any) -> Settings:
    changes: dict[str, Any] = {}
    for level, value in zip(levels, np.asarray(values).tolist(), strict=True):
        value = min(max(value, level.least), level.most)
        if level.entry is None:
            changes[level.name] = value
        else:
            changes.setdefault(level.name, list(settings[level.name]))[level.entry] = value
    return settings.updated(changes)


class _Listener(Estimator):
    """Notes what a bag tells an estimator beside its events: maps, mountings and poses."""

    def __init__(self, settings: Settings) -> None:
        self.calls: list[tuple[Callable[[Estimator, Any], Any], Any]] = []
        super().__init__(settings)

    def set_map_message(self, message: Any) -> str | None:
        self.calls.append((Estimator.set_map_message, message))
        return super().set_map_message(message)

    def set_transforms(self, message: Any) -> None:
        self.calls.append((Estimator.set_transforms, message))

    def set_pose_message(self, message: Any) -> None:
        self.calls.append((Estimator.set_pose_message, message))


class _Recording:
    """A log in memory, as the calls that its replay makes."""

    def __init__(self, path: Path, settings: Settings, allow_missing: bool) -> None:
        with open_log(path) as log:
            self.settings = settings = log.complete(settings)
            listener = _Listener(settings)
            for event in log.events(listener, allow_missing):
                listener.calls.append((Estimator.feed, event))
        self.calls, self.warnings = listener.calls, log.warnings
        heard = {event.input for _, event in self.calls if isinstance(event, Event)}
        inputs = [source for source in listener.inputs if {source.name, source.use} & heard]
        declared = {setting.name for source in inputs for setting in source.part.declares}
        groups = (f"{settings['model']}.", *(f"inputs.{source.name}." for source in inputs))
        self.noise_settings = [
            name
            for name, value in settings.items()
            if (name in declared or name.startswith(groups))
            and value != ()
            and settings.schema.find(name).is_noise
        ]


@dataclass
class _Score:
    fits: list[float] = field(default_factory=list)
    readings: int = 0
    lost: int = 0
    resets: int = 0

    @property
    def evidence(self) -> float:
        return sum(self.fits)

    def add(self, step: Outcome) -> None:
        """A reading that was left out has its cost in `log_fit` already."""
        fit, was_reset = step.estimate.log_fit, step.estimate.was_reset
        self.fits.append(fit - _RECOVERY_COST * was_reset if math.isfinite(fit) else -_UNEXPLAINED_COST)
        self.readings += step.observed
        self.lost += step.lost
        self.resets += was_reset


class _Replays:
    def __init__(self, log: _Recording, on_progress: Callable[[float], None]) -> None:
        self._log, self._on_progress = log, on_progress
        self._seed = max(log.settings["random_seed"], 0)
        self._seeds = np.random.default_rng(self._seed)
        self._openings: dict[int, float] = {}
        self._done = self._usual = 0

    def expect(self, levels: int) -> None:
        self._usual = (6 * levels + 8) * len(self._log.calls)

    def score(self, settings: Settings, readings: float = math.inf, seed: int | None = None) -> _Score:
        """Of the log's first `readings`."""
        score = _Score()
        seeded = settings.updated({"random_seed": self._seed if seed is None else seed})
        estimator = Estimator(seeded, on_settled=score.add)
        for call, argument in self._log.calls:
            if score.readings > readings:
                return score
            call(estimator, argument)
            self._done += 1
            if self._done % 256 == 0:
                self._on_progress(self._done / max(self._usual, 1.2 * self._done))
        estimator.finish()
        return score

    def tried(self, settings: Settings, readings: float, is_fresh: bool) -> _Score:
        """A fresh seed lets a search see all of the filter's randomness."""
        try:
            return self.score(settings, readings, int(self._seeds.integers(2**63)) if is_fresh else None)
        except LookaheadError:
            return _Score([-math.inf])

    def feels(self, level: _Level, old: _Score, opening: int) -> bool:
        """It does not, for instance, if every message brings its own covariance."""
        settings = self._log.settings
        changed = _with(settings, [level], [level.value * (2 if 2 * level.value <= level.most else 0.5)])
        try:
            for readings in (opening // 5, opening):
                if readings not in self._openings:
                    self._openings[readings] = self.score(settings, readings).evidence
                if self.score(changed, readings).evidence != self._openings[readings]:
                    return True
            return self.score(changed).evidence != old.evidence
        except LookaheadError:
            return True


def _warnings(old: _Score, new: _Score, noise: float) -> list[str]:
    warnings = []
    if new.resets or 10 * new.lost > new.readings:
        warnings.append(
            f"with the new settings the filter resets {new.resets} times and is lost in {new.lost} of "
            f"{new.readings} steps: see in a replay's report whether something other than noise is wrong"
        )
    if new.evidence < old.evidence - 2 - 4 * noise:
        warnings.append("the new settings explain the log less well than the old: keep the old")
    return warnings
