"""Peak memory and speed of `lookahead replay`, on a simulated bag and on one ten times as long.

python benchmarks/replay.py [--seconds 933]
"""

import argparse
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range

from lookahead.recordings.bags.definitions import installed_definition
from lookahead.recordings.bags.storage import Channel
from lookahead.recordings.bags.writer import BagWriter
from lookahead.ros.messages import quaternion, stamp

RATE = 7.8  # of each topic, as in the Labyrinth log
BEACONS = {"a": [-6, -4], "b": [6, -4], "c": [6, 9], "d": [-6, 9]}
TYPES = {
    "/odom": "nav_msgs/msg/Odometry",
    "/ranges": "sensor_msgs/msg/Range",
    "/truth": "geometry_msgs/msg/PoseStamped",
}


def drive(seconds: float) -> Iterator[tuple[float, str, Any]]:
    """A robot that circles between the beacons."""
    rng = random.Random(0)
    for tick in range(round(seconds * RATE)):
        now, truth, odometry, reading = tick / RATE, PoseStamped(), Odometry(), Range()
        place = 2.5 * math.sin(0.4 * now), 2.5 * (1 - math.cos(0.4 * now))
        truth.pose.position.x, truth.pose.position.y = place
        truth.pose.orientation = quaternion(0.4 * now)
        odometry.pose.pose = truth.pose
        reading.header.frame_id = name = "abcd"[tick % 4]
        reading.range = math.dist(place, BEACONS[name]) + rng.gauss(0, 0.1)
        for topic, message in zip(TYPES, (odometry, reading, truth), strict=True):
            message.header.stamp = stamp(1000 + now)
            yield 1000 + now, topic, message


def write_bag(folder: Path, seconds: float) -> None:
    writer = BagWriter(folder)
    channels = {topic: Channel(topic, name, installed_definition(name)) for topic, name in TYPES.items()}
    for channel in channels.values():
        writer.add(channel)
    for now, topic, message in drive(seconds):
        writer.write(channels[topic], round(now * 1e9), serialize_message(message))
    writer.close()


def measure(bag: Path, config: Path, *options: str) -> tuple[float, float]:
    """Peak resident megabytes and wall seconds of the whole command."""
    command = [sys.executable, "-m", "lookahead.cli", "replay", str(bag), "--config", str(config), *options]
    command += ["--out", str(bag.with_name("out")), "--overwrite"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the replay failed")
    return usage.ru_maxrss / 1024, time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=933, help="the length of the shorter bag")
    short = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = folder / "robot.yaml"
        config.write_text(json.dumps({"model": "beacons", "initial_pose": [0, 0, 0], "beacons": BEACONS}))
        write_bag(folder / "warm-up", 5)
        measure(folder / "warm-up", config)  # compiles the kernels, which takes more memory than a replay
        print("| log, s | peak MB, scored | peak MB, `--truth none` | times real time, scored |")
        print("|---|---|---|---|")
        for seconds in (short, 10 * short):
            write_bag(bag := folder / f"bag_{seconds:.0f}", seconds)
            (scored, wall), (unscored, _) = measure(bag, config), measure(bag, config, "--truth", "none")
            print(f"| {seconds:.0f} | {scored:.1f} | {unscored:.1f} | {seconds / wall:.0f} |", flush=True)


if __name__ == "__main__":
    main()
