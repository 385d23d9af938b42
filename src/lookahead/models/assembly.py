"""From parts to one `Model`. Calibrations follow the motion's own states, controls and noise."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from lookahead.errors import ModelError
from lookahead.model import Model, Motion
from lookahead.models.parts import Calibration, MotionPart, SensorPart
from lookahead.noise import Normal

_RELEASED = "range_scale", "yaw_rate_bias"  # programs know these by their places in the state


def calibrations_of(motion: MotionPart, sensors: Sequence[SensorPart]) -> list[Calibration]:
    found = [each for part in (*sensors, motion) for each in part.calibrations()]
    return sorted(found, key=lambda each: each.name not in _RELEASED)


def assemble(motion: MotionPart, sensors: Sequence[SensorPart], used: Collection[str]) -> Model:
    """Every part adds its calibrations, and those whose `use` is `used` add their sensor."""
    calibrations, own = calibrations_of(motion, sensors), motion.motion
    names = [*motion.prior, *(each.name for each in calibrations)]
    added = {part.use: sensor for part in sensors if part.use in used and (sensor := part.sensor())}
    for listed, what in ((names, "states"), ([*motion.sensors, *added], "sensors")):
        if twice := next((name for name in listed if listed.count(name) > 1), None):
            raise ModelError(f"two {what} are called {twice}: rename that of your own model or part")

    def by_name(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def traced(x: Any, noise: Any, step: Any) -> Any:
            own_step = replace(step, control=step.control[: own.controls])
            return function(dict(zip(names, x, strict=True)), noise, own_step)

        return traced

    def move(x: Any, v: Any, step: Any) -> list[Any]:
        sources = len(own.noise)
        drifted = map(
            _drifted, calibrations, x[len(motion.prior) :], step.control[own.controls :], v[sources:]
        )
        return [*by_name(own.function)(x, v[:sources], step), *drifted]

    return Model(
        prior={**(motion.joint_prior or motion.prior), **{each.name: each.prior for each in calibrations}},
        motion=Motion(
            move, [*own.noise, *[Normal(0, 1)] * len(calibrations)], own.controls + len(calibrations)
        ),
        sensors={
            name: replace(sensor, function=by_name(sensor.function))
            for name, sensor in {**motion.sensors, **added}.items()
        },
        angles=motion.angles,
        constraint=motion.constraint,
    )


def _drifted(calibration: Calibration, value: Any, spread: Any, noise: Any) -> Any:
    if not calibration.is_bounded:
        return value + spread * noise
    kept = np.exp(-0.5 * (spread / calibration.std) ** 2)
    return (
        calibration.mean + kept * (value - calibration.mean) + calibration.std * np.sqrt(1 - kept**2) * noise
    )
