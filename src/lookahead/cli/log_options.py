"""What `replay`, `compare` and `play` share: their options, their output, and how they end on a signal."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lookahead.settings.schema import Settings


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the result files into this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in that folder")
    parser.add_argument(
        "--truth", metavar="SOURCE", help="a topic, a CSV or TUM file, or none (default: the log's own truth)"
    )
    parser.add_argument(
        "--allow-missing", action="store_true", help="go on if the log lacks some of the inputs"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_input_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="a CSV file, a folder of CSV files, a bag, or a folder with bag/"
    )
    parser.add_argument(
        "--config", metavar="NAME_OR_FILE", help="a shipped config, a YAML file, or a replay's summary.json"
    )
    add_set_option(parser)


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change one setting; may be repeated"
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    from lookahead.estimator.config import load_settings, overridden
    from lookahead.estimator.setup.declarations import ESTIMATOR
    from lookahead.evaluation.summary import read_summary
    from lookahead.settings.files import parse_assignments

    overrides = parse_assignments(arguments.set)
    if arguments.config is None and "model" not in overrides:
        return _without_config(arguments, overrides)
    if (arguments.config or "").lower().endswith(".json"):
        return overridden(ESTIMATOR.resolve(read_summary(Path(arguments.config))["settings"]), overrides)
    return load_settings(arguments.config, overrides)


def _without_config(arguments: argparse.Namespace, overrides: dict[str, Any]) -> Settings:
    """The usual settings for such a log. If it lacks their inputs, what `lookahead init` would write."""
    from lookahead.errors import LookaheadError
    from lookahead.estimator.config import load_settings, overridden
    from lookahead.estimator.inputs import declared_inputs
    from lookahead.recordings.bags.files import MAP_FILE, find_bag
    from lookahead.recordings.log import open_log
    from lookahead.recordings.survey import guess_config
    from lookahead.shipped import shipped

    path = arguments.input
    has_ranges = any(file.stem.casefold() == "ranges" for file in path.glob("*"))
    config = (
        shipped("config") / "lidar.yaml"
        if not has_ranges and (path / MAP_FILE).is_file() and find_bag(path)
        else None
    )
    settings = overridden(load_settings(config, {"model": "beacons"} if has_ranges else {}), overrides)
    if any(name.endswith(".type") or name == "inputs" for name in overrides):
        return settings
    try:
        with open_log(path) as log:
            held = [log.holds(source) for source in declared_inputs(settings)]
        if all(held) or (any(held) and getattr(arguments, "allow_missing", False)):
            return settings
        guess = guess_config(path)
    except (LookaheadError, OSError):
        return settings  # the command itself says what is wrong with the log
    print_warnings([f"there is no --config, so one is guessed, as `lookahead init` does: {guess.describe()}"])
    return overridden(load_settings(None, guess.values), overrides)


def files_read(arguments: argparse.Namespace) -> list[Path]:
    return [Path(name) for name in (arguments.input, arguments.truth, arguments.config) if name]


def print_warnings(warnings: Iterable[str]) -> None:
    from lookahead.evaluation.results_folder import printable

    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Makes SIGTERM run the clean-up that Ctrl-C runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def reserving_standard_output() -> Iterator[None]:
    """Sends what a user's model prints, also in a worker process, to standard error."""
    sys.stdout.flush()
    reserved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(reserved, 1)
        os.close(reserved)
