"""The velocity to publish: the odometry's own, or else the state's, or else a line through the last poses."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.outcome import UNESTIMATED, Pose
from lookahead.models.planar import PLANAR_AXES, Planar

_WINDOW_SECONDS, _LEAST_POSES = 0.5, 3
_LEAST_VARIANCE = 1e-6  # poses that lie exactly on a line do not make a velocity exact
_JUMP, _JUMP_SPEEDS = 0.1, 3.0  # a step beyond this much plus so many times the speed's is no driving


class Twist(NamedTuple):
    """Forward, left and yaw rate, and their covariance (3, 3)."""

    velocity: Planar
    covariance: NDArray[np.float64]


_UNKNOWN = UNESTIMATED * np.eye(3)


class Twists:
    def __init__(self, is_fed_velocities: bool, has_gyro: bool) -> None:
        self._is_fed_velocities, self._has_gyro = is_fed_velocities, has_gyro
        self._reported: tuple[float, Any] | None = None
        self._poses: deque[tuple[float, Planar]] = deque()
        self._is_of_odometry = False

    def note(self, time: float, twist: Any) -> None:
        """A TwistWithCovariance of the robot's base. Odometry that has given only zeros has none."""
        if self._reported is not None or any(_planar(twist)):
            self._reported = time, twist

    def at(self, pose: Pose) -> Twist:
        """Ask once for each pose, in the order of their times."""
        self._remember(pose)
        reported = self._reported[1] if self._reported and self._reported[0] == pose.time else None
        if reported is not None and all(map(math.isfinite, velocity := _planar(reported))):
            covariance = np.reshape(reported.covariance, (6, 6))[np.ix_(PLANAR_AXES, PLANAR_AXES)]
            if not np.isfinite(covariance).all():
                covariance = np.zeros((3, 3))
            if (is_missing := covariance.diagonal() <= 0).any():  # REP 145
                covariance = np.diag(np.where(is_missing, self._fitted(pose)[1], covariance).diagonal())
            return Twist(velocity, covariance)
        if pose.odometry is None and pose.velocity_covariance is not None:
            return Twist(pose.velocity, pose.velocity_covariance)
        fitted = self._fitted(pose)
        return fitted._replace(velocity=pose.velocity) if self._is_fed_velocities else fitted

    def _remember(self, pose: Pose) -> None:
        poses, place = self._poses, pose.odometry or (pose.x, pose.y, pose.yaw)
        if poses and (pose.time <= poses[-1][0] or self._has_jumped(pose, place)):
            poses.clear()
        poses.append((pose.time, place))
        self._is_of_odometry = pose.odometry is not None
        while len(poses) > _LEAST_POSES and pose.time - poses[0][0] > _WINDOW_SECONDS:
            poses.popleft()

    def _has_jumped(self, pose: Pose, place: Planar) -> bool:
        if pose.odometry is None or not self._is_of_odometry:
            return self._is_of_odometry or pose.odometry is not None
        (time, before), (forward, left, turn) = self._poses[-1], pose.velocity
        reach = _JUMP_SPEEDS * (pose.time - time)
        return math.dist(before[:2], place[:2]) > _JUMP + reach * math.hypot(forward, left) or abs(
            math.remainder(place[2] - before[2], math.tau)
        ) > _JUMP + reach * abs(turn)

    def _fitted(self, pose: Pose) -> Twist:
        if len(self._poses) < _LEAST_POSES:
            return Twist(pose.velocity, _UNKNOWN)
        times = np.array([time - pose.time for time, _ in self._poses])
        places = np.array([place for _, place in self._poses])
        places[:, 2] = np.unwrap(places[:, 2])
        has_heading = self._is_of_odometry or pose.has_heading
        # On an arc, the line's direction is the heading halfway.
        yaw = places[:, 2].mean() if has_heading else pose.yaw
        times, places = times - times.mean(), places - places.mean(axis=0)
        slopes = times @ places / (times @ times)
        misses = places - np.outer(times, slopes)
        scatter = misses.T @ misses / (len(times) - 2) / (times @ times)
        if not self._is_of_odometry:  # estimates err together, so their scatter says too little
            scatter += pose.covariance / np.ptp(times) ** 2
        cos, sin = math.cos(yaw), math.sin(yaw)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        covariance = turn @ scatter @ turn.T + _LEAST_VARIANCE * np.eye(3)
        forward, left, rate = (turn @ slopes).tolist()
        if not has_heading:
            rate, covariance[2], covariance[:, 2] = 0.0, 0.0, (0.0, 0.0, UNESTIMATED)
        elif self._is_of_odometry and not self._has_gyro:  # else the bias is not the odometry's
            rate -= pose.yaw_rate_bias
        return Twist((forward, left, rate), covariance)


def _planar(twist: Any) -> Planar:
    return twist.twist.linear.x, twist.twist.linear.y, twist.twist.angular.z
