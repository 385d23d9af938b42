"""Drives the `beacons` model. All the odometry between two readings is one transition."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.belief import Belief, Measurement
from lookahead.estimator.inputs import Input
from lookahead.estimator.robot.dead_reckoning import GLITCH_JUMPS, DeadReckoner, Reckoning, Travel
from lookahead.estimator.robot.innovation import innovation, moved_covariance, moved_pose
from lookahead.estimator.robot.readings import Reading, Readings, listed_beacons
from lookahead.estimator.robot.recovery import SEARCHING, Recovery, Watch
from lookahead.estimator.robot.regularise import DEPLETED, regularise
from lookahead.estimator.robot_settings import FARTHEST
from lookahead.estimator.step import Pose, Step
from lookahead.estimator.tracker import Entry
from lookahead.models.beacons import YAW_RATE_BIAS
from lookahead.models.covariance import NO_INFORMATION
from lookahead.models.events import Event, Fix, Odometry, Range, checked
from lookahead.models.planar import ORIGIN, Planar, compose, heading, inverse, wrap
from lookahead.settings.schema import Settings


class _State(NamedTuple):
    reckoning: Reckoning | None = None  # None until the first event tells the time
    anchor: Travel = Travel()  # what dead reckoning said at the particles' moment
    watch: Watch = SEARCHING
    weighed_still: tuple[tuple[str, int], ...] = ()  # by input, since the robot last moved
    steps: int = 0


class RobotTracker:
    def __init__(self, belief: Belief, settings: Settings) -> None:
        self.belief = belief
        self._listed = listed_beacons(settings)
        self.state = _State()

    @property
    def doubt(self) -> str:
        reckoning, watch = self.state.reckoning, self.state.watch
        if reckoning is not None and reckoning.jumps > GLITCH_JUMPS:
            return "the odometry keeps jumping: check its stamps, and odometry.max_speed"
        if watch.misfitting:
            return "the measurements do not fit the estimate"
        return "searching for the robot: drive a little, or publish its pose" if watch.refinements else ""

    def configure(self, settings: Settings, inputs: tuple[Input, ...]) -> None:
        self._readings = Readings(settings, self._listed)
        self._reckoner = DeadReckoner(
            settings, next((each.timeout for each in inputs if each.is_motion), 0.0)
        )
        self._recovery = Recovery(self.belief, self._reckoner, settings)
        self._still_measurements = settings["still_measurements"]
        self._regularise_every = settings["regularise_every"]
        self._resolution = 3 * settings["range.noise"]
        self._outliers = settings["range.outlier_factor"] if settings["range.outlier_share"] else 1.0

    def start(self) -> None:
        self.belief.start()
        self.state = _State()

    def place(self, pose: Planar, covariance: NDArray[np.float64]) -> None:
        if covariance.diagonal()[:2].max() >= NO_INFORMATION:
            self.relocalize()
        else:
            self.belief.adopt(self.belief.draw_around(pose, covariance))
            self._begin(Watch())

    def relocalize(self) -> None:
        self._begin(SEARCHING)

    def check(self, event: Event, source: Input) -> Entry:
        assert isinstance(event, Odometry | Range | Fix)
        if isinstance(event, Odometry):
            x, y, yaw = checked((event.x, event.y, event.yaw), "the odometry", 3, FARTHEST)
            mount = source.offset[0], source.offset[1], source.offset[3]
            pose = x, y, heading(yaw)
            pose = pose if mount == ORIGIN else compose(pose, inverse(mount))
            return Entry(event.time, source.name, (0,), pose, event.time)
        read = self._readings
        reading = read.of_range(event, source) if isinstance(event, Range) else read.of_fix(event, source)
        return Entry(event.time, source.name, (1, source.name, reading.source), reading, event.time)

    def apply(self, entry: Entry) -> Step | None:
        state = self.state
        reckoning = state.reckoning or Reckoning(entry.position)
        if isinstance(entry.content, Reading):
            return self._measure(entry, entry.content, reckoning)
        bridged = state.anchor.blind > reckoning.travel.blind
        self.state = _State(
            self._reckoner.advance(reckoning, entry.position, entry.content, bridged), *state[1:]
        )
        return None

    def pose(self, now: float) -> Pose | None:
        if self._unplaced:
            return None
        reckoning = self.state.reckoning or Reckoning(now)
        heard = reckoning.reported is not None and now - reckoning.time <= self._reckoner.timeout
        time = reckoning.time if heard else max(now, reckoning.time)
        control = self._reckoner.control(self.state.anchor, self._reckoner.travel_at(reckoning, time))
        mode = self.belief.estimate.mode.tolist()
        x, y, yaw = pose = moved_pose(mode, control)
        forward, left, turn = velocity = reckoning.velocity if heard else ORIGIN
        return Pose(
            time,
            x,
            y,
            0.0,
            wrap(yaw),
            moved_covariance(mode, self.belief.estimate.covariance, control, pose),
            velocity if velocity == ORIGIN else (forward, left, turn - mode[YAW_RATE_BIAS]),
            None if reckoning.reported is None else compose(pose, inverse(reckoning.reported)),
        )

    @property
    def _unplaced(self) -> bool:
        return self.state.watch is SEARCHING

    def _begin(self, watch: Watch) -> None:
        reckoning, anchor = self.state.reckoning, self.state.anchor
        if reckoning is not None and anchor.blind <= reckoning.travel.blind:
            anchor = reckoning.travel
        self.state = _State(reckoning, anchor, watch, (), self.state.steps)

    def _measure(self, entry: Entry, reading: Reading, reckoning: Reckoning) -> Step | None:
        state, belief = self.state, self.belief
        travel = self._reckoner.travel_at(reckoning, entry.position)
        moved = travel != state.anchor
        control = self._reckoner.control(state.anchor, travel)
        weighed_still = {} if moved else dict(state.weighed_still)
        step = Step(
            entry.time, state.steps + 1, belief.estimate, entry.input, reading.source, bool(reading.z)
        )
        log_fit, weigh = 0.0, False
        if reading.z and not self._unplaced:
            step.miss, step.fits, step.outlier, log_fit = innovation(
                reading, belief.estimate.mean.tolist(), belief.estimate.covariance, control, self._outliers
            )
            weigh = not step.outlier and weighed_still.get(entry.input, 0) < self._still_measurements
        measurement = Measurement(reading.z, reading.sensor, 1.0, control, reading.context)
        if weigh:
            belief.weigh(measurement, moved)
            if (every := self._regularise_every) and (step.k % every == 0 or belief.estimate.ess < DEPLETED):
                regularise(belief, step.estimate.covariance, self._resolution)
            weighed_still[entry.input] = weighed_still.get(entry.input, 0) + 1
        else:
            belief.pass_over(measurement, moved, log_fit)
        watch = state.watch
        if reading.z:
            watch = self._recovery.observe(watch, entry.position, reading, travel, step.fits)
        self.state = _State(reckoning, travel, watch, tuple(weighed_still.items()), step.k)
        step.estimate = belief.estimate
        return None if self._unplaced else step
