"""A simulated robot with a lidar, touring a building. It shares no code with the matching of scans."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lookahead.ros.simulation.building import Array, generate_building
from lookahead.ros.simulation.robot import advanced, simulation_generator

MIN_RANGE = 0.1  # metres
_TURN_RATE = 1.5  # rad/s, on the spot
_PERSON_RADIUS, _PERSONAL_SPACE = 0.18, 0.7  # metres
_NO_RETURN_SHARE = 0.01


class LidarRobot:
    """Its odometry drifts, its laser turns once for each scan as it drives, and people walk past it."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self._rng = simulation_generator(settings["random_seed"])
        self.building = generate_building(self._rng)
        self.bearings = np.linspace(-math.pi, math.pi, settings["beams"], endpoint=False)
        route = self.building.route
        loop = np.vstack([route, route[:2]])
        steps = np.diff(loop, axis=0)
        yaws = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
        seconds = np.hypot(np.hypot(*steps[:-1].T) / settings["speed"], np.diff(yaws) / _TURN_RATE)
        self._times = np.cumsum([0.0, *seconds])
        self._poses = np.column_stack([loop[:-1], yaws])
        self._head_starts = self._rng.uniform(0.0, self._times[-1], settings["people"])
        self.time = 0.0
        self.odometry: tuple[float, ...] = (0.0, 0.0, 0.0)
        self.speed = self.yaw_rate = 0.0

    def pose_at(self, times: ArrayLike) -> Array:
        """The true x, y and yaw, in the last axis, at any seconds since the start."""
        within = np.mod(times, self._times[-1])
        x, y, yaw = (np.interp(within, self._times, column) for column in self._poses.T)
        return np.stack([x, y, (yaw + math.pi) % math.tau - math.pi], axis=-1)

    def drive(self, dt: float) -> None:
        before, after = self.pose_at([self.time, self.time + dt])
        self.time += dt
        distance, turn = math.dist(before[:2], after[:2]), math.remainder(after[2] - before[2], math.tau)
        slip, wobble = math.sqrt(distance + abs(turn)) * self._rng.normal(0.0, (0.01, 0.01))
        distance = distance * self.settings["true_odometry_scale"] + slip
        turn += wobble + self.settings["true_yaw_rate_bias"] * dt
        self.odometry = advanced(self.odometry, distance, turn)
        self.speed, self.yaw_rate = distance / dt, turn / dt

    def scan(self, start: float, sweep: float) -> Array:
        """The range along each of `bearings`, taken in turn over `sweep` seconds. No return is infinite."""
        count, (forward, left, turned) = len(self.bearings), self.settings["true_offset"]
        x, y, yaw = self.pose_at(start + sweep * np.arange(count) / count).T
        cos, sin = np.cos(yaw), np.sin(yaw)
        starts = np.column_stack([x + cos * forward - sin * left, y + sin * forward + cos * left])
        bearings = yaw + turned + self.bearings
        ranges = np.minimum(self.building.ranges(starts, bearings), self._to_people(start, starts, bearings))
        ranges += self._rng.normal(0.0, self.settings["true_range_noise"], count)
        ranges[(ranges > self.settings["max_range"]) | (self._rng.random(count) < _NO_RETURN_SHARE)] = np.inf
        return ranges

    def _to_people(self, time: float, starts: Array, bearings: Array) -> Array:
        """They walk the route the other way, and keep out of the robot's reach."""
        away = self.pose_at(self._head_starts - time)[:, :2] - starts[0]
        away *= np.maximum(1.0, _PERSONAL_SPACE / np.maximum(np.hypot(*away.T), 1e-9))[:, None]
        east, north = (starts[0] + away).T[:, :, None] - starts.T[:, None, :]
        along = east * np.cos(bearings) + north * np.sin(bearings)
        depth = _PERSON_RADIUS**2 - (east**2 + north**2 - along**2)
        hits = np.where((depth > 0) & (along > 0), along - np.sqrt(np.abs(depth)), np.inf)
        return hits.min(axis=0, initial=np.inf)
