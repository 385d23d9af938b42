"""The benchmark's plots. Each panel is drawn from the rows of one table."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from lookahead.experiments.paper.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    legend_below,
    new_figure,
)
from lookahead.experiments.paper.tables import Table

Rows = Sequence[Mapping[str, Any]]

_TEXT_COLUMNS = ("library", "filter", "method")
BACKEND_STYLES = {
    "quadrature": ("quadrature", GREEN, "*"),
    "uxhw": ("uxhw", BLUE, "o"),
    "monte_carlo": ("Monte Carlo, fresh draws (the paper's)", RED, "."),
    "monte_carlo_shared": ("Monte Carlo, shared draws", ORANGE, "."),
    "monte_carlo_stratified": ("Monte Carlo, stratified draws", PINK, "."),
    "varsum": ("varsum", SKY, "s"),
    "pointwise": ("pointwise", GREY, "s"),
}
# The other filters lie on these curves; filters.csv has them all.
FILTER_STYLES = {
    ("lookahead", "quadrature + optimal"): ("quadrature, optimal proposal", GREEN, "-"),
    ("lookahead", "uxhw 8"): ("uxhw 8, transition proposal", BLUE, "-"),
    ("lookahead", "bootstrap"): ("our bootstrap", GREY, "-"),
    ("particles", "bootstrap"): ("particles: bootstrap", ORANGE, "--"),
    ("particles", "SQMC"): ("particles: SQMC", RED, "--"),
    ("particles", "guided, our proposal for this model"): ("particles: model-specific proposal", SKY, "--"),
    ("stonesoup", "bootstrap"): ("Stone Soup: bootstrap", PINK, "--"),
}


def draw(folder: Path, tables: Sequence[Table]) -> dict[str, Any]:
    """The figures that `tables` change, by name. The headline's other half may be in `folder` already."""
    rows = {table.name: table.rows for table in tables}
    panels = {"filters": _filters, "backends": _backends}
    if "scaling" in rows:
        return {"scaling": _scaling(rows["scaling"])}
    if not panels.keys() & rows:
        return {}
    found = {name: data for name in panels if (data := rows.get(name) or _stored(folder / f"{name}.csv"))}
    figure, axes = new_figure(len(found), 5.8 * len(found), 5)
    for axis, (name, data) in zip(axes, found.items(), strict=True):
        panels[name](axis, data)
    return {"headline": figure}


def _stored(path: Path) -> Rows:
    """The rows that an earlier run wrote; none if the file has since been changed."""
    try:
        rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
        return [
            {key: cell if key in _TEXT_COLUMNS else float(cell) for key, cell in row.items()} for row in rows
        ]
    except (OSError, ValueError, TypeError):
        return []


def _filters(axis: Any, rows: Rows) -> None:
    for key, (label, colour, line) in FILTER_STYLES.items():
        mine = [row for row in rows if (row["library"], row["filter"]) == key]
        if not mine:
            continue
        times, distances = _columns(mine, "microseconds", "distance")
        axis.loglog(times, distances, line, marker=".", color=colour, label=label)
        if key[0] == "lookahead" and colour != BLUE:
            for row in [*mine[:-1:2], mine[-1]]:
                _tag(axis, f"{row['particles']:,.0f}", row["microseconds"], row["distance"], colour)
    axis.set_title("Filters on a sharp sensor, by particle count")
    axis.set(xlabel="time for one step, µs", ylabel="RMS distance from the exact posterior mean")
    legend_below(axis)


def _backends(axis: Any, rows: Rows) -> None:
    floor = min(row["error"] for row in rows if row["method"] != "quadrature") / 4
    for name, (label, colour, marker) in BACKEND_STYLES.items():
        mine = [row for row in rows if row["method"] == name]
        times, errors = _columns(mine, "nanoseconds", "error")
        if errors[0] < floor:  # It would squeeze everything else into a corner.
            axis.annotate(
                f"  error {errors[0]:.0e}, off the scale", (times[0], floor), color=colour, fontsize=8
            )
            errors, marker = [floor], "v"
        axis.loglog(
            times, errors, marker=marker, markersize=6, color=colour, label=label, lw=1.5 * (len(mine) > 1)
        )
        for row in mine if name == "uxhw" else []:
            _tag(axis, f"{row['size']:.0f}", row["nanoseconds"], row["error"], colour)
    axis.set_title("The predictive likelihood, by size or draws")
    axis.set(xlabel="time for one likelihood, ns", ylabel="mean absolute error")
    legend_below(axis)


def _scaling(rows: Rows) -> Any:
    figure, (time_axis, memory_axis) = new_figure(2, 10, 3.6)
    for (name, group), colour in zip(
        groupby(rows, lambda row: row["filter"]), (GREY, BLUE, GREEN), strict=True
    ):
        counts, medians, tails, sizes = _columns(
            list(group), "particles", "p50, µs", "p99, µs", "bytes a particle"
        )
        time_axis.loglog(counts, medians, marker=".", color=colour, label=name)
        time_axis.fill_between(counts, medians, tails, color=colour, alpha=0.2, lw=0)
        megabytes = [count * size / 1e6 for count, size in zip(counts, sizes, strict=True)]
        memory_axis.loglog(counts, megabytes, marker=".", color=colour)
    time_axis.set(xlabel="particles", ylabel="step time from p50 to p99, µs")
    memory_axis.set(xlabel="particles", ylabel="peak memory, MB")
    time_axis.legend(fontsize=8)
    return figure


def _tag(axis: Any, text: str, x: float, y: float, colour: str) -> None:
    axis.annotate(text, (x, y), (-3, -9), textcoords="offset points", ha="right", color=colour, fontsize=7)


def _columns(rows: Rows, *names: str) -> list[list[float]]:
    return [[row[name] for row in rows] for name in names]
