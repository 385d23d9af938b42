"""A particle filter and its latest estimate. Evidence and counts carry on when particles are replaced."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lookahead.angles import wrap
from lookahead.estimator.particle_count import ParticleCount
from lookahead.estimator.trust.policy import DISAGREES
from lookahead.filter import ParticleFilter
from lookahead.filter.estimate import Estimate
from lookahead.filter.innovation import WILD, FitProbe, Innovation, probe_of
from lookahead.filter.particle_filter import compile_for_missing, use_points
from lookahead.filter.regularise import Regulariser
from lookahead.filter.tape import Tape
from lookahead.maps.locator import Locator, Way
from lookahead.maps.verdict import Verdict
from lookahead.model import view_of
from lookahead.models.covariance import NO_INFORMATION
from lookahead.models.events import MAX_VALUE
from lookahead.models.parts import Calibration, Move, Reading
from lookahead.models.planar import POSE_NAMES, UNKNOWN_YAW_VARIANCE, Planar
from lookahead.program.graph import STATE, leaves_in
from lookahead.settings.schema import Settings

_DEPLETED = 0.25  # an ESS share at which regularising cannot wait
_OPEN_ANGLE_VARIANCE = 0.25
_USUAL_FIT_MEMORY = 10  # readings
_WORST_SCAN = 1000.0  # its cost in log-evidence
_MOST_WIDENING, _LOOSENING = 10.0, 3.0
_SAME_PLACE = 0.3  # metres, or three times the range noise: modes this near are one


class _Snapshot(NamedTuple):
    filter: Any
    estimate: Estimate
    recoveries: int
    usual_fits: dict[str, float]
    taped: tuple[int, int]


class Belief:
    """Gaussian particles become points for whatever replaces or stretches them, until `settle` is called."""

    def __init__(self, particle_filter: ParticleFilter, tape: Tape | None = None) -> None:
        self.filter, self.model, self.tape = particle_filter, particle_filter.model, tape
        self._held = particle_filter._held
        self.probe = cache(partial(probe_of, particle_filter))
        self._regulariser = cache(partial(Regulariser, particle_filter))
        self.has_pose = "x" in self.model.names and "y" in self.model.names
        self.estimate = particle_filter.estimate()
        self.recoveries = 0
        self.usual_fits: dict[str, float] = {}  # of sensors without residuals; never changed in place
        self._angles = [self.model.names.index(name) for name in self.model.angles]
        self._place = [self.model.names.index(name) for name in "xy" if self.has_pose]
        self._snapshot: _Snapshot | None = None  # until the next change, so that odometry copies nothing
        self.first = self.snapshot()

    def configure(self, settings: Settings, calibrations: Sequence[Calibration]) -> None:
        self.count = ParticleCount(settings, self.model)
        self.is_calibration = np.isin(self.model.names, [each.name for each in calibrations])
        self._drifts = [each.drift for each in calibrations]
        self._regularise_every = settings["regularise_every"] if calibrations else 0
        self._same_place = max(_SAME_PLACE, 3 * settings["range.noise"])

    @property
    def bytes(self) -> int:
        """What a snapshot holds."""
        if self._held.is_gaussian:
            return 8 * self._held.bank.limit * self._held.bank.width
        return 8 * self.filter.particles * (len(self.model.names) + 2)

    @property
    def taped(self) -> tuple[int, int]:
        return self.tape.mark if self.tape else (0, 0)

    @property
    def has_one_mode(self) -> bool:
        mode, mean = self.estimate.mode.tolist(), self.estimate.mean.tolist()
        return math.hypot(*(mode[axis] - mean[axis] for axis in self._place)) <= self._same_place

    @property
    def is_compact(self) -> bool:
        is_open = any(self.estimate.covariance[axis, axis] > _OPEN_ANGLE_VARIANCE for axis in self._angles)
        return not is_open and self.has_one_mode

    def compile(self) -> None:
        compile_for_missing(self.filter)
        for sensor in self.model.sensors:
            self.probe(sensor)
        if self._drifts:
            self._regulariser()

    def snapshot(self) -> _Snapshot:
        if self._snapshot is None:
            self._snapshot = _Snapshot(
                self.filter.snapshot(), self.estimate, self.recoveries, self.usual_fits, self.taped
            )
        return self._snapshot

    def restore(self, snapshot: _Snapshot) -> None:
        if snapshot is not self._snapshot:
            self.filter.restore(snapshot.filter)
            (_, self.estimate, self.recoveries, self.usual_fits, taped), self._snapshot = snapshot, snapshot
            if self.tape:
                self.tape.mark = taped

    def restart(self) -> None:
        """What is on the tape stays, and ends here."""
        self.end_tape()
        self.restore(self.first._replace(taped=self.taped))

    def end_tape(self) -> None:
        if self.tape:
            self._held.record(self.tape, None)
            self._snapshot = None

    def settle(self) -> None:
        """The track is sound, so it may be Gaussians again."""
        if not self._held.is_gaussian and use_points(self.filter, False):
            self._snapshot = None

    def generator(self) -> np.random.Generator:
        self._snapshot = None
        return self.filter.generator()

    def skip_to(self, k: int) -> None:
        self.filter.k, self._snapshot = k, None

    def completed(self, move: Move) -> Move:
        """With the controls by which the calibrations drift."""
        if not self._drifts:
            return move
        root = move.driving**0.5
        return Move(
            move.steps, move.dt, (*move.control, *[drift * root for drift in self._drifts]), move.driving
        )

    def innovations(self, reading: Reading, move: Move) -> list[Innovation | None]:
        moves, probe = move.steps > 0, self.probe(reading.sensor)
        inputs = self.filter.k + moves, move.dt, move.control, reading.context
        if not isinstance(probe, FitProbe):
            return probe.innovations(reading.z, moves, *inputs)
        found = probe.judged(usual := self.usual_fits.get(reading.sensor), reading.z, moves, *inputs)
        if found[0] and found[0].score < WILD:
            fit = found[0].log_fit * len(found)
            usual = fit if usual is None else usual + (fit - usual) / _USUAL_FIT_MEMORY
            self.usual_fits, self._snapshot = self.usual_fits | {reading.sensor: usual}, None
        return found

    def predict(self, move: Move) -> None:
        self._record(move)
        self._note(self.filter.predict(move.dt, move.control))

    def take(
        self, reading: Reading, move: Move, innovations: Sequence[Any], left_out: Sequence[bool], index: int
    ) -> None:
        """Moves, and weighs. What is left out still counts in the evidence, or leaving it out would pay."""
        z, before, log_fit = reading.z, self.estimate, 0.0
        if any(left_out):
            z = tuple(None if out else value for value, out in zip(z, left_out, strict=True))
            log_fit = sum(each.log_fit for each, out in zip(innovations, left_out, strict=True) if out)
        if move.steps:
            self._record(move)
        if z.count(None) < len(z):
            self._resize()
            weigh = self.filter.step if move.steps else self.filter.update
            self._note(weigh(z, reading.sensor, move.dt, move.control, reading.context), log_fit)
            every = 0 if self._held.is_gaussian else self._regularise_every
            if every and (index % every == 0 or self.estimate.ess < _DEPLETED):
                self._regularise(before.covariance)
        elif move.steps:
            self._note(self.filter.predict(move.dt, move.control), log_fit)
        else:
            self._note(replace(before, log_fit=0.0, was_reset=False), log_fit)

    def take_scan(
        self, locator: Locator, reading: Reading, move: Move, quiet: Move, way: Way, fitted: bool = False
    ) -> Verdict | None:
        """Moves, and weighs unless the scan contradicts the pose. `quiet` lacks the `way`'s noise.

        If the last scan `fitted`, one poor scan may not carry the robot off: a slip shows in the next too.
        """
        self._record(move)  # a scan adds noise even where the robot stands
        before, verdict, log_fit = self.snapshot(), None, 0.0
        if reading.z[0] is not None:
            self._resize()
            expected = self.filter.predict(quiet.dt, quiet.control) if move.steps else self.estimate
            estimate, verdict = locator.update(reading.context, way)
            self._note(estimate)
            if fitted and verdict.is_poor and self._has_leapt(expected, way):
                verdict = verdict._replace(is_fluke=True)
            elif verdict.score <= DISAGREES and not estimate.was_reset:
                return verdict
            log_fit = max(estimate.log_fit, -_WORST_SCAN)
            self.restore(before)
        self._note(
            self.filter.predict(move.dt, move.control)
            if move.steps
            else replace(self.estimate, log_fit=0.0, was_reset=False),
            log_fit,
        )
        return verdict

    def _has_leapt(self, expected: Estimate, way: Way) -> bool:
        variance = expected.covariance.diagonal()[self._place].max() + way.noises()[0] ** 2
        leap = math.hypot(*(self.estimate.mean - expected.mean)[self._place])
        return leap > DISAGREES * math.sqrt(variance)

    def nudge(
        self, reading: Reading, move: Move, innovations: Sequence[Any], left_out: Sequence[bool]
    ) -> None:
        """Like `take`, but the particles keep their spread, and only shift as their mean would have."""
        before, mean = self.snapshot(), self.estimate.mean
        self.take(reading, move, innovations, left_out, index=1)
        after, had_one_mode = self.estimate, self.has_one_mode
        self.restore(before)
        if had_one_mode and self.has_one_mode and not after.was_reset:
            seen = [leaf.value for leaf in leaves_in(view_of(self.model, reading.sensor).outputs, STATE)]
            is_open = np.isin(self.model.names, self.model.angles) & (
                after.covariance.diagonal() > _OPEN_ANGLE_VARIANCE
            )
            shift = np.zeros(len(mean))
            shift[seen] = (self._offsets(after.mean, mean) * ~(self.is_calibration | is_open))[seen]
            self._held.shift(shift)
        self._note(
            replace(
                self.filter.estimate(), log_fit=after.log_fit if not after.was_reset else 0.0, was_reset=False
            )
        )

    def adopt(self, states: np.ndarray) -> None:
        """Goes on from equally weighted states (N, d), as many times over as fill the filter."""
        before, k = self.estimate, self.filter.k
        use_points(self.filter, True)
        self.filter.reset(states=states[np.arange(self.count.most) * len(states) // self.count.most])
        self.skip_to(k)
        self.estimate = replace(
            self.filter.estimate(), log_evidence=before.log_evidence, log_fit=before.log_fit
        )

    @contextmanager
    def revising(self) -> Iterator[None]:
        """For filtering readings a second time, which must not count twice."""
        names = ("k", "resets", "invalid", "coprocessor_steps", "fallback_steps")
        before, counts = self.estimate, {name: getattr(self.filter, name) for name in names}
        taped = self.taped
        yield
        if self.tape:
            self.tape.mark = taped
        vars(self.filter).update(counts)
        self.estimate = replace(
            self.estimate, k=before.k, log_evidence=before.log_evidence, log_fit=before.log_fit
        )
        self._snapshot = None

    def loosen(self, keeps_calibration: bool) -> bool:
        """Turns a search's result that is one compact cloud into a wider Gaussian, if the filter has those.

        The search's few points hold the calibrations at chance values, which a Gaussian need not do.
        """
        before, k = self.estimate, self.filter.k
        if is_loosened := self.is_compact and use_points(self.filter, False):
            scale = np.where(self.is_calibration, float(keeps_calibration), _LOOSENING)
            mean, covariance = before.mean.copy(), before.covariance * np.outer(scale, scale)
            for axis in np.flatnonzero(scale == 0):
                prior = self.model.prior[self.model.names[axis]]
                mean[axis], covariance[axis, axis] = prior.centre, prior.spread**2
            self.filter.reset(mean, covariance)
            self.skip_to(k)
            self.estimate = replace(before, mean=mean, mode=mean, covariance=covariance)
        return is_loosened

    def widen(self, factor: float) -> None:
        """The pose, if there is one: while no reading is weighed, a wider velocity would compound."""
        self._widen(factor, np.isin(self.model.names, POSE_NAMES) if self.has_pose else ~self.is_calibration)

    def pull(
        self, reading: Reading, move: Move, innovations: Sequence[Any], left_out: Sequence[bool]
    ) -> None:
        """Like `take`, for a reading beyond the particles: an ensemble Kalman step moves them to it."""
        used = [index for index, each in enumerate(innovations) if each and not left_out[index]]
        farthest = max((abs(innovations[index].score) for index in used), default=0.0)
        self._widen(min(max(farthest / 2, 1.0), _MOST_WIDENING), ~self.is_calibration)
        self.take(reading, move, innovations, [each is not None for each in innovations], index=1)
        states, inputs = self._resampled(), (self.filter.k, move.dt, move.control, reading.context)
        misses = self.probe(reading.sensor).residuals(states, reading.z, *inputs)[:, used]
        misses += self.generator().standard_normal(misses.shape) * [
            innovations[index].noise for index in used
        ]
        if used and np.isfinite(misses).all():
            offsets = self._offsets(states, self.estimate.mean) * ~self.is_calibration
            gain = np.linalg.lstsq(misses.mean(axis=0) - misses, offsets, rcond=None)[0]
            self.adopt(np.clip(states + misses @ gain, -MAX_VALUE, MAX_VALUE))

    def count_recovery(self) -> None:
        """The track was lost, which ranks with a reset."""
        self.recoveries += 1
        self.estimate = replace(self.estimate, was_reset=True, log_evidence=-math.inf)
        self._snapshot = None

    def draw_prior(self) -> np.ndarray:
        return self.model.sample_prior(self.count.most, self.generator())

    def draw_around(self, pose: Planar, covariance: np.ndarray) -> np.ndarray:
        """The prior, but for those of x, y and yaw of which the covariance (3, 3) says anything."""
        states, rng = self.draw_prior(), self.generator()
        white = rng.standard_normal((len(states), 3))
        # The sample's chance mean would stay as an error, and that of a bias would grow.
        poses = pose + (white - white.mean(axis=0)) @ np.linalg.cholesky(covariance).T
        centres = np.array([noise.centre for noise in self.model.prior.values()])
        states += (centres - states.mean(axis=0)) * self.is_calibration
        if covariance[2, 2] >= UNKNOWN_YAW_VARIANCE:
            poses[:, 2] = rng.uniform(-math.pi, math.pi, len(states))
        self.put_poses(
            states, poses, [axis for axis in range(3) if axis == 2 or covariance[axis, axis] < NO_INFORMATION]
        )
        return states

    def put_poses(self, states: np.ndarray, poses: np.ndarray, axes: Sequence[int] = range(3)) -> None:
        for axis in axes:
            if POSE_NAMES[axis] in self.model.names:
                states[:, self.model.names.index(POSE_NAMES[axis])] = poses[:, axis]

    def _record(self, move: Move) -> None:
        if self.tape:
            self._held.record(self.tape, (self.filter.k + 1, move.dt, *move.control))
            self._snapshot = None

    def _resize(self) -> None:
        if (wanted := self.count.wanted(self.filter)) != self.filter.particles:
            self.filter.resize(wanted)

    def _regularise(self, earlier: np.ndarray) -> None:
        """Unless the kernel would blur an open heading, or two modes."""
        if self.is_compact:
            self._regulariser().spread(self.estimate, earlier)

    def _widen(self, factor: float, which: np.ndarray) -> None:
        mean = self.estimate.mean
        widened = mean + self._offsets(self._resampled(), mean) * np.where(which, factor, 1.0)
        self.adopt(np.clip(widened, -MAX_VALUE, MAX_VALUE))

    def _resampled(self) -> np.ndarray:
        count, reached = self.filter.particles, np.cumsum(self.filter.weights)
        targets = (np.arange(count) + 0.5) / count
        return self.filter.states.take(reached[:-1].searchsorted(targets, side="right"), axis=0)

    def _offsets(self, states: np.ndarray, centre: np.ndarray) -> np.ndarray:
        offsets = states - centre
        for axis in self._angles:
            offsets[..., axis] = wrap(offsets[..., axis])
        return offsets

    def _note(self, estimate: Estimate, left_out_fit: float = 0.0) -> None:
        estimate.log_fit += left_out_fit
        estimate.log_evidence = self.estimate.log_evidence + estimate.log_fit
        self.estimate, self._snapshot = estimate, None
        # A model whose states grow without bound overflows in the end, and NaN must never be published.
        if not math.isfinite(sum(estimate.covariance.diagonal().tolist()) + sum(estimate.mode.tolist())):
            self.adopt(self.draw_prior())
            self.count_recovery()
