"""Drives any model, assembled from a motion and sensors: moves to each reading, judges it, and weighs it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.estimator.belief import Belief
from lookahead.estimator.forecast import Forecast
from lookahead.estimator.outcome import Outcome, Pose
from lookahead.estimator.setup.model_factory import Parts
from lookahead.estimator.trust.policy import DISAGREES, FITS, Source, Trust
from lookahead.estimator.trust.recovery import PLACED, STARTED, UNPLACED, Recovery, Watch
from lookahead.estimator.trust.search import Seen
from lookahead.filter.estimate import Estimate
from lookahead.filter.innovation import Innovation
from lookahead.filter.narrowness import ADVICE
from lookahead.maps.verdict import Verdict
from lookahead.model import view_of, view_without
from lookahead.models.assembly import calibrations_of
from lookahead.models.covariance import NO_INFORMATION
from lookahead.models.events import Dropped, Entry, Event
from lookahead.models.parts import Input, Move, Reading, SensorPart
from lookahead.models.planar import Planar
from lookahead.settings.schema import Settings

MAX_MISSED_STEPS = 1000  # that are predicted one by one
_UNJUDGED = Verdict(1.0, 0.0)  # of a scan, while there is no track


class Match(NamedTuple):
    """The last scan: the share of its beams that fit the map, and their ends in the robot's frame."""

    quality: float
    ends: np.ndarray


class _State(NamedTuple):
    motion: Any
    watch: Watch
    parked: tuple[tuple[str, int], ...] = ()  # the readings of each input since the robot last moved
    readings: int = 0
    is_lost: bool = False
    time: float = 0.0  # the stamp of the last reading, or the seconds of all counted steps
    match: Match | None = None


class Tracker:
    """`apply` changes only `belief` and the immutable `state`, so restoring both rewinds it."""

    def __init__(self, belief: Belief, parts: Parts) -> None:
        self.belief, self._motion, self._sensors = belief, parts.motion, parts.sensors
        self._forecast, self._locator = Forecast(belief), parts.locator
        self._is_place = np.diag(np.isin(belief.model.names, ("x", "y")))

    def configure(self, settings: Settings, inputs: tuple[Input, ...]) -> None:
        """At the start, and after a live change."""
        for part in (self._motion, *self._sensors):
            part.configure(settings, inputs)
        self.belief.configure(settings, calibrations_of(self._motion, self._sensors))
        self._parts = {source.name: part for part in self._sensors for source in part.inputs}
        self._recovery = Recovery(self.belief, self._motion, settings["recovery"])
        self._still_measurements = settings["still_measurements"]

    @property
    def doubts(self) -> list[str]:
        """Why the estimate is not to be trusted now, if it is not."""
        watch, doubts = self.state.watch, [self._motion.complaint(self.state.motion)]
        if watch.is_searching:
            doubts.append(
                "lost, and " * self.state.is_lost
                + "searching for the robot: drive a little, or publish its pose"
            )
        elif self.state.is_lost:
            doubts.append("lost: the measurements do not fit the estimate")
        elif self.belief.estimate.too_narrow:
            doubts.append(f"the cloud is too narrow: {ADVICE}")
        if names := [self.name_of(source) for source in watch.trust.disagreeing]:
            doubts.append(f"distrusting {', '.join(sorted(names)[:10])}, whose readings do not fit")
        return [doubt for doubt in doubts if doubt]

    def part_of(self, source: Input) -> SensorPart:
        return self._parts[source.name]

    def name_of(self, source: Source) -> str:
        """Such as `ranges/door`, `gps/x` or `observation/ranges/2`."""
        name, own, index = source
        columns = self._parts[name].columns
        component = str(index) if not columns else columns[index] if len(columns) > 1 else ""
        return "/".join(filter(None, (name, own if own != name else "", component)))

    def start(self) -> None:
        """Forgets everything, time included."""
        self.belief.restart()
        knows_start = self._motion.is_model
        self.state = _State(
            self._motion.start, Watch(STARTED if knows_start else UNPLACED), is_lost=not knows_start
        )

    def place(self, pose: Planar, covariance: np.ndarray) -> None:
        if covariance.diagonal()[:2].max() >= NO_INFORMATION and not self._motion.is_model:
            self.relocalize()
        else:
            self.belief.adopt(self.belief.draw_around(pose, covariance))
            self._begin(PLACED)

    def relocalize(self) -> None:
        self.belief.adopt(self.belief.draw_prior())
        self._begin(UNPLACED if self.belief.has_pose else STARTED)

    def check(self, event: Event, source: Input) -> Entry:
        """Raises `Dropped` for an event that cannot be used."""
        time: Any = event.time
        if source.is_motion:
            return Entry(float(time), source.name, self._motion.read(event, source), time, is_motion=True)
        z, context, own, sensor = self._parts[source.name].read(event, source)
        entry = Entry(
            time, source.name, Reading(tuple(z), context, own or source.name, sensor or source.use), time
        )
        if 0 < entry.content.z.count(None) < len(z):
            self._check_gaps(entry.content)
        self._motion.schedule(event, entry, self.belief.filter.k)
        return entry

    def apply(self, entry: Entry) -> Outcome | None:
        state = self.state
        if not entry.is_motion:
            return self._measure(entry, entry.content)
        motion, move = self._motion.hear(state.motion, entry)
        if move:
            self._settle(state.watch)
        watch = self._predict(state.watch, self.belief.completed(move), 1) if move else state.watch
        self.state = _State(motion, watch, *state[2:])
        return None

    def pose(self, now: float) -> Pose | None:
        """`now` is on the clock of the stamps."""
        if self.state.watch.origin == UNPLACED:
            return None
        pose = self._forecast.pose(self._motion.outlook(self.state.motion, now))
        if self._locator:
            pose.covariance[[0, 1], [0, 1]] += self._locator.map_variance
        return replace(pose, map_to_odom=None) if self.state.watch.is_adrift else pose

    @property
    def map_covariance(self) -> np.ndarray:
        return self._is_place * (self._locator.map_variance if self._locator else 0.0)

    def _on_map(self, estimate: Estimate) -> Estimate:
        if not self._locator:
            return estimate
        return replace(estimate, covariance=estimate.covariance + self.map_covariance)

    def _check_gaps(self, reading: Reading) -> None:
        view = view_of(self.belief.model, reading.sensor)
        try:
            if not view.masked:
                view_without(view, tuple(value is None for value in reading.z))
        except LookaheadError as error:
            raise Dropped("incomplete", str(error)) from None

    def _begin(self, origin: str) -> None:
        motion = self._motion.placed(self.state.motion)
        self.state = _State(
            motion, Watch(origin), (), self.state.readings, origin == UNPLACED, self.state.time
        )

    def _settle(self, watch: Watch) -> None:
        if not (watch.is_searching or watch.trust.is_suspicious):
            self.belief.settle()

    def _predict(self, watch: Watch, move: Move, count: int) -> Watch:
        belief = self.belief
        belief.skip_to(belief.filter.k + max(count - MAX_MISSED_STEPS, 0))
        for _ in range(min(count, MAX_MISSED_STEPS)):
            belief.predict(move)
            watch = watch.moved(belief.filter.k, move._replace(steps=1))
        return watch

    def _measure(self, entry: Entry, reading: Reading) -> Outcome | None:
        state, belief = self.state, self.belief
        motion, move = self._motion.advance(state.motion, entry, belief.filter.k)
        watch, move, readings = state.watch, belief.completed(move), state.readings + 1
        time = state.time + move.steps * move.dt if entry.counted else entry.position
        if move.steps > 1:  # steps were lost
            watch, move = self._predict(watch, move, move.steps - 1), move._replace(steps=1)

        parked = dict(state.parked) if not move.steps and self._motion.is_parked(motion) else {}
        if not move.steps and self._motion.is_parked(motion):
            parked[entry.input] = parked.get(entry.input, 0) + 1
        part, is_placed, match = self._parts[entry.input], watch.origin != UNPLACED, state.match
        if part.locator:
            reading = reading._replace(context=reading.context.at_stamp(self._motion.velocity(motion)))
            seen = reading if is_placed else reading._replace(z=(None,))
            quiet, way = self._motion.split(move)
            verdict = belief.take_scan(part.locator, seen, move, quiet, way, fitted=watch.scans.good > 0)
            innovations = (verdict or _UNJUDGED).innovations if reading.z[0] else [None]
            trust = watch.trust.heard(entry.input, reading.source, time, innovations)
            left_out, has_residuals = (
                [bool(verdict and (verdict.is_fluke or verdict.score > DISAGREES))],
                False,
            )
            match = Match(verdict.quality if verdict else 0.0, reading.context.ends)
            if verdict:
                scans = watch.scans.heard(entry.input, verdict, time, math.hypot(*way[:3]))
                watch = watch._replace(trust=trust, scans=scans)
                watch = self._recovery.judge_scan(watch, part.locator, entry.input, reading.context, time)
        else:
            self._settle(watch)
            innovations = belief.innovations(reading, move)
            trust = watch.trust.heard(entry.input, reading.source, time, innovations)
            has_residuals = belief.probe(reading.sensor).gives_residuals and is_placed
            left_out, has_strayed = self._left_out(entry, trust, innovations, has_residuals)
            left_out = (
                [bool(each) for each in innovations] if part.fails_whole and any(left_out) else left_out
            )
            if not is_placed:
                belief.take(
                    reading._replace(z=(None,) * len(left_out)), move, innovations, left_out, readings
                )
            elif has_strayed:
                belief.pull(reading, move, innovations, left_out)
            elif parked.get(entry.input, 0) > self._still_measurements:
                # They repeat their errors, but the robot may be pushed.
                belief.nudge(reading, move, innovations, left_out)
            else:
                belief.take(reading, move, innovations, left_out, readings)

        judged, k = [each for each in innovations if each], belief.filter.k
        if not (trust.is_suspicious or watch.is_searching):
            watch = Watch(watch.origin, trust, watch.scans, watch.blamed, watch.lost_until)
        elif judged:
            steps, mode = ((k, move),), belief.estimate.mode
            watch = self._recovery.observe(
                watch._replace(trust=trust),
                Seen(time, entry.input, part, reading, steps, motion, innovations, mode),
            )
        elif move.steps:
            watch = watch.moved(k, move)
        self.state = _State(motion, watch, tuple(parked.items()), readings, watch.is_lost(time), time, match)
        if watch.origin == UNPLACED and not part.locator:
            return None
        sources = [(entry.input, reading.source, index) for index, out in enumerate(left_out) if out]
        return Outcome(
            entry.time,
            k if self._motion.is_model else readings,
            self._on_map(belief.estimate),
            entry.input,
            reading.source,
            observed=reading.z.count(None) < len(reading.z),
            residual=tuple([each.residual if each and has_residuals else np.nan for each in innovations]),
            fits=not is_placed or all(abs(each.score) < FITS for each in judged),
            outlier=bool(sources),
            distrusted=[self.name_of(source) for source in sources if source in trust.disagreeing],
            missing=reading.z.count(None),
            lost=self.state.is_lost,
            is_blind=bool((part.locator and reading.z[0] is None) or self._motion.complaint(motion)),
            moves=belief.taped[1],
        )

    def _left_out(
        self, entry: Entry, trust: Trust, innovations: list[Innovation | None], has_residuals: bool
    ) -> tuple[list[bool], bool]:
        """Which components, and whether the track has strayed.

        A likelihood says itself how much to make of an odd reading, so none of its readings is left out.
        """
        if not (trust.is_suspicious and has_residuals):
            return [False] * len(innovations), False
        has_strayed, source = trust.has_strayed(self._motion.gives_heading), entry.content.source
        return [
            bool(each and trust.leaves_out((entry.input, source, index), each, has_strayed))
            for index, each in enumerate(innovations)
        ], has_strayed
