"""`lookahead warm`: fill the kernel cache for a config."""

from __future__ import annotations

import argparse

from lookahead.cli.log_options import add_set_option, print_warnings
from lookahead.errors import LookaheadError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="NAME_OR_FILE", help="a shipped config or a YAML file")
    add_set_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from lookahead.estimator.config import load_settings
    from lookahead.estimator.estimator import Estimator
    from lookahead.filter.smoothing import Smoother
    from lookahead.native import cache
    from lookahead.native.prebuild import compile_missing, hand_written
    from lookahead.settings.files import parse_assignments

    settings = load_settings(arguments.config, parse_assignments(arguments.set))
    if not cache.is_writable():
        raise LookaheadError(
            "the kernel cache cannot be written: set LOOKAHEAD_CACHE to a folder that only you can write to"
        )
    # All of them, since the data decide which are needed: in a recovery, say.
    for key, code in compile_missing(hand_written()):
        cache.store(cache.user_folder(), key, code)
    estimator = Estimator(settings)
    estimator.compile()
    try:
        Smoother(estimator.model, estimator.summary()["particles"]).compile()
    except LookaheadError as error:
        print_warnings([str(error)])
    print(f"the kernel cache in {cache.user_folder()} is warm")
    return 0
