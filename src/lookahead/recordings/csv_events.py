"""The rows of one CSV file as events of one input."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.model import Model
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.recordings.truth import truth_columns
from lookahead.settings.schema import SettingError
from lookahead.tables.columns import column_name, readings_of
from lookahead.tables.table import Table, read_table, topics_in

_FIRST_COMPONENT = ("", "0", "1", "_0", "_1")
_LAST_STEP = 2**53


class Rows(NamedTuple):
    """`keys` (rows,) put a file's rows in order: steps or times. `events(row)` gives what one row says."""

    keys: NDArray[np.float64]
    events: Callable[[int], list[Event]]
    warnings: list[str]


def read_rows(path: Path, source: Input, model: Model) -> Rows:
    return _READERS.get(source.use, _of_part)(path, source, model)


def observation_table(path: Path, model: Model) -> Table:
    prefixes = [prefix for sensor in model.sensors for prefix in _prefixes(model, sensor)]
    table = read_table(path, [{prefix + ending for prefix in prefixes for ending in _FIRST_COMPONENT}])
    table.names.reserved = prefixes
    return table


def _of_part(path: Path, source: Input, model: Model) -> Rows:
    """The columns that the input's part names."""
    part = source.part
    if len(source.columns) > len(part.columns):
        raise SettingError(
            f"inputs.{source.name}.columns names too many: a {source.use} has {', '.join(part.columns)}"
        )
    # Each value is the sum of some columns. Without any, it has its default.
    chosen = [[readings_of(term)[0].name for term in each.split("+")] for each in source.columns]
    usual = [name for name in part.columns[len(chosen) :] if name not in part.optional_columns]
    table = read_table(path, ("time", *filter(None, [part.label]), *chain(*chosen), *usual), source.topic)
    times, shape = table.times("time"), (len(table), len(part.columns))
    values, missing = np.zeros(shape), np.zeros(shape, dtype=bool)
    for index, name in enumerate(part.columns):
        if terms := chosen[index] if index < len(chosen) else [name] * (name in table):
            values[:, index], missing[:, index] = (
                _matrix(table, terms).sum(axis=1),
                _missing(table, terms).any(axis=1),
            )
        elif (default := part.optional_columns[name]) is None:
            missing[:, index] = True
        else:
            values[:, index] = default
    whole, beside = part.whole_columns
    if is_whole := bool(whole) and not chosen and all(name in table for name in whole):
        values, missing = _matrix(table, whole), _missing(table, whole)
    labels = table.texts(part.label) if part.label else [""] * len(table)
    context = np.zeros((len(table), len(part.context_columns)))
    for column, (name, default) in zip(context.T, part.context_columns.items(), strict=True):
        if default is None or name in table:
            column[:] = table.numbers(name)
        if default is not None:
            column[table.missing(name) if name in table else ...] = default
    if is_whole and all(name in table for name in beside):
        context = _matrix(table, beside)
    if source.type == "sensor_msgs/msg/Range":
        # That message holds float32. Rounding alike makes this replay equal a live run on the same rows.
        with np.errstate(over="ignore"):
            values, context = (each.astype(np.float32).astype(float) for each in (values, context))
    has_gap: Any = (missing.any(axis=1) & (not source.is_motion)).tolist()

    def events(row: int) -> list[Event]:
        cells = _present(values[row], missing[row]) if has_gap[row] else values[row].tolist()
        return (
            [Event(times.item(row), cells, source.name, labels[row], context[row].tolist())] if cells else []
        )

    # By source within a stamp, so that the order of the file's rows changes nothing.
    order = np.argsort(labels, kind="stable")
    if topics_in(path):  # in an export of several topics, a row is blank but for one of them
        order = order[
            ~missing[order, 0] | ~missing[order, -1] & (part.columns[-1] not in part.optional_columns)
        ]
    return Rows(times[order], lambda row: events(order.item(row)), table.warnings())


def _present(values: NDArray[np.float64], missing: NDArray[np.bool_]) -> list[float | None]:
    """With None for each blank cell, or empty if all are."""
    cells = [
        None if is_blank else value for value, is_blank in zip(values.tolist(), missing.tolist(), strict=True)
    ]
    return cells if cells.count(None) < len(cells) else []


def _controls(path: Path, source: Input, model: Model) -> Rows:
    table = read_table(path, ("time",))
    columns = list(map(column_name, source.columns)) or _required(table, ["control"], model.motion.controls)
    times, values = table.times("time"), _matrix(table, columns)
    return Rows(
        times, lambda row: [Event(times.item(row), values[row].tolist(), source.name)], table.warnings()
    )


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
        present: list[Any] = [
            (sensor, cells, context[row].tolist())
            for sensor, values, context, missing in readings
            if (cells := _present(values[row], missing[row]))
        ]
        return [
            Event(
                values=values,
                time=None if times is None else times.item(row),
                k=None if steps is None else int(steps[row]),
                source=sensor,
                context=context,
                control=controls[row].tolist() if control else None,
                dt=None if math.isnan(intervals[row]) else intervals.item(row),
                input=source.name,
            )
            for sensor, values, context in present or [(readings[0][0], None, [])]
        ]

    warnings = table.warnings(truth_columns(table, model.names).values())
    return Rows(table.times("time") if steps is None else steps, events, warnings)


# A whole model's columns depend on the model.
_READERS = {"control": _controls, "observation": _observations}


def _readings(
    table: Table, model: Model
) -> Iterator[tuple[str, NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]]:
    """For each sensor that has columns: its name, values, context, and the blank cells."""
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


def _matrix(table: Table, columns: Sequence[str]) -> NDArray[np.float64]:
    return np.array([table.numbers(column) for column in columns]).T.reshape(len(table), len(columns))


def _missing(table: Table, columns: Sequence[str]) -> NDArray[np.bool_]:
    return np.column_stack([table.missing(column) for column in columns])
