"""`lookahead play`: publish a recording on real topics."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING

from lookahead.cli import log_options
from lookahead.errors import LookaheadError
from lookahead.ros.processes import local_environment

if TYPE_CHECKING:
    from lookahead.ros.playback.play import Playlist

SLOWEST, FASTEST = 1e-3, 1e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    log_options.add_input_options(parser)
    parser.add_argument("--rate", type=float, default=1.0, help="times faster than recorded (default: 1)")
    parser.add_argument("--topics", nargs="+", default=[], metavar="TOPIC", help="publish only these")
    parser.add_argument(
        "--wait-for", nargs="+", default=[], metavar="TOPIC", help="start once these have a subscriber"
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end, until interrupted")
    parser.add_argument("--network", action="store_true", help="let other machines hear it")


def run(arguments: argparse.Namespace) -> int:
    if not SLOWEST <= arguments.rate <= FASTEST:
        raise LookaheadError(f"--rate must be from {SLOWEST:g} to {FASTEST:g}, not {arguments.rate:g}")
    with log_options.unwinding_on_termination(), ExitStack() as stack:
        from lookahead.ros.playback.play import Player, player_node

        playlist, warnings = _open(arguments, stack)
        log_options.print_warnings(warnings)
        warnings.clear()
        stack.callback(log_options.print_warnings, warnings)
        if not arguments.network:
            # A recording may hold velocity commands, which must not reach a robot by accident.
            confined = local_environment(os.environ.get("ROS_DOMAIN_ID") or 0)
            os.environ.clear()
            os.environ.update(confined)
        player = Player(stack.enter_context(player_node()), playlist, arguments.rate)
        player.open()
        if arguments.wait_for:
            print(f"waiting for a subscriber to {', '.join(arguments.wait_for)}", file=sys.stderr)
        player.wait_for_subscribers(arguments.wait_for)
        print(f"playing {', '.join(playlist.topics)} at rate {arguments.rate:g}", file=sys.stderr)
        player.play()
        while arguments.loop and player.count:
            player.open()
            player.play()
        player.wait_for_delivery()
    print(f"published {player.count} messages")
    return 0


def _open(arguments: argparse.Namespace, stack: ExitStack) -> tuple[Playlist, list[str]]:
    from lookahead.recordings.bags.bag import Bag
    from lookahead.recordings.bags.files import MAP_FILE, find_bag
    from lookahead.recordings.csv_log import open_csv
    from lookahead.ros.playback.bag import bag_playlist
    from lookahead.ros.playback.csv_log import csv_playlist

    if found := find_bag(arguments.input):
        if arguments.set or arguments.config:
            raise LookaheadError("a bag is played as it was recorded: --config and --set are for CSV files")
        bag = stack.enter_context(Bag(found))
        map_file = arguments.input / MAP_FILE
        return bag_playlist(bag, arguments.topics, map_file if map_file.is_file() else None), bag.warnings
    log = open_csv(arguments.input)
    return csv_playlist(log, log_options.settings_from(arguments), arguments.topics), log.warnings
