"""A state-space model: a prior, a motion, and sensors. Its functions are traced once, here."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial, reduce
from typing import Any, ClassVar

import numpy as np

from lookahead.arguments import state_matrix, vector, whole_number
from lookahead.errors import MAX_INPUT_SIZE, MAX_STATE_SIZE, LookaheadError, ModelError
from lookahead.noise import Discrete, Noise
from lookahead.prior import checked_prior, marginals
from lookahead.program.evaluator import generate
from lookahead.program.formula.derivation import Intractable, derive, is_whole
from lookahead.program.formula.kernel import compile_formula
from lookahead.program.formula.terms import Formula, questions_in
from lookahead.program.graph import (
    DISCRETE,
    INPUT,
    MOTION_NOISE,
    OBSERVED,
    SENSOR_NOISE,
    STATE,
    Node,
    apply,
    evaluate,
    leaves,
    leaves_in,
    ordered,
    substitute,
    total,
    wrap,
)
from lookahead.program.inputs import Inputs, Missing
from lookahead.program.inversion import Inverse, has_normal_noise, has_own_noise, invert, is_exact
from lookahead.program.likelihood import SensorDensity, compile_likelihood
from lookahead.program.missing import STAND_IN, masked_inverse
from lookahead.program.recorded import Recorded
from lookahead.program.tracing import name_of, trace
from lookahead.vectors import with_scalar_sources

_TRIALS = 64  # readings on which a formula's accuracy is checked
_MOST_PRIOR_DRAWS = 1000  # batches, to find enough states that a constraint allows


def _take_noise(declared: Motion | Sensor) -> None:
    """Turns its noise into a tuple of independent sources."""
    function, noise = declared.function, declared.noise
    if not callable(function):
        raise ModelError(f"a model needs a function of (x, noise, step), not {function!r}")
    function, sources = with_scalar_sources(function, noise if isinstance(noise, Sequence) else [noise])
    if len(sources) > MAX_STATE_SIZE:
        raise ModelError(
            f"{name_of(function)} has {len(sources)} noise sources: the limit is {MAX_STATE_SIZE}"
        )
    vars(declared).update(function=function, noise=sources)


@dataclass(frozen=True)
class Motion:
    """`function(x, v, step)` gives the next state. `step.control` has `controls` numbers."""

    function: Callable[..., Any]
    noise: Sequence[Any]
    controls: int = 0

    def __post_init__(self) -> None:
        _take_noise(self)
        object.__setattr__(self, "controls", whole_number("controls", self.controls, 0, MAX_INPUT_SIZE))


@dataclass(frozen=True)
class Sensor:
    """`function(x, n, step)` gives the observation. `angles` holds the indices of components that wrap."""

    function: Callable[..., Any]
    noise: Sequence[Any]
    context: int = 0
    angles: Sequence[int] = ()

    def __post_init__(self) -> None:
        _take_noise(self)
        object.__setattr__(self, "context", whole_number("context", self.context, 0, MAX_INPUT_SIZE))


@dataclass(frozen=True)
class Likelihood:
    """`function(x, z, step)` gives log p(z | x) for a z of `size` components: one number, or a term for each.

    `simulate` is a Sensor that gives such readings. Only `Model.observe` uses it.
    """

    function: Callable[..., Any]
    size: int
    context: int = 0
    angles: Sequence[int] = ()
    simulate: Sensor | None = None
    noise: ClassVar[Sequence[Noise]] = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(f"a Likelihood needs a function of (x, z, step), not {self.function!r}")
        if not isinstance(self.simulate, Sensor | None):
            raise ModelError(f"simulate must be a Sensor, not {self.simulate!r}")
        object.__setattr__(self, "size", whole_number("size", self.size, 1, MAX_STATE_SIZE))
        object.__setattr__(self, "context", whole_number("context", self.context, 0, MAX_INPUT_SIZE))


class Model:
    """`prior` names the state's components, in order. `angles` names those that wrap.

    `constraint(x, step)` is true for the states that are possible. Other particles get no weight.
    """

    def __init__(
        self,
        prior: Mapping[Any, Any],
        motion: Motion,
        sensors: Mapping[str, Sensor | Likelihood],
        angles: Sequence[str] = (),
        constraint: Callable[..., Any] | None = None,
    ) -> None:
        self._declared_prior = checked_prior(prior)
        if not isinstance(motion, Motion) or not _is_named(sensors, Sensor | Likelihood):
            raise ModelError(
                "motion must be a Motion, and sensors must map each name to a Sensor or Likelihood"
            )
        self.prior = prior = marginals(self._declared_prior)
        self.names, self.motion, self.sensors = tuple(prior), motion, dict(sensors)
        self.angles = (angles,) if isinstance(angles, str) else tuple(angles)
        if unknown := [name for name in self.angles if name not in prior]:
            raise ModelError(f"angles names {unknown[0]!r}, but the state has {', '.join(prior)}")
        noise, inputs = leaves(MOTION_NOISE, len(motion.noise)), leaves(INPUT, 2 + motion.controls)
        self._moved = trace(motion.function, leaves(STATE, len(prior)), noise, inputs, motion.controls)
        if len(self._moved) != len(prior):
            raise ModelError(
                f"{name_of(motion.function)} returns {len(self._moved)} values, "
                f"but the state has {len(prior)}: {', '.join(prior)}"
            )
        self._wrapped = [
            wrap(x) if name in self.angles else x for name, x in zip(prior, self._moved, strict=True)
        ]
        self._views = {name: _traced_view(self, sensor) for name, sensor in sensors.items()}
        self.constraint = constraint
        self._allowed: list[Node] = []
        if constraint is not None:
            tests = trace(_taking_noise(constraint), leaves(STATE, len(prior)), [], inputs, motion.controls)
            self._allowed = [reduce(Node.__mul__, (apply("less", 0, abs(test)) for test in tests))]
        for view in self._views.values():
            _ = view.formula  # refuses now what could not be weighed later

    def __reduce__(self) -> tuple[Any, ...]:
        motion = replace(self.motion, function=Recorded(self.motion.function, self._moved, MOTION_NOISE))
        sensors = {name: _recorded(view) for name, view in self._views.items()}
        constraint = self.constraint and partial(
            _without_noise, Recorded(self.constraint, self._allowed, MOTION_NOISE)
        )
        return Model, (self._declared_prior, motion, sensors, self.angles, constraint)

    def observation_size(self, sensor: str | None = None) -> int:
        return len(view_of(self, sensor).outputs)

    def sample_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, d)"""
        kept: list[np.ndarray] = []
        for _ in range(_MOST_PRIOR_DRAWS):
            size = max(count, 1000) if kept else count
            states = np.column_stack([noise.sample(rng, size) for noise in self._declared_prior.values()])
            if not self._allowed:
                return states
            [allowed] = evaluate(self._allowed, {STATE: states.T, INPUT: [0, 1, *[0] * self.motion.controls]})
            kept.append(states[np.broadcast_to(allowed > 0, size)])
            if sum(map(len, kept)) >= count:
                return np.concatenate(kept)[:count]
        raise ModelError(
            "the constraint rules out nearly all of the prior: move the prior to where it allows"
        )

    def move(
        self, states: Any, rng: np.random.Generator, k: int = 1, dt: float = 1.0, control: Any = ()
    ) -> np.ndarray:
        """Simulates the motion: (N, d) to (N, d)."""
        inputs = [k, dt, *vector("control", control, self.motion.controls)]
        return self._simulate(self._wrapped, states, rng, inputs, MOTION_NOISE, self.motion.noise)

    def observe(
        self,
        states: Any,
        rng: np.random.Generator,
        sensor: str | None = None,
        k: int = 1,
        dt: float = 1.0,
        control: Any = (),
        context: Any = (),
    ) -> np.ndarray:
        """Simulates a sensor: (N, d) to (N, m)."""
        view = view_of(self, sensor)
        if isinstance(view, LikelihoodView):
            if view.simulator is None:
                raise LookaheadError(
                    f"{name_of(view.sensor.function)} is a Likelihood, which weighs readings but cannot "
                    "draw them: give it simulate=Sensor(...)"
                )
            view = view.simulator
        inputs = [k, dt, *vector("control", control, self.motion.controls)]
        inputs += [*vector("context", context, view.sensor.context)]
        outputs = [wrap(z) if index in view.sensor.angles else z for index, z in enumerate(view.outputs)]
        return self._simulate(outputs, states, rng, inputs, SENSOR_NOISE, view.sensor.noise)

    def kernel_source(self, sensor: str | None = None) -> str:
        """The generated code that moves a particle, and that solves the sensor for its noise. For reading."""
        view = view_of(self, sensor)
        motion, _, _ = generate(tuple(self._wrapped), tuple(leaves(MOTION_NOISE, len(self.motion.noise))))
        if view.formula:
            nodes, varying = view.formula.nodes, [*view.formula.columns, *questions_in(view.formula.nodes)]
        else:
            nodes, varying = view.inverse.terms, []
        return f"{motion}\n\n{generate(tuple(nodes), tuple(varying))[0]}"

    def _simulate(
        self, outputs: list[Node], states: Any, rng: np.random.Generator, inputs: Any, kind: str, noises: Any
    ) -> np.ndarray:
        states = state_matrix(states, len(self.names))
        draws = [noise.sample(rng, len(states)) for noise in noises]
        results = evaluate(outputs, {STATE: states.T, INPUT: np.array(inputs, dtype=float), kind: draws})
        return np.column_stack([np.broadcast_to(result, len(states)) for result in results])


class View:
    """A model as one sensor sees it: the graphs from which backends and proposals are built."""

    flags: Sequence[Node] = ()  # the inputs that say which components are missing

    def __init__(
        self,
        model: Model,
        sensor: Sensor | Likelihood,
        outputs: list[Node],
        noises: Sequence[Noise],
        angles: Sequence[int],
    ) -> None:
        self.model, self.sensor, self.outputs, self.angles = model, sensor, outputs, angles
        self.state_size, self.controls = len(model.names), model.motion.controls
        self.input_size = 2 + self.controls + sensor.context + len(self.flags)
        self._state, self.moved = leaves(STATE, self.state_size), model._moved
        self.sensor_noise = dict(zip(leaves(SENSOR_NOISE, len(noises)), noises, strict=True))
        # The observation as a function of the state before the move.
        self._move = dict(zip(self._state, self.moved, strict=True))
        self.predicted = substitute(self.outputs, self._move)
        self.directions: dict[Node, Noise] = {
            source: model.motion.noise[source.value] for source in leaves_in(self.predicted, MOTION_NOISE)
        }

    @cached_property
    def inverse(self) -> Inverse:
        return invert(self.outputs, list(self.sensor_noise.values()), self.angles)

    @cached_property
    def inverse_ahead(self) -> Inverse:
        """The solutions as functions of the state before the move, and of the motion's noise."""
        return self.inverse.substituted(self._move)

    @cached_property
    def formula(self) -> Formula | None:
        """p(z | x), unless the solutions give it exactly. If there is one, they only serve to steer."""
        noises = [self.sensor_noise[source] for source in leaves_in(self.outputs, SENSOR_NOISE)]
        if not all(leaves_in([output], SENSOR_NOISE) for output in self.outputs):
            # A discrete state can lie on a quantiser's very edge, which the solutions blur.
            noises += [*self.model.prior.values(), *self.model.motion.noise]
        if not any(isinstance(noise, Discrete) for noise in noises) and is_exact(self.inverse, self.outputs):
            return None
        try:
            return derive(self.outputs, self.sensor_noise, self.angles, cache(self._trials))
        except Intractable as error:
            raise ModelError(
                f"{name_of(self.sensor.function)} {error}. Or write log p(z | x) as a lookahead.Likelihood"
            ) from None

    def _trials(self) -> dict[str, Any]:
        """States like those of the first step, inputs near 1, and the readings that they give."""
        rng, count = np.random.default_rng(0), _TRIALS
        inputs = rng.uniform(0.5, 1.5, (self.input_size, count))
        draws = {
            kind: [noise.sample(rng, count) for noise in noises]
            for kind, noises in ((MOTION_NOISE, self.model.motion.noise), (SENSOR_NOISE, self.sensor.noise))
        }
        before = self.model.sample_prior(count, rng).T
        # A wide prior may seldom reach the states at which the sensor is informative.
        middle = np.median(before, axis=1, keepdims=True)
        nearer = middle + (before - middle) * np.minimum(10 ** rng.uniform(-3, 3, count), 1)
        before = np.where([[is_whole(each)] for each in before], before, nearer)
        found = evaluate([*self.moved, *self.predicted], {STATE: before, INPUT: inputs, **draws})
        rows = np.array(np.broadcast_arrays(*found, *inputs))
        parts = np.split(rows[:, np.isfinite(rows).all(axis=0), None], [self.state_size, len(found)])
        return dict(zip((STATE, OBSERVED, INPUT), parts, strict=True))

    def compile_weight(self, inputs: Inputs) -> SensorDensity:
        """log p(z | x)"""
        if self.formula:
            return compile_formula(self.formula, [], inputs)
        return compile_likelihood(self.inverse, [], inputs, logarithm=True)

    def compile_ahead(self, inputs: Inputs) -> SensorDensity:
        """p(z | the state before the move, and the directions), which are the first varying rows."""
        if self.formula:
            return compile_formula(self.formula.substituted(self._move), list(self.directions), inputs)
        return compile_likelihood(self.inverse_ahead, list(self.directions), inputs)

    def new_inputs(self) -> Inputs:
        return Inputs(self.controls, self.sensor.context + len(self.flags), len(self.outputs))

    @cached_property
    def masked(self) -> View | None:
        """The one view that serves whichever components are missing, if the sensor's noise allows one."""
        is_simple = has_own_noise(self.outputs) or (
            not self.formula and has_normal_noise(self.outputs, self.sensor_noise)
        )
        return _MaskedView(self) if self._new_flags() and is_simple else None

    def _new_flags(self) -> list[Node]:
        """None, if there is no use or no room for them."""
        size = len(self.outputs)
        fits = size > 1 and self.input_size + size <= 2 + 2 * MAX_INPUT_SIZE  # a coprocessor's limit
        return leaves(INPUT, self.input_size + size)[-size:] if fits else []

    def only(self, kept: list[int]) -> View:
        """The view of a sensor that has only those components."""
        angles = [place for place, index in enumerate(kept) if index in self.angles]
        return View(self.model, self.sensor, [self.outputs[at] for at in kept], self.sensor.noise, angles)


class LikelihoodView(View):
    """It predicts no reading, so its `outputs` are z itself. `terms` add up to `log_likelihood`."""

    simulator: View | None = None

    def __init__(
        self,
        model: Model,
        sensor: Sensor | Likelihood,
        terms: list[Node],
        size: int,
        flags: Sequence[Node] = (),
    ) -> None:
        self.flags, self.terms, self.log_likelihood = flags, terms, total(terms)
        super().__init__(model, sensor, leaves(OBSERVED, size), (), sensor.angles)
        sources = leaves_in(substitute(terms, self._move), MOTION_NOISE)
        self.directions = {source: model.motion.noise[source.value] for source in sources}

    @cached_property
    def formula(self) -> Formula:
        return Formula.of_logarithm(self.log_likelihood)

    @cached_property
    def masked(self) -> View | None:
        flags, size = self._new_flags(), len(self.outputs)
        if not flags or not all(self._stand_alone([at]) for at in range(size)):
            return None
        terms = [apply("where", flag, 0, term) for flag, term in zip(flags, self.terms, strict=True)]
        return LikelihoodView(self.model, self.sensor, terms, size, flags)

    def only(self, kept: list[int]) -> View:
        if not self._stand_alone(kept):
            raise LookaheadError(
                f"{name_of(self.sensor.function)} reads a missing component of z: leave out all of z, "
                "or return a list with one term of log p for each component, which reads only its own"
            )
        places = {self.outputs[at]: self.outputs[place] for place, at in enumerate(kept)}
        terms = substitute([self.terms[at] for at in kept], places)
        return LikelihoodView(self.model, self.sensor, terms, len(kept))

    def _stand_alone(self, kept: list[int]) -> bool:
        """Whether those components have terms that need no other."""
        return len(self.terms) == len(self.outputs) and all(
            each.value in kept for each in leaves_in([self.terms[at] for at in kept], OBSERVED)
        )


class _MaskedView(View):
    """A missing component reads a noise source of its own, and nothing else. See program/missing.py."""

    def __init__(self, whole: View) -> None:
        size, noises = len(whole.outputs), whole.sensor.noise
        self._whole, self.flags = whole, whole._new_flags()
        stand_ins = leaves(SENSOR_NOISE, len(noises) + size)[-size:]
        outputs = [apply("where", *each) for each in zip(self.flags, stand_ins, whole.outputs, strict=True)]
        super().__init__(whole.model, whole.sensor, outputs, [*noises, *[STAND_IN] * size], whole.angles)

    @cached_property
    def inverse(self) -> Inverse:
        if has_own_noise(self._whole.outputs):
            return masked_inverse(self._whole.inverse, self.flags)
        return super().inverse

    @cached_property
    def formula(self) -> Formula | None:
        return self._whole.formula and self._whole.formula.masked(self.flags)


@lru_cache(maxsize=64)
def view_without(whole: View, missing: Missing) -> View:
    """The view of a sensor that has only the other components."""
    return whole.only([index for index, is_missing in enumerate(missing) if not is_missing])


def _likelihood_view(model: Model, sensor: Likelihood) -> View:
    controls, name, size = model.motion.controls, name_of(sensor.function), sensor.size
    state, inputs = leaves(STATE, len(model.names)), leaves(INPUT, 2 + controls + sensor.context)
    terms = trace(sensor.function, state, leaves(OBSERVED, size), inputs, controls)
    if len(terms) not in (1, size):
        raise ModelError(
            f"{name} returns {len(terms)} values, but z has {size}: return log p, or a term for each"
        )
    if not all(index in range(size) for index in sensor.angles):
        raise ModelError(f"the angles of {name} must be indices into the {size} components of z")
    view = LikelihoodView(model, sensor, terms, size)
    if sensor.simulate:
        view.simulator = _traced_view(model, replace(sensor.simulate, context=sensor.context))
        if len(view.simulator.outputs) != size:
            raise ModelError(f"the Sensor that simulates {name} must return {size} values")
    return view


def _traced_view(model: Model, sensor: Sensor | Likelihood) -> View:
    if isinstance(sensor, Likelihood):
        return _likelihood_view(model, sensor)
    controls, name = model.motion.controls, name_of(sensor.function)
    state, noise = leaves(STATE, len(model.names)), leaves(SENSOR_NOISE, len(sensor.noise))
    outputs = trace(sensor.function, state, noise, leaves(INPUT, 2 + controls + sensor.context), controls)
    if not all(index in range(len(outputs)) for index in sensor.angles):
        raise ModelError(f"the angles of {name} must be indices into the {len(outputs)} values it returns")
    for index, output in enumerate(outputs):
        is_discrete = any(node.operation in DISCRETE for node in ordered([output]))
        if not is_discrete and not leaves_in([output], SENSOR_NOISE):
            raise ModelError(f"value {index} of {name} has no noise, so no particle could match it: add some")
    return View(model, sensor, outputs, sensor.noise, sensor.angles)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise LookaheadError(f"model must be a lookahead.Model, not {model!r}")
    return model


def view_of(model: Model, sensor: str | None) -> View:
    if sensor is None and len(model._views) == 1:
        return next(iter(model._views.values()))
    if sensor not in model._views:
        raise LookaheadError(f"sensor must be one of {list(model.sensors)}, not {sensor!r}")
    return model._views[sensor]


def motion_graph(model: Model, wrapped: bool = True) -> list[Node]:
    """The next state, with its angles wrapped or not."""
    return model._wrapped if wrapped else model._moved


def constraint_graph(model: Model) -> list[Node]:
    """Whether the next state is allowed, if there is a constraint."""
    return substitute(model._allowed, dict(zip(leaves(STATE, len(model.names)), model._wrapped, strict=True)))


def declared_prior(model: Model) -> Mapping[Any, Any]:
    """With its correlations, which `model.prior` leaves out."""
    return model._declared_prior


def _recorded(view: View) -> Any:
    if isinstance(view, LikelihoodView) and isinstance(view.sensor, Likelihood):
        function = Recorded(view.sensor.function, view.terms, OBSERVED)
        simulate = _recorded(view.simulator) if view.simulator else None
        return replace(view.sensor, function=function, simulate=simulate)
    return replace(view.sensor, function=Recorded(view.sensor.function, view.outputs, SENSOR_NOISE))


def _taking_noise(constraint: Callable[..., Any]) -> Callable[..., Any]:
    def traced(x: Any, _: Any, step: Any) -> Any:
        return constraint(x, step)

    traced.__name__ = name_of(constraint)
    return traced


def _without_noise(function: Callable[..., Any], x: Any, step: Any) -> Any:
    return function(x, (), step)


def _is_named(mapping: Any, kind: Any) -> bool:
    return isinstance(mapping, Mapping) and all(
        isinstance(name, str) and isinstance(value, kind) for name, value in mapping.items()
    )
