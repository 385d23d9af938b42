"""Odometry made continuous: jumps and standstill drift are left out, and silence is counted as blind time."""

import math
from typing import NamedTuple

from lookahead.angles import wrap
from lookahead.models.planar import ORIGIN, Planar, compose, relative
from lookahead.settings.schema import Settings

# Over a shorter time, a speed is mostly jitter of the stamps and ticks of the encoders.
_SPEED_SECONDS = 0.05
# How near its origin restarted odometry begins, beyond one message's motion. In metres and in radians.
_AT_ORIGIN = 0.05
GLITCH_JUMPS = 2  # one wild message leaps away and back. After more, the last velocity is no guide


class Travel(NamedTuple):
    """Where dead reckoning has led, and the totals that its error grows with. The yaw is not wrapped."""

    pose: Planar = ORIGIN
    distance: float = 0.0
    turned: float = 0.0
    driving: float = 0.0  # seconds
    blind: float = 0.0  # seconds without odometry
    strayed: float = 0.0  # the variance of the position that those seconds have added
    by_gyro: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the distance, the turning and the driving


class Reckoning(NamedTuple):
    """The state after an odometry message."""

    time: float
    reported: Planar | None = None
    travel: Travel = Travel()
    velocity: Planar = ORIGIN  # forward, left, yaw rate; zero while the robot stands still
    interval: float = 0.0  # since the message before
    unmeasured: tuple[float, Planar] = (0.0, ORIGIN)  # the seconds and motion since the velocity was taken
    jumps: int = 0  # in a row
    gyro: tuple[int, float] | None = None  # its run and its angle at that time


class DeadReckoner:
    """`timeout` is how long the last velocity stands in for silent odometry."""

    def __init__(self, settings: Settings, timeout: float) -> None:
        self.timeout = timeout
        self._settings, self._imu = settings.group("odometry"), settings.group("imu")

    def travel_at(self, state: Reckoning, time: float) -> Travel:
        gap = time - state.time
        travel = state.travel
        if gap > 0 and state.velocity != ORIGIN:
            seconds = min(gap, self.timeout)
            travel = _moved(travel, arc(state.velocity, seconds), seconds, state.gyro is not None)
        return self._blinded(travel, state, gap - self.timeout) if gap > self.timeout else travel

    def advance(
        self,
        state: Reckoning,
        time: float,
        reported: Planar,
        bridged: bool,
        gyro: tuple[int, float] | None = None,
    ) -> Reckoning:
        """`bridged`: the filter has followed the robot through a silence, whose motion must count once."""
        gap = time - state.time
        if state.reported is None:
            return Reckoning(time, reported, self.travel_at(state, time), gyro=gyro)
        forward, left, turn = relative(state.reported, reported)
        step = forward, left, wrap(turn)
        jumped = self._has_jumped(state, state.reported, reported, step, gap)
        if bridged:
            velocity = ORIGIN if jumped or gap <= 0 else self._velocity(step, gap)
            return Reckoning(time, reported, self.travel_at(state, time), velocity, gyro=gyro)
        if jumped:
            coasted = min(gap, 2 * state.interval, self.timeout) if state.jumps < GLITCH_JUMPS else 0.0
            travel = self._blinded(self.travel_at(state, state.time + coasted), state, gap - coasted)
            return state._replace(
                time=time, reported=reported, travel=travel, jumps=state.jumps + 1, gyro=gyro
            )
        by_gyro = bool(gyro and state.gyro and gyro[0] == state.gyro[0])
        # The wheels say whether the robot stands still, since a gyro's bias looks like turning.
        was_turning = abs(step[2]) > self._settings["still_turn_rate"] * gap
        is_slow = math.hypot(forward, left) <= self._settings["still_speed"] * gap
        if gyro and state.gyro and by_gyro and (was_turning or not is_slow):
            change = gyro[1] - state.gyro[1] - step[2]
            step = compose((0.0, 0.0, change / 2), (forward, left, step[2] + change / 2))
        velocity, seconds, motion = (
            state.velocity,
            state.unmeasured[0] + gap,
            compose(state.unmeasured[1], step),
        )
        if seconds >= _SPEED_SECONDS:
            was_still, velocity = velocity == ORIGIN, self._velocity(motion, seconds)
            if was_still:  # what was held back while it might have been drift
                step = motion
            seconds, motion = 0.0, ORIGIN
        # The stamps' gap may be a clock's step, so it does not count in full as time in which a gyro drifted.
        travel = (
            state.travel
            if velocity == ORIGIN
            else _moved(state.travel, step, min(gap, 10 * self.timeout), by_gyro)
        )
        return Reckoning(time, reported, travel, velocity, gap, (seconds, motion), 0, gyro)

    def control(self, start: Travel, end: Travel) -> tuple[float, ...]:
        """Forward, left, turn, the seconds of driving, and the standard deviations of position and yaw."""
        noise = self._settings
        distance, driving = abs(end.distance - start.distance), end.driving - start.driving
        yaw_variance, turned = (
            noise["blind_noise"] ** 2 * abs(end.blind - start.blind),
            abs(end.turned - start.turned),
        )
        by_wheels = distance
        if end.by_gyro != start.by_gyro:
            its_distance, its_turn, seconds = (
                abs(b - a) for a, b in zip(start.by_gyro, end.by_gyro, strict=True)
            )
            yaw_variance += self._imu["noise"] ** 2 * seconds + self._imu["turn_noise"] ** 2 * its_turn
            by_wheels, turned = max(distance - its_distance, 0.0), max(turned - its_turn, 0.0)
        yaw_variance += noise["heading_noise"] ** 2 * by_wheels + noise["turn_noise"] ** 2 * turned
        if end.by_gyro[2]:  # the bias is the gyro's, and does not act while that is silent
            driving = end.by_gyro[2] - start.by_gyro[2]
        return (
            *relative(start.pose, end.pose),
            driving,
            math.sqrt(noise["position_noise"] ** 2 * distance + abs(end.strayed - start.strayed)),
            min(math.sqrt(yaw_variance), math.tau),
        )

    def _blinded(self, travel: Travel, state: Reckoning, seconds: float) -> Travel:
        noise = self._settings["blind_noise"] + math.hypot(*state.velocity[:2])
        return travel._replace(blind=travel.blind + seconds, strayed=travel.strayed + noise * noise * seconds)

    def _has_jumped(
        self, state: Reckoning, before: Planar, reported: Planar, step: Planar, gap: float
    ) -> bool:
        distance, turn, seconds = math.hypot(step[0], step[1]), abs(step[2]), max(gap, _SPEED_SECONDS)
        if (
            distance > self._settings["max_speed"] * seconds
            or turn > self._settings["max_turn_rate"] * seconds
        ):
            return True
        # A restart near the origin is slow enough to pass for driving, but it leads there, and unforeseen.
        forward, left, turn = arc(state.velocity, min(gap, 2 * state.interval))
        reach, swing = _AT_ORIGIN + math.hypot(forward, left), _AT_ORIGIN + abs(turn)
        away, turned = math.hypot(reported[0], reported[1]), abs(wrap(reported[2]))
        if away > reach or turned > swing:
            return False
        return (
            math.hypot(before[0], before[1]) > away + _AT_ORIGIN
            and math.hypot(step[0] - forward, step[1] - left) > reach
        ) or (abs(wrap(before[2])) > turned + _AT_ORIGIN and abs(step[2] - turn) > swing)

    def _velocity(self, motion: Planar, seconds: float) -> Planar:
        forward, left, _ = compose((0.0, 0.0, -motion[2] / 2), motion)
        # After a long gap, a low mean speed does not show that the robot stood still.
        span = min(seconds, self.timeout)
        still = (
            math.hypot(forward, left) < self._settings["still_speed"] * span
            and abs(motion[2]) < self._settings["still_turn_rate"] * span
        )
        return ORIGIN if still else (forward / seconds, left / seconds, motion[2] / seconds)


def arc(velocity: Planar, seconds: float) -> Planar:
    half_turn = velocity[2] * seconds / 2
    return compose((0.0, 0.0, half_turn), (velocity[0] * seconds, velocity[1] * seconds, half_turn))


def _moved(travel: Travel, step: Planar, seconds: float, by_gyro: bool) -> Travel:
    distance, turned, own = math.hypot(step[0], step[1]), abs(step[2]), travel.by_gyro
    return Travel(
        compose(travel.pose, step),
        travel.distance + distance,
        travel.turned + turned,
        travel.driving + seconds,
        travel.blind,
        travel.strayed,
        (own[0] + distance, own[1] + turned, own[2] + seconds) if by_gyro else own,
    )
