"""A planar robot that moves as its odometry says. All the odometry between two readings is one transition.

Real gyros drift, which is estimated. Position noise is round, and added in the map's frame: each noise source
then reaches one component, which keeps arithmetic on distributions pairwise and so cheap.
"""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lookahead.angles import wrap
from lookahead.maps.locator import Way
from lookahead.model import Motion
from lookahead.models.events import FARTHEST, Entry, Event, checked
from lookahead.models.motions.dead_reckoning import GLITCH_JUMPS, DeadReckoner, Reckoning, Travel, arc
from lookahead.models.motions.gyro import Gyro, Imu, Rates
from lookahead.models.motions.twist import Twist, Velocity
from lookahead.models.parts import TRANSFORMS, Calibration, Input, MotionPart, Move, Outlook
from lookahead.models.planar import ORIGIN, Planar, compose, heading, inverse, levelled, planar_pose, set_pose
from lookahead.noise import Normal, Uniform
from lookahead.settings.schema import Setting, SettingError, Settings

_SETTINGS = (
    Setting(
        "odometry.position_noise",
        0.05,
        "Standard deviation of the position after 1 m of driving, m. It grows with the root of the distance.",
        0,
        1e3,
        live=True,
        is_noise=True,
    ),
    Setting(
        "odometry.heading_noise",
        0.01,
        "That of the heading after 1 m, rad.",
        0,
        1e3,
        live=True,
        is_noise=True,
    ),
    Setting(
        "odometry.turn_noise",
        0.02,
        "That of the heading after turning 1 rad, rad.",
        0,
        1e3,
        live=True,
        is_noise=True,
    ),
    Setting(
        "odometry.yaw_rate_bias",
        0.01,
        "How far the odometry's yaw rate may be off, as a standard deviation, rad/s. The bias is estimated.",
        0,
        10,
    ),
    Setting(
        "odometry.yaw_rate_bias_drift",
        5e-5,
        "Standard deviation of the change in that bias over 1 s of driving, rad/s.",
        0,
        10,
        live=True,
    ),
    Setting(
        "odometry.scale_error",
        0.0,
        "How far the scale of its distances may be off 1, as a standard deviation. Above 0 it is estimated.",
        0,
        0.3,
    ),
    Setting(
        "odometry.max_speed",
        30.0,
        "Odometry that moves faster has jumped, and the jump is left out, m/s.",
        1e-3,
        1e6,
        live=True,
    ),
    Setting("odometry.max_turn_rate", 15.0, "Likewise for turning, rad/s.", 1e-3, 1e6, live=True),
    Setting(
        "odometry.still_speed",
        0.01,
        "Below this speed and `odometry.still_turn_rate` the robot stands still, m/s. 0: it never does.",
        0,
        1e3,
        live=True,
    ),
    Setting(
        "odometry.still_turn_rate",
        0.02,
        "A slower turn on the spot is taken as gyro drift, rad/s.",
        0,
        1e3,
        live=True,
    ),
    Setting(
        "odometry.blind_noise",
        0.5,
        "Standard deviation of the position (m) and heading (rad) after 1 s without odometry. The last "
        "speed adds to it.",
        0,
        1e3,
        live=True,
    ),
)


_LONGEST_MOVE = 1.0  # seconds of driving
_SCALE_DRIFT = 1e-4
_AWAY = 1e6, 0.0, 0.0  # where a twist's poses begin: near the origin they could pass for a restart


def move(x: Any, v: Any, step: Any) -> list[Any]:
    forward, left, turn, driving, position_noise, yaw_noise = step.control
    drift = x["yaw_rate_bias"] * driving
    forward, left = (each * x.get("odometry_scale", 1.0) for each in (forward, left))
    # The drift builds up along the step, so half of it bends the path.
    cos, sin = np.cos(x["yaw"] - drift / 2), np.sin(x["yaw"] - drift / 2)
    return [
        x["x"] + cos * forward - sin * left + position_noise * v[0],
        x["y"] + sin * forward + cos * left + position_noise * v[1],
        x["yaw"] + turn - drift + yaw_noise * v[2],
    ]


class _Pose(NamedTuple):
    """Of the robot, and the x and y on it of the frame that the odometry follows."""

    pose: Planar
    mount: Planar = ORIGIN


class _State(NamedTuple):
    reckoning: Reckoning | None = None  # None until the first event tells the time
    anchor: Travel = Travel()  # what dead reckoning said at the particles' moment
    last: _Pose | Velocity | None = None
    gyro: Gyro = Gyro()


class Odometry(MotionPart):
    """It is fed by its own input or by a `Twist`, and maybe by an `Imu`."""

    use, declares, frame, types = "odometry", _SETTINGS, "odom_frame", ("nav_msgs/msg/Odometry", TRANSFORMS)
    columns = needs = ("x", "y", "yaw")
    is_mounted = True
    motion, angles, start = Motion(move, [Normal(0, 1)] * 3, controls=6), ("yaw",), _State()

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().configure(settings, inputs)
        self.inputs += [each for each in inputs if each.part is Twist]
        self._has_gyro = any(each.part is Imu for each in inputs)
        if len(self.inputs) > 1:
            raise SettingError(
                f"only one input can be the odometry, not {' and '.join(each.name for each in self.inputs)}"
            )
        self.prior = {"x": Normal(0, 1), "y": Normal(0, 1), "yaw": Uniform(-math.pi, math.pi)}
        self.gives_heading = bool(self.inputs)
        self._reckoner = DeadReckoner(settings, self.inputs[0].timeout if self.inputs else 0.0)

    def calibrations(self) -> list[Calibration]:
        name, scale = (
            "imu.bias" if self._has_gyro else "odometry.yaw_rate_bias",
            self.settings["odometry.scale_error"],
        )
        bias = Calibration("yaw_rate_bias", 0.0, self.settings[name], self.settings[f"{name}_drift"])
        return [bias, Calibration("odometry_scale", 1.0, scale, _SCALE_DRIFT)] if scale else [bias]

    def read(self, event: Event, source: Input) -> _Pose | Velocity | Rates:
        if source.part is Imu:
            return Imu.rates(event, source)
        if source.part is Twist:
            return Twist.velocity(event, source)
        x, y, yaw = checked(event.values, "the odometry", 3, FARTHEST)
        if event.mount is None and not source.has_offset:
            return _Pose((x, y, heading(yaw)))
        forward, left, _, turned = source.placing(event)
        yaw = heading(levelled(yaw, event.orientation, source.mount_of(event)))
        return _Pose(compose((x, y, yaw), (-forward, -left, 0.0)), (forward, left, turned))

    def hear(self, state: _State, entry: Entry) -> tuple[_State, Move | None]:
        """One move cannot show how an error of the heading bends a long way, so that is taken in parts."""
        if state.reckoning is None or state.reckoning.travel.driving - state.anchor.driving < _LONGEST_MOVE:
            return self.reckon(state, entry), None
        later = state._replace(anchor=state.reckoning.travel)
        if state.anchor.blind > later.anchor.blind or isinstance(entry.content, Rates):
            return self.reckon(state, entry), None
        return self.reckon(later, entry), self.between(state, later)

    def reckon(self, state: _State, entry: Entry) -> _State:
        time, new, last = entry.position, entry.content, state.last
        if isinstance(new, Rates):
            return state._replace(gyro=state.gyro.heard(time, new))
        reckoning = state.reckoning or Reckoning(time)
        if isinstance(new, _Pose):
            pose = new.pose
            if isinstance(last, _Pose) and last.mount != new.mount:  # the robot has not moved by that
                reckoning = reckoning._replace(
                    reported=compose(compose(last.pose, last.mount), inverse(new.mount))
                )
        elif (
            isinstance(last, Velocity)
            and reckoning.reported
            and time - reckoning.time <= self._reckoner.timeout
        ):
            mean = Velocity(*((old + now) / 2 for old, now in zip(last, new, strict=True)))
            pose = compose(reckoning.reported, arc(mean, time - reckoning.time))
        else:  # velocities say nothing about a silence
            pose, reckoning = _AWAY, reckoning._replace(reported=None)
        bridged = state.anchor.blind > reckoning.travel.blind
        reckoning = self._reckoner.advance(reckoning, time, pose, bridged, state.gyro.at(time))
        return _State(reckoning, state.anchor, new, state.gyro)

    def advance(self, state: _State, entry: Entry, k: int) -> tuple[_State, Move]:
        reckoning = state.reckoning or Reckoning(entry.position)
        later = _State(reckoning, self._reckoner.travel_at(reckoning, entry.position), state.last, state.gyro)
        return later, self.between(state, later)

    def between(self, earlier: _State, later: _State) -> Move:
        control = self._reckoner.control(earlier.anchor, later.anchor)
        return Move(int(later.anchor != earlier.anchor), 1.0, control, abs(control[3]))

    def outlook(self, state: _State, now: float) -> Outlook:
        reckoning = state.reckoning or Reckoning(now)
        heard = reckoning.reported is not None and now - reckoning.time <= self._reckoner.timeout
        time = reckoning.time if heard else max(now, reckoning.time)
        way = self.between(state, _State(reckoning, self._reckoner.travel_at(reckoning, time)))
        return Outlook(
            time,
            way,
            None,
            reckoning.velocity if heard else ORIGIN,
            reckoning.reported if isinstance(state.last, _Pose) else None,
        )

    def placed(self, state: _State) -> _State:
        reckoning, anchor = state[:2]
        return (
            state
            if reckoning is None or anchor.blind > reckoning.travel.blind
            else state._replace(anchor=reckoning.travel)
        )

    def way(self, earlier: _State, later: _State) -> Way:
        return self.split(self.between(earlier, later))[1]

    def split(self, move: Move) -> tuple[Move, Way]:
        forward, left, turn, driving, position_noise, yaw_noise, *drifts = move.control
        quiet = Move(move.steps, move.dt, (forward, left, turn, driving, 0.0, 0.0, *drifts), move.driving)
        return quiet, Way(forward, left, wrap(turn), position_noise, yaw_noise)

    def velocity(self, state: _State) -> Planar:
        return state.reckoning.velocity if state.reckoning else ORIGIN

    def is_parked(self, state: _State) -> bool:
        return state.reckoning is not None and state.reckoning.velocity == ORIGIN

    def complaint(self, state: _State) -> str:
        jumping = state.reckoning is not None and state.reckoning.jumps > GLITCH_JUMPS
        return "the odometry keeps jumping: check its stamps, and odometry.max_speed" if jumping else ""

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        if hasattr(message, "transform"):
            pose = SimpleNamespace(
                position=message.transform.translation, orientation=message.transform.rotation
            )
            event.source = message.header.frame_id
        else:
            pose = message.pose.pose
        event.values, event.orientation = planar_pose(pose), pose.orientation

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        set_pose(message.pose.pose, *event.values)
