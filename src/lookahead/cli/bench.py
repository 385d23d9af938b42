"""`lookahead bench`: measure speed and memory, beside the baselines and the peers."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lookahead.errors import LookaheadError

if TYPE_CHECKING:
    from lookahead.experiments.paper.tables import Table

SECTIONS = ("backends", "filters", "scaling", "growth", "endurance", "startup", "coprocessor")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--out", type=Path, default=Path("results/bench"), metavar="DIR", help="%(default)s")
    parser.add_argument(
        "--track",
        type=Path,
        metavar="CSV",
        help="race the filters on the first 1000 values of this file's column z, which must come from "
        "the gss model at its defaults (default: a simulated track)",
    )
    parser.add_argument("--quick", action="store_true", help="small counts: a check, not a measurement")
    parser.add_argument("--overwrite", action="store_true", help="replace these sections' results in DIR")


def run(arguments: argparse.Namespace) -> int:
    for name in arguments.sections:
        if name not in SECTIONS:
            raise LookaheadError(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
    from lookahead.evaluation.results_folder import ResultsFolder
    from lookahead.experiments.bench.machine import describe_machine
    from lookahead.experiments.bench.plots import draw
    from lookahead.experiments.paper.plots import require_matplotlib
    from lookahead.experiments.paper.tables import publish

    names, folder = list(dict.fromkeys(arguments.sections or SECTIONS)), arguments.out
    # Whatever can be refused is refused now, and not after the work.
    require_matplotlib()
    sections = _sections(arguments)
    ResultsFolder(folder, [f"{name}.md" for name in names], arguments.overwrite)
    machine = f"{describe_machine()}." + " A quick run: the figures are rough." * arguments.quick
    for name in names:
        print(f"measuring {name}", file=sys.stderr)
        started = time.monotonic()
        tables = sections[name]()
        heading = f"## {name}\n\n{machine} The section took {time.monotonic() - started:.0f} s."
        print(publish(folder, f"{name}.md", heading, tables, draw(folder, tables)), flush=True)
    print(f"the tables and plots are in {folder}", file=sys.stderr)
    return 0


def _sections(arguments: argparse.Namespace) -> dict[str, Callable[[], list[Table]]]:
    from lookahead.experiments.bench.backends import bench_backends
    from lookahead.experiments.bench.endurance import bench_endurance
    from lookahead.experiments.bench.filters import bench_filters
    from lookahead.experiments.bench.growth import bench_growth
    from lookahead.experiments.bench.scaling import bench_scaling
    from lookahead.experiments.bench.startup import bench_startup
    from lookahead.experiments.bench.track import load_track

    quick = arguments.quick
    track = load_track(arguments.track, steps=50 if quick else 1000)
    return {
        "backends": lambda: bench_backends(quick),
        "filters": lambda: bench_filters(track, quick),
        "scaling": lambda: bench_scaling(quick),
        "growth": lambda: bench_growth(quick),
        "endurance": lambda: bench_endurance(quick),
        "startup": lambda: bench_startup(quick),
        "coprocessor": lambda: _bench_coprocessor(quick),
    }


def _bench_coprocessor(quick: bool) -> list[Table]:
    from lookahead.experiments.paper.tables import Table

    title = "The coprocessor's round trip"
    try:
        from lookahead.ros.coprocessor.round_trip import measure_round_trip
    except ImportError as error:
        return [Table("coprocessor", [{"not measured": f"it needs ROS 2 ({error})"}], title)]
    rows = [
        {
            "particles": row["particles"],
            "in process, µs": row["in_process_us"],
            "by service, µs": row["round_trip_us"],
            "by service p99, µs": row["round_trip_p99_us"],
            "added, µs": row["round_trip_us"] - row["in_process_us"],
        }
        for row in measure_round_trip(repeats=20 if quick else 200)
    ]
    return [Table("coprocessor", rows, title, "Medians for one batch at size 8, over DDS on this machine.")]
