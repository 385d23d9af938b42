"""Results as tables: tidy CSV for programs, Markdown for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from lookahead.evaluation.results_folder import ResultsFolder, SpreadsheetWriter
from lookahead.experiments.paper.statistics import Crossing, Interval


@dataclass(frozen=True)
class Table:
    """Rows share their keys. A table without a title holds raw data, and is left out of the report."""

    name: str
    rows: Sequence[Mapping[str, Any]]
    title: str = ""
    note: str = ""

    def markdown(self) -> str:
        lines = [list(self.rows[0]), ["---"] * len(self.rows[0])]
        lines += [[_text(cell) for cell in row.values()] for row in self.rows]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(part for part in (f"### {self.title}", body, self.note) if part)

    def write_csv(self, file: TextIO) -> None:
        rows = [_flat(row) for row in self.rows]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        writer = SpreadsheetWriter(file)
        writer.write(columns)
        for row in rows:
            writer.write(row.get(column) for column in columns)


def publish(
    folder: Path, report: str, heading: str, tables: Sequence[Table], plots: Mapping[str, Any]
) -> str:
    """Write each table's CSV, each matplotlib figure's PNG and the Markdown `report`; return its text."""
    text = "\n\n".join([heading, *(table.markdown() for table in tables if table.title)]) + "\n"
    names = [*(f"{table.name}.csv" for table in tables), *(f"{name}.png" for name in plots), report]
    with ResultsFolder(folder, names, overwrite=True) as results:
        for table in tables:
            table.write_csv(results.open(f"{table.name}.csv"))
        for name, figure in plots.items():
            figure.savefig(results.open(f"{name}.png").buffer, format="png", dpi=110)
        results.open(report).write(text)
    return text


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    flat = {}
    for column, cell in row.items():
        flat[column] = cell.value if isinstance(cell, Interval | Crossing) else cell
        if isinstance(cell, Interval):
            flat[f"{column} margin"] = cell.margin
        elif isinstance(cell, Crossing):
            flat[f"{column} caveat"] = cell.caveat
    return flat


def _text(cell: Any) -> str:
    if isinstance(cell, Interval):
        if not cell.margin > 0:
            return _text(cell.value)
        # Two digits of the margin, but no more than four of the value.
        finest = max(cell.margin / 10, abs(cell.value) / 1000)
        places = max(0, -int(np.floor(np.log10(finest))))
        return f"{cell.value:.{places}f} ± {max(cell.margin, 10.0**-places):.{places}f}"
    if isinstance(cell, Crossing):
        return _text(cell.value) + (cell.caveat and f" ({cell.caveat})")
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 99.95 else f"{cell:.3g}"
    if isinstance(cell, int):
        return f"{cell:,}"
    return "" if cell is None else str(cell)
