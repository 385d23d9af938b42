"""The rows of one CSV file as events of one input."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.inputs import Input
from lookahead.model import Model
from lookahead.models.events import Control, Event, Fix, Observation, Odometry, Range
from lookahead.tables.table import Table, column_name, read_table

_FIRST_COMPONENT = ("", "0", "1", "_0", "_1")
_LAST_STEP = 2**53


class Rows(NamedTuple):
    """`keys` (rows,) put a file's rows in order: steps or times. `events(row)` gives what one row says."""

    keys: NDArray[np.float64]
    events: Callable[[int], list[Event]]


def read_rows(path: Path, source: Input, model: Model) -> Rows:
    return _READERS[source.use](path, source, model)


def observation_table(path: Path, model: Model) -> Table:
    prefixes = [prefix for sensor in model.sensors for prefix in _prefixes(model, sensor)]
    return read_table(path, [{prefix + ending for prefix in prefixes for ending in _FIRST_COMPONENT}])


def _odometry(path: Path, source: Input, model: Model) -> Rows:
    table = read_table(path, ("time", "x", "y", "yaw"))
    times, poses = table.times("time"), _matrix(table, ["x", "y", "yaw"])

    def events(row: int) -> list[Event]:
        x, y, yaw = poses[row].tolist()
        return [Odometry(times.item(row), x, y, yaw, source.name)]

    return Rows(times, events)


def _ranges(path: Path, source: Input, model: Model) -> Rows:
    table = read_table(path, ("time", "beacon", "range"))
    times, beacons, missing = table.times("time"), table.texts("beacon"), table.missing("range")
    values = np.column_stack([table.numbers("range"), np.zeros(len(table))])
    if "variance" in table:
        values[:, 1] = np.where(table.missing("variance"), 0.0, table.numbers("variance"))
    if source.type == "sensor_msgs/msg/Range":
        # That message holds float32. Rounding alike makes this replay equal a live run on the same rows.
        with np.errstate(over="ignore"):
            values = values.astype(np.float32).astype(float)

    def events(row: int) -> list[Event]:
        distance, variance = values[row].tolist()
        return [] if missing[row] else [Range(times.item(row), beacons[row], distance, variance, source.name)]

    return Rows(times, events)


def _fixes(path: Path, source: Input, model: Model) -> Rows:
    columns = ["x", "y", "yaw"] if source.use == "pose" else ["x", "y"]
    table = read_table(path, ("time", *columns))
    times, values, missing = table.times("time"), _matrix(table, columns), _missing(table, columns)
    return Rows(
        times,
        lambda row: [] if missing[row] else [Fix(times.item(row), values[row].tolist(), input=source.name)],
    )


def _controls(path: Path, source: Input, model: Model) -> Rows:
    table = read_table(path, ("time",))
    times, values = table.times("time"), _matrix(table, _required(table, ["control"], model.motion.controls))
    return Rows(times, lambda row: [Control(times.item(row), values[row].tolist(), source.name)])


def _observations(path: Path, source: Input, model: Model) -> Rows:
    """A row is one step: a reading of each sensor that has columns, or of none."""
    table = observation_table(path, model)
    readings = list(_readings(table, model))
    control = _columns(table, ["control"], model.motion.controls)
    controls = _matrix(table, control)
    times = table.times("time") if "time" in table else None
    steps = _steps(table) if "k" in table else np.arange(1.0, len(table) + 1) if times is None else None
    intervals = table.numbers("dt") if "dt" in table else np.full(len(table), math.nan)

    def events(row: int) -> list[Event]:
        present = [
            (sensor, values[row].tolist(), context[row].tolist())
            for sensor, values, context, missing in readings
            if not missing[row]
        ]
        return [
            Observation(
                values,
                time=None if times is None else times.item(row),
                k=None if steps is None else int(steps[row]),
                sensor=sensor,
                context=context,
                control=controls[row].tolist() if control else None,
                dt=None if math.isnan(intervals[row]) else intervals.item(row),
                input=source.name,
            )
            for sensor, values, context in present or [(readings[0][0], None, [])]
        ]

    return Rows(table.times("time") if steps is None else steps, events)


# By the `use` of an input.
_READERS = {
    "odometry": _odometry,
    "range": _ranges,
    "pose": _fixes,
    "position": _fixes,
    "control": _controls,
    "observation": _observations,
}


def _readings(
    table: Table, model: Model
) -> Iterator[tuple[str, NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]]:
    """For each sensor that has columns: its name, values, context, and the rows that lack a value."""
    for sensor, declared in model.sensors.items():
        prefixes = _prefixes(model, sensor)
        if any(prefix + ending in table for prefix in prefixes for ending in _FIRST_COMPONENT):
            columns = _required(table, prefixes, model.observation_size(sensor))
            context = _required(table, [f"{column_name(sensor)}_context", "context"], declared.context)
            yield sensor, _matrix(table, columns), _matrix(table, context), _missing(table, columns)


def _prefixes(model: Model, sensor: str) -> list[str]:
    return [column_name(sensor), "z"] if len(model.sensors) == 1 else [column_name(sensor)]


def _columns(table: Table, prefixes: list[str], size: int) -> list[str]:
    """The columns of a vector: `z` if it has one component, or `z0, z1`, `z1, z2`, `z_0, z_1`."""
    for prefix in prefixes:
        if size == 1 and prefix in table:
            return [prefix]
        for stem in (prefix, f"{prefix}_"):
            first = 0 if f"{stem}0" in table else 1
            columns = [f"{stem}{first + index}" for index in range(size)]
            if size and all(column in table for column in columns):
                if f"{stem}{first + size}" in table:
                    raise table.header_error(f"the model's {prefix} has only {size} components")
                return columns
    return []


def _required(table: Table, prefixes: list[str], size: int) -> list[str]:
    if len(columns := _columns(table, prefixes, size)) < size:
        name = prefixes[0]
        needed = f"the columns {name}_0 to {name}_{size - 1}" if size > 1 else f"a column {name}"
        raise table.header_error(f"the model needs {needed}")
    return columns


def _steps(table: Table) -> NDArray[np.float64]:
    steps = table.numbers("k")
    wrong = ~((steps >= 1) & (steps < _LAST_STEP) & (steps == np.floor(steps)))
    if wrong.any():
        row = int(wrong.argmax())
        cell = table.texts("k")[row]
        raise table.error(table.lines[row], f"k is {cell!r}; it counts whole steps, and the first is 1")
    return steps


def _matrix(table: Table, columns: list[str]) -> NDArray[np.float64]:
    return np.array([table.numbers(column) for column in columns]).T.reshape(len(table), len(columns))


def _missing(table: Table, columns: list[str]) -> NDArray[np.bool_]:
    return np.sum([table.missing(column) for column in columns], axis=0) > 0
