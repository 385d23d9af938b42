"""Looks at what a log holds, and guesses a config for it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.estimator.config import find_config, read_config
from lookahead.models.motions import MOTIONS
from lookahead.models.parts import TRANSFORMS
from lookahead.models.sensors import SENSORS
from lookahead.recordings.bags.files import MAP_FILE, find_bag
from lookahead.tables.table import Table, read_table, topics_in

_NO_INPUT = re.compile(
    r"truth|(^|[/_])gt([/_]|$)|mocap|vicon|goal|initialpose|set_pose|cmd_vel|clicked|filtered", re.IGNORECASE
)
_SAMPLED = 50  # messages of a topic, for its rate
_TIMEOUT_PERIODS = 5
_SINGLE = "odometry", "imu"  # uses of which a config has one
# The columns that show what a CSV file is for. The first that fits counts.
_BY_COLUMNS = {
    "landmark": ("landmark", "bearing"),
    "range": ("beacon", "range"),
    "gnss": ("latitude", "longitude"),
    "pose": ("x", "y", "yaw"),
    "position": ("x", "y"),
    "twist": ("speed",),
    "imu": ("yaw_rate",),
}
_NAMES = {"range": "ranges", "landmark": "sightings", "twist": "odometry"}


@dataclass
class Stream:
    """A topic or a file. Without a `use`, it is left out for the reason in `note`."""

    where: str
    use: str
    binding: dict[str, Any] = field(default_factory=dict)
    rate: float = 0.0
    note: str = ""
    frames: dict[str, str] = field(default_factory=dict)  # by setting


@dataclass
class Guess:
    base: str  # the shipped config that it starts from, if any
    settings: dict[str, Any]  # but for the inputs
    inputs: dict[str, Stream]
    left_out: list[Stream]
    missing: list[str]  # the settings that only the user knows

    @property
    def values(self) -> dict[str, Any]:
        return {**self.settings, "inputs": {name: each.binding for name, each in self.inputs.items()}}

    def describe(self) -> str:
        return ", ".join(f"{each.where} as {each.use}" for each in self.inputs.values())


def guess_config(path: Path) -> Guess:
    if not path.exists():
        raise LookaheadError(f"{path} does not exist")
    streams = list(_of_bag(bag) if (bag := find_bag(path)) else _of_tables(path))
    for stream in streams:
        if stream.use and _NO_INPUT.search(stream.where):
            stream.use, stream.note = "", "its name says that it is no sensor"
    inputs = _chosen(streams)
    uses = {each.use for each in inputs.values()}
    if not uses - {"odometry", "twist", "imu"}:
        found = ", ".join(f"{each.where} ({each.use or each.note})" for each in streams) or "nothing"
        raise LookaheadError(
            f"{path} holds no scans, ranges, sightings or fixes that are recognised, only: {found}"
        )
    base = next(
        (
            name
            for use, name in (("scan", "lidar"), ("gnss", "gps"), ("landmark", "landmarks"))
            if use in uses
        ),
        "",
    )
    base = base or ("uwb_tag" if "range" in uses and "odometry" not in inputs else "")
    shipped = read_config(find_config(base)) if base else {"model": "robot"}
    settings = {name: value for name, value in shipped.items() if not name.startswith("inputs.")}
    for stream in inputs.values():
        settings |= {name: frame for name, frame in stream.frames.items() if frame and name not in settings}
        if stream.rate and (timeout := _TIMEOUT_PERIODS / stream.rate) > 1:
            stream.binding["timeout"] = float(f"{min(timeout, 1e5):.2g}")
        if base == "uwb_tag" and stream.use == "range":
            stream.binding["offset"] = shipped["inputs.ranges.offset"]
    if any(each.where.endswith("amcl_pose") for each in inputs.values()):
        settings["publish_tf"] = False  # AMCL does
    beside = {file.stem.casefold() for file in path.glob("*")}
    has_map = (path / MAP_FILE).is_file() or any(
        each.binding.get("type") == "nav_msgs/msg/OccupancyGrid" for each in streams
    )
    missing = ["map"] * ("scan" in uses and not has_map)
    missing += [
        part.places for part in SENSORS if part.places and part.use in uses and part.places not in beside
    ]
    return Guess(base, settings, inputs, [each for each in streams if not each.use], missing)


def _chosen(streams: list[Stream]) -> dict[str, Stream]:
    """By name. Of several sources of odometry, a pose is better than a twist, and a topic than /tf."""
    inputs: dict[str, Stream] = {}
    has_scan = any(each.use == "scan" for each in streams)
    order = sorted(
        streams,
        key=lambda each: (
            each.use == "imu",
            each.use == "twist",
            each.binding.get("type") == TRANSFORMS,
            "odom" not in each.where,
            -each.rate,
        ),
    )
    for stream in filter(lambda each: each.use, order):
        name = _NAMES.get(stream.use, stream.use)
        if name in inputs and name in (*_SINGLE, "gnss"):
            stream.use, stream.note = "", f"{inputs[name].where} is the {name}"
        elif stream.use == "imu" and "odometry" not in inputs:
            stream.use, stream.note = "", "a yaw rate needs odometry beside it"
        elif has_scan and stream.where.endswith("amcl_pose"):
            stream.use, stream.note = "", "the scans take its place"
        else:
            count = sum(each.use == stream.use for each in inputs.values())
            inputs[f"{name}_{count + 1}" if count else name] = stream
            stream.binding["use"] = stream.use
    return inputs


def _of_bag(path: Path) -> Iterator[Stream]:
    from lookahead.recordings.bags.bag import Bag  # a folder of CSV files should not wait for rosbags
    from lookahead.recordings.bags.definitions import full_type_name

    with Bag(path) as bag:
        types = {full_type_name(channel.type) for channel, count in bag.counts.items() if count}
        for channel in sorted(
            (each for each, count in bag.counts.items() if count), key=lambda each: each.topic
        ):
            kind = full_type_name(channel.type)
            use = next(
                (
                    part.use
                    for part in (*MOTIONS, *SENSORS)
                    if kind in part.types and part.use != "observation"
                ),
                "",
            )
            topic = channel.topic if kind == TRANSFORMS else channel.topic.lstrip("/")
            stream = Stream(
                channel.topic, use, {"topic": topic, "type": kind}, note=f"{kind} is no input of ours"
            )
            if kind == "sensor_msgs/msg/PointCloud2" and (
                "sensor_msgs/msg/LaserScan" in types or "particle" in topic
            ):
                stream.use, stream.note = "", "it is not needed for scans"
            if channel.topic.endswith("tf_static"):
                stream.use, stream.note = "", "it gives the mountings, and is no input"
            if kind == "nav_msgs/msg/OccupancyGrid":
                stream.note = "a map is no input: the topic `map` is read by itself"
            if stream.use:
                records = list(islice(bag.records([channel]), _SAMPLED * (10 if kind == TRANSFORMS else 1)))
                stream.rate = _rate(np.array([each.received for each in records]) / 1e9)
                _note_frames(
                    stream, [message for each in records if (message := bag.decode(each)) is not None]
                )
            yield stream


def _note_frames(stream: Stream, messages: list[Any]) -> None:
    if stream.binding["type"] == TRANSFORMS:
        messages = [
            each for message in messages for each in message.transforms if "odom" in each.header.frame_id
        ]
    if not messages:
        stream.use, stream.note = (
            "",
            "it holds no odometry" if stream.binding["type"] == TRANSFORMS else "its messages are corrupt",
        )
        return
    frame = getattr(getattr(messages[0], "header", None), "frame_id", "").lstrip("/")
    if (
        stream.use == "odometry"
        and frame in ("map", "world", "utm")
        and "odom" not in stream.where.rpartition("/")[2]
    ):
        stream.use = "pose"
    if stream.use == "odometry":
        child = messages[0].child_frame_id.lstrip("/")
        stream.frames = {"odom_frame": frame, "base_link_frame": child if "base" in child else ""}
    elif stream.use in ("pose", "position"):
        stream.frames = {"map_frame": frame}


def _of_tables(path: Path) -> Iterator[Stream]:
    files = [path] if path.is_file() else sorted([*path.glob("*.[cCtT][sS][vV]"), *path.glob("*/data.csv")])
    for file in files:
        relative = file.name if file == path else file.relative_to(path).as_posix()
        if file != path and file.stem.casefold() in {part.places for part in SENSORS}:
            continue
        for topic in topics_in(file) or [""]:
            binding = {"topic": topic.lstrip("/")} if topic else {}
            stream = Stream(topic or relative, "", binding if file == path else {"file": relative, **binding})
            try:
                _recognise(stream, read_table(file, ["time"], topic))
            except LookaheadError as error:
                stream.note = str(error).removeprefix(f"{file}").lstrip(", ")
            yield stream


def _recognise(stream: Stream, table: Table) -> None:
    stream.use = next(
        (use for use, columns in _BY_COLUMNS.items() if all(each in table for each in columns)), ""
    )
    if stream.use == "pose" and re.search("odom|wheel|reckon", stream.where, re.IGNORECASE):
        stream.use = "odometry"
    stream.rate, stream.note = _rate(table.times("time")), "its columns are not recognised"


def _rate(times: np.ndarray) -> float:
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(1 / steps.clip(max=10 * np.quantile(steps, 0.9)).mean()) if len(steps) else 0.0
