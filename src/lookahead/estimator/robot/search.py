"""Finds a robot from its last few readings and the odometry between them, with no guess of where it is.

Candidates are drawn from the readings: on a range's circle, or at a fix. They are then annealed towards the
posterior of the whole window, by tempered resampling and differential-evolution Metropolis moves. So what the
readings leave open, such as the heading of a robot that has not moved, stays open.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.robot.readings import Reading
from lookahead.models.beacons import RANGE_SCALE, YAW, X, Y
from lookahead.models.planar import compose, inverse

Array = NDArray[np.float64]

_CANDIDATES = 1000
_MOST_STAGES = 30
_MOVES = 3  # at each stage
_TAIL = 6.0  # degrees of freedom of the residuals' Student distribution: an outlier must not veto a candidate


class Seen(NamedTuple):
    """A reading, and the `beacons` model's control that leads from its moment to the present."""

    reading: Reading
    control: Sequence[float]


class Search:
    """Candidates are rows of x, y, yaw and range scale. A fix counts as a range of zero to a point."""

    def __init__(self, window: Sequence[Seen], scale_error: float, yaw_rate_bias: float) -> None:
        rows: list[tuple[float, ...]] = []
        headings = []
        for reading, control in window:
            forward, left, turn, driving, position_noise, yaw_noise = control[:6]
            then = compose(inverse((forward, left, turn)), (reading.mount[0], reading.mount[1], 0.0))
            yaw_variance = yaw_noise**2 + (yaw_rate_bias * driving) ** 2
            variance = position_noise**2 + yaw_variance * (forward**2 + left**2) / 3
            if reading.covariance is None:
                x, y, height, noise = reading.context[:4]
                rows.append((*then[:2], x, y, height, reading.z[0], variance + noise**2, 1))
            else:
                own = reading.covariance.diagonal()
                rows.append((*then[:2], *reading.z[:2], 0.0, 0.0, variance + own[:2].max(), 2))
                if len(reading.z) == 3:
                    headings.append((reading.z[2] + turn, yaw_variance + own[2]))
        table = np.array(rows).T
        self._sensor, self._target = table[0] + 1j * table[1], table[2] + 1j * table[3]
        self._height, self._range, self._variance, self._dimensions = table[4:]
        self._heading, self._heading_variance = np.array(headings).reshape(-1, 2).T
        self._scale_error = max(scale_error, 1e-9)

    def run(self, rng: np.random.Generator) -> Array:
        """Equally weighted candidates (N, 4)."""
        candidates = self._draw(rng)
        fit, power = self.log_fit(candidates), 0.0
        for _ in range(_MOST_STAGES):
            rise = _rise(fit, 1 - power)
            power += rise
            weights = np.cumsum(np.exp(rise * (fit - fit.max())))
            kept = weights.searchsorted(
                (np.arange(_CANDIDATES) + rng.random()) * (weights[-1] / (_CANDIDATES + 1e-6))
            )
            candidates, fit = candidates[kept], fit[kept]
            for _ in range(_MOVES):
                self._move(candidates, fit, power, rng)
            if power > 1 - 1e-9:
                break
        return candidates

    def log_fit(self, states: Array) -> Array:
        """The window's log-likelihood for each of the states (N, 4 or more), less that of a perfect fit."""
        fit = np.log1p(self._squared_residuals(states) / _TAIL) @ (-(_TAIL + self._dimensions) / 2)
        if len(self._heading):
            squared = _wrapped(states[:, YAW, None] - self._heading) ** 2 / self._heading_variance
            fit -= (_TAIL + 1) / 2 * np.log1p(squared / _TAIL).sum(axis=1)
        return fit

    def explained_share(self, state: Array) -> float:
        """Of the readings, within three standard deviations."""
        return float(np.mean(self._squared_residuals(state[None]) < 9))

    def _squared_residuals(self, states: Array) -> Array:
        offset = np.exp(1j * states[:, YAW, None]) * self._sensor
        offset += (states[:, X] + 1j * states[:, Y])[:, None]
        offset -= self._target
        distance = np.sqrt(offset.real**2 + offset.imag**2 + self._height**2)
        distance *= np.where(self._dimensions == 1, states[:, RANGE_SCALE, None], 1.0)
        return (distance - self._range) ** 2 / self._variance

    def _draw(self, rng: np.random.Generator) -> Array:
        precision = 1 / self._variance
        row = rng.choice(len(precision), _CANDIDATES, p=precision / precision.sum())
        yaw, bearing = rng.uniform(-math.pi, math.pi, (2, _CANDIDATES))
        scale = np.maximum(rng.normal(1, self._scale_error, _CANDIDATES), 0.1)
        radius = np.sqrt(np.maximum((self._range[row] / scale) ** 2 - self._height[row] ** 2, 0))
        blur = np.sqrt(self._variance[row]) * ([1, 1j] @ rng.standard_normal((2, _CANDIDATES)))
        place = (
            self._target[row] + radius * np.exp(1j * bearing) + blur - np.exp(1j * yaw) * self._sensor[row]
        )
        return np.column_stack([place.real, place.imag, yaw, scale])

    def _move(self, candidates: Array, fit: Array, power: float, rng: np.random.Generator) -> None:
        """In place. The difference of two others has the posterior's own size and direction."""
        first, second = rng.integers(_CANDIDATES, size=(2, _CANDIDATES))
        difference = candidates[first] - candidates[second]
        difference[:, YAW] = _wrapped(difference[:, YAW])
        proposed = candidates + difference * 10 ** rng.uniform(-1.2, 0, (_CANDIDATES, 1))
        proposed[:, YAW] = _wrapped(proposed[:, YAW])
        proposed_fit = self.log_fit(proposed)
        prior = (
            (candidates[:, RANGE_SCALE] - 1) ** 2 - (proposed[:, RANGE_SCALE] - 1) ** 2
        ) / self._scale_error**2
        accepted = -rng.exponential(size=_CANDIDATES) < power * (proposed_fit - fit) + prior / 2
        candidates[accepted], fit[accepted] = proposed[accepted], proposed_fit[accepted]


def _rise(fit: Array, most: float) -> float:
    """A rise of the likelihood's power that leaves an effective sample size of a third or more."""
    rise, below_best = most, fit - fit.max()
    while (weights := np.exp(rise * below_best)).sum() ** 2 < (weights @ weights) * len(fit) / 3:
        rise /= 1.5
    return rise


def _wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi
