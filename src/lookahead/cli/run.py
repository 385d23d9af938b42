"""`lookahead run`: start a scenario's nodes, each in its own process, and show the scorer's result."""

import argparse
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lookahead.cli.track_plot import track_plot
from lookahead.errors import LookaheadError
from lookahead.ros import processes

if TYPE_CHECKING:
    from lookahead.ros.scenario.scenario import NodePlan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", help="a shipped scenario or a YAML file; none lists them")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting, for every node that has it; NODE:NAME=VALUE for one",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--record", type=Path, metavar="DIR", help="record the run as an MCAP bag")
    parser.add_argument("--network", action="store_true", help="let other machines discover the nodes")


def run(arguments: argparse.Namespace) -> int:
    from lookahead.ros.scenario.scenario import plan_scenario, shipped_scenarios
    from lookahead.ros.scenario.scores import table
    from lookahead.settings.files import parse_assignments

    if arguments.scenario is None:
        print("\n".join(shipped_scenarios()))
        return 0
    overrides = parse_assignments(arguments.set)
    if arguments.record:
        from lookahead.recordings.bags.writer import require_unused

        require_unused(arguments.record)
        overrides["scorer:record"] = str(arguments.record.resolve())
    with tempfile.TemporaryDirectory(prefix="lookahead_") as name, processes.private_domain() as spare:
        folder = Path(name)
        result = folder / "result.json"
        plans = plan_scenario(arguments.scenario, overrides | {"scorer:result_file": str(result)})
        # A domain of our own keeps simulated data away from a real robot's stack, and two runs apart.
        domain = os.environ.get("ROS_DOMAIN_ID") or str(spare)
        environment = processes.local_environment(domain)
        if arguments.network:
            environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", **os.environ, "ROS_DOMAIN_ID": domain}
        print(f"{', '.join(plan.name for plan in plans)} on ROS_DOMAIN_ID={domain}", file=sys.stderr)
        try:
            interruption = _supervise(plans, folder, environment)
        finally:
            if arguments.record and arguments.record.is_dir():
                _save_settings(plans, arguments.record)
        if interruption:
            return 128 + interruption
        if not result.exists():
            raise LookaheadError("the scorer was stopped before the run ended")
        summaries = json.loads(result.read_text())
    tracks = [summary.pop("track") for summary in summaries]
    if arguments.json:
        print(json.dumps({**summaries[0], "estimators": summaries}))
    else:
        print(table(summaries), track_plot(tracks[0]), sep="\n\n")
    return 0


def _supervise(plans: Sequence["NodePlan"], folder: Path, environment: Mapping[str, str]) -> int:
    """Run the nodes until the scorer ends. Returns the signal that interrupted the run, or 0."""
    signals: list[int] = []
    endings = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {ending: signal.signal(ending, lambda number, _: signals.append(number)) for ending in endings}
    running: dict[str, Any] = {}
    try:
        for plan in plans:
            command = processes.node_command(plan.kind, _ros_arguments(plan, folder))
            # Standard output is for the result alone, whatever a user's model prints.
            running[plan.name] = processes.start(command, environment, stdout=sys.__stderr__)
        while not signals:
            for plan in plans:
                if plan.name in running and (status := running[plan.name].poll()) is not None:
                    del running[plan.name]
                    if plan.kind == "scorer" and status == 0:
                        return 0
                    if plan.kind != "coprocessor" or status == 2:
                        raise LookaheadError(f"{plan.name} ended with status {status}")
                    print(f"{plan.name} has ended; the run goes on without it", file=sys.stderr)
            time.sleep(0.05)
        return signals[0]
    finally:
        processes.stop(list(running.values()))
        for ending, handler in handlers.items():
            signal.signal(ending, handler)


def _ros_arguments(plan: "NodePlan", folder: Path) -> list[str]:
    arguments = [*processes.QUIET]
    arguments += ["-p", f"config:={json.dumps(str(plan.write_config(folder)), ensure_ascii=False)}"]
    for old, new in (("__node", plan.name), *plan.remappings):
        arguments += ["-r", f"{old}:={new}"]
    return arguments


def _save_settings(plans: Sequence["NodePlan"], bag: Path) -> None:
    """Beside the bag, so that a replay can repeat the first estimator's run, or any other's."""
    estimators = [plan for plan in plans if plan.kind == "estimator"]
    estimators[0].write_config(bag).rename(bag / "settings.yaml")
    for plan in estimators[1:]:
        plan.write_config(bag)
