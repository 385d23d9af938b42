"""A simulated drive, written by other code than ours in every form that a replay reads."""

import csv
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lookahead.cli.main import main


class Drive:
    """A robot circles inside four beacons. Odometry and truth come at 10 Hz, a range 30 ms after each."""

    BEACONS: ClassVar = {"a": [-6.0, -4.0], "b": [6.0, -4.0], "c": [6.0, 9.0], "d": [-6.0, 9.0]}
    START = 1000.0

    def __init__(self, folder: Path, seconds: float = 12.0, names=("a", "b", "c", "d")) -> None:
        self.folder = folder
        self.beacons = dict(zip(names, self.BEACONS.values(), strict=True))
        rng = np.random.default_rng(7)
        self.odometry, self.ranges, self.truth = [], [], []
        for tick in range(round(10 * seconds)):
            time = round(self.START + tick / 10, 6)
            self.truth.append([time, *self.pose(time)])
            self.odometry.append([time, *(round(value, 6) for value in self.pose(time, speed=1.02))])
            name = names[tick % 4]
            distance = math.dist(self.pose(time + 0.03)[:2], self.beacons[name]) + rng.normal(0, 0.05)
            self.ranges.append([round(time + 0.03, 6), name, round(distance, 4)])

    def pose(self, time: float, speed: float = 1.0):
        """The heading crosses pi after 7.85 s."""
        turned = 0.4 * (time - self.START)
        radius = speed / 0.4
        return radius * math.sin(turned), radius * (1 - math.cos(turned)), math.remainder(turned, math.tau)

    def config(self, **changes) -> Path:
        settings = {"model": "beacons", "particles": 300, "initial_pose": [0, 0, 0], "range.noise": 0.05}
        path = self.folder / "robot.yaml"
        path.write_text(yaml.safe_dump({**settings, "beacons": self.beacons, **changes}))
        return path

    def csv_folder(self, name: str = "log") -> Path:
        folder = self.folder / name
        folder.mkdir()
        tables = {
            "odometry": [["time", "x", "y", "yaw"], *self.odometry],
            "ranges": [["time", "beacon", "range"], *self.ranges],
            "truth": [["time", "x", "y", "yaw"], *self.truth],
            "beacons": [["beacon", "x", "y"], *([name, *at] for name, at in self.beacons.items())],
        }
        for stem, rows in tables.items():
            with (folder / f"{stem}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
        return folder

    def messages(self, store=Stores.LATEST):
        """A list of [time of receipt, topic, message], in that order."""
        make = Messages(store)
        entries = [[row[0], "/odom", make.odometry(*row)] for row in self.odometry]
        entries += [[row[0], "/ranges", make.range(*row)] for row in self.ranges]
        entries += [[row[0], "/truth", make.pose(*row)] for row in self.truth]
        return sorted(entries, key=lambda entry: entry[0])

    def bag(self, entries=None, name="bag", storage="mcap", compression=None, store=Stores.LATEST) -> Path:
        """A message given as (type, bytes) is stored as it is."""
        store = Stores.ROS1_NOETIC if storage == "ros1" else store
        types, path = get_typestore(store), self.folder / name
        if storage == "ros1":
            writer = rosbag1.Writer(path := path.with_suffix(".bag"))
            writer.chunk_threshold = 1 << 13
            if compression:
                writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialize = types.serialize_ros1 if storage == "ros1" else types.serialize_cdr
        connections = {}
        with writer:
            for time, topic, message in self.messages(store) if entries is None else entries:
                kind, data = message if isinstance(message, tuple) else (message.__msgtype__, None)
                if (topic, kind) not in connections:
                    connections[topic, kind] = writer.add_connection(topic, kind, typestore=types)
                data = serialize(message, kind) if data is None else data
                writer.write(connections[topic, kind], round(time * 1e9), data)
        return path


class Messages:
    def __init__(self, store=Stores.LATEST) -> None:
        self._types = get_typestore(store).types

    def make(self, name, **fields):
        """Fields that this ROS release lacks are left out."""
        kind = self._types[name.replace("/", "/msg/")]
        return kind(**{key: value for key, value in fields.items() if key in kind.__dataclass_fields__})

    def header(self, time, frame):
        sec, nanosec = divmod(round(time * 1e9), 10**9)
        stamp = self.make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
        return self.make("std_msgs/Header", seq=0, stamp=stamp, frame_id=frame)

    def pose(self, time, x, y, yaw):
        turn = self.make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
        point = self.make("geometry_msgs/Point", x=x, y=y, z=0.0)
        pose = self.make("geometry_msgs/Pose", position=point, orientation=turn)
        return self.make("geometry_msgs/PoseStamped", header=self.header(time, "map"), pose=pose)

    def fix(self, time, x, y, yaw, variances=(0.0, 0.0, 0.0)):
        covariance = np.zeros(36)
        covariance[[0, 7, 35]] = variances
        plain = self.pose(time, x, y, yaw)
        pose = self.make("geometry_msgs/PoseWithCovariance", pose=plain.pose, covariance=covariance)
        return self.make("geometry_msgs/PoseWithCovarianceStamped", header=plain.header, pose=pose)

    def odometry(self, time, x, y, yaw):
        zero = self.make("geometry_msgs/Vector3", x=0.0, y=0.0, z=0.0)
        twist = self.make("geometry_msgs/Twist", linear=zero, angular=zero)
        return self.make(
            "nav_msgs/Odometry",
            header=self.header(time, "odom"),
            child_frame_id="base_link",
            pose=self.fix(time, x, y, yaw).pose,
            twist=self.make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36)),
        )

    def range(self, time, beacon, distance):
        unset = dict.fromkeys(("radiation_type", "field_of_view", "min_range", "max_range", "variance"), 0)
        return self.make("sensor_msgs/Range", header=self.header(time, beacon), range=distance, **unset)


@dataclass
class Replayed:
    summary: dict
    folder: Path
    errors: str

    @property
    def rows(self):
        with (self.folder / "estimates.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def columns(self, *names):
        return np.array([[float(row[name]) for name in names] for row in self.rows])


@pytest.fixture
def drive(tmp_path):
    return Drive(tmp_path)


@pytest.fixture(scope="session")
def make_drive():
    return Drive


@pytest.fixture(scope="session")
def make_messages():
    return Messages


@pytest.fixture
def lookahead(capsys):
    """Runs the command in this process, and returns its status, output and errors."""

    def run(*words):
        status = main([str(word) for word in words])
        output, errors = capsys.readouterr()
        # Whether these lines come depends on the kernel cache.
        return status, output, re.sub(r"(?m)^compiling for a first run.*\n", "", errors)

    return run


@pytest.fixture
def replayed(lookahead, tmp_path_factory):
    def run(log, config, *options):
        out = tmp_path_factory.mktemp("out")
        status, output, errors = lookahead(
            "replay", log, "--config", config, "--out", out, "--json", *options
        )
        assert status == 0, errors
        return Replayed(json.loads(output), out, errors)

    return run


@pytest.fixture
def refused(lookahead):
    """Runs a command that must fail, and returns its message."""

    def run(*words):
        status, output, errors = lookahead(*words)
        assert (status, output) == (2, "")
        return errors

    return run
