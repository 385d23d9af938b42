"""Parse the command line and hand over to one command's module."""

import argparse
import importlib.util
import os
import signal
import sys
from collections.abc import Sequence

from lookahead.errors import LookaheadError
from lookahead.ros.required import require_ros

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "run": "start a scenario's nodes, each in its own process",
    "init": "guess a starting config from a bag or CSV files",
    "replay": "filter a CSV file, a folder of them or a bag",
    "compare": "rank a grid of settings on one log",
    "tune": "find the noise settings that explain a log best",
    "play": "publish a bag or a CSV folder on real topics",
    "warm": "compile now all that a config needs, so that no later run has to",
    "bench": "measure speed",
    "reproduce": "regenerate the paper's table and figures",
}
_NEED_ROS = ("run", "play")
_SIGPIPE = 13  # Windows has no name for it


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="lookahead", description="Particle filtering with lookahead.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            module = importlib.import_module(f"lookahead.cli.{name}")
            module.add_arguments(command)
    arguments = parser.parse_args(words)
    try:
        if arguments.command in _NEED_ROS:
            require_ros()
        return int(module.run(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 128 + _SIGPIPE
    except (LookaheadError, OSError) as error:
        print(f"lookahead {arguments.command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
