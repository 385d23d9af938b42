"""`lookahead reproduce`: regenerate the paper's table and figures."""

import argparse
import sys
from pathlib import Path

from lookahead.errors import LookaheadError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results/reproduce-COUNTS")
    counts = parser.add_mutually_exclusive_group()
    for flag, name, text in [
        ("--quick", "quick", "every table and figure from few samples, in under two minutes"),
        ("--paper-counts", "paper", "the paper's 1000 repeats and every instance: hours of CPU time"),
    ]:
        counts.add_argument(flag, dest="counts", action="store_const", const=name, help=text)
    parser.set_defaults(counts="default")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--local-draws",
        type=int,
        nargs=4,
        metavar="M",
        help="the Monte Carlo draws as fast as sizes 8, 16, 32 and 64 (default: timed on this machine)",
    )
    parser.add_argument("--overwrite", action="store_true", help="start again, and do not resume")


def run(arguments: argparse.Namespace) -> int:
    from lookahead.experiments.paper.methods import monte_carlo
    from lookahead.experiments.paper.plan import COUNTS, open_plan
    from lookahead.experiments.paper.plots import require_matplotlib
    from lookahead.experiments.paper.reproduce import reproduce

    # All this is refused before --overwrite can discard an earlier run.
    if arguments.seed < 0:
        raise LookaheadError(f"--seed must not be negative, as {arguments.seed} is")
    if arguments.workers is not None and arguments.workers < 1:
        raise LookaheadError(f"--workers must be at least 1, not {arguments.workers}")
    require_matplotlib()
    for draws in arguments.local_draws or ():
        monte_carlo(draws).backend()
    folder = arguments.out or Path("results", f"reproduce-{arguments.counts}")
    plan = open_plan(
        folder, COUNTS[arguments.counts], arguments.seed, arguments.local_draws, arguments.overwrite
    )
    print(f"writing to {folder}; if interrupted, run the command again without --overwrite", file=sys.stderr)
    print(reproduce(plan, folder, arguments.workers, arguments.scheduler), end="")
    return 0
