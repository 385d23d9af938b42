"""`lookahead run lidar_robot` through real DDS, against its replay and the real tf2."""

import json
import math
import sys

import numpy as np
import pytest
from rclpy.duration import Duration
from rclpy.time import Time

from lookahead.cli.main import main
from lookahead.estimator.config import load_settings
from lookahead_pf.msg import State
from ros_network import FROM_THE_START, PATIENCE, until
from ros_robot import seconds

SCANS = 60
RUN = [sys.executable, "-m", "lookahead.cli", "run", "lidar_robot", "--json"]
RUN += ["--set", f"steps={SCANS}", "--set", "max_delay=600"]


def test_the_scenario_runs_the_shipped_lidar_config():
    ours, shipped = load_settings("lidar_robot"), load_settings("lidar")
    changed = {name for name in {*ours, *shipped} if ours.get(name) != shipped.get(name)}
    assert changed <= {"random_seed", "initial_pose", "inputs.scan.offset"}


def test_live_it_is_as_accurate_as_its_replay_whose_report_draws_the_map(network, tmp_path):
    bag, out = tmp_path / "bag", tmp_path / "out"
    run = network.start([*RUN, "--record", str(bag)])
    assert run.wait(2 * PATIENCE) == 0
    live = json.loads(run.output().splitlines()[-1])
    assert main(["replay", str(bag), "--config", str(bag / "settings.yaml"), "--out", str(out)]) == 0
    again = json.loads((out / "summary.json").read_text())
    assert (live["scored"], live["dropped"], again["scored"], again["warnings"]) == (SCANS, 0, SCANS, [])
    assert live["rmse"] < 0.05 and live["rmse"] == pytest.approx(again["rmse"], abs=0.005)
    report = (out / "report.html").read_text()
    assert "data:image/png" in report and "last scan" in report


def test_tf2_finds_the_laser_on_the_map_at_each_scans_stamp(network):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not on PyPI")
    from tf2_msgs.msg import TFMessage

    moving, fixed = network.listen(TFMessage, "/tf"), network.listen(TFMessage, "/tf_static", FROM_THE_START)
    truths = network.listen(State, "truth", FROM_THE_START)  # one with the stamp of each scan
    # /tf is not latched, so each node must have found us before the robot starts.
    network.process("estimator", config="lidar", initial_pose=[0.0, 0.0, 0.0], random_seed=1, max_delay=600.0)
    network.health("input scan")
    network.process("lidar", steps=SCANS, random_seed=1, wait_for=["estimator", network.probe.get_name()])
    until(lambda: len(truths.all()) == SCANS)
    last = seconds(truths.all()[-1])
    for frame, ahead in (("base_link", 0.09), ("odom", 0.99)):
        moving.first(
            lambda message, frame=frame, ahead=ahead: any(
                link.child_frame_id == frame and seconds(link) > last + ahead for link in message.transforms
            )
        )
    buffer = tf2_ros.Buffer(Duration(seconds=600))
    for heard, add in ((moving, buffer.set_transform), (fixed, buffer.set_transform_static)):
        for message in heard.all():
            for transform in message.transforms:
                add(transform, "test")
    errors = []
    for truth in truths.all():
        found = buffer.lookup_transform(
            "map", "laser", Time.from_msg(truth.header.stamp)
        ).transform.translation
        x, y, yaw = truth.values
        errors.append(math.hypot(found.x - x - 0.2 * math.cos(yaw), found.y - y - 0.2 * math.sin(yaw)))
    assert np.sqrt(np.mean(np.square(errors))) < 0.08
