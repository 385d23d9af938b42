"""A particle filter and its latest estimate. Evidence and counts carry on when particles are replaced."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.particle_count import ParticleCount
from lookahead.filter import ParticleFilter
from lookahead.filter.estimate import Estimate
from lookahead.models.covariance import NO_INFORMATION
from lookahead.models.planar import UNKNOWN_YAW_VARIANCE, Planar
from lookahead.settings.schema import Settings

POSE_NAMES = ("x", "y", "yaw")


class Measurement(NamedTuple):
    """The arguments of a filter's step. An empty `z` is a missing reading."""

    z: tuple[float, ...]
    sensor: str
    dt: float
    control: tuple[float, ...]
    context: tuple[float, ...]


class _Snapshot(NamedTuple):
    filter: Any
    estimate: Estimate
    recoveries: int


class Belief:
    def __init__(self, particle_filter: ParticleFilter, settings: Settings) -> None:
        self.filter, self.model = particle_filter, particle_filter.model
        self.count = ParticleCount(settings, self.model)
        self.estimate = particle_filter.estimate()
        self.recoveries = 0
        self._snapshot: _Snapshot | None = None  # until the next change, so that odometry copies nothing
        self._first = self.snapshot()

    @property
    def bytes(self) -> int:
        """What a snapshot holds."""
        return 8 * self.filter.particles * (len(self.model.names) + 2)

    def snapshot(self) -> _Snapshot:
        if self._snapshot is None:
            self._snapshot = _Snapshot(self.filter.snapshot(), self.estimate, self.recoveries)
        return self._snapshot

    def restore(self, snapshot: _Snapshot) -> None:
        if snapshot is not self._snapshot:
            self.filter.restore(snapshot.filter)
            self.estimate, self.recoveries, self._snapshot = snapshot.estimate, snapshot.recoveries, snapshot

    def start(self) -> None:
        """Back to the prior, and to the first random state."""
        self.restore(self._first)

    def generator(self) -> np.random.Generator:
        self._snapshot = None
        return self.filter.generator()

    def weigh(self, measurement: Measurement, move: bool) -> None:
        self._adapt()
        self._take((self.filter.step if move else self.filter.update)(*measurement))

    def predict(self, dt: float, control: Sequence[float]) -> None:
        self._take(self.filter.predict(dt, control))

    def pass_over(self, measurement: Measurement, move: bool, log_fit: float) -> None:
        """A measurement that is not weighed still counts in the evidence, or leaving it out would pay."""
        if move:
            self.predict(measurement.dt, measurement.control)
        total, was_reset = self.estimate.log_evidence + log_fit, move and self.estimate.was_reset
        self.estimate = replace(self.estimate, log_fit=log_fit, log_evidence=total, was_reset=was_reset)
        self._snapshot = None

    def skip_to(self, k: int) -> None:
        self.filter.k, self._snapshot = k, None

    def exchange(self, states: NDArray[np.float64]) -> None:
        """Go on from equally weighted states (N, d) that stand for the same estimate."""
        k = self.filter.k
        self.filter.reset(states=states)
        self.skip_to(k)

    def adopt(self, states: NDArray[np.float64]) -> None:
        """Likewise, for another estimate."""
        before = self.estimate
        self.exchange(states)
        self.estimate = replace(
            self.filter.estimate(), log_evidence=before.log_evidence, log_fit=before.log_fit
        )

    def count_recovery(self) -> None:
        """The track was lost, which ranks with a reset."""
        self.recoveries += 1
        self.estimate = replace(self.estimate, was_reset=True, log_evidence=-math.inf)
        self._snapshot = None

    def draw_prior(self) -> NDArray[np.float64]:
        return self.model.sample_prior(self.count.most, self.generator())

    def draw_around(self, pose: Planar, covariance: NDArray[np.float64]) -> NDArray[np.float64]:
        """The prior, but for those of x, y and yaw of which the covariance (3, 3) says anything."""
        states, rng = self.draw_prior(), self.generator()
        poses = pose + rng.standard_normal((len(states), 3)) @ np.linalg.cholesky(covariance).T
        if covariance[2, 2] >= UNKNOWN_YAW_VARIANCE:
            poses[:, 2] = rng.uniform(-math.pi, math.pi, len(states))
        for axis, name in enumerate(POSE_NAMES):
            if name in self.model.names and (name == "yaw" or covariance[axis, axis] < NO_INFORMATION):
                states[:, self.model.names.index(name)] = poses[:, axis]
        return states

    def _adapt(self) -> None:
        if (wanted := self.count.wanted(self.filter)) != self.filter.particles:
            self.filter.resize(wanted)

    def _take(self, estimate: Estimate) -> None:
        estimate.log_evidence = self.estimate.log_evidence + estimate.log_fit
        self.estimate, self._snapshot = estimate, None
        # A model whose states grow without bound overflows in the end, and NaN must never be published.
        if not math.isfinite(sum(estimate.covariance.diagonal().tolist()) + sum(estimate.mode.tolist())):
            self.adopt(self.draw_prior())
            self.count_recovery()
