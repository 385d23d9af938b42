"""A lidar's log: where a replay finds its map, its mounting and its truth."""

import csv
import json
import os
import shutil

import numpy as np
import pytest
from rclpy.serialization import serialize_message

from lidar_log import rewrite_bag, write_lidar_log, write_map
from lookahead.cli.main import main
from lookahead.maps.files import read_map
from lookahead.maps.occupancy import OccupancyMap
from lookahead.recordings.bags.files import find_bag
from lookahead.ros.simulation.lidar_node import map_message

STEPS = 20
START = ("--set", "initial_pose=[0,0,0]", "--set", "random_seed=1")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    write_lidar_log(folder := tmp_path_factory.mktemp("lidar"), steps=STEPS)
    return folder


@pytest.fixture
def replay(tmp_path):
    def run(source, *words):
        out = tmp_path / "out"
        assert main(["replay", *map(str, (source, *START, *words, "--out", out, "--overwrite"))]) == 0
        with (out / "estimates.csv").open() as file:
            track = np.array([(float(row["x"]), float(row["y"])) for row in csv.DictReader(file)])
        return json.loads((out / "summary.json").read_text()), track

    return run


def shifted_map(log, east):
    grid = read_map(log / "map.yaml")
    return OccupancyMap(grid.cells, grid.resolution, (grid.origin[0] + east, *grid.origin[1:]))


def test_a_folder_brings_its_config_map_and_truth(log, replay):
    summary, _ = replay(log)
    assert (summary["settings"]["model"], summary["settings"]["map"]) == ("lidar", str(log / "map.yaml"))
    assert (summary["scored"], summary["dropped"], summary["warnings"]) == (STEPS, 0, [])
    assert summary["rmse"] < 0.05


def test_a_configured_map_wins_over_the_folders(log, replay, tmp_path):
    write_map(shifted_map(log, 0.2), other := tmp_path / "other.yaml")
    difference = replay(log, "--set", f"map={other}")[1] - replay(log)[1]
    np.testing.assert_allclose(difference[5:].mean(axis=0), [0.2, 0.0], atol=0.03)


def test_latched_messages_serve_the_scans_that_were_recorded_before_them(log, replay, tmp_path):
    def latched_last(records):
        return sorted(records, key=lambda record: record.channel.topic in ("/map", "/tf_static"))

    summary, track = replay(rewrite_bag(log / "bag", tmp_path / "late", latched_last), "--config", "lidar")
    assert (summary["steps"], summary["dropped"]) == (STEPS, 0)
    np.testing.assert_allclose(track, replay(log)[1], atol=1e-9)


def test_a_second_map_applies_from_where_it_was_recorded(log, replay, tmp_path):
    def with_second_map(records):
        half = [index for index, record in enumerate(records) if record.channel.topic == "/scan"][STEPS // 2]
        second = records[0]._replace(data=serialize_message(map_message(shifted_map(log, 0.1))))
        return [*records[:half], second, *records[half:]]

    changed = rewrite_bag(log / "bag", tmp_path / "changed", with_second_map)
    difference = replay(changed, "--config", "lidar")[1] - replay(log)[1]
    np.testing.assert_allclose(difference[: STEPS // 2], 0, atol=1e-9)
    np.testing.assert_allclose(difference[-4:].mean(axis=0), [0.1, 0.0], atol=0.03)


def empty_map(records):
    message = map_message(OccupancyMap(np.zeros((0, 0), np.int8), 0.05, (0.0, 0.0, 0.0)))
    return [records[0]._replace(data=serialize_message(message)), *records[1:]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda records: records[1:], "Set `map` to a map's YAML file"),
        (lambda records: [records[0]._replace(data=b"\0\1\0\0\7"), *records[1:]], "that hold a map"),
        (empty_map, "the map on /map cannot be used"),
    ],
)
def test_a_bag_without_a_usable_map_is_refused(log, tmp_path, capsys, change, cause):
    assert main(["replay", str(rewrite_bag(log / "bag", tmp_path / "bag", change)), "--config", "lidar"]) == 2
    assert cause in capsys.readouterr().err


def test_a_folder_of_tables_stays_one_though_a_bag_lies_in_it(log, drive):
    shutil.copytree(log / "bag", (folder := drive.csv_folder()) / "bag")
    assert (find_bag(folder), find_bag(log), find_bag(log / "bag")) == (None, log / "bag", log / "bag")


@pytest.mark.parametrize("changed", [None, "log/bag/bag.mcap", "log/truth.csv", "other.yaml", "other.pgm"])
def test_a_comparison_resumes_only_while_bag_truth_and_map_are_unchanged(log, tmp_path, monkeypatch, changed):
    shutil.copytree(log, tmp_path / "log")
    write_map(shifted_map(log, 0.0), tmp_path / "other.yaml")
    tasks = []

    def interrupted(_run, given, **_):
        tasks.append(given)
        raise KeyboardInterrupt

    monkeypatch.setattr("lookahead.evaluation.compare.parallel_map", interrupted)
    words = [
        "compare",
        str(tmp_path / "log"),
        "--set",
        f"map={tmp_path / 'other.yaml'}",
        "--grid",
        "particles=9",
    ]
    main(words)
    if changed:
        os.utime(tmp_path / changed, (2e9, 2e9))
    main(words)
    assert (tasks[0] == tasks[1]) == (changed is None)
