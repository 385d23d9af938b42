"""Reads a CSV file as people really save one. What is ambiguous is refused, with its file and line."""

from __future__ import annotations

import csv
import math
import re
import sys
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.errors import LookaheadError
from lookahead.tables.cells import decimal_mark_shown, is_missing, parse_date, parse_number, reads_two_ways
from lookahead.tables.columns import (
    BLANK,
    UNITS,
    Header,
    per_usual_unit,
    quantity_of,
    rank,
    readings_of,
    unit_name,
)
from lookahead.tables.times import per_second
from lookahead.text import open_text

MAX_LINES_ABOVE_HEADER = 100
_LONGEST_HEADER = 100_000
_BLOCK_ROWS = 1024
_NOT_DATA = re.compile(r"#( |$)|[-=`]{3,}$")
_DELIMITERS = (",", ";", "\t", "|", " ")
_TEXT_COLUMNS = ("beacon", "landmark", "sensor")
# Quantities that a table may hold in another form, each with the columns that it is then made from.
_MADE_FROM = {
    "time": ("stamp_seconds", "stamp_nanoseconds"),
    "yaw": ("qx", "qy", "qz", "qw"),
    "truth_yaw": ("truth_qx", "truth_qy", "truth_qz", "truth_qw"),
    "variance": ("std",),
    "std": ("east_variance",),
}
_MEANINGFUL = re.compile(
    r"time|stamp|date|truth|^gt_|^z_?\d|control|context|varian|covar|sigma|std|valid|quality|^dt$|^k$"
)

Row = tuple[int, list[str]]  # its line, and its cells


class TableError(LookaheadError):
    """A CSV file that cannot be read in exactly one way."""


class Columns:
    """Finds a column by our name for it. In an export of several topics, it sees only those of `topic`."""

    def __init__(self, cells: Sequence[str], topic: str = "") -> None:
        prefix = f"/{topic.strip('/')}/"
        own = [index for index, cell in enumerate(cells) if cell.startswith(prefix)]
        shown = [
            index for index, cell in enumerate(cells) if not own or index in own or not cell.startswith("/")
        ]
        self.headers = {index: readings_of(cells[index]) for index in shown}
        self.reserved: Collection[str] = ()  # a model's own names, which stand for nothing else

    def find(self, name: str) -> list[tuple[int, Header]]:
        """Those that fit best."""
        ranked = [
            ((order, bool(place)), index, header)
            for index, readings in self.headers.items()
            for place, header in enumerate(readings)
            if (order := rank(header, name)) is not None
            and not (order and header.name in self.reserved)
            and not (place and per_usual_unit(name, header.unit) is None)
        ]
        if name == "time" and all(self.find(each) for each in _MADE_FROM[name]):
            return []
        best = min((order for order, *_ in ranked), default=None)
        return [(index, header) for order, index, header in ranked if order == best]

    def __contains__(self, name: str) -> bool:
        return bool(self.find(name)) or all(self.find(each) for each in _MADE_FROM.get(name, ["\n"]))


class Table:
    """`lines` gives the line of each row. A table takes about as much memory as its file."""

    def __init__(self, path: Path, header: Row, rows: Iterator[Row], delimiter: str, topic: str = "") -> None:
        self.path, self._header_line, self._delimiter = path, header[0], delimiter
        self._header, self.names = header[1], Columns(header[1], topic)
        self.columns = [readings_of(cell)[0].name for cell in header[1]]
        self.lines = array("q")
        self._blocks: list[list[str]] = []  # of rows; in each, a column is its cells with line breaks between
        self._shown_mark: tuple[str, int] | None = None
        self._texts = {index for name in _TEXT_COLUMNS for index, _ in self.names.find(name)}
        self._used: set[int] = set()
        self._doubts: list[str] = []
        while block := [self._fitted(*row) for row in islice(rows, _BLOCK_ROWS)]:
            self._blocks.append(["\n".join(column) for column in zip(*block, strict=True)])

    def __contains__(self, column: str) -> bool:
        return column in self.names

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, line: int, cause: str) -> TableError:
        return TableError(f"{self.path}, line {line}: {cause}")

    def header_error(self, cause: str) -> TableError:
        return self.error(self._header_line, f"{cause}; the columns are {', '.join(self.columns)}")

    def texts(self, column: str) -> list[str]:
        return [sys.intern(cell) for _, cell in self._cells(column)]

    def missing(self, column: str) -> NDArray[np.bool_]:
        if self._is_made(column):
            return self.missing(_MADE_FROM[column][0])
        return np.fromiter((is_missing(cell) for _, cell in self._cells(column)), bool, len(self))

    def numbers(self, column: str) -> NDArray[np.float64]:
        """In SI units, and NaN where a cell is empty."""
        if self._is_made(column):
            return _made(column, *map(self.numbers, _MADE_FROM[column]))
        index, header = self._find(column)
        if (size := per_usual_unit(column, header.unit)) is None:
            raise self.error(
                self._header_line,
                f"{self._header[index]!r} is in no unit of {quantity_of(column)} that is known",
            )
        values = np.fromiter((self._number(*cell, column) for cell in self._cells(column)), float, len(self))
        return values if size == 1 else values / size

    def times(self, column: str) -> NDArray[np.float64]:
        """Seconds, from numbers or from ISO 8601 dates."""
        if self._is_made(column):
            return self.numbers(column)
        filled = ((line, cell) for line, cell in self._cells(column) if not is_missing(cell))
        first_line, first_cell = next(filled, (0, ""))
        if (first := parse_date(first_cell)) is None:
            return (values := self.numbers(column)) / self._per_second(column, values)
        times = array("d")
        for line, cell in self._cells(column):
            date = (math.nan, first[1]) if is_missing(cell) else parse_date(cell)
            if date is None:
                raise self.error(line, f"{column} is {cell[:40]!r}, not a date as in line {first_line}")
            if date[1] != first[1]:
                raise self.error(line, f"only one of this line and line {first_line} names its time zone")
            times.append(date[0])
        return np.array(times)

    def warnings(self, others: Collection[str] = ()) -> list[str]:
        """Once it has been read. `others` are columns that someone else reads."""
        used = self._used | {index for name in others for index, _ in self.names.find(name)}
        is_export = any(readings[0].is_path for readings in self.names.headers.values())
        unused = [
            self._header[index]
            for index, (header, *_) in self.names.headers.items()
            if index not in used
            and not is_export
            and (_MEANINGFUL.search(header.name) or rank(header, "time") is not None)
        ]
        note = (
            f"nothing reads the column{'s' * (len(unused) > 1)} {', '.join(each[:40] for each in unused[:8])}"
        )
        return [f"{self.path.name}: {each}" for each in (*self._doubts, *[note] * bool(unused))]

    def _per_second(self, column: str, times: NDArray[np.float64]) -> float:
        """A unit that the header or the format gives beats a guess from the numbers' size."""
        index, header = self._find(column)
        cell = self._header[index]
        if (
            header.unit or cell == "__time" or cell.startswith("/") or header.name == "seconds"
        ):  # PlotJuggler's
            return 1.0
        is_rostopic = self._header[0] == "%time" and any(each.startswith("field") for each in self._header)
        if is_rostopic or any("_rs_" in name for name in self.columns):  # the latter is EuRoC's
            return 1e9
        if (guess := per_second(times)) is not None:
            return guess
        doubt = (
            f"the unit of {cell!r} is ambiguous: write it in the header, as in `{cell} [ms]` or `{cell} [s]`"
        )
        if header.name != "time":
            raise self.error(self._header_line, doubt)
        self._doubts.append(f"{doubt}. It is read as seconds")
        return 1.0

    def _is_made(self, column: str) -> bool:
        return column in _MADE_FROM and not self.names.find(column) and column in self.names

    def _find(self, column: str) -> tuple[int, Header]:
        if len(found := self.names.find(column)) != 1:
            raise self.header_error(f"{'more than one' if found else 'no'} column is named {column}")
        self._used.add(found[0][0])
        return found[0]

    def _cells(self, column: str) -> Iterator[tuple[int, str]]:
        index = self._find(column)[0]
        cells = (cell for block in self._blocks for cell in block[index].split("\n"))
        return zip(self.lines, cells, strict=True)

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """A cell for each column. Notes the row's line, and the first decimal mark that a cell proves."""
        width = len(self.columns)
        if any(cells[width:]):
            hint = "; with decimal commas, separate the columns by semicolons" * (self._delimiter == ",")
            raise self.error(line, f"{len(cells)} cells, but the header has {width}{hint}")
        self.lines.append(line)
        if self._shown_mark is None:
            numeric = (cell for index, cell in enumerate(cells) if index not in self._texts)
            if mark := next(filter(None, map(decimal_mark_shown, numeric)), None):
                self._shown_mark = mark, line
        return cells[:width] + [""] * (width - len(cells))

    def _number(self, line: int, cell: str, column: str) -> float:
        mark, shown_in = self._shown_mark or ("," if self._delimiter == ";" else ".", 0)
        if not shown_in and reads_two_ways(cell) and mark not in cell:
            raise self.error(
                line,
                f"{column} is {cell!r}, and nothing shows whether that mark is decimal or groups thousands: "
                "save the file with commas between columns, decimal points and no grouping",
            )
        if (number := parse_number(cell, mark)) is not None:
            return number
        if is_missing(cell):
            return math.nan
        if decimal_mark_shown(cell):
            raise self.error(line, f"{column} is {cell!r}, but line {shown_in} has the decimal mark {mark!r}")
        form = (
            "seconds, or a date such as 2024-01-31T12:00:00"
            if column == "time"
            else "a number, and its unit in the header"
        )
        raise self.error(line, f"{column} is {cell[:40]!r}; write {form}")


def _made(column: str, *parts: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        if column == "time":
            return parts[0] + parts[1] / 1e9
        if len(parts) == 1:
            return parts[0] ** 2 if column == "variance" else np.sqrt(parts[0])
        x, y, z, w = parts
        yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        return np.where(x * x + y * y + z * z + w * w > 1e-12, yaw, np.nan)


def read_table(path: Path, needed: Sequence[str | Collection[str]], topic: str = "") -> Table:
    """The table under the first line that names every needed column; a collection gives alternatives."""
    with open_text(path) as file:
        top = list(islice(file, MAX_LINES_ABOVE_HEADER + 1))
        header, delimiter = _find_header(
            path, top, [{n} if isinstance(n, str) else set(n) for n in needed], topic
        )
        below = _rows(path, chain(top[header[0] :], file), header[0], delimiter)
        first, cells = list(islice(below, 1)), header[1]
        if first and _is_units(first[0], header):
            units = map(unit_name, [*first.pop()[1], *[""] * len(cells)])
            cells = [
                f"{cell} [{unit}]" if unit in UNITS else cell
                for cell, unit in zip(cells, units, strict=False)
            ]
        rows = (row for row in chain(first, below) if row[1] != header[1] and not _NOT_DATA.match(row[1][0]))
        return Table(path, (header[0], cells), rows, delimiter, topic)


def topics_in(path: Path) -> list[str]:
    """Of an export that names each column by its topic and field, as PlotJuggler's does."""
    with open_text(path) as file:
        line = file.readline(_LONGEST_HEADER)
    field = r"(?:header|pose|twist|point|orientation|angular_velocity|latitude|range)"
    return sorted(set(re.findall(rf"(?:^|[,;\t\"])((?:/\w+)+?)/{field}\b", line)))


def _find_header(path: Path, lines: list[str], choices: list[set[str]], topic: str) -> tuple[Row, str]:
    nearest: tuple[int, Row] | None = None
    for delimiter in _DELIMITERS:
        # One line at a time, so that a stray quote in a title cannot swallow the header.
        for index, line in enumerate(lines):
            cells = _stripped(next(_reader([line[:_LONGEST_HEADER]], delimiter), []))
            columns = Columns(cells, topic)
            found = sum(any(name in columns for name in choice) for choice in choices)
            if found == len(choices):
                return (index + 1, cells), delimiter
            if any(cells) and (nearest is None or found > nearest[0]):
                nearest = found, (index + 1, cells)
    if nearest is None:
        raise TableError(f"{path} is empty")
    wanted = ", ".join(" or ".join(sorted(choice)) for choice in choices)
    number, cells = nearest[1]
    raise TableError(f"{path}, line {number}: no header names {wanted}; found {', '.join(cells)[:200]!r}")


def _is_units(row: Row, header: Row) -> bool:
    line, cells = row
    return (
        line == header[0] + 1
        and len(cells) > 1
        and all(unit_name(cell) in (*UNITS, "", "-") for cell in cells)
    )


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    # A power cut leaves zero bytes at the end of a file.
    cleaned = (line.rstrip("\0") for line in lines)
    trimmed = (line.strip() + "\n" for line in cleaned) if delimiter == " " else cleaned
    return csv.reader(
        (line.replace("\0", "\ufffd") for line in trimmed), delimiter=delimiter, skipinitialspace=True
    )


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip(BLANK) for cell in cells]


def _rows(path: Path, lines: Iterable[str], lines_above: int, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    taken: list[str] = []  # the lines of the present row

    def noted() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    first = lines_above + 1
    try:
        for cells in _reader(noted(), delimiter):
            if len(taken) > 1:
                if "".join(taken).count('"') % 2:
                    raise csv.Error("a quote is not closed")
                cells = [" ".join(cell.splitlines()) for cell in cells]
            if any(cells := _stripped(cells)):
                yield first, cells
            first += len(taken)
            taken.clear()
    except csv.Error as error:
        raise TableError(f"{path}, line {first}: {error}") from None


def read_beacons(path: Path, noun: str = "beacon") -> dict[str, list[float]]:
    """Each beacon's x, y and, if the file has that column, z."""
    table = read_table(path, (noun, "x", "y"))
    positions = np.column_stack([table.numbers(axis) for axis in "xyz" if axis in table]).tolist()
    beacons: dict[str, list[float]] = {}
    for line, name, position in zip(table.lines, table.texts(noun), positions, strict=True):
        if len(position) == 3 and math.isnan(position[2]):
            position.pop()
        if not name or not all(map(math.isfinite, position)):
            raise table.error(line, f"a {noun} needs a name, x and y")
        if beacons.setdefault(name, position) != position:
            raise table.error(line, f"{noun} {name!r} is listed twice, at different places")
    return beacons
