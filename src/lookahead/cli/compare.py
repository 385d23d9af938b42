"""`lookahead compare`: rank a grid of settings on one recording."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from typing import Any

from lookahead.cli import log_options
from lookahead.errors import LookaheadError

DEFAULT_GRID = ("filter=bootstrap,auxiliary", "particles=100,300,1000")
_JOURNAL = ".finished-runs.jsonl"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    log_options.add_log_options(parser)
    parser.add_argument(
        "--grid",
        action="append",
        metavar="NAME=A,B,...",
        help=f"the values of one setting to try; may be repeated (default: {' and '.join(DEFAULT_GRID)})",
    )
    parser.add_argument("--seeds", type=int, default=5, help="runs of each combination (default: 5)")
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def run(arguments: argparse.Namespace) -> int:
    from lookahead.evaluation.compare import compare
    from lookahead.evaluation.replay import Source
    from lookahead.evaluation.report.compare_report import (
        RESULT_NAMES,
        legend,
        ranking_table,
        write_comparison,
    )
    from lookahead.evaluation.results_folder import ResultsFolder, printable, to_json

    settings = log_options.settings_from(arguments)
    grid = _parse_grid(arguments.grid or DEFAULT_GRID)
    source = Source(arguments.input, arguments.truth, arguments.allow_missing)
    journal = arguments.out and arguments.out / _JOURNAL
    with (
        log_options.unwinding_on_termination(),
        log_options.reserving_standard_output(),
        ExitStack() as stack,
    ):
        if arguments.out:
            inputs = log_options.files_read(arguments)
            results = stack.enter_context(
                ResultsFolder(arguments.out, RESULT_NAMES, arguments.overwrite, inputs)
            )
        parallel = {"workers": arguments.workers, "scheduler": arguments.scheduler, "journal": journal}
        comparison = compare(source, settings, grid, arguments.seeds, label="compare", **parallel)
        if arguments.out:
            write_comparison(results, comparison, arguments.input.resolve().name)
    if journal:
        journal.unlink(missing_ok=True)
    log_options.print_warnings(comparison.warnings)
    if arguments.json:
        print(to_json(comparison.summary()))
        return 0
    header, rows = ranking_table(comparison)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for cells in (header, *rows):
        print(printable("  ".join(map(str.ljust, cells, widths)).rstrip()))
    print(legend(comparison))
    print(
        f"The best is in {arguments.out / 'best.yaml'}."
        if arguments.out
        else "Add --out DIR to save the best."
    )
    return 0


def _parse_grid(axes: list[str] | tuple[str, ...]) -> dict[str, list[Any]]:
    from lookahead.settings.files import parse_assignments

    grid: dict[str, list[Any]] = {}
    for axis in axes:
        name, _, values = (part.strip() for part in axis.partition("="))
        parsed = parse_assignments([f"{name}=[{values}]"]).get(name) if name and values else None
        if not isinstance(parsed, list | tuple):
            raise LookaheadError(f"--grid {axis}: write NAME=A,B,C, such as particles=100,1000")
        if name in grid:
            raise LookaheadError(f"--grid names {name} twice: list all its values in one")
        grid[name] = list(parsed)
    return grid
