"""The mistakes that people make in setting a robot up, each as the change that would undo it."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.settings.schema import Settings
from lookahead.tables.columns import ANGLE, LENGTH, RATE, SPEED, quantity_of

UNITS, AXES, BEACON, CLOCK, NOISE = "units", "axes", "beacon", "clock", "noise"

_LENGTHS = {"millimetres": 1e-3, "centimetres": 1e-2, "feet": 0.3048}
_OTHER_UNITS = {
    LENGTH: _LENGTHS,
    SPEED: {"millimetres a second": 1e-3, "km/h": 1 / 3.6},
    ANGLE: {"degrees": math.pi / 180},
    RATE: {"degrees a second": math.pi / 180},
}
_DELAYS = 0.25, 0.5, 1.0, 2.0, 4.0  # seconds
_MOST_SOURCES = 6
_WILD_STEP = 10.0  # times a long step of the odometry
_SOME_WAY, _CRABWISE = 1.0, 0.3  # metres; and the share of them that is sideways


class Fault(NamedTuple):
    kind: str
    text: str  # what is wrong, and what to do
    settings: Mapping[str, Any] = {}
    input: str = ""
    undo: Callable[[Event], Event | None] | None = None  # on each event of that input


def faults(
    settings: Settings,
    inputs: Sequence[Input],
    events: Sequence[Event],
    suspects: Collection[tuple[str, str]],
) -> Iterator[Fault]:
    """`suspects` are the inputs and sources that fit worst, the worst first."""
    sizes = {event.input: len(event.values) for event in events if event.values is not None}
    inputs = sorted((each for each in inputs if each.name in sizes), key=lambda each: each.is_motion)
    for find in (_of_units, _of_axes):
        for source in inputs:
            yield from find(source, sizes[source.name])
    for places in sorted({each.part.places for each in inputs} - {""}):
        yield from _of_places(settings, places)
    by_name = {each.name: each for each in inputs}
    for name, label in [each for each in suspects if each[0] in by_name and by_name[each[0]].part.places][
        :_MOST_SOURCES
    ]:
        text = (
            f"{by_name[name].part.label} {label} is not where the settings say: check its place and its name"
        )
        yield Fault(BEACON, text, {}, name, partial(_unless_from, label))
    if len(inputs) > 1:
        yield from _of_clocks(inputs, events)
    yield from _of_noise(settings, inputs)


def _unless_from(label: str, event: Event) -> Event | None:
    return None if str(event.source).lstrip("/") == label else event


def crabwise_fault(inputs: Sequence[Input], events: Sequence[Event]) -> Fault | None:
    """A wrong yaw in the odometry spoils only the heading, so the readings still fit. The robot then seems to
    drive sideways, and would drive straight ahead with the fault undone.
    """
    source = next((each for each in inputs if each.use == "odometry"), None)
    if source is None or source.has_offset:
        return None
    own = [each.values for each in events if each.input == source.name and each.mount is None]
    try:
        poses = np.array(own, dtype=float).reshape(-1, 3) * (source.factor or 1.0)
    except (TypeError, ValueError):
        return None
    poses = poses[np.isfinite(poses).all(axis=1)]
    steps, yaws = np.diff(poses[:, 0] + 1j * poses[:, 1]), poses[1:, 2]
    if (lengths := np.abs(steps)).any():  # one wild message would outweigh all the driving
        is_driven = lengths <= _WILD_STEP * np.quantile(lengths[lengths > 0], 0.8)
        steps, yaws = steps[is_driven], yaws[is_driven]

    def sideways(factor: float) -> float:
        return float(np.abs((steps * np.exp(-1j * factor * yaws)).imag).sum() / np.abs(steps).sum())

    if np.abs(steps).sum() > _SOME_WAY and np.ptp(yaws) > 0.5 and sideways(1) > _CRABWISE:
        for kind, what, factor in (
            (AXES, "have the wrong sign", -1.0),
            (UNITS, "are in degrees", math.pi / 180),
        ):
            if sideways(factor) < _CRABWISE / 3:
                return _scaled(kind, f"the angles of {source.name} {what}", source, [1.0, 1.0, factor])
    return None


def clock_fault(source: Input, late: float) -> Fault:
    text = (
        f"the stamps of {source.name} are about {abs(late):.3g} s {'later' if late > 0 else 'earlier'} "
        "than those of the others, which is a clock offset: synchronise the clocks, "
        f"or set inputs.{source.name}.delay to {source.delay + late:.6g}"
    )
    return Fault(CLOCK, text, {}, source.name, lambda event: replace(event, time=(event.time or 0.0) - late))


def _quantities(source: Input, size: int) -> list[str]:
    if source.use == "scan":
        return [LENGTH]
    if size != len(source.part.columns):
        return [
            RATE if source.use == "imu" else ANGLE if source.use == "landmark" and size == 1 else LENGTH
        ] * size
    return [
        "" if source.use == "gnss" else quantity_of(name) or (ANGLE if "heading" in name else LENGTH)
        for name in source.part.columns
    ]


def _scaled(kind: str, what: str, source: Input, factors: Sequence[float]) -> Fault:
    def undo(event: Event) -> Event:
        if len(factors) == 1 and not isinstance(event.values, list | tuple | None):
            return replace(event, values=np.asarray(event.values) * factors[0])
        own = [*factors] * (len(event.values or ()) if len(factors) == 1 else 1)
        return replace(
            event,
            values=[value and value * factor for value, factor in zip(event.values or (), own, strict=False)]
            or None,
        )

    total = np.multiply(source.factor or 1.0, factors[: 1 if len(set(factors)) == 1 else None])
    return Fault(
        kind,
        f"{what}: set inputs.{source.name}.factor to [{', '.join(f'{each:.6g}' for each in total)}]",
        {},
        source.name,
        undo,
    )


def _of_units(source: Input, size: int) -> Iterator[Fault]:
    quantities = _quantities(source, size)
    for quantity in dict.fromkeys(quantities):
        others = _OTHER_UNITS.get(quantity, {}) | (_OTHER_UNITS[ANGLE] if source.use == "observation" else {})
        for unit, factor in others.items():
            factors = [factor if each == quantity else 1.0 for each in quantities]
            what = "values" if len(set(quantities)) == 1 else f"{quantity}s"
            yield _scaled(
                UNITS,
                f"the {what} of {source.name} are in {unit}",
                source,
                factors,
            )


def _of_axes(source: Input, size: int) -> Iterator[Fault]:
    name, columns, quantities = source.name, source.part.columns, _quantities(source, size)
    turns = [-1.0 if each in (ANGLE, RATE) else 1.0 for each in quantities]
    if -1 in turns:
        yield _scaled(
            AXES, f"the angles of {name} have the wrong sign, as they must count anticlockwise", source, turns
        )
    if columns[:2] == ("x", "y"):
        for index, axis in enumerate("xy"):
            mirrored = [-1.0 if at == index else 1.0 for at in range(size)]
            yield _scaled(AXES, f"the {axis} of {name} has the wrong sign", source, mirrored)
        if -1 in turns:
            yield _scaled(AXES, f"the y and the yaw of {name} have the wrong sign", source, [1.0, -1.0, -1.0])
    if columns[:2] in (("x", "y"), ("latitude", "longitude"), ("range", "bearing")) or (
        source.use == "observation" and size > 1
    ):
        pair = " and ".join(columns[:2]) or "first two values"

        def swap(event: Event) -> Event:
            values = list(event.values or ())
            return replace(event, values=[*values[1::-1], *values[2:]] or None)

        yield Fault(AXES, f"the {pair} of {name} are swapped", {}, name, swap)
    if source.use == "twist":
        yield _scaled(AXES, f"the speed of {name} has the wrong sign", source, [-1.0, 1.0, 1.0][:size])
    if source.use == "scan":
        for what, sign, turn in (
            ("upside down, so its angles have the wrong sign", -1, 0.0),
            ("turned round", 1, math.pi),
        ):

            def remount(event: Event, sign: int = sign, turn: float = turn) -> Event:
                first, step, *rest = event.context or (0.0, 0.0)
                return replace(event, context=(sign * first + turn, sign * step, *rest)) if rest else event

            yield Fault(AXES, f"the laser of {name} is {what}: correct its mounting", {}, name, remount)


def _of_places(settings: Settings, places: str) -> Iterator[Fault]:
    known = {f"{places}.{name}": list(place) for name, place in settings.group(places).items() if place}
    if known:
        for unit, factor in _LENGTHS.items():
            scaled = {name: [factor * each for each in place] for name, place in known.items()}
            yield Fault(UNITS, f"the places of the {places} are in {unit}: give them in metres", scaled)
        yield Fault(
            AXES,
            f"the x and y of the {places} are swapped",
            {name: [*at[1::-1], *at[2:]] for name, at in known.items()},
        )
        yield Fault(
            AXES,
            f"the y of the {places} has the wrong sign",
            {name: [at[0], -at[1], *at[2:]] for name, at in known.items()},
        )


def _of_clocks(inputs: Sequence[Input], events: Sequence[Event]) -> Iterator[Fault]:
    first = {event.input: event.time for event in reversed(events) if event.time is not None}
    for source in [each for each in inputs if not each.is_motion and each.name in first][:2]:
        lag = first[source.name] - min(
            (time for name, time in first.items() if name != source.name), default=0.0
        )
        for late in (
            *[lag] * (abs(lag) > _DELAYS[0]),
            *(sign * each for each in _DELAYS for sign in (1, -1)),
        ):
            yield clock_fault(source, late)


def _of_noise(settings: Settings, inputs: Sequence[Input]) -> Iterator[Fault]:
    groups = [[each.name for each in source.part.declares if each.is_noise] for source in inputs]
    own = [
        name
        for name in settings
        if name.startswith((f"{settings['model']}.", "inputs.")) and settings.schema.find(name).is_noise
    ]
    for names in (*groups, *([name] for name in own), [*own, *(name for group in groups for name in group)]):
        for factor in (3, 10, 30) if any(settings[name] for name in names) else ():
            wider = {
                name: np.minimum(
                    np.multiply(settings[name], factor), settings.schema.find(name).maximum or np.inf
                ).tolist()
                for name in names
            }
            text = (
                f"the noise is set too low, by about {factor} times: "
                f"raise {', '.join(names)}, or run `lookahead tune`"
            )
            yield Fault(NOISE, text, wider)
