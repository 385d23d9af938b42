"""The particle filter as its user sees it. The step itself is in step.py and kernel.py."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lookahead.angles import wrap
from lookahead.arguments import covariance_root, one_of, share, state_matrix, vector, whole_number
from lookahead.backends.backend import KEPT_VIEWS
from lookahead.errors import LARGEST_STATE, MAX_CELLS, MAX_PARTICLES, LookaheadError
from lookahead.filter.auto import BOOTSTRAP, GAUSSIANS, POINTS, Decision, decide
from lookahead.filter.estimate import Estimate
from lookahead.filter.gaussian_step import GaussianStepper
from lookahead.filter.kernel import Plan, conclude
from lookahead.filter.method import Choice, Method, checked, choose
from lookahead.filter.narrowness import ADVICE
from lookahead.filter.particles import INVALID, LOG_EVIDENCE, LOG_FIT, TOO_NARROW, Saved
from lookahead.filter.representation import AnyStepper, Representation, SavedGaussians
from lookahead.filter.resampling import SCHEMES
from lookahead.filter.run import Track, run_steps, series, track_of
from lookahead.filter.smoothing import Smoother
from lookahead.filter.stepper import Options, Stepper
from lookahead.filter.tape import Tape
from lookahead.gaussians.bank import packed
from lookahead.gaussians.mixtures import Unsuited
from lookahead.gaussians.stages import check_suits, prior_items
from lookahead.model import Model, View, checked_model, view_of, view_without
from lookahead.program.inputs import Missing

_NO_SENSOR = object()
_NEVER = -math.inf


@dataclass(frozen=True, eq=False)
class Snapshot:
    model: Model
    particles: Saved | SavedGaussians
    counters: tuple[int, ...]


class ParticleFilter:
    """`backend=None` is the bootstrap filter. docs/library.md describes every argument.

    A call that raises LookaheadError has changed nothing. One thread at a time may use a filter.
    """

    def __init__(
        self,
        model: Model,
        particles: int = 1000,
        backend: Any = "auto",
        proposal: str | None = "auto",
        seed: int | None = None,
        *,
        resampling: str = "systematic",
        resample_below: float | None = None,
        uniform_share: float | None = None,
        transition_share: float = 0.05,
        threads: int = 1,
    ) -> None:
        self.model = checked_model(model)
        self._options = Options(
            *checked(backend, proposal),
            one_of("resampling", resampling, SCHEMES),
            None if resample_below is None else share("resample_below", resample_below),
            None if uniform_share is None else share("uniform_share", uniform_share),
            share("transition_share", transition_share),
            whole_number("threads", threads, 1, 256),
        )
        entropy = np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0, 2**128))
        key = entropy.generate_state(1, np.uint64).view(np.int64)[0]
        self._held = Representation(model, self._checked_count(particles), key)
        self._particles, self._summary = self._held.points, self._held.summary
        self._results, self._values = self._particles.results, self._summary.values
        self._decision = self._decide()
        self._own_step: Plan | None = None
        self._choices: dict[View, Choice] = {}
        # For points and for Gaussians: by sensor, and by masked view.
        self._all_steppers: tuple[dict[Any, AnyStepper], ...] = {}, {}
        self._partial_steppers: dict[Any, AnyStepper] = {}  # the last few, for sensors with no masked view
        self._warns = True
        self.k = self.resets = self.invalid = self.coprocessor_steps = self.fallback_steps = 0
        self._use_gaussians(self._decision.kind == GAUSSIANS)
        self.reset()

    def step(
        self, z: Any, sensor: str | None = None, dt: float = 1.0, control: Any = (), context: Any = ()
    ) -> Estimate:
        """Advances k, moves the particles and weighs them. None or a masked entry is missing from z."""
        stepper = self._steppers.get(sensor) or self._stepper(sensor)
        if missing := stepper.inputs.set(self.k + 1, dt, control, context, z):
            stepper = self._stepper_without(sensor, missing)
        if stepper.whole_step:
            stepper.whole_step()
        else:
            self._step_in_stages(stepper)
        self.k += 1
        return self._estimate(True)

    def run(
        self,
        observations: Any,
        *,
        sensor: str | None = None,
        dt: Any = 1.0,
        controls: Any = (),
        contexts: Any = (),
        smooth: bool = False,
    ) -> Track:
        """A step for each row of an array or frame (T, m), in which NaN is missing. Ctrl-C undoes them."""
        view = view_of(self.model, sensor)
        observed = series("observations", observations, self.model.observation_size(sensor))
        steps, missing = len(observed), np.isnan(observed)
        given = np.column_stack(
            [
                self.k + np.arange(1.0, steps + 1),
                series("dt", dt, 1, steps),
                series("controls", controls, self.model.motion.controls, steps),
                series("contexts", contexts, view.sensor.context, steps),
            ]
        )
        if (given[:, 1] < 0).any():
            raise LookaheadError(
                f"dt must not be negative, but row {given[:, 1].argmin()} is {given[:, 1].min()}"
            )
        lanes, stepper_of = {self._stepper(sensor): 0}, np.zeros(steps, dtype=np.int64)
        if (gaps := missing.any(axis=1)).any():
            patterns, pattern_of = np.unique(missing[gaps], axis=0, return_inverse=True)
            steppers = [self._stepper_without(sensor, tuple(each)) for each in patterns.tolist()]
            stepper_of[gaps] = np.array([lanes.setdefault(each, len(lanes)) for each in steppers])[
                pattern_of.ravel()
            ]
        observed = np.where(missing, 0.0, observed)
        inputs = [
            each.inputs.laid_out(given[own], observed[own], missing[own])
            for each, own in ((each, stepper_of == lane) for each, lane in lanes.items())
        ]
        before, tape = self.snapshot(), Tape(self.model.motion.controls) if smooth and steps > 1 else None
        try:
            smoother = tape and Smoother(self.model, self.particles)
            summaries, results = run_steps(
                self._held, list(lanes), stepper_of, inputs, self._step_in_stages, tape
            )
            if smoother and tape:
                self._held.record(tape, None)
                summaries[:-1] = smoother.summaries(tape)[1:-1]
        except BaseException:
            self.restore(before)
            raise
        self.k += steps
        self.resets += int(np.sum(results[:, LOG_FIT] == _NEVER))
        self.invalid += int(results[:, INVALID].sum())
        if results[:, TOO_NARROW].any():
            self._warn(self.k - steps + 1 + int(results[:, TOO_NARROW].argmax()), 3)
        return track_of(summaries, results, self.log_evidence)

    def predict(self, dt: float = 1.0, control: Any = ()) -> Estimate:
        """Advances k and moves the particles."""
        return self.step((), _NO_SENSOR, dt, control)  # type: ignore[arg-type]

    def update(
        self, z: Any, sensor: str | None = None, dt: float = 1.0, control: Any = None, context: Any = ()
    ) -> Estimate:
        """Weighs the particles where they are. `control` is zero if left out."""
        stepper = self._steppers.get(sensor) or self._stepper(sensor)
        if control is None or (isinstance(control, tuple) and not control):
            control = (0.0,) * self.model.motion.controls
        if missing := stepper.inputs.set(self.k, dt, control, context, z):
            if all(missing):
                self._results[LOG_FIT:] = 0.0
                return self.estimate()
            stepper = self._stepper_without(sensor, missing)
        stepper.update()
        return self._estimate(True)

    def reset(self, mean: Any = None, covariance: Any = None, states: Any = None) -> None:
        """Starts again at k = 0: from `states` (N, d), from a Gaussian, or from the model's prior."""
        items, is_gaussian = None, self._decision.kind == GAUSSIANS
        if states is not None:
            if mean is not None or covariance is not None:
                raise LookaheadError("reset takes states, or a mean and a covariance, but not both")
            states = self._checked_states(states)
            is_gaussian = self._is_gaussian and self._options.proposal == "kalman"
        elif mean is not None or covariance is not None:
            centre = self._checked_states([vector("mean", mean, len(self.model.names))])
            root = covariance_root(covariance, len(self.model.names))
            if is_gaussian:
                items = packed(np.ones(1), self._wrapped(centre), root @ root.T)
            else:
                states = centre + self.generator().standard_normal((self.particles, len(root))) @ root.T
        elif is_gaussian:
            items = prior_items(self.model, self._held.bank)
        else:
            states = self.model.sample_prior(self.particles, self.generator())
        if states is not None:
            self._held.hold_points(self._wrapped(states))
        self._use_gaussians(is_gaussian)
        if is_gaussian:
            self._held.hold_gaussians(items)
        self.k, self._results[LOG_EVIDENCE:] = 0, 0.0

    def estimate(self) -> Estimate:
        """Of the particles as they are."""
        self._held.summarise()
        return self._estimate(False)

    def compile(self) -> None:
        """Compiles every kernel now, so that no measurement has to wait for it."""
        for sensor in (*self.model.sensors, _NO_SENSOR):
            self._stepper(sensor)

    def method(self, sensor: str | None = None) -> Method:
        """What really runs for that sensor, and why."""
        view, (kind, reason) = view_of(self.model, sensor), self._decision
        if self._is_gaussian:
            return Method("gaussian_sum", None, "kalman", reason)
        return replace(self._choice(view)[1], reason="it was given points" if kind == GAUSSIANS else reason)

    @property
    def particles(self) -> int:
        return self._particles.count

    @property
    def states(self) -> np.ndarray:
        """A copy, (N, d)."""
        return self._held.sample().states()

    @property
    def weights(self) -> np.ndarray:
        """A copy, (N,), with a sum of 1."""
        return self._held.sample().weights[: self.particles].copy()

    @property
    def log_evidence(self) -> float:
        return float(self._results[LOG_EVIDENCE])

    def snapshot(self) -> Snapshot:
        """All that `restore` needs to repeat what follows, the random state included."""
        counters = self.k, self.resets, self.invalid, self.coprocessor_steps, self.fallback_steps
        return Snapshot(self.model, self._held.save(), counters)

    def restore(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, Snapshot) or snapshot.model.names != self.model.names:
            raise LookaheadError("restore takes a snapshot of a filter whose state has the same components")
        self._held.load(snapshot.particles)
        if self._decision.kind == GAUSSIANS:
            self._use_gaussians(self._held.is_gaussian)
        else:
            self._held.hold_points()
        self.k, self.resets, self.invalid, self.coprocessor_steps, self.fallback_steps = snapshot.counters

    def resize(self, count: int) -> None:
        """Resamples to another number of particles."""
        if self._checked_count(count) != self.particles and self._is_gaussian:
            self._held.resize_gaussians(count)
        elif count != self.particles:
            reached = np.cumsum(self.weights)
            targets = (np.arange(count) + self.generator().random()) * (reached[-1] / count)
            self._held.hold_points(self.states[np.searchsorted(reached[:-1], targets, side="right")])

    def generator(self) -> np.random.Generator:
        """A generator seeded from the filter's random state, so that `restore` rewinds its draws too."""
        rng = np.random.default_rng(self._particles.key % 2**64)
        self._particles.key = int(rng.integers(-(2**63), 2**63))
        return rng

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (vars(self._options), self._decision, self.snapshot())

    def _decide(self) -> Decision:
        options = self._options
        if options.backend == options.proposal == "auto":
            return decide(self.model, self.particles, _quiet_filter)
        if options.proposal != "kalman":
            return Decision(POINTS, "it was asked for")
        try:
            check_suits(self.model)
        except Unsuited as error:
            raise LookaheadError(
                f"Gaussian particles do not suit this model: it {error}. Use proposal='auto'"
            ) from None
        return Decision(GAUSSIANS, "it was asked for")

    def _use_gaussians(self, is_gaussian: bool) -> None:
        self._is_gaussian, self._steppers = is_gaussian, self._all_steppers[is_gaussian]

    def _warn(self, k: int, depth: int) -> None:
        if self._warns:
            self._warns = False
            warnings.warn(
                f"the filter's cloud is too narrow at step {k}: {ADVICE}", RuntimeWarning, stacklevel=depth
            )

    def _step_in_stages(self, stepper: Any) -> None:
        if (by_coprocessor := stepper.step_in_stages()) is not None:
            self.coprocessor_steps += by_coprocessor
            self.fallback_steps += not by_coprocessor

    def _choice(self, view: View) -> Choice:
        if view not in self._choices:
            backend, proposal = self._options.backend, self._options.proposal
            proposal = "auto" if proposal == "kalman" else proposal
            self._choices[view] = choose(
                view, None if self._decision.kind == BOOTSTRAP else backend, proposal
            )
        return self._choices[view]

    def _new_stepper(self, view: View | None, whole: View | None) -> AnyStepper:
        """Whatever is missing from `view`, the method is that of the `whole` sensor."""
        if self._is_gaussian:
            return GaussianStepper(self.model, self._held.bank, self._particles, self._summary, view)
        choice = self._choice(whole) if whole else None
        return Stepper(self.model, self._options, self._particles, self._summary, view, choice)

    def _stepper(self, sensor: Any) -> AnyStepper:
        if sensor not in self._steppers:
            view = None if sensor is _NO_SENSOR else view_of(self.model, sensor)
            if sensor is None:
                self._steppers[None] = self._stepper(next(iter(self.model.sensors)))
            else:
                self._steppers[sensor] = self._new_stepper(view, view)
        return self._steppers[sensor]

    def _masked_stepper(self, whole: View) -> AnyStepper | None:
        if self._is_gaussian and whole.formula:
            return None
        if whole.masked and whole.masked not in self._steppers:
            self._steppers[whole.masked] = self._new_stepper(whole.masked, whole)
        return self._steppers[whole.masked] if whole.masked else None

    def _stepper_without(self, sensor: str | None, missing: Missing) -> AnyStepper:
        """The stepper for what is left, with the inputs that the sensor's own has just been given."""
        whole, kept = view_of(self.model, sensor), self._partial_steppers
        stepper = self._stepper(_NO_SENSOR) if all(missing) else self._masked_stepper(whole)
        if not stepper:
            view = view_without(whole, missing)
            key = view, self._is_gaussian
            stepper = kept[key] = kept.pop(key) if key in kept else self._new_stepper(view, whole)
            if len(kept) > KEPT_VIEWS:
                del kept[next(iter(kept))]
        stepper.inputs.take(self._steppers[sensor].inputs, missing)
        return stepper

    def _estimate(self, is_new: bool) -> Estimate:
        _, ess, evidence, _, narrow, fit, invalid = self._results.tolist()
        values, was_reset, invalid = self._values.copy(), fit == _NEVER, int(invalid) if invalid else 0
        if (was_reset or invalid) and is_new:
            self.resets += was_reset
            self.invalid += invalid
        if narrow and is_new:
            self._warn(self.k, 4)
        return Estimate(
            self.k, values[0], values[2:], values[1], ess, evidence, was_reset, fit, invalid, narrow > 0
        )

    def _wrapped(self, states: np.ndarray) -> np.ndarray:
        for axis in np.flatnonzero(self._summary.is_angle):
            if np.abs(states[:, axis]).max() > math.pi:
                states = states.copy()
                states[:, axis] = wrap(states[:, axis])
        return states

    def _checked_count(self, count: Any) -> int:
        return whole_number("particles", count, 1, min(MAX_PARTICLES, MAX_CELLS // len(self.model.names)))

    def _checked_states(self, states: Any) -> np.ndarray:
        states = state_matrix(states, len(self.model.names))
        self._checked_count(len(states))
        if not (np.abs(states) < LARGEST_STATE).all():
            raise LookaheadError(f"states must be finite, and smaller than {LARGEST_STATE}")
        return states


def _unpickled(options: dict[str, Any], decision: Decision, snapshot: Snapshot) -> ParticleFilter:
    copy = ParticleFilter(snapshot.model, 1, None)
    copy._options, copy._decision = Options(**options), decision
    copy.restore(snapshot)
    return copy


def _quiet_filter(model: Model, particles: int, backend: Any, proposal: str) -> ParticleFilter:
    return quieted(ParticleFilter(model, particles, backend, proposal, seed=0))


def quieted(pf: ParticleFilter) -> ParticleFilter:
    """For a caller that reads `too_narrow` itself, and wants no warning."""
    pf._warns = False
    return pf


def for_points(pf: ParticleFilter) -> ParticleFilter:
    """For a caller that draws and weighs the particles itself."""
    if use_points(pf, True):
        pf._decision = Decision(POINTS, "a lidar needs points")
    return pf


def use_points(pf: ParticleFilter, wanted: bool) -> bool:
    """A filter of Gaussians goes on as points, or comes back from them. Returns whether it changed."""
    if changes := pf._decision.kind == GAUSSIANS and pf._is_gaussian == wanted:
        pf._use_gaussians(not wanted)
        (pf._held.hold_points if wanted else pf._held.hold_gaussians)()
    return changes


def concluded(pf: ParticleFilter) -> Estimate:
    """Ends a step in which a kernel of the caller's own has drawn new particles, and weighed them."""
    if pf._own_step is None:
        pf._own_step = Plan(particles=pf._particles, summary=pf._summary, weigh=1)  # the fit counts
    conclude.run(pf._own_step.address, True)
    return pf._estimate(True)


def compile_for_missing(pf: ParticleFilter) -> None:
    """`pf.compile()`, and also the one plan of each sensor that serves whichever components are missing."""
    before = pf.snapshot()
    for as_points in (True, False):
        use_points(pf, as_points)
        pf.compile()
        for sensor in pf.model.sensors:
            pf._masked_stepper(view_of(pf.model, sensor))
    pf.restore(before)
