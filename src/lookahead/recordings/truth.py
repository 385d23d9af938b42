"""The true track, from a CSV or TUM file, and its value at the time of an estimate."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from lookahead.errors import LookaheadError
from lookahead.models.planar import yaw_of
from lookahead.tables.columns import column_name
from lookahead.tables.table import Table, read_table
from lookahead.text import open_text

_EIGHT_NUMBERS = re.compile(r"([-+.\deE]+\s+){7}[-+.\deE]+")
_LONGEST_GAP_SECONDS = 1.0
_LONGEST_GAP_PERIODS = 5.0
_SAME_STAMP = 1e-6  # seconds: files often round to six decimals


class Truth:
    """`values` (rows, names) at `keys`, which are times, or steps if `by_step`. NaN is unknown."""

    def __init__(
        self,
        source: str,
        keys: NDArray[np.float64],
        values: NDArray[np.float64],
        names: Sequence[str],
        by_step: bool = False,
    ) -> None:
        self.source, self.names, self.by_step = source, tuple(names), by_step
        usable = np.isfinite(keys) & np.isfinite(values).any(axis=1)
        if not usable.all() or (keys[1:] < keys[:-1]).any():
            order = np.flatnonzero(usable)[np.argsort(keys[usable], kind="stable")]
            keys, values = keys[order], values[order]
        self.keys, self.values = np.ascontiguousarray(keys), values
        periods = np.diff(self.keys[:10_000])
        period = float(np.median(periods[periods > 0])) if periods.any() else 0.0
        self._longest_gap = 0.0 if by_step else max(_LONGEST_GAP_SECONDS, _LONGEST_GAP_PERIODS * period)

    def row_at(self, key: float) -> int | None:
        """The row that has this very stamp or step, if there is one."""
        row = int(self.keys.searchsorted(key - _SAME_STAMP))
        return row if row < len(self.keys) and self.keys[row] <= key + _SAME_STAMP else None

    def at(self, key: float, angles: Sequence[str] = ()) -> dict[str, float]:
        """Interpolated linearly. Empty outside the track and in its gaps: truth is never invented."""
        after = int(self.keys.searchsorted(key - 5e-10))
        if after == len(self.keys):
            return {}
        values = self.values[after].tolist()
        if self.keys[after] > key + 5e-10:
            if after == 0 or (gap := float(self.keys[after] - self.keys[after - 1])) > self._longest_gap:
                return {}
            share = (key - float(self.keys[after - 1])) / gap
            ends = zip(self.names, self.values[after - 1].tolist(), values, strict=True)
            values = [start + share * difference(end, start, name in angles) for name, start, end in ends]
        return {name: value for name, value in zip(self.names, values, strict=True) if math.isfinite(value)}


def difference(value: float, other: float, angular: bool) -> float:
    return (value - other + math.pi) % math.tau - math.pi if angular else value - other


def truth_in_table(table: Table, columns: Mapping[str, str]) -> Truth:
    """`columns` gives the column of each state component."""
    values = np.column_stack([table.numbers(column) for column in columns.values()])
    if "time" in table:
        keys = table.times("time")
    else:
        keys = table.numbers("k") if "k" in table else np.arange(1.0, len(table) + 1)
    return Truth(str(table.path), keys, values, list(columns), by_step="time" not in table)


def truth_columns(table: Table, names: Sequence[str]) -> dict[str, str]:
    """`truth_NAME` is the truth of that component, and `truth` alone that of the first."""
    columns = {name: f"truth_{column_name(name)}" for name in names}
    if "truth" in table and columns[names[0]] not in table:
        columns[names[0]] = "truth"
    return {name: column for name, column in columns.items() if column in table}


def read_truth(path: Path, names: Sequence[str]) -> Truth:
    """A TUM trajectory, or a CSV file with columns named after some of the state's components."""
    with closing(_tum_lines(path)) as lines:
        _, first = next(lines, (0, ""))
    if path.suffix.lower() == ".tum" or _EIGHT_NUMBERS.fullmatch(first):
        return _read_tum(path)
    table = read_table(path, [("time", "k")])
    columns = truth_columns(table, names) or {n: column_name(n) for n in names if column_name(n) in table}
    if not columns:
        raise table.header_error(f"no column is named after a component of the state ({', '.join(names)})")
    return truth_in_table(table, columns)


def _tum_lines(path: Path) -> Generator[tuple[int, str], None, None]:
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            if content := line.partition("#")[0].strip(" \t\r\n\0\x1a\xa0\ufeff"):
                yield number, content


def _read_tum(path: Path) -> Truth:
    values = array("d")
    for number, line in _tum_lines(path):
        try:
            time, x, y, z, qx, qy, qz, qw = map(float, line.split())
        except ValueError:
            form = "a TUM pose is eight numbers, time x y z qx qy qz qw"
            raise LookaheadError(f"{path}, line {number}: {form}; found {line[:80]!r}") from None
        values.extend((time, x, y, z, yaw_of(SimpleNamespace(x=qx, y=qy, z=qz, w=qw))))
    rows = np.frombuffer(values).reshape(-1, 5)
    return Truth(str(path), rows[:, 0], rows[:, 1:], ("x", "y", "z", "yaw"))
