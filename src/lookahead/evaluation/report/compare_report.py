"""The files and the table that a comparison ends with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lookahead.evaluation.compare import Comparison, describe
from lookahead.evaluation.report import page
from lookahead.evaluation.results_folder import ResultsFolder, SpreadsheetWriter
from lookahead.settings.files import dump_config

RESULT_NAMES = ("ranking.csv", "ranking.html", "best.yaml")


def ranking_table(comparison: Comparison) -> tuple[Sequence[str], list[list[str]]]:
    """The header and rows for people to read."""
    criterion = "RMSE" if comparison.criterion == "rmse" else "log-evidence"
    header = ("rank", "settings", "method", criterion, "95% interval", "resets", "ESS", "ms/step")
    return header, [_cells(row, comparison.criterion) for row in comparison.rows()]


def _cells(row: dict[str, Any], criterion: str) -> list[str]:
    interval = "none" if math.isnan(row["low"]) else f"{page.shown(row['low'])} to {page.shown(row['high'])}"
    place = f"{row['rank']}{'*' if row['tied_with_best'] else ''}"
    figures = (
        row[criterion],
        interval,
        row["resets"],
        round(row["mean_ess"], 2),
        f"{1e3 * row['step_seconds']:.3g}",
    )
    return [place, describe(row["settings"]), row["method"], *map(page.shown, figures)]


def legend(comparison: Comparison) -> str:
    order = (
        "RMSE"
        if comparison.criterion == "rmse"
        else "log-evidence, as there is no truth; settings with resets last"
    )
    return f"Means over {len(comparison.seeds)} seeds, ranked by {order}. * cannot be told from the first."


def write_comparison(results: ResultsFolder, comparison: Comparison, title: str) -> None:
    table = SpreadsheetWriter(results.open("ranking.csv"))
    for row in comparison.rows():
        choice = {name: list(v) if isinstance(v, tuple) else v for name, v in row.pop("settings").items()}
        cells = {"rank": row.pop("rank"), **choice, **row}
        if cells["rank"] == 1:
            table.write(cells)
        table.write("" if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells.values())
    best = comparison.ranked[0]
    parts = [
        page.figures(best.choice),
        page.warnings(comparison.warnings),
        page.section("Ranking", legend(comparison), page.table(*ranking_table(comparison))),
        page.settings_table(best.settings),
    ]
    results.open("ranking.html").write(page.page(f"Best settings for {title}", parts))
    results.open("best.yaml").write(dump_config(best.settings))
