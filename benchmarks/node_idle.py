"""The CPU that an idle estimator node uses on simulated time, against an empty rclpy node.

    python benchmarks/node_idle.py [--seconds 20] [--rate 1000]

All the nodes run at once and hear one /clock. The CPU time is that of a whole process, with DDS's threads.
"""

import argparse
import sys
import time

import psutil
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from lookahead.ros import processes
from lookahead.ros.direct import DirectSubscription
from lookahead.ros.local_node import local_node
from lookahead.ros.messages import stamp

WARM_UP_SECONDS = 2.0
EMPTY_NODE = """
import rclpy
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
rclpy.spin(rclpy.create_node("empty"))
"""
ESTIMATORS = {"gss": ["model:=gss"], "beacons": ["config:=beacon_robot", "initial_pose:=[1.0,1.0,0.0]"]}


def commands() -> dict[str, list[str]]:
    """By the namespace of each node."""

    def arguments(name: str, *settings: str) -> list[str]:
        words = [word for setting in ("use_sim_time:=true", *settings) for word in ("-p", setting)]
        return [*processes.QUIET, "-r", f"__ns:=/{name}", *words]

    return {"empty": [sys.executable, "-c", EMPTY_NODE, "--ros-args", *arguments("empty")]} | {
        name: processes.node_command("estimator", arguments(name, *settings))
        for name, settings in ESTIMATORS.items()
    }


def measure(seconds: float, rate: float) -> dict[str, tuple[float, float]]:
    """For each node, its share of a core and the poses that it published in a second."""
    with local_node("driver") as (node, environment):
        children = {name: processes.start(command, environment) for name, command in commands().items()}
        clock = node.create_publisher(
            Clock, "/clock", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        )
        poses = {
            name: DirectSubscription(node, Odometry, f"/{name}/odometry/filtered", 100_000)
            for name in children
        }
        odometry = node.create_publisher(Odometry, "/beacons/odom", 1)
        while not (odometry.get_subscription_count() and node.count_subscribers("/gss/observation")):
            if any(child.poll() is not None for child in children.values()):
                sys.exit("a node has ended before the measurement")
            time.sleep(0.1)
        started = time.monotonic()

        def totals_at(end: float) -> dict[str, tuple[float, int]]:
            while (elapsed := time.monotonic() - started) < end:
                clock.publish(Clock(clock=stamp(1000 + elapsed)))
                time.sleep(1 / rate - (time.monotonic() - started) % (1 / rate))
            used = {name: sum(psutil.Process(each.pid).cpu_times()[:2]) for name, each in children.items()}
            return {name: (used[name], len(list(poses[name].drain(raw=True)))) for name in children}

        totals_at(WARM_UP_SECONDS / 2)
        odometry.publish(Odometry())  # from now on the robot has a pose to publish, through the silence
        before, after = totals_at(WARM_UP_SECONDS), totals_at(WARM_UP_SECONDS + seconds)
        processes.stop(list(children.values()))
    return {name: ((after[name][0] - before[name][0]) / seconds, after[name][1] / seconds) for name in after}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--rate", type=float, default=1000)
    results = measure(**vars(parser.parse_args()))
    print("| node | poses a second | CPU, % of a core | against the empty node |\n|---|---|---|---|")
    for name, (share, poses) in results.items():
        label = f"estimator, `{name}`" if name in ESTIMATORS else "empty, `rclpy.spin`"
        print(f"| {label} | {poses:.1f} | {100 * share:.1f} | {share / results['empty'][0]:.2f} |")


if __name__ == "__main__":
    main()
