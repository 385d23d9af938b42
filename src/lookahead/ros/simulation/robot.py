"""A simulated robot among beacons. It shares no code with the model that estimates it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError


def simulation_generator(seed: int) -> np.random.Generator:
    """A stream apart from the filter's, which may have the same seed. A negative seed draws a fresh one."""
    return np.random.default_rng([seed, *b"simulation"] if seed >= 0 else None)


class SimulatedRobot:
    """Drives a circle. Its odometry drifts, and its ranges read long, with now and then an echo."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._beacons = [
            (name.removeprefix("beacons."), place)
            for name, place in sorted(settings.items())
            if name.startswith("beacons.")
        ]
        if not self._beacons:
            raise LookaheadError("the robot has no beacons: set beacons.NAME to [x, y]")
        self._rng = simulation_generator(settings["random_seed"])
        self._readings = 0
        self.pose: tuple[float, ...] = tuple(settings["initial_pose"])
        self.odometry: tuple[float, ...] = (0.0, 0.0, 0.0)
        self.speed = settings["speed"]
        self.yaw_rate = settings["speed"] / settings["radius"]

    def drive(self, dt: float) -> None:
        distance, turn = self.speed * dt, self.yaw_rate * dt
        self.pose = advanced(self.pose, distance, turn)
        slip, wobble = math.sqrt(distance) * self._rng.normal(0.0, (0.01, 0.005))
        drift = self._settings["true_yaw_rate_bias"] * dt
        self.odometry = advanced(self.odometry, distance + slip, turn + wobble + drift)

    def measure(self) -> tuple[str, float]:
        """The name of the next beacon in turn, and the range to it."""
        name, place = self._beacons[self._readings % len(self._beacons)]
        self._readings += 1
        distance = math.dist((*self.pose[:2], 0.0)[: len(place)], place)
        reading = self._rng.normal(
            distance * self._settings["true_range_scale"], self._settings["true_range_noise"]
        )
        if self._rng.random() < self._settings["true_outlier_share"]:
            reading += self._rng.uniform(0.5, 3.0)
        return name, max(float(reading), 0.0)


def advanced(pose: tuple[float, ...], distance: float, turn: float) -> tuple[float, ...]:
    x, y, yaw = pose
    heading = yaw + turn / 2
    return (
        float(x + distance * math.cos(heading)),
        float(y + distance * math.sin(heading)),
        math.remainder(yaw + turn, math.tau),
    )
