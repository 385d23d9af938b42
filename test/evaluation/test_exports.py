"""Logs as other tools export them, and the config that is guessed for a log."""

import json
import math

import numpy as np
import pytest
import yaml

from lidar_log import write_lidar_log


def quaternion(yaw):
    return [0, 0, math.sin(yaw / 2), math.cos(yaw / 2)]


def write(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def fields(prefix, separator, *paths):
    return ",".join(
        prefix + f"{path}.{axis}".replace(".", separator) for path, axes in paths for axis in axes
    )


POSE = ("pose.pose.position", "xyz"), ("pose.pose.orientation", "xyzw")


def as_rostopic(drive, folder):
    rows = [
        [round(time * 1e9) + 7_000_000, 1, round(time * 1e9), "odom", x, y, 0, *quaternion(yaw)]
        for time, x, y, yaw in drive.odometry
    ]
    header = "%time,field.header.seq,field.header.stamp,field.header.frame_id"
    write(folder / "odometry.csv", f"{header},{fields('field.', '.', *POSE)}", rows)
    rows = [
        [round(time * 1e9) + 9_000_000, 1, round(time * 1e9), name, 0.0, 99.0, distance]
        for time, name, distance in drive.ranges
    ]
    write(folder / "ranges.csv", f"{header},field.min_range,field.max_range,field.range", rows)


def as_plotjuggler(drive, folder):
    rows = [[time + 0.007, time, x, y, 0, *quaternion(yaw), "", "", ""] for time, x, y, yaw in drive.odometry]
    rows += [[time + 0.009, *[""] * 8, time, name, distance] for time, name, distance in drive.ranges]
    header = f"__time,/odom/header/stamp,{fields('/odom/', '/', *POSE)},"
    header += "/ranges/header/stamp,/ranges/header/frame_id,/ranges/range"
    for name in ("odometry", "ranges"):
        write(folder / f"{name}.csv", header, sorted(rows, key=lambda row: row[0]))


def as_euroc(drive, folder):
    header = (
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
    )
    write(
        folder / "odometry.csv",
        header,
        [[round(time * 1e9), x, y, 0, *np.roll(quaternion(yaw), 1)] for time, x, y, yaw in drive.odometry],
    )
    write(
        folder / "ranges.csv",
        "#timestamp [ns],anchor_id,distance [mm]",
        [[round(time * 1e9), name, 1e3 * distance] for time, name, distance in drive.ranges],
    )


@pytest.mark.parametrize("export", [as_rostopic, as_plotjuggler, as_euroc])
def test_an_export_replays_as_the_plain_log(drive, replayed, export):
    folder, config = drive.csv_folder(), drive.config(random_seed=1)
    plain = replayed(folder, config)
    export(drive, folder)
    result = replayed(folder, config)
    np.testing.assert_allclose(result.columns("time", "x", "y"), plain.columns("time", "x", "y"), atol=1e-4)
    assert result.summary["warnings"] == [] and result.summary["used"] == plain.summary["used"]


def test_one_file_with_several_topics_needs_no_config(drive, lookahead):
    as_plotjuggler(drive, drive.folder / "export")
    places = [word for name, place in drive.beacons.items() for word in ("--set", f"beacons.{name}={place}")]
    status, output, errors = lookahead("replay", drive.folder / "export/ranges.csv", *places, "--json")
    assert status == 0 and "/odom as odometry, /ranges as range" in errors
    assert json.loads(output)["verdict"]["trusted"]


def test_a_csv_input_needs_no_type_and_may_name_its_file_columns_and_unit(drive, replayed):
    folder = drive.csv_folder()
    write(
        folder / "wheels.csv",
        "t,left_wheel,right_wheel,turning",
        [[time, 90, 110, math.degrees(0.4)] for time, *_ in drive.odometry],
    )
    wheels = {
        "use": "twist",
        "file": "wheels.csv",
        "columns": ["left_wheel+right_wheel", "turning"],
        "factor": [0.005, math.pi / 180, 1],
    }
    result = replayed(folder, drive.config(inputs={"wheels": wheels, "ranges": {"use": "range"}}))
    assert result.summary["rmse"] < 0.06 and result.summary["warnings"] == [
        "odometry.csv is not used, since no input reads it"
    ]


def test_init_writes_a_commented_config_that_replays_a_bag(drive, lookahead, replayed, refused):
    bag, out = drive.bag(), drive.folder / "guess.yaml"
    status, _, errors = lookahead("init", bag, "--out", out)
    assert (
        status == 0 and "only you know the beacons" in errors and "# /odom, at about 10 Hz" in out.read_text()
    )
    places = [word for name, place in drive.beacons.items() for word in ("--set", f"beacons.{name}={place}")]
    result = replayed(bag, out, *places)
    assert (
        result.summary["verdict"]["trusted"]
        and math.dist(result.columns("x", "y")[-1], drive.pose(drive.ranges[-1][0])[:2]) < 0.1
    )
    assert "--overwrite" in refused("init", bag, "--out", out)


def test_init_finds_a_lidar_and_its_map(tmp_path, lookahead, replayed):
    (tmp_path / "log").mkdir()
    write_lidar_log(tmp_path / "log", steps=40)
    assert lookahead("init", tmp_path / "log", "--out", tmp_path / "guess.yaml")[::2] == (0, "")
    summary = replayed(tmp_path / "log", tmp_path / "guess.yaml").summary
    assert summary["backend"] == "scan_matching" and summary["rmse"] < 0.05


def test_a_files_name_stays_text_in_the_config(drive, lookahead):
    folder = drive.csv_folder()
    (folder / "ranges.csv").rename(folder / (name := 'a: "b\n    model: gss #.csv'))
    values = yaml.safe_load(lookahead("init", folder)[1])["/**"]["ros__parameters"]
    assert (values["model"], values["inputs"]["ranges"]["file"]) == ("robot", name)


def test_a_log_with_nothing_to_use_says_what_it_holds(tmp_path, refused):
    write(tmp_path / "battery.csv", "time,volts", [[1, 12]])
    assert "battery.csv (its columns are not recognised)" in refused("init", tmp_path)


@pytest.mark.parametrize(
    ("log", "rmse", "miss"),
    [
        ("hanyang_los", 1.0, 0.3),
        ("lidar/intel_2pass", 0.06, None),
        ("husky/test1.bag", None, 1.0),
        ("bags/evo_nav2_mcap", None, 0.2),
    ],
)
def test_init_and_replay_follow_real_logs(shared, tmp_path, lookahead, replayed, log, rmse, miss):
    assert lookahead("init", shared / "data" / log, "--out", tmp_path / "guess.yaml")[0] == 0
    summary = replayed(shared / "data" / log, tmp_path / "guess.yaml", "--set", "random_seed=1").summary
    assert summary["verdict"]["trusted"] and (rmse is None or summary["rmse"] < rmse)
    assert miss is None or np.median([each["rms"] for each in summary["residuals"]]) < 3 * miss


def test_a_replay_that_drops_every_scan_names_the_fix(tmp_path, refused):
    (tmp_path / "log").mkdir()
    write_lidar_log(tmp_path / "log", steps=5)
    words = "--config", "lidar", "--set", "base_link_frame=other", "--out", tmp_path / "out"
    assert "or inputs.scan.offset" in refused("replay", tmp_path / "log", *words)
