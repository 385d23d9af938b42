"""`lookahead init`: write a starting config for a recording."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lookahead.cli import log_options

if TYPE_CHECKING:
    from lookahead.recordings.survey import Guess

_EXAMPLES = {
    "map": "map: my_map.yaml",
    "beacons": "beacons: {a: [0.0, 0.0, 2.0], b: [10.0, 0.0, 2.0], c: [10.0, 8.0, 2.0]}",
    "landmarks": "landmarks: {a: [0.0, 0.0], b: [10.0, 0.0]}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="a bag, a folder with bag/ or with CSV files, or one CSV file"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the config here (default: print it)")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def run(arguments: argparse.Namespace) -> int:
    from lookahead.errors import LookaheadError
    from lookahead.evaluation.results_folder import ResultsFolder
    from lookahead.recordings.survey import guess_config

    guess, out = guess_config(arguments.input), arguments.out
    log_options.print_warnings(f"only you know the {name}: fill that setting in" for name in guess.missing)
    if out is None:
        print(config_text(guess, arguments.input), end="")
        return 0
    if out.is_dir():
        raise LookaheadError(f"{out} is a folder; --out takes a file, such as {out / 'robot.yaml'}")
    with ResultsFolder(out.parent, [out.name], arguments.overwrite, [arguments.input]) as results:
        results.open(out.name).write(config_text(guess, arguments.input))
    print(f"The config is in {out}. Read it, and try it with `lookahead replay` and --config.")
    return 0


def config_text(guess: Guess, log: Path) -> str:
    from lookahead.estimator.setup.declarations import ESTIMATOR
    from lookahead.evaluation.results_folder import printable

    def comment(text: str, indent: int = 4) -> str:
        return f"{' ' * indent}# {printable(text)}"

    lines = [
        comment(
            f"A starting config, guessed from {log.resolve().name}. docs/settings.md has every setting.", 0
        )
    ]
    lines += ["", "/**:", "  ros__parameters:", "    inputs:"]
    for name, stream in guess.inputs.items():
        lines += [comment(f"{stream.where}, at about {stream.rate:.3g} Hz", 6), f"      {name}:"]
        lines += [f"        {key}: {_yaml(value)}" for key, value in stream.binding.items()]
    lines += [comment(f"Left out: {each.where}, as {each.note}.", 6) for each in guess.left_out]
    for name in guess.missing:
        lines += ["", comment(f"FILL IN: the log does not hold the {name}."), comment(_EXAMPLES[name])]
    lines += [
        "",
        comment("Where the robot starts. Without it, the robot is searched for."),
        comment("initial_pose: [0.0, 0.0, 0.0]"),
    ]
    for name, value in guess.settings.items():
        about = "The kind of robot." if name == "model" else ESTIMATOR.find(name).description
        lines += ["", comment(about), f"    {name}: {_yaml(value)}"]
    return "\n".join([*lines, "", comment("`lookahead tune` finds the noise settings from the log."), ""])


def _yaml(value: Any) -> str:
    """JSON is YAML in which a log's text stays text."""
    return json.dumps(value, ensure_ascii=False) if str(value).isprintable() else json.dumps(value)
