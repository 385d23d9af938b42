"""For any model: what the filter expects, of a reading and of the pose, without changing the filter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.belief import POSE_NAMES, Belief, Measurement
from lookahead.estimator.step import Pose
from lookahead.filter.estimate import Estimate
from lookahead.model import Model, view_of
from lookahead.models.planar import UNKNOWN_YAW_VARIANCE, relative
from lookahead.program.graph import INPUT, MOTION_NOISE, SENSOR_NOISE, STATE, evaluate

_MOST_STEPS_AT_ONCE = 50


class Forecast:
    """Predicts through a silence on the side, so that the estimates do not depend on who asked for a pose."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief
        self._start: Any = None
        self._reached: Any = None
        self._steps = 0

    def after(self, steps: float, dt: float, control: Sequence[float]) -> Estimate:
        belief, present = self._belief, self._belief.snapshot()
        if present is not self._start or steps < self._steps:
            self._start, self._reached, self._steps = present, present, 0
        missing = int(steps) - self._steps
        count = min(missing, _MOST_STEPS_AT_ONCE)
        belief.restore(self._reached)
        for _ in range(count):
            belief.predict(dt * missing / count, control)
        estimate, self._reached, self._steps = belief.estimate, belief.snapshot(), int(steps)
        belief.restore(present)
        return estimate


def residual(
    model: Model, state: NDArray[np.float64], k: int, measurement: Measurement, move: bool
) -> tuple[float, ...]:
    """The reading, less what the state (d,) of step k would give with every noise at its mean."""
    view = view_of(model, measurement.sensor)
    leaves = {
        STATE: state,
        INPUT: np.array([k + move, measurement.dt, *measurement.control, *measurement.context]),
        MOTION_NOISE: np.array([noise.mean for noise in model.motion.noise]),
        SENSOR_NOISE: np.array([noise.mean for noise in view.sensor.noise]),
    }
    expected = evaluate(view.predicted if move else view.outputs, leaves)
    residuals = [z - float(value) for z, value in zip(measurement.z, expected, strict=True)]
    for index in view.sensor.angles:
        residuals[index] = (residuals[index] + math.pi) % math.tau - math.pi
    return tuple(residuals)


def pose_in(estimate: Estimate, names: Sequence[str], time: float) -> Pose:
    """From the components x and y, and z, yaw, vx, vy and yaw_rate where the state has them."""
    state = dict(zip(names, estimate.mode.tolist(), strict=True))
    axes = [names.index(name) for name in POSE_NAMES if name in state]
    covariance = np.diag([0.0, 0.0, UNKNOWN_YAW_VARIANCE])
    covariance[: len(axes), : len(axes)] = estimate.covariance[np.ix_(axes, axes)]
    yaw = math.remainder(state.get("yaw", 0.0), math.tau)
    forward, left, _ = relative((0.0, 0.0, yaw), (state.get("vx", 0.0), state.get("vy", 0.0), 0.0))
    velocity = forward, left, state.get("yaw_rate", 0.0)
    return Pose(time, state["x"], state["y"], state.get("z", 0.0), yaw, covariance, velocity)
