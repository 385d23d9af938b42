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
from lookahead.text import open_text

MAX_LINES_ABOVE_HEADER = 100
_LONGEST_HEADER = 100_000
_BLOCK_ROWS = 1024
_NOT_DATA = re.compile(r"#( |$)|[-=`]{3,}$")
_DELIMITERS = (",", ";", "\t", "|", " ")
_SI_UNITS = "s|sec|seconds|m|metres|meters|rad|radians"
_SI_UNIT = re.compile(rf"\s*[(\[]({_SI_UNITS})[)\]]$")
_UNIT_CELL = re.compile(rf"[(\[]?({_SI_UNITS}|-|)[)\]]?")
_TEXT_COLUMNS = ("beacon", "landmark", "sensor")
_BLANK = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"

Row = tuple[int, list[str]]  # its line, and its cells


class TableError(LookaheadError):
    """A CSV file that cannot be read in exactly one way."""


def column_name(header: str) -> str:
    """`Truth X (m)` is the column `truth_x`."""
    name = _SI_UNIT.sub("", header.strip(_BLANK + "#%").casefold())
    return re.sub(r"[\s_-]+", "_", name)


class Table:
    """`lines` gives the line of each row. A table takes about as much memory as its file."""

    def __init__(self, path: Path, header: Row, rows: Iterator[Row], delimiter: str) -> None:
        self.path, self._header_line, self._delimiter = path, header[0], delimiter
        self.columns = [column_name(cell) for cell in header[1]]
        self.lines = array("q")
        self._blocks: list[list[str]] = []  # of rows; in each, a column is its cells with line breaks between
        self._shown_mark: tuple[str, int] | None = None
        while block := [self._fitted(*row) for row in islice(rows, _BLOCK_ROWS)]:
            self._blocks.append(["\n".join(column) for column in zip(*block, strict=True)])

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, line: int, cause: str) -> TableError:
        return TableError(f"{self.path}, line {line}: {cause}")

    def header_error(self, cause: str) -> TableError:
        return self.error(self._header_line, f"{cause}; the columns are {', '.join(self.columns)}")

    def texts(self, column: str) -> list[str]:
        return [sys.intern(cell) for _, cell in self._cells(column)]

    def missing(self, column: str) -> NDArray[np.bool_]:
        return np.fromiter((is_missing(cell) for _, cell in self._cells(column)), bool, len(self))

    def numbers(self, column: str) -> NDArray[np.float64]:
        """NaN where a cell is empty."""
        return np.fromiter((self._number(*cell, column) for cell in self._cells(column)), float, len(self))

    def times(self, column: str) -> NDArray[np.float64]:
        """Seconds, from numbers or from ISO 8601 dates."""
        filled = ((line, cell) for line, cell in self._cells(column) if not is_missing(cell))
        first_line, first_cell = next(filled, (0, ""))
        if (first := parse_date(first_cell)) is None:
            return self.numbers(column)
        times = array("d")
        for line, cell in self._cells(column):
            date = (math.nan, first[1]) if is_missing(cell) else parse_date(cell)
            if date is None:
                raise self.error(line, f"{column} is {cell[:40]!r}, not a date as in line {first_line}")
            if date[1] != first[1]:
                raise self.error(line, f"only one of this line and line {first_line} names its time zone")
            times.append(date[0])
        return np.array(times)

    def _cells(self, column: str) -> Iterator[tuple[int, str]]:
        if self.columns.count(column) != 1:
            raise self.header_error(f"{'more than one' if column in self else 'no'} column is named {column}")
        index = self.columns.index(column)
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
            numeric = (
                cell for name, cell in zip(self.columns, cells, strict=False) if name not in _TEXT_COLUMNS
            )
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
            "seconds, or a date such as 2024-01-31T12:00:00" if column == "time" else "a number in SI units"
        )
        raise self.error(line, f"{column} is {cell[:40]!r}; write {form}")


def read_table(path: Path, needed: Sequence[str | Collection[str]]) -> Table:
    """The table under the first line that names every needed column; a collection gives alternatives."""
    with open_text(path) as file:
        top = list(islice(file, MAX_LINES_ABOVE_HEADER + 1))
        header, delimiter = _find_header(path, top, [{n} if isinstance(n, str) else set(n) for n in needed])
        below = _rows(path, chain(top[header[0] :], file), header[0], delimiter)
        return Table(path, header, (row for row in below if _is_data(row, header)), delimiter)


def _find_header(path: Path, lines: list[str], choices: list[set[str]]) -> tuple[Row, str]:
    nearest: tuple[int, Row] | None = None
    for delimiter in _DELIMITERS:
        # One line at a time, so that a stray quote in a title cannot swallow the header.
        for index, line in enumerate(lines):
            cells = _stripped(next(_reader([line[:_LONGEST_HEADER]], delimiter), []))
            found = sum(bool(choice & set(map(column_name, cells))) for choice in choices)
            if found == len(choices):
                return (index + 1, cells), delimiter
            if any(cells) and (nearest is None or found > nearest[0]):
                nearest = found, (index + 1, cells)
    if nearest is None:
        raise TableError(f"{path} is empty")
    wanted = ", ".join(" or ".join(sorted(choice)) for choice in choices)
    number, cells = nearest[1]
    raise TableError(f"{path}, line {number}: no header names {wanted}; found {', '.join(cells)[:200]!r}")


def _is_data(row: Row, header: Row) -> bool:
    """False for a comment, a ruled line, units under the header, and the repeated header of joined files."""
    line, cells = row
    is_units = line == header[0] + 1 and len(cells) > 1 and all(map(_UNIT_CELL.fullmatch, cells))
    return cells != header[1] and not _NOT_DATA.match(cells[0]) and not is_units


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    # A power cut leaves zero bytes at the end of a file.
    cleaned = (line.rstrip("\0") for line in lines)
    trimmed = (line.strip() + "\n" for line in cleaned) if delimiter == " " else cleaned
    return csv.reader(
        (line.replace("\0", "\ufffd") for line in trimmed), delimiter=delimiter, skipinitialspace=True
    )


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip(_BLANK) for cell in cells]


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
