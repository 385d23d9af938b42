"""Drives any model: an observation is a step, and the controls since the last one are its control."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.belief import Belief, Measurement
from lookahead.estimator.general.forecast import Forecast, pose_in, residual
from lookahead.estimator.general.surprise import WILD, is_wild, pull_towards
from lookahead.estimator.inputs import Input
from lookahead.estimator.step import Pose, Step
from lookahead.estimator.tracker import Entry
from lookahead.models.events import Control, Dropped, Event, Observation, checked
from lookahead.models.planar import Planar
from lookahead.settings.schema import SettingError, Settings, nearest

MAX_VALUE = 1e100  # in an observation, context or control: its square is still finite
MAX_MISSED_STEPS = 1000  # that are predicted one by one
_MAX_STEP = 2**53
_SUSPICIOUS = 20.0  # a log fit this far below the sensor's usual one is looked into
_LOST_AFTER = 3  # wild readings in a row
_PULLS = 6  # readings, from the last wild one, that move the particles before they are weighed again


class _State(NamedTuple):
    position: float | None = None  # of the particles
    counted: bool = False
    time: float | None = None
    dt: float = 1.0  # of the last move
    interval: float = 0.0  # the seconds between the stamps of the last two moves
    control: tuple[float, ...] = ()  # the latest
    earlier: tuple[float, tuple[float, ...]] | None = None  # when that began, and the mean control until then
    usual_fit: tuple[tuple[str, float], ...] = ()
    wild: int = 0  # in a row
    pulls: int = 0  # still to come


class ModelTracker:
    def __init__(self, belief: Belief) -> None:
        self.belief, self._model = belief, belief.model
        self._sizes = {name: self._model.observation_size(name) for name in self._model.sensors}
        self._forecast = Forecast(belief)
        self.start()

    @property
    def doubt(self) -> str:
        lost = self.state.wild >= _LOST_AFTER or self.state.pulls
        return "the measurements do not fit the estimate" if lost else ""

    def configure(self, settings: Settings, inputs: tuple[Input, ...]) -> None:
        for source in inputs:
            if source.use == "control" and not self._model.motion.controls:
                raise SettingError(
                    f"inputs.{source.name} is a control, but the model's Motion has no `controls`"
                )
            if source.use == "observation" and (source.sensor or source.fields):
                try:
                    self._sensor(source.sensor)
                except Dropped as dropped:
                    raise SettingError(f"inputs.{source.name}.sensor: {dropped.detail}") from None
        self._controlled = any(source.use == "control" for source in inputs)
        self._timeout = min(source.timeout for source in inputs)
        self._recovery = settings["recovery"]

    def start(self) -> None:
        self.belief.start()
        self.state = _State(control=(0.0,) * self._model.motion.controls)

    def place(self, pose: Planar, covariance: NDArray[np.float64]) -> None:
        self.belief.adopt(self.belief.draw_around(pose, covariance))

    def relocalize(self) -> None:
        self.belief.adopt(self.belief.draw_prior())

    def check(self, event: Event, source: Input) -> Entry:
        if isinstance(event, Control):
            return Entry(event.time, source.name, (0,), self._control(event.values), event.time)
        assert isinstance(event, Observation)
        measurement = self._measurement(event, source)
        order = (1, source.name, measurement.sensor, measurement.context)
        # Controls come by the clock, so beside them a count of steps means nothing.
        if event.time is not None and (self._controlled or event.k is None):
            return Entry(event.time, source.name, order, measurement, event.time)
        if self._controlled:
            raise Dropped("no stamp", "beside a control input, every observation needs one")
        k = self.belief.filter.k + 1 if event.k is None else event.k
        if not 1 <= k <= _MAX_STEP or k % 1:
            raise Dropped("invalid step", f"k is {k}, and it counts whole steps from 1")
        return Entry(k, source.name, order, measurement, event.time, True, event.dt or 1.0)

    def apply(self, entry: Entry) -> Step | None:
        if not isinstance(entry.content, Measurement):
            self._hold_control(entry.position, entry.content)
            return None
        belief, move = self.belief, entry.position != self.state.position
        z, sensor, dt, own_control, context = entry.content
        control = own_control or self._mean_control(entry.position)
        if move:
            self._approach(entry, dt, control, own_control or self.state.control)
        measurement = Measurement(z, sensor, self.state.dt, control, context)
        step = Step(entry.time, 0, belief.estimate, entry.input, sensor, observed=bool(z))
        if z:
            step.miss = partial(
                residual, self._model, belief.estimate.mode, belief.filter.k, measurement, move
            )
            step.outlier = not self._weigh(measurement, move)
            step.fits = not (step.outlier or belief.estimate.was_reset)
        else:
            belief.pass_over(measurement, move, 0.0)
        step.k, step.estimate = belief.filter.k, belief.estimate
        return step

    def pose(self, now: float) -> Pose | None:
        state = self.state
        if state.time is None or now - state.time <= self._timeout:
            return pose_in(self.belief.estimate, self._model.names, now if state.time is None else state.time)
        interval = state.interval if state.interval > 0 else self._timeout
        dt = state.dt if state.counted else interval
        return pose_in(
            self._forecast.after((now - state.time) / interval, dt, state.control), self._model.names, now
        )

    def _sensor(self, name: str) -> str:
        if name in self._sizes:
            return name
        if not name and len(self._sizes) == 1:
            return next(iter(self._sizes))
        guess = f"; did you mean {nearest(name, self._sizes)}?" if name else ""
        raise Dropped(
            "unknown sensor", f"{name[:80]!r} is none of the model's {', '.join(self._sizes)}{guess}"
        )

    def _control(self, values: Any) -> tuple[float, ...]:
        return checked(values, "the control", self._model.motion.controls, MAX_VALUE)

    def _measurement(self, event: Observation, source: Input) -> Measurement:
        """With a `dt` of 0 and an empty control where the event leaves them open."""
        sensor = self._sensor(event.sensor or source.sensor)
        if event.dt is not None and not 0 < event.dt <= MAX_VALUE:
            raise Dropped("invalid step", f"dt is {event.dt:g}")
        control: tuple[float, ...] = ()
        if event.control is not None or not (self._controlled or event.values is None):
            control = self._control(() if event.control is None else event.control)
        if event.values is None:
            return Measurement((), sensor, event.dt or 0.0, control, ())
        z = checked(event.values, "the observation", self._sizes[sensor], MAX_VALUE)
        context = checked(event.context, "the context", self._model.sensors[sensor].context, MAX_VALUE)
        return Measurement(z, sensor, event.dt or 0.0, control, context)

    def _hold_control(self, time: float, control: tuple[float, ...]) -> None:
        state = self.state
        if state.position is None:
            self.state = state._replace(position=time, time=time, control=control)
        elif time - state.position > self._timeout:
            # One mean control cannot stand for a long silence.
            self.belief.predict(time - state.position, self._mean_control(time))
            self.state = state._replace(position=time, time=time, control=control, earlier=None)
        else:
            self.state = state._replace(control=control, earlier=(time, self._mean_control(time)))

    def _mean_control(self, time: float) -> tuple[float, ...]:
        """From the particles' time until `time`."""
        state = self.state
        if state.earlier is None or state.position is None or time == state.position:
            return state.control
        until, earlier = state.earlier
        share = (until - state.position) / (time - state.position)
        return tuple(share * old + (1 - share) * new for old, new in zip(earlier, state.control, strict=True))

    def _approach(
        self, entry: Entry, dt: float, control: tuple[float, ...], latest: tuple[float, ...]
    ) -> None:
        """Find the length of the entry's step, and predict over the steps that were lost before it."""
        state, belief = self.state, self.belief
        steps = int(entry.position) - belief.filter.k if entry.counted else 1
        interval = (
            0.0 if entry.time is None or state.time is None else max(entry.time - state.time, 0) / steps
        )
        dt = dt or interval or 1.0
        if steps > MAX_MISSED_STEPS + 1:
            belief.skip_to(int(entry.position) - MAX_MISSED_STEPS - 1)
        for _ in range(min(steps - 1, MAX_MISSED_STEPS)):
            belief.predict(dt, control)
        self.state = state._replace(
            position=entry.position,
            counted=entry.counted,
            time=entry.time,
            dt=dt,
            interval=interval,
            control=latest,
            earlier=None,
        )

    def _weigh(self, measurement: Measurement, move: bool) -> bool:
        """False if the reading was too wild for that."""
        belief, state = self.belief, self.state
        if state.pulls:
            belief.pass_over(measurement, move, 0.0)
            self.state = state._replace(
                pulls=_PULLS if is_wild(belief, measurement, False) else state.pulls - 1
            )
            pull_towards(belief, measurement)
            return True
        usual_fit, before = dict(state.usual_fit), belief.snapshot()
        usual = usual_fit.get(measurement.sensor)
        belief.weigh(measurement, move)
        fit = belief.estimate.log_fit
        if usual is None or not fit > usual - _SUSPICIOUS:
            after = belief.snapshot()
            belief.restore(before)
            if is_wild(belief, measurement, move):
                belief.pass_over(measurement, move, (usual or 0.0) - WILD**2 / 2)
                return self._recover(measurement)
            belief.restore(after)
        if math.isfinite(fit):
            # Slow to fall, so that a bad spell does not become the usual.
            usual_fit[measurement.sensor] = fit if usual is None else max(fit, usual - 0.1)
        self.state = state._replace(usual_fit=tuple(usual_fit.items()), wild=0)
        return True

    def _recover(self, measurement: Measurement) -> bool:
        """Follow a wild reading after all, if it is one of a run."""
        state = self.state
        if state.wild + 1 < _LOST_AFTER or not self._recovery:
            self.state = state._replace(wild=state.wild + 1)
            return False
        self.state = state._replace(wild=0, pulls=_PULLS)
        pull_towards(self.belief, measurement)
        self.belief.count_recovery()
        return True
