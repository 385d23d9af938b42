"""The estimator node's latency against nodes that only republish.

    python benchmarks/node_latency.py [--seconds 60] [--rate 500] [--particles 1000]

Latency runs from just before a message is published until DDS has received its answer.
"""

import argparse
import math
import sys
import time

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Range

from lookahead.estimator.config import load_settings
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.models.gss import gss
from lookahead.ros import processes
from lookahead.ros.direct import DirectSubscription, Waiter
from lookahead.ros.local_node import local_node
from lookahead.ros.messages import stamp
from lookahead.ros.simulation.robot import SimulatedRobot
from lookahead.ros.simulation.robot_node import odometry_message, range_message
from lookahead_pf.msg import Estimate, Observation

QOS = QoSProfile(depth=5000)
WARM_UP = 200  # messages
RANGES_PER_ODOMETRY = 10


def republish(way: str) -> None:
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node("republisher")
    publisher = node.create_publisher(Observation, "estimate", QOS)
    if way == "spin":
        node.create_subscription(Observation, "observation", publisher.publish, QOS)
        rclpy.spin(node)
    subscription, waiter = DirectSubscription(node, Observation, "observation", QOS), Waiter(node.context)
    while True:
        if waiter.wait([subscription], 1.0) and (taken := subscription.take()):
            publisher.publish(taken[0])


def gss_messages(count: int, rate: float) -> list[list[tuple[str, object]]]:
    model, rng = gss(), np.random.default_rng(1)
    state, ticks = model.sample_prior(1, rng), []
    for k in range(1, count + 1):
        state = model.move(state, rng, k=k)
        message = Observation(k=k, values=model.observe(state, rng, k=k)[0].tolist())
        message.header.stamp = stamp(1000 + k / rate)
        ticks.append([("observation", message)])
    return ticks


def robot_messages(count: int, rate: float) -> list[list[tuple[str, object]]]:
    robot = SimulatedRobot(load_settings("beacon_robot", schema=OTHER_NODES["robot"], node="robot"))
    ticks = []
    for index in range(count):
        moment = 1000 + index / rate
        ticks.append([("ranges", range_message(*robot.measure(), moment))])
        if index % RANGES_PER_ODOMETRY == 0:
            ticks[-1].insert(0, ("odom", odometry_message(robot, moment, "odom", "base_link")))
        robot.drive(1 / rate)
    return ticks


def measure(command: list[str], answer: type, ticks: list, rate: float) -> tuple[np.ndarray, int]:
    """The latencies in microseconds, and how many measurements got no answer."""
    kinds = {"observation": Observation, "ranges": Range, "odom": Odometry}
    sent, heard = {}, {}
    with local_node("driver") as (node, environment):
        process = processes.start(command, environment)
        answers = DirectSubscription(node, answer, "estimate", QOS)
        publishers = {topic: node.create_publisher(kinds[topic], topic, QOS) for topic, _ in ticks[0]}

        def collect() -> None:
            for message, info in answers.drain():
                heard.setdefault(key(message), info["received_timestamp"])

        while process.poll() is None and not all(
            each.get_subscription_count() for each in publishers.values()
        ):
            time.sleep(0.1)
        time.sleep(1.0)
        started = time.monotonic()
        for index, tick in enumerate(ticks):
            time.sleep(max(started + index / rate - time.monotonic(), 0))
            if index % 50 == 0:
                collect()
            for topic, message in tick:
                sent[key(message)] = time.time_ns()
                publishers[topic].publish(message)
        time.sleep(1.0)
        collect()
        processes.stop([process])
    latencies = [
        (heard[name] - moment) / 1e3 for name, moment in list(sent.items())[WARM_UP:] if name in heard
    ]
    return np.array(latencies or [math.nan]), len(sent.keys() - heard.keys())


def key(message) -> int:
    return round(message.header.stamp.sec * 1e5 + message.header.stamp.nanosec / 1e4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=500)
    parser.add_argument("--particles", type=int, default=1000)
    parser.add_argument("--republish", choices=("spin", "direct"), help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.republish:
        republish(arguments.republish)

    def estimator(setting: str) -> list[str]:
        settings = ["-p", setting, "-p", f"particles:={arguments.particles}"]
        return processes.node_command("estimator", [*processes.QUIET, *settings])

    count = int(arguments.seconds * arguments.rate) + WARM_UP
    observations, republisher = gss_messages(count, arguments.rate), [sys.executable, __file__, "--republish"]
    cases = {
        "republisher, `rclpy.spin`": ([*republisher, "spin"], Observation, observations),
        "republisher, our wait loop": ([*republisher, "direct"], Observation, observations),
        "estimator, `gss`": (estimator("model:=gss"), Estimate, observations),
        "estimator, `beacons`": (
            estimator("config:=beacon_robot"),
            Estimate,
            robot_messages(count, arguments.rate),
        ),
    }
    print("| node | unanswered | median, µs | 99%, µs | against `rclpy.spin` | against our wait loop |")
    print("|---|---|---|---|---|---|")
    results = {name: measure(*case, arguments.rate) for name, case in cases.items()}
    spin, direct = (np.median(latencies) for latencies, _ in list(results.values())[:2])
    for name, (latencies, unanswered) in results.items():
        median, worst = np.quantile(latencies, (0.5, 0.99))
        print(
            f"| {name} | {unanswered} | {median:.0f} | {worst:.0f} "
            f"| {median / spin:.2f} | {median / direct:.2f} |"
        )


if __name__ == "__main__":
    main()
