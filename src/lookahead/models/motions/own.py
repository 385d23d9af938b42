"""The motion that a `Model` brings with it. A reading is a step, and the controls since the last its control.

Odometry is that control if no other input is. In any case it carries the pose on from the last reading.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from lookahead.maps.locator import Way
from lookahead.model import Model, declared_prior
from lookahead.models.events import MAX_VALUE, Dropped, Entry, Event, checked
from lookahead.models.motions.odometry import Odometry
from lookahead.models.parts import Input, MotionPart, Move, Outlook
from lookahead.models.planar import ORIGIN, Planar
from lookahead.settings.schema import SettingError, Settings

_MAX_STEP = 2**53


class _State(NamedTuple):
    control: tuple[float, ...]  # the latest
    position: float | None = None  # of the particles
    counted: bool = False
    time: float | None = None
    dt: float = 1.0  # of the last move
    interval: float = 0.0  # the seconds between the stamps of the last two moves
    earlier: tuple[float, tuple[float, ...]] | None = (
        None  # when the latest control began; the mean until then
    )
    odometry: Any = Odometry.start


class OwnMotion(MotionPart):
    use, is_model = "control", True

    def __init__(self, settings: Settings, inputs: Sequence[Input], model: Model) -> None:
        def by_position(own: Any) -> Any:
            function: Callable[..., Any] = own.function
            traced = wraps(function)(
                lambda x, *rest: function(np.stack([x[name] for name in model.names]), *rest)
            )
            return replace(own, function=traced)

        self.prior, self.angles, self.motion = model.prior, model.angles, by_position(model.motion)
        self.sensors = {name: by_position(sensor) for name, sensor in model.sensors.items()}
        self.joint_prior = declared_prior(model)
        if constraint := model.constraint:
            self.constraint = lambda x, step: constraint(x[: len(model.names)], step)
        self.start = _State((0.0,) * model.motion.controls)
        super().__init__(settings, inputs)

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().configure(settings, inputs)
        self._odometry = odometry if (odometry := Odometry(settings, inputs)).inputs else None
        self._timeout, controls = min(source.timeout for source in inputs), self.motion.controls
        self._is_driven = bool(self._odometry and controls and not self.inputs)
        self.gives_heading = self._is_driven
        self._is_timed = bool(self._odometry or self.inputs)
        if self.inputs and not controls:
            raise SettingError(f"inputs.{self.inputs[0].name} is a control, but the Motion has no `controls`")
        if self._is_driven and controls not in (3, 6):
            raise SettingError(
                f"odometry gives a Motion 3 controls (forward, left, turn) or 6, not {controls}: "
                "bind them with `use: control` and `fields`, such as twist.twist.linear.x"
            )

    def read(self, event: Event, source: Input) -> Any:
        if self._odometry and source.use != self.use:
            return self._odometry.read(event, source)
        return checked(event.values, "the control", self.motion.controls)

    def schedule(self, event: Event, entry: Entry, k: int) -> None:
        if event.dt is not None and not 0 < event.dt <= MAX_VALUE:
            raise Dropped("invalid step", f"dt is {event.dt:g}")
        entry.dt = event.dt or 0.0
        if event.control is not None or not (self._is_timed or event.values is None):
            entry.control = checked(
                () if event.control is None else event.control, "the control", self.motion.controls
            )
        # Controls and odometry come by the clock, so beside them a count of steps means nothing.
        if event.time is not None and (self._is_timed or event.k is None):
            return
        if self._is_timed:
            raise Dropped("no stamp", "beside a control or odometry, every observation needs one")
        entry.position, entry.counted = k + 1 if event.k is None else event.k, True
        if not 1 <= entry.position <= _MAX_STEP or entry.position % 1:
            raise Dropped("invalid step", f"k is {entry.position}, and it counts whole steps from 1")

    def hear(self, state: _State, entry: Entry) -> tuple[_State, Move | None]:
        time, control = entry.position, entry.content
        if self._odometry and all(entry.input != each.name for each in self.inputs):
            return state._replace(odometry=self._odometry.reckon(state.odometry, entry)), None
        if state.position is None:
            return state._replace(position=time, time=time, control=control), None
        if time - state.position <= self._timeout:
            return state._replace(control=control, earlier=(time, self._mean_control(state, time))), None
        # One mean control cannot stand for a long silence.
        later, move = self.advance(state, entry, 0)
        return later._replace(control=control, dt=state.dt, interval=state.interval), move

    def advance(self, state: _State, entry: Entry, k: int) -> tuple[_State, Move]:
        control, odometry = entry.control or self._mean_control(state, entry.position), state.odometry
        if self._odometry:
            odometry, way = self._odometry.advance(odometry, entry, k)
            control = way.control[: len(control)] if self._is_driven else control
        if entry.position == state.position:
            return state, Move(0, state.dt, control, 0.0)
        steps = max(int(entry.position) - k, 1) if entry.counted else 1
        interval = (
            0.0 if entry.time is None or state.time is None else max(entry.time - state.time, 0) / steps
        )
        dt, latest = entry.dt or interval or 1.0, entry.control or state.control
        later = _State(latest, entry.position, entry.counted, entry.time, dt, interval, None, odometry)
        return later, Move(steps, dt, control, dt)

    def outlook(self, state: _State, now: float) -> Outlook:
        time = now if state.time is None else state.time
        stay = Move(0, state.dt, state.control, 0.0)
        if self._odometry and (ahead := self._odometry.outlook(state.odometry, now)).odometry:
            if self._is_driven:
                dt, control = max(ahead.time - time, 0.0), ahead.move.control[: self.motion.controls]
                return ahead._replace(move=Move(ahead.move.steps, dt, control, dt))
            forward, left, turn = ahead.move.control[:3]
            return ahead._replace(move=stay, step=(forward, left, turn))
        if now - time <= self._timeout:
            return Outlook(time, stay)
        interval = state.interval if state.interval > 0 else self._timeout
        dt = state.dt if state.counted else interval
        return Outlook(now, Move(int((now - time) / interval), dt, state.control, dt))

    def placed(self, state: _State) -> _State:
        return state._replace(odometry=self._odometry.placed(state.odometry)) if self._odometry else state

    def way(self, earlier: _State, later: _State) -> Way:
        if self._odometry:
            return self._odometry.way(earlier.odometry, later.odometry)
        noise = (
            self.settings["odometry.blind_noise"] * abs((later.time or 0.0) - (earlier.time or 0.0)) ** 0.5
        )
        return Way(0.0, 0.0, 0.0, noise, noise)

    def velocity(self, state: _State) -> Planar:
        return self._odometry.velocity(state.odometry) if self._odometry else ORIGIN

    def complaint(self, state: _State) -> str:
        return self._odometry.complaint(state.odometry) if self._odometry else ""

    def _mean_control(self, state: _State, time: float) -> tuple[float, ...]:
        """From the particles' time until `time`."""
        if state.earlier is None or state.position is None or time == state.position:
            return state.control
        until, earlier = state.earlier
        share = (until - state.position) / (time - state.position)
        return tuple(share * old + (1 - share) * new for old, new in zip(earlier, state.control, strict=True))
