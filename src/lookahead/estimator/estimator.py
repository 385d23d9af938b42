"""The estimator that a live node and a replay share.

    message -> event -> its part's check -> stamp guard -> timeline -> tracker -> filter

Whatever fails on the way is dropped and counted. One thread at a time may use an estimator.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.errors import LookaheadError
from lookahead.estimator.belief import Belief
from lookahead.estimator.decoding import check_frame, decode, in_si_units
from lookahead.estimator.health import ERROR, Health, Status
from lookahead.estimator.mountings import Mountings
from lookahead.estimator.outcome import Outcome, Pose
from lookahead.estimator.particle_count import ParticleCount
from lookahead.estimator.setup.filter_factory import build_filter
from lookahead.estimator.setup.model_factory import build_parts, inputs_for
from lookahead.estimator.stamps import StampGuard
from lookahead.estimator.timeline import Timeline
from lookahead.estimator.tracker import Tracker
from lookahead.estimator.trust.diagnosis import Diagnosis
from lookahead.estimator.trust.verdict import Verdict, Witness
from lookahead.filter.method import Method
from lookahead.filter.smoothing import Smoother
from lookahead.filter.tape import Tape
from lookahead.maps.occupancy import OccupancyMap, map_from_message
from lookahead.models.covariance import usable_covariance
from lookahead.models.events import FARTHEST, Dropped, Entry, Event, checked
from lookahead.models.parts import TRANSFORMS, Input
from lookahead.models.planar import planar_covariance, planar_pose
from lookahead.models.sensors.gnss import Gnss
from lookahead.settings.schema import SettingError, Settings

MAX_STAMP = 1e12  # seconds: beyond this a stamp is in another unit, or garbage
_POSE_INPUT = "initialpose"
_LEAST_POSE_NOISE = 1e-6
_MATCHING = Method("auxiliary", "scan_matching", "optimal", "a scan is far sharper than odometry")
_JUMP = 8.0  # standard deviations between a belief and the next, which no move explains


class Estimator:
    """`coprocessor` is that backend's client. `on_settled` gets each step once no rewind can change it."""

    def __init__(
        self,
        settings: Settings,
        coprocessor: Any = None,
        on_settled: Callable[[Outcome], None] | None = None,
        smooths: bool = False,
    ) -> None:
        parts = build_parts(settings)
        self.model = parts.model
        self.names: tuple[str, ...] = tuple(self.model.names)
        self.latest: Outcome | None = None
        self._locator = parts.locator
        self._filter = build_filter(self.model, settings, coprocessor, points_only=self._locator is not None)
        methods = [self._filter.method(sensor) for sensor in self.model.sensors]
        if self._locator:
            looks_ahead = settings["filter"] != "bootstrap" and settings["proposal"] != "transition"
            self._locator.attach(self._filter, looks_ahead)
            methods.insert(0, _MATCHING if looks_ahead else Method("bootstrap", None, "transition"))
        self._method = max(methods, key=lambda method: method.backend or "")
        self._mountings = Mountings()
        self._gnss = next((part for part in parts.sensors if isinstance(part, Gnss)), None)
        self._belief = Belief(self._filter, Tape(self.model.motion.controls) if smooths else None)
        self.has_pose = self._belief.has_pose
        self._tracker = Tracker(self._belief, parts)
        self._configure(self._fitting(settings))
        self._health = Health(self.inputs)
        self._timeline = Timeline(self._tracker, on_settled)
        self._guard = StampGuard(self._health.note_drop)
        self._earlier: Counter[str] = Counter()  # the counts of the runs before a restart
        self._fresh_pose: Any = None  # set since the last message, so it is meant for the next
        self._witness = Witness()
        self._diagnosis = Diagnosis(self._witness, self._alike)
        self._clock_lead = 0.0  # of the receiver's clock over the stamps
        self._start()

    @property
    def lost(self) -> bool:
        return self._tracker.state.is_lost

    @property
    def is_far_off_calibration(self) -> bool:
        values = zip(
            self._belief.estimate.mean, self.model.prior.values(), self._belief.is_calibration, strict=True
        )
        return any(
            abs(value - prior.centre) > 4 * prior.spread + 1e-3 for value, prior, counts in values if counts
        )

    @property
    def why_no_transform(self) -> str:
        if not (self.has_pose and self.settings["publish_tf"]) or "odometry" in (
            each.use for each in self.inputs
        ):
            return ""
        return "map -> odom needs a state with a yaw, and an input with `use: odometry`"

    @property
    def wants_map(self) -> bool:
        return self._locator is not None

    @property
    def map(self) -> OccupancyMap | None:
        return self._locator.map if self._locator else None

    @property
    def wants_transforms(self) -> bool:
        """Whether a sensor's mounting may come from the static transforms."""
        return any(each.has_frame or each.type == TRANSFORMS for each in self.inputs)

    @property
    def needs_transforms(self) -> bool:
        """Whether a sensor is of no use without them."""
        return any(each.has_frame and each.part.needs_mount for each in self.inputs)

    @property
    def datum(self) -> tuple[float, ...] | None:
        """The latitude, longitude and altitude of the map's origin, once a GNSS input has one."""
        return self._gnss.datum.origin if self._gnss and self._gnss.datum else None

    def geodetic(self, x: float, y: float) -> tuple[float, float, float] | None:
        return self._gnss.datum.geodetic(x, y) if self._gnss and self._gnss.datum else None

    @property
    def match_quality(self) -> float | None:
        """The share of the last scan's beams that end on a wall, of those that end where the map is known."""
        return match.quality if (match := self._tracker.state.match) else None

    @property
    def last_scan(self) -> NDArray[np.float64] | None:
        """The ends of its beams in the robot's frame, (N, 2)."""
        return np.c_[match.ends.real, match.ends.imag] if (match := self._tracker.state.match) else None

    def compile(self) -> None:
        """Compile now what the first measurement would have to wait for."""
        self._belief.compile()

    def feed_message(self, topic: str, message: Any, received: float) -> list[Outcome]:
        return [
            step for event in self.decode(topic, message, received) for step in self.feed(event, received)
        ]

    def decode(self, topic: str, message: Any, received: float) -> list[Event]:
        """The events of each input that is bound to the topic."""
        events, started = [], perf_counter()
        for source in self._by_topic.get(topic, ()):
            for found in decode(source, message, received):
                if isinstance(found, Dropped):
                    self._health.note_arrival(source.name, received)
                    self._health.note_drop(source.name, found)
                elif source.type != TRANSFORMS or self._takes(found, source):
                    events.append(found)
        self._timeline.unbilled += perf_counter() - started
        return events

    def feed(self, event: Event, received: float | None = None) -> list[Outcome]:
        """The event's step, if it is a measurement, and anew those of the measurements that overtook it."""
        started, source = perf_counter(), self._by_name.get(event.input)
        if source is None:
            self.drop(event.input, "no such input")
            return []
        try:
            time = None if event.time is None else checked((event.time,), "the stamp", 1, MAX_STAMP)[0]
            self._health.note_arrival(source.name, (time or 0.0) if received is None else received)
            if (
                source.has_frame
                and event.mount is None
                and (mount := self._mount(source, event.frame)) is not None
            ):
                event = replace(event, mount=mount)
            self._keep(event, source)
            if source.delay and time is not None:
                event = replace(event, time=time - source.delay)
            if source.factor:
                event = in_si_units(event, source)
            entry = self._tracker.check(event, source)
        except (Dropped, TypeError, ValueError, ArithmeticError, LookupError) as error:
            self._health.note_drop(source.name, _as_dropped(error))
            return []
        steps = self._apply(self._guard.admit(entry, received, self._history / entry.unit), started)
        if received is not None and time is not None and self._guard.newest == entry.position:
            self._clock_lead = received - time
        return steps

    def prepare(self) -> None:
        """Do now, once the estimate is out, the copying that the next message would have to wait for."""
        started = perf_counter()
        self._belief.snapshot()
        self._timeline.unbilled += perf_counter() - started

    def drop(self, name: str, reason: str, count: int = 1) -> None:
        """Count messages of an input that were lost before they got here."""
        self._health.note_drop(name, Dropped(reason), count)

    def finish(self) -> None:
        """The log has ended: every step settles."""
        self._apply(self._guard.finish(), perf_counter())
        self._timeline.settle_all()

    def smoothed(self) -> NDArray[np.float64]:
        """With `smooths`, after `finish`: the mean, mode and covariance for each `Outcome.moves`."""
        self._belief.end_tape()
        assert self._belief.tape
        summaries = Smoother(self.model, self._filter.particles, _JUMP).summaries(self._belief.tape)
        summaries[:, 2:] += self._tracker.map_covariance
        return summaries

    def set_pose_message(self, message: Any) -> str | None:
        """Go on from a PoseWithCovarianceStamped. Returns the reason if it is dropped."""
        try:
            check_frame(message, self.settings["map_frame"].lstrip("/"), "map_frame")
            pose, covariance = planar_pose(message.pose.pose), message.pose.covariance
            return self.set_pose(pose, planar_covariance(covariance))
        except Dropped as dropped:
            self._health.note_drop(_POSE_INPUT, dropped)
            return str(dropped)

    def set_pose(self, pose: Sequence[float], covariance: Any = None) -> str | None:
        """Go on from x, y and yaw, with a covariance (3, 3). Returns the reason if it is dropped."""
        try:
            self._place(pose, covariance)
        except (Dropped, TypeError, ValueError, OverflowError) as error:
            self._health.note_drop(_POSE_INPUT, dropped := _as_dropped(error))
            return str(dropped)
        self._health.note_used(_POSE_INPUT, [])
        self._fresh_pose = pose, covariance
        return None

    def set_map_message(self, message: Any) -> str | None:
        """Go on with the map in an OccupancyGrid. Returns the reason if it is dropped."""
        try:
            check_frame(message, self.settings["map_frame"].lstrip("/"), "map_frame")
            occupancy = map_from_message(message)
        except (Dropped, LookaheadError) as error:
            dropped = error if isinstance(error, Dropped) else Dropped("invalid map", str(error))
            self._health.note_drop("map", dropped)
            return str(dropped)
        if self._locator:
            self._locator.set_map(occupancy)
        return None

    def set_transforms(self, message: Any) -> None:
        """Takes the mountings in a TFMessage of /tf_static."""
        try:
            self._mountings.add(message)
        except Dropped as dropped:
            self._health.note_drop("tf_static", dropped)

    def reset(self) -> None:
        """Start again as configured. The counts go on."""
        self._guard.reset()
        self._fresh_pose = None
        self._start()

    def relocalize(self) -> None:
        """Forget the pose: search for it, or draw a model that has none from its prior."""
        self._timeline.settle_all()
        self._tracker.relocalize()
        self._fresh_pose = None

    def check(self, changes: Mapping[str, Any]) -> Settings:
        """What `reconfigure` would lead to, or its `SettingError`. Any thread may ask this at any time."""
        return self._fitting(self.settings.check_live(changes))

    def reconfigure(self, changes: Mapping[str, Any]) -> None:
        """Change live settings, or raise `SettingError` and change nothing."""
        self._configure(self.check(changes))

    def particles(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """States (N, d) and weights (N,)."""
        return self._filter.states, self._filter.weights

    def pose(self, now: float) -> Pose | None:
        """The estimate moved on to the newest odometry or, in a silence, to the receiver's `now`."""
        return self._tracker.pose(now - self._clock_lead) if self.has_pose else None

    def health(self, now: float) -> list[Status]:
        summary = self.summary()
        if pose := self.pose(now):
            summary["position_std"] = float(np.sqrt(pose.covariance[0, 0] + pose.covariance[1, 1]))
        if self.match_quality is not None:
            summary["match_quality"] = self.match_quality
        if self.why_no_transform:
            summary["no transform"] = self.why_no_transform
        overall = self._health.filter_status(now, self._tracker.doubts, summary)
        verdict = self._diagnosis.of_now(self.settings, self.inputs, summary, now)
        judged = (
            [] if verdict.is_trusted else [Status("verdict", ERROR, verdict.text, {"cause": verdict.cause})]
        )
        return [overall, *self._health.input_statuses(now, self.inputs), *judged]

    def verdict(self) -> Verdict:
        """On all that it was fed. If that is bad, the search for the cause takes some seconds."""
        return self._diagnosis.of_log(self.settings, self.inputs, self.summary())

    @property
    def drop_details(self) -> list[str]:
        return self._health.drop_details

    def summary(self) -> dict[str, Any]:
        """Each message so far is in one of `used`, `drops` and `waiting`."""
        return {
            "steps": self._health.steps,
            **{name: count + self._earlier[name] for name, count in self._counts().items()},
            "outliers": self._health.outliers,
            "distrusted": dict(self._health.distrusted),
            "lost": self.lost,
            "dropped": self._health.dropped,
            "drops": self._health.drops,
            "used": self._health.used,
            "waiting": self._guard.waiting,
            "rewinds": self._timeline.rewinds,
            "restarts": self._earlier["restarts"],
            "log_evidence": float(self._belief.estimate.log_evidence),
            "filter": self._method.filter,
            "backend": self._method.backend,
            "proposal": self._method.proposal,
            "why": self._method.reason,
            "particles": self._filter.particles,
            **({"datum": list(self.datum)} if self.datum else {}),
            "unmounted": dict(self._health.unmounted),
            "too_narrow": self._health.narrow_steps,
        }

    def _keep(self, event: Event, source: Input) -> None:
        if self._witness.current.is_full:
            start: dict[str, Any] = {"initial_pose": []} if self.has_pose else {}
            if start and self.latest and not self.lost and not self._witness.current.tally.complaint():
                pose = dict(zip(self.names, self.latest.estimate.mode.tolist(), strict=True))
                start["initial_pose"] = [pose["x"], pose["y"], pose.get("yaw", 0.0)]
            self._witness.turn_page(start | ({"gnss.datum": list(self.datum)} if self.datum else {}))
        self._witness.hear(event, source)

    def _alike(self, settings: Settings) -> "Estimator":
        """With this one's map, which may have come by topic."""
        other = Estimator(settings.updated({"map": ""}))
        if other._locator and self._locator:
            other._locator.share_map(self._locator)
        return other

    def _mount(self, source: Input, frame: str) -> NDArray[np.float64] | None:
        """None if the sensor is at the robot's origin, or is taken to be."""
        base, frame = self.settings["base_link_frame"].lstrip("/"), source.child_frame or frame.lstrip("/")
        if frame in ("", base):
            return None
        if (mount := self._mountings.between(base, frame)) is not None:
            self._health.unmounted.pop(source.name, None)
        elif source.part.needs_mount:
            fix = f"publish it on /tf_static, or set base_link_frame or inputs.{source.name}.offset"
            raise Dropped("no mounting", f"nothing says where {frame[:80]!r} is on {base!r}: {fix}")
        else:
            self._health.unmounted[source.name] = frame[:80]
        return mount

    def _takes(self, event: Event, source: Input) -> bool:
        """Whether a transform is for that input. Odometry leads from its frame to one on the robot."""
        if not source.is_motion:
            return self._tracker.part_of(source).takes(event, source)
        child, base = event.frame.lstrip("/"), self.settings["base_link_frame"]
        is_ours = (
            child == source.child_frame
            if source.child_frame
            else self._mountings.between(base, child) is not None
        )
        return is_ours and source.frame in ("any", event.source.lstrip("/"))

    def _counts(self) -> dict[str, int]:
        return {
            "resets": self._filter.resets + self._belief.recoveries,
            "recoveries": self._belief.recoveries,
            "coprocessor_steps": self._filter.coprocessor_steps,
            "fallback_steps": self._filter.fallback_steps,
            "invalid_particles": self._filter.invalid,
        }

    def _fitting(self, settings: Settings) -> Settings:
        if settings["initial_pose"] and not self.has_pose:
            raise SettingError(
                f"initial_pose needs a state with x and y, and this one has {', '.join(self.names)}"
            )
        ParticleCount(settings, self.model)
        return settings

    def _configure(self, settings: Settings) -> None:
        self.settings: Settings = settings
        self.inputs = inputs = inputs_for(settings, self.names)
        self._tracker.configure(settings, inputs)
        delays = [0.0, *(each.delay for each in inputs)]
        self._history = settings["history_length"] + max(delays) - min(delays)
        self._by_topic = {
            each.topic: [other for other in inputs if other.topic == each.topic] for each in inputs
        }
        self._by_name = {each.use: each for each in reversed(inputs)} | {each.name: each for each in inputs}

    def _start(self) -> None:
        self._timeline.clear()
        self._earlier.update(self._counts())
        self._tracker.start()
        self.latest = None
        if self.settings["initial_pose"]:
            self._place(self.settings["initial_pose"], None)

    def _place(self, pose: Sequence[float], covariance: Any) -> None:
        if not self.has_pose:
            raise Dropped("no pose in the state", f"it has {', '.join(self.names)}")
        x, y, yaw = checked(pose, "the pose", 3, FARTHEST)
        noise = [max(deviation, _LEAST_POSE_NOISE) for deviation in self.settings["initial_pose_noise"]]
        usable = usable_covariance(covariance, noise)
        self._timeline.settle_all()
        self._tracker.place((x, y, yaw), usable)

    def _apply(self, entries: Iterable[Entry | None], started: float) -> list[Outcome]:
        steps: list[Outcome] = []
        for entry in entries:
            if entry is None:
                self._earlier["restarts"] += 1
                self._start()
                if self._fresh_pose:
                    self._place(*self._fresh_pose)
                continue
            try:
                new = self._timeline.insert(entry, self._history / entry.unit, started)
            except Dropped as dropped:
                self._health.note_drop(entry.input, dropped)
            else:
                self._health.note_used(entry.input, new)
                self._witness.see(new)
                self._fresh_pose = None
                steps += new
            started = perf_counter()
        if steps:
            self.latest = steps[-1]
        return steps


def _as_dropped(error: Exception) -> Dropped:
    return error if isinstance(error, Dropped) else Dropped("not a number", str(error)[:200])
