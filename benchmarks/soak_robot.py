"""A long drive with odometry, scans, an IMU and GNSS, of whose messages one in twenty is bad.

    python benchmarks/soak_robot.py [--seconds 1200] [--seed 1]

The seconds are simulated, and pass as fast as the node answers. It fails if the estimator ends, reports an
error or grows, if its diagnostics do not account for every message, or if its estimate leaves the truth.
"""

import argparse
import array
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, LaserScan, NavSatFix

from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.ros import processes
from lookahead.ros.direct import DirectSubscription
from lookahead.ros.local_node import local_node
from lookahead.ros.messages import LATCHED, stamp
from lookahead.ros.simulation.lidar_node import map_message, sweep_messages
from lookahead.ros.simulation.lidar_robot import LidarRobot
from lookahead_pf.msg import Estimate

BAD_SHARE = 0.05
MOST_GROWTH_MB = 2.0  # between the second quarter of the run and the last
# A mirrored scan of a symmetric room looks like a slip, so the estimate may be off until the next good one.
OFF, MOST_SECONDS_OFF, MOST_RMSE = 0.25, 1.0, 0.1  # metres, seconds in a row, metres
PATIENCE_SECONDS = 60.0
EPOCH, SWEEP, MOST_AHEAD = 1000.0, 0.1, 0.8  # the last is how far the sender may be ahead of the estimates
IMU_A_SWEEP, SWEEPS_A_FIX = 5, 2
GYRO_BIAS, GYRO_NOISE, GNSS_NOISE = 0.005, 0.005, 1.0  # rad/s, rad/s, metres
NORTH_A_DEGREE, EAST_A_DEGREE = 111_209.7, 73_171.8  # metres, at the datum
INPUTS = {"odom": "odometry", "scan": "scan", "imu": "imu", "fix": "gnss"}
KINDS = {"odom": Odometry, "scan": LaserScan, "imu": Imu, "fix": NavSatFix}
SETTINGS = (
    "config:=lidar",
    "use_sim_time:=true",
    "initial_pose:=[0.0,0.0,0.0]",
    "gnss.datum:=[49.0,8.0]",
    "inputs.scan.offset:=[0.2,0.0]",
    "inputs.imu.topic:=imu",
    "inputs.imu.type:=sensor_msgs/msg/Imu",
    "inputs.gnss.topic:=fix",
    "inputs.gnss.type:=sensor_msgs/msg/NavSatFix",
)
# A field, and what becomes of its value.
BAD_STAMPS = [("header.stamp.sec", lambda sec: sec + 10**6), ("header.stamp.sec", lambda sec: sec - 500)]
FAULTS: dict[str, list[tuple[str, Callable[[Any], Any]]]] = {
    "odom": [
        ("pose.pose.position.x", lambda _: math.nan),
        ("pose.pose.position.y", lambda _: 1e300),
        ("pose.pose.position.x", lambda x: x + 100),
        ("pose.pose.orientation.w", lambda _: math.inf),
    ],
    "scan": [
        ("ranges", lambda _: array.array("f")),
        ("ranges", lambda ranges: array.array("f", [math.nan] * len(ranges))),
        ("ranges", lambda ranges: ranges[::-1]),
        ("angle_increment", lambda _: math.nan),
    ],
    "imu": [
        ("angular_velocity.z", lambda _: math.nan),
        ("angular_velocity.z", lambda _: 1e6),
        ("angular_velocity_covariance", lambda _: np.full(9, -1.0)),
    ],
    "fix": [
        ("latitude", lambda _: math.nan),
        ("latitude", lambda _: 200.0),
        ("latitude", lambda latitude: latitude + 50 / NORTH_A_DEGREE),
        ("status.status", lambda _: -1),
        ("position_covariance", lambda _: np.full(9, math.nan)),
    ],
}


def sweep(robot: LidarRobot, index: int, rng: np.random.Generator) -> Iterator[tuple[str, Any]]:
    times = robot.time + np.linspace(0, SWEEP, IMU_A_SWEEP + 1)
    poses = robot.pose_at(times)
    for moment, turn in zip(times[1:], np.diff(np.unwrap(poses[:, 2])), strict=True):
        imu = Imu()
        imu.header.stamp, imu.header.frame_id = stamp(EPOCH + moment), "base_link"
        imu.angular_velocity.z = float(turn * IMU_A_SWEEP / SWEEP + rng.normal(GYRO_BIAS, GYRO_NOISE))
        imu.linear_acceleration.z = 9.81
        yield "imu", imu
    yield from (each for each in sweep_messages(robot, EPOCH) if each[0] in KINDS)
    if index % SWEEPS_A_FIX == 0:
        east, north = rng.normal(poses[-1, :2], GNSS_NOISE).tolist()
        fix = NavSatFix(latitude=49 + north / NORTH_A_DEGREE, longitude=8 + east / EAST_A_DEGREE)
        fix.header.stamp, fix.header.frame_id = stamp(EPOCH + robot.time), "base_link"
        fix.status.status, fix.position_covariance_type = 0, NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
        fix.position_covariance[[0, 4, 8]] = GNSS_NOISE**2
        yield "fix", fix


def spoil(topic: str, message: Any, rng: np.random.Generator) -> None:
    faults = FAULTS[topic] + BAD_STAMPS
    path, change = faults[rng.integers(len(faults))]
    *parents, field = path.split(".")
    for parent in parents:
        message = getattr(message, parent)
    setattr(message, field, change(getattr(message, field)))


def since_start(message: Any) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9 - EPOCH


class Soak:
    def __init__(self, node: Any, estimator: Any, seed: int) -> None:
        self.sent, self.bad = Counter[str](), Counter[str]()
        self.memory: list[float] = []  # MB
        self.errors: list[tuple[float, float]] = []  # the time of each published pose, and metres
        self.health: dict[str, dict[str, str]] = {}
        self.complaints: set[str] = set()
        self._estimator, self._rng = estimator, np.random.default_rng(seed)
        self._robot = LidarRobot(OTHER_NODES["lidar"].resolve({"random_seed": seed, "rate": 1 / SWEEP}))
        self._answered, self._reports = 0.0, 0
        self._poses = DirectSubscription(node, Odometry, "odometry/filtered", 1000)
        self._estimates = DirectSubscription(node, Estimate, "estimate", 1000)
        self._diagnostics = DirectSubscription(node, DiagnosticArray, "/diagnostics", 100)
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._publishers = {
            topic: node.create_publisher(kind, topic, QoSProfile(depth=5000)) for topic, kind in KINDS.items()
        }
        node.create_publisher(OccupancyGrid, "map", LATCHED).publish(map_message(self._robot.building.map()))

    def run(self, seconds: float) -> None:
        self._wait(lambda: "input scan" in self.health and "topic map" not in self.health)
        self._wait(lambda: all(each.get_subscription_count() for each in self._publishers.values()))
        sweeps, process = round(seconds / SWEEP), psutil.Process(self._estimator.pid)
        for index in range(sweeps):
            for topic, message in sweep(self._robot, index, self._rng):
                # The first and the last second are clean: a stamp is judged by its neighbours.
                if 1 <= index * SWEEP < seconds - 1 and self._rng.random() < BAD_SHARE:
                    spoil(topic, message, self._rng)
                    self.bad[topic] += 1
                self._publishers[topic].publish(message)
                self.sent[topic] += 1
            self._clock.publish(Clock(clock=stamp(EPOCH + self._robot.time)))
            self._wait(lambda: self._answered >= self._robot.time - MOST_AHEAD)
            if index % 10 == 0:
                self.memory.append(process.memory_info().rss / 1e6)
        last = self._reports + 3
        self._wait(lambda: self._reports >= last)

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            self._listen()
            if condition():
                return
            if self._estimator.poll() is not None or time.monotonic() > deadline:
                sys.exit(
                    f"the estimator has ended or is silent, after {self._robot.time:.1f} s: {self.health}"
                )
            time.sleep(0.005)

    def _listen(self) -> None:
        for estimate, _ in self._estimates.drain():
            self._answered = max(self._answered, since_start(estimate))
        for pose, _ in self._poses.drain():
            if (moment := since_start(pose)) > 0:
                place = pose.pose.pose.position
                self.errors.append((moment, math.dist((place.x, place.y), self._robot.pose_at(moment)[:2])))
        for report, _ in self._diagnostics.drain():
            statuses = {status.name.partition(": ")[2]: status for status in report.status}
            self.health = {name: {v.key: v.value for v in each.values} for name, each in statuses.items()}
            self.complaints |= {statuses[name].message for name in ("error", "verdict") if name in statuses}
            self._reports += 1


def report(soak: Soak) -> bool:
    """Whether it has passed."""
    print(
        "| input | sent | bad | used | dropped | unaccounted | outliers | why dropped |\n" + "|---" * 8 + "|"
    )
    accounted = True
    for topic, name in INPUTS.items():
        tally = soak.health[f"input {name}"]
        unaccounted = soak.sent[topic] - int(tally["used"]) - int(tally["dropped"])
        reasons = [f"{key.partition(': ')[2]} {count}" for key, count in tally.items() if ": " in key]
        counts = soak.sent[topic], soak.bad[topic], tally["used"], tally["dropped"], unaccounted
        print(f"| {name}", *counts, tally.get("outliers", ""), f"{', '.join(sorted(reasons))} |", sep=" | ")
        accounted &= unaccounted == 0
    quarters = [float(np.median(each)) for each in np.array_split(soak.memory, 4)]
    times, errors = np.array(soak.errors).T
    rmse, right = np.sqrt(np.mean(errors**2)), times[errors <= OFF]
    longest = np.diff([0.0, *right, times[-1]]).max()
    rows = {
        "poses": len(errors),
        "RMSE, m": f"{rmse:.3f}",
        "largest error, m": f"{errors.max():.3f}",
        f"poses more than {OFF} m off": len(errors) - len(right),
        "longest time between two that are not, s": f"{longest:.2f}",
        **{name: soak.health["filter"][name] for name in ("resets", "restarts", "rewinds")},
        "errors reported": "; ".join(sorted(soak.complaints)) or "none",
        "memory in each quarter, MB": ", ".join(f"{each:.1f}" for each in quarters),
    }
    print("\n| soak | |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")
    is_flat = quarters[3] - quarters[1] <= MOST_GROWTH_MB
    return accounted and is_flat and rmse <= MOST_RMSE and longest <= MOST_SECONDS_OFF and not soak.complaints


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=1200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    words = [word for setting in (*SETTINGS, f"random_seed:={arguments.seed}") for word in ("-p", setting)]
    with local_node("driver") as (node, environment):
        estimator = processes.start(
            processes.node_command("estimator", [*processes.QUIET, *words]), environment
        )
        try:
            soak = Soak(node, estimator, arguments.seed)
            soak.run(arguments.seconds)
        finally:
            processes.stop([estimator])
    return int(not report(soak))


if __name__ == "__main__":
    sys.exit(main())
