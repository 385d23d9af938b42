"""The pose between readings: the heaviest mode, carried on by the model's own motion, linearised."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lookahead.angles import wrap
from lookahead.estimator.belief import Belief
from lookahead.estimator.outcome import UNESTIMATED, Pose
from lookahead.model import motion_graph
from lookahead.models.parts import Move, Outlook
from lookahead.models.planar import ORIGIN, POSE_NAMES, UNKNOWN_YAW_VARIANCE, compose, inverse, relative
from lookahead.program.graph import INPUT, MOTION_NOISE, STATE, evaluate

_MOST_STEPS_AT_ONCE = 50
_NUDGE = 1e-4  # for the slopes


class Forecast:
    """It leaves the filter alone, so that the estimates do not depend on who asked for a pose."""

    def __init__(self, belief: Belief) -> None:
        self._belief, model = belief, belief.model
        self._moved = motion_graph(model, wrapped=False)
        self._centres = np.array([noise.centre for noise in model.motion.noise])
        self._spreads = np.array([noise.spread for noise in model.motion.noise])
        self._reached: Any = None, 0  # in a silence: from which estimate, after how many steps, and where

    def pose(self, outlook: Outlook) -> Pose:
        """From the components x and y, and z, yaw, vx, vy and yaw_rate where the state has them."""
        names, (mode, full) = self._belief.model.names, self._after(self._belief.completed(outlook.move))
        state = dict(zip(names, mode.tolist(), strict=True))
        axes = [names.index(name) for name in POSE_NAMES if name in state]
        covariance = np.diag([0.0, 0.0, UNKNOWN_YAW_VARIANCE])
        covariance[: len(axes), : len(axes)] = full[np.ix_(axes, axes)]
        if covariance[2, 2] > UNKNOWN_YAW_VARIANCE:
            shrink = np.array([1, 1, math.sqrt(UNKNOWN_YAW_VARIANCE / covariance[2, 2])])
            covariance *= np.outer(shrink, shrink)
        x, y, yaw = pose = compose((state["x"], state["y"], state.get("yaw", 0.0)), outlook.step or ORIGIN)
        forward, left, _ = relative((0.0, 0.0, yaw), (state.get("vx", 0.0), state.get("vy", 0.0), 0.0))
        velocity = outlook.velocity or (forward, left, state.get("yaw_rate", 0.0))
        bias = state.get("yaw_rate_bias", 0.0) if outlook.velocity and velocity != ORIGIN else 0.0
        result = Pose(
            outlook.time,
            x,
            y,
            state.get("z", 0.0),
            wrap(yaw),
            covariance,
            (velocity[0], velocity[1], velocity[2] - bias),
            odometry=outlook.odometry,
            z_variance=float(full.diagonal()[names.index("z")]) if "z" in state else UNESTIMATED,
            velocity_covariance=None if outlook.velocity else _velocity_covariance(names, full, yaw),
            yaw_rate_bias=bias,
        )
        if outlook.odometry and result.has_heading:
            return replace(result, map_to_odom=compose(pose, inverse(outlook.odometry)))
        return result

    def _after(self, move: Move) -> tuple[np.ndarray, np.ndarray]:
        estimate, (start, done, *reached) = self._belief.estimate, self._reached
        if start is not estimate or not 1 < done <= move.steps:
            done, reached = 0, [estimate.mode, estimate.covariance]
        mode, covariance = reached
        count = min(move.steps - done, _MOST_STEPS_AT_ONCE)
        for index in range(count):
            inputs = [estimate.k + done + index + 1, move.dt * (move.steps - done) / count, *move.control]
            moved, widened = self._step(mode, covariance, np.array(inputs))
            if np.isfinite(widened).all():  # NaN must never be published
                mode, covariance = moved, widened
        self._reached = estimate, move.steps, mode, covariance
        return mode, covariance

    def _step(
        self, mode: np.ndarray, covariance: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        size, nudges = len(mode), np.concatenate([np.full(len(mode), _NUDGE), self._spreads])
        points = (
            np.concatenate([mode, self._centres])[:, None] + np.c_[np.zeros(len(nudges)), np.diag(nudges)]
        )
        results = evaluate(self._moved, {STATE: points[:size], MOTION_NOISE: points[size:], INPUT: inputs})
        moved = np.array(np.broadcast_arrays(*results, points[0]))[:-1]
        with np.errstate(all="ignore"):
            changes = moved[:, 1:] - moved[:, :1]
            slopes, pushes = changes[:, :size] / _NUDGE, changes[:, size:]
            widened = slopes @ covariance @ slopes.T + pushes @ pushes.T
            return moved[:, 0], (widened + widened.T) / 2


def _velocity_covariance(names: Sequence[str], full: np.ndarray, yaw: float) -> np.ndarray | None:
    """Of forward, left and yaw rate."""
    if "vx" not in names or "vy" not in names:
        return None
    axes = [names.index(name) for name in ("vx", "vy", "yaw_rate") if name in names]
    covariance, cos, sin = UNESTIMATED * np.eye(3), math.cos(yaw), math.sin(yaw)
    covariance[: len(axes), : len(axes)] = full[np.ix_(axes, axes)]
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.asarray(turn @ covariance @ turn.T)
