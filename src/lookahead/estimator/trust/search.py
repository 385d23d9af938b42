"""Finds the states that explain a window of readings, for any model, with no guess of where it is.

Candidates for the state at the first reading are drawn from that reading if its part can, and else at all
scales around the track. They are annealed towards the window's posterior by tempered resampling and
differential-evolution Metropolis moves. So what the readings leave open, such as a parked robot's heading,
stays open.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lookahead.angles import wrap
from lookahead.estimator.belief import Belief
from lookahead.filter.innovation import Innovation, in_blocks
from lookahead.models.events import MAX_VALUE
from lookahead.models.parts import Move, Reading, SensorPart
from lookahead.native.lanes import BLOCK

_CANDIDATES = 4 * BLOCK
_MOST_STAGES = 50
_MOVES = 3  # at each stage
_POWER = 0.5  # of the likelihood at the end: the filter then weighs the same readings again
_TAIL = 6.0  # degrees of freedom of the residuals' Student distribution: an outlier must not veto a candidate
_ABOVE_USUAL = 2.0  # the log-likelihood of a perfect fit, for a sensor that gives no residuals
_KEPT_ANGLE, _KEPT_ODDS = 0.1, 4.0  # a robot that is moved keeps its heading within this, at these odds


class Seen(NamedTuple):
    """A reading, with what the track made of it."""

    time: float
    input: str
    part: SensorPart
    reading: Reading
    steps: tuple[tuple[int, Move], ...]  # each k and single move since the reading before it in the window
    motion: Any  # the motion's state
    innovations: Sequence[Innovation | None]
    mode: np.ndarray  # of the track, after it

    @property
    def in_place(self) -> tuple[int, Move]:
        k, move = self.steps[-1]
        return k, move._replace(steps=0)


class Search:
    """With `keeps_calibration`, what the track has learnt of its sensors still holds."""

    def __init__(
        self, belief: Belief, window: Sequence[Seen], has_track: bool, keeps_calibration: bool
    ) -> None:
        self._belief, self._window, self._has_track = belief, _without_scans(window), has_track
        window = self._window
        model, spread = belief.model, np.sqrt(belief.estimate.covariance.diagonal())
        self._is_angle = np.isin(model.names, model.angles)
        self._is_place = np.isin(model.names, ("x", "y") if belief.has_pose else ())
        self._centre = np.array([noise.centre for noise in model.prior.values()])
        self._scale = np.array([noise.spread + 1e-12 for noise in model.prior.values()])
        if has_track:
            known = ~belief.is_calibration | keeps_calibration
            scale = np.where(
                belief.is_calibration,
                np.minimum(2 * spread + 1e-12, self._scale),
                np.hypot(np.hypot(spread, self._scale), (window[0].mode - self._centre) * ~self._is_place),
            )
            self._centre, self._scale = (
                np.where(known, window[0].mode, self._centre),
                np.where(known, scale, self._scale),
            )
        innovations = [each for seen in window for each in seen.innovations]
        self._counts = np.array([each is not None for each in innovations])
        self._variance = np.array([each.noise**2 + 1e-18 for each in innovations if each]).reshape(-1, 1)

    def run(self, rng: np.random.Generator) -> np.ndarray:
        """Equally weighted states (N, d), at the window's first reading."""
        with np.errstate(all="ignore"):
            candidates = self._draw(rng)
            # The motion's noise builds up along the window, and widens its later readings.
            strayed = self._residuals(
                np.tile(candidates[self._log_fit(candidates).argmax()], (BLOCK, 1)), rng
            )
            self._variance = self._variance + np.nan_to_num(strayed.var(axis=1, keepdims=True))
            fit, power = self._log_fit(candidates), 0.0
            for _ in range(_MOST_STAGES):
                power += (rise := _rise(fit, _POWER - power))
                reached = np.cumsum(np.exp(rise * (fit - fit.max())))
                kept = reached[:-1].searchsorted(
                    (np.arange(_CANDIDATES) + rng.random()) * reached[-1] / _CANDIDATES
                )
                candidates, fit = candidates[kept], fit[kept]
                for _ in range(_MOVES):
                    self._move(candidates, fit, power, rng)
                if power > _POWER - 1e-9:
                    break
        return candidates

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        belief, first, shape = self._belief, self._window[0], (_CANDIDATES, len(self._centre))
        offsets = np.where(belief.is_calibration, rng.standard_normal(shape), rng.standard_t(3, shape))
        offsets[:, self._is_place] *= 10 ** rng.uniform(-1, 3, (_CANDIDATES, 1))
        offsets[:, self._is_angle] = 0.0
        candidates = self._centre + self._scale * offsets
        candidates += self._is_angle * rng.uniform(-math.pi, math.pi, shape)
        if (
            belief.has_pose
            and any(first.innovations)
            and (poses := first.part.poses(first.reading, _CANDIDATES, rng)) is not None
        ):
            # The rest is for a first reading that is wrong itself.
            belief.put_poses(candidates[: -_CANDIDATES // 8], poses[: -_CANDIDATES // 8])
        if self._has_track:
            near = self._centre + _KEPT_ANGLE * rng.standard_normal(shape)
            candidates = np.where(
                self._is_angle & (rng.random((_CANDIDATES, 1)) < _KEPT_ODDS / (1 + _KEPT_ODDS)),
                near,
                candidates,
            )
        return candidates

    def _log_prior(self, states: np.ndarray) -> np.ndarray:
        offsets = states - self._centre
        squares = (offsets / self._scale) ** 2
        logs = np.where(self._belief.is_calibration, -0.5 * squares, -2 * np.log1p(squares / 3))
        kept = (
            np.exp(-0.5 * (wrap(offsets[:, self._is_angle]) / _KEPT_ANGLE) ** 2) * math.tau**0.5 / _KEPT_ANGLE
        )
        return logs[:, ~(self._is_angle | self._is_place)].sum(axis=1) + np.log1p(
            kept * _KEPT_ODDS * self._has_track
        ).sum(axis=1)

    def _log_fit(self, states: np.ndarray) -> np.ndarray:
        squares = self._residuals(states) ** 2 / self._variance
        return np.fmax(-(_TAIL + 1) / 2 * np.log1p(squares / _TAIL).sum(axis=0), -1e9)

    def _residuals(self, states: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """(values, N). With a generator, one block of states moves with noise."""
        blocks = in_blocks(states)
        found: list[np.ndarray] = []
        for seen in self._window:
            probe, reading = self._belief.probe(seen.reading.sensor), seen.reading
            for k, (count, dt, control, _) in seen.steps if found else [seen.in_place]:
                if rng:  # the noise is the same sample at every step
                    blocks = np.ascontiguousarray(rng.permutation(blocks, axis=2))
                misses = probe.follow(
                    blocks, reading.z, count > 0, k, dt, control, reading.context, noisy=bool(rng)
                )
            if not probe.gives_residuals:
                usual = self._belief.usual_fits.get(reading.sensor, 0.0) + _ABOVE_USUAL
                misses = np.sqrt(2 * np.clip(usual - misses, 0.0, MAX_VALUE))
            found.append(misses)
        return (
            np.concatenate(found, axis=1)[:, self._counts]
            .transpose(1, 0, 2)
            .reshape(len(self._variance), len(states))
        )

    def _move(self, candidates: np.ndarray, fit: np.ndarray, power: float, rng: np.random.Generator) -> None:
        """In place. The difference of two others has the posterior's own size and direction."""
        first, second = rng.integers(_CANDIDATES, size=(2, _CANDIDATES))
        difference = candidates[first] - candidates[second]
        difference[:, self._is_angle] = wrap(difference[:, self._is_angle])
        proposed = candidates + difference * 10 ** rng.uniform(-1.2, 0, (_CANDIDATES, 1))
        proposed_fit = self._log_fit(proposed)
        gain = power * (proposed_fit - fit) + self._log_prior(proposed) - self._log_prior(candidates)
        accepted = (-rng.exponential(size=_CANDIDATES) < gain) & (np.abs(proposed) < MAX_VALUE).all(axis=1)
        candidates[accepted], fit[accepted] = proposed[accepted], proposed_fit[accepted]


def _without_scans(window: Sequence[Seen]) -> list[Seen]:
    """They have no residuals. Their moves go to the next reading."""
    kept: list[Seen] = []
    steps: tuple[tuple[int, Move], ...] = ()
    for seen in window:
        steps += seen.steps
        if not seen.part.locator:
            kept, steps = [*kept, seen._replace(steps=steps)], ()
    return kept


def _rise(fit: np.ndarray, most: float) -> float:
    """A rise of the likelihood's power that leaves an effective sample size of a third or more."""
    rise, below_best = most, fit - fit.max()
    while (weights := np.exp(rise * below_best)).sum() ** 2 < (weights @ weights) * len(fit) / 3:
        rise /= 1.5
    return rise
