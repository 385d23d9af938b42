"""`lookahead tune`: fit a config's noise settings to a recording."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path

from lookahead.cli import log_options
from lookahead.errors import LookaheadError
from lookahead.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    log_options.add_input_options(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the whole tuned config into this file"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="NAME",
        help="tune this setting, which may be any positive number, in place of the noise; may be repeated",
    )
    parser.add_argument(
        "--allow-missing", action="store_true", help="go on if the log lacks some of the inputs"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from lookahead.evaluation.results_folder import ResultsFolder, printable, to_json
    from lookahead.evaluation.tune import tune
    from lookahead.settings.files import dump_config

    settings, out = log_options.settings_from(arguments), arguments.out
    with (
        log_options.unwinding_on_termination(),
        log_options.reserving_standard_output(),
        ExitStack() as stack,
    ):
        if out:
            if out.is_dir():
                raise LookaheadError(f"{out} is a folder; --out takes a file, such as {out / 'tuned.yaml'}")
            inputs = [Path(name) for name in (arguments.input, arguments.config) if name]
            results = stack.enter_context(ResultsFolder(out.parent, [out.name], arguments.overwrite, inputs))
            file = results.open(out.name)  # now, so that a folder that cannot be written wastes no search
        progress = stack.enter_context(Progress("tuning"))
        tuning = tune(arguments.input, settings, arguments.only, arguments.allow_missing, progress.show)
        if out:
            file.write(dump_config(tuning.settings))
    log_options.print_warnings(tuning.warnings)
    if arguments.json:
        levels = {
            each.name: {"old": each.old, "new": each.new, "error": each.error, "doubt": each.doubt or None}
            for each in tuning.levels
        }
        evidence = {"old": tuning.old_evidence, "new": tuning.new_evidence}
        print(to_json({"settings": levels, "log_evidence": evidence, "warnings": tuning.warnings}))
        return 0
    rows = [
        ("setting", "old", "new", "standard error"),
        *(
            (each.name, f"{each.old:.4g}", f"{each.new:.4g}", each.doubt or f"{each.error:.2g}")
            for each in tuning.levels
        ),
        ("log-evidence", f"{tuning.old_evidence:.1f}", f"{tuning.new_evidence:.1f}", ""),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        print(printable("  ".join(map(str.ljust, cells, widths)).rstrip()))
    print(f"The config is in {out}." if out else "Add --out FILE to save the config.")
    return 0
