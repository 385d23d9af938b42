"""`lookahead replay`: filter a recording."""

from __future__ import annotations

import argparse
import gc
import importlib
import sys
from contextlib import ExitStack

from lookahead.cli import log_options
from lookahead.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    log_options.add_log_options(parser)
    parser.add_argument(
        "--smooth",
        action="store_true",
        help="also estimate each moment from the whole log, into smoothed.csv",
    )


def run(arguments: argparse.Namespace) -> int:
    _import_without_collecting("lookahead.evaluation.replay")
    from lookahead.evaluation.replay import RESULT_NAMES, Source, replay
    from lookahead.evaluation.report.page import shown
    from lookahead.evaluation.report.replay_report import headline
    from lookahead.evaluation.results_folder import ResultsFolder, printable, to_json

    settings = log_options.settings_from(arguments)
    source = Source(arguments.input, arguments.truth, arguments.allow_missing)
    with (
        log_options.unwinding_on_termination(),
        log_options.reserving_standard_output(),
        ExitStack() as stack,
    ):
        results = None
        if arguments.out:
            inputs = log_options.files_read(arguments)
            results = stack.enter_context(
                ResultsFolder(arguments.out, RESULT_NAMES, arguments.overwrite, inputs)
            )
        progress = stack.enter_context(Progress("replaying"))
        summary = replay(source, settings, results, progress.show, arguments.smooth)
    log_options.print_warnings(summary["warnings"])
    verdict = printable(summary["verdict"]["text"])
    if arguments.json:
        if not summary["verdict"]["trusted"]:
            print(verdict, file=sys.stderr)
        print(to_json(summary))
        return 0
    for name, value in headline(summary).items():
        print(f"{name:<14}{shown(value)}")
    print(
        f"{'report':<14}{arguments.out / 'report.html' if arguments.out else 'add --out DIR to write one'}",
        flush=True,
    )
    print(f"\n{verdict}", flush=True, file=sys.stdout if summary["verdict"]["trusted"] else sys.stderr)
    return 0


def _import_without_collecting(module: str) -> None:
    """What numba and scipy make on import lives for good, and scanning it slows a short replay."""
    if module not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(module)
            gc.freeze()
        finally:
            gc.enable()
