import csv
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range

from lookahead.cli.main import main
from lookahead.recordings.bags.bag import Bag
from lookahead.ros.playback.bag import bag_playlist
from lookahead.ros.processes import node_command
from lookahead_pf.msg import Observation
from ros_network import PATIENCE, until

STORED_BAG = Path(__file__).parents[2] / "evaluation" / "stored" / "beacon_robot"
PLAY = [sys.executable, "-m", "lookahead.cli", "play"]


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


def play(network, *words):
    return network.start([*PLAY, *map(str, words)])


@pytest.fixture
def drive(tmp_path):
    """A folder of CSV files, and a config for it."""
    (log := tmp_path / "log").mkdir()
    times = [round(50 + tick / 10, 1) for tick in range(40)]
    (log / "odometry.csv").write_text("time,x,y,yaw\n" + "".join(f"{t},{t - 50:.2f},0,0.01\n" for t in times))
    (log / "ranges.csv").write_text("time,beacon,range\n" + "".join(f"{t},a,{60 - t:.3f}\n" for t in times))
    config = tmp_path / "robot.yaml"
    config.write_text("model: beacons\ninitial_pose: [0, 0, 0]\nbeacons.a: [10, 0]\nhistory_length: 10")
    return log, config


def test_a_played_folder_gives_a_node_on_best_yaml_the_estimates_of_a_replay(network, drive, tmp_path):
    log, config = drive
    grid = ["--grid", "range.noise=0.1,5", "--seeds", "1", "--workers", "1"]
    assert main(["compare", str(log), "--config", str(config), *grid, "--out", str(tmp_path)]) == 0
    config = tmp_path / "best.yaml"
    assert main(["replay", str(log), "--config", str(config), "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "estimates.csv").open() as file:
        expected = [[float(row["x"]), float(row["y"])] for row in csv.DictReader(file)]
    network.start(node_command("estimator", ["--params-file", str(config), "-p", "use_sim_time:=true"]))
    estimates = network.estimates()
    player = play(network, log, "--config", config, "--rate", 10, "--wait-for", "odom", "ranges")
    assert player.wait(PATIENCE) == 0 and "published 80 messages" in player.output()

    def live():
        return list({seconds(each.header.stamp): list(each.mean[:2]) for each in estimates.all()}.values())

    until(lambda: len(live()) == 40 and np.allclose(live(), expected, rtol=0, atol=1e-9), live)


def test_the_clock_follows_the_log(network, drive):
    (log, config), clock = drive, network.listen(Clock, "/clock")
    assert play(network, log, "--config", config, "--rate", 10, "--wait-for", "clock").wait(PATIENCE) == 0
    clock.first(lambda message: seconds(message.clock) > 53)
    told = [seconds(each.clock) for each in clock.all()]
    assert told == sorted(told) and 50 <= told[0] < told[-1] < 53.901


def test_a_bag_loops_on_the_chosen_topics_until_it_is_stopped(network):
    ranges, odometry = network.listen(Range, "/ranges"), network.listen(Odometry, "/odom")
    player = play(network, STORED_BAG, "--topics", "ranges", "--wait-for", "ranges", "--rate", 20, "--loop")
    with Bag(STORED_BAG) as bag:
        stored = [
            bag.decode(record).range for record in bag.records(c for c in bag.counts if c.topic == "/ranges")
        ]
    until(lambda: len(ranges.all()) >= 2 * len(stored))
    player.send_signal(signal.SIGTERM)
    assert player.wait(PATIENCE) == 128 + signal.SIGTERM and "Traceback" not in player.output()
    assert [each.range for each in ranges.all()[: 2 * len(stored)]] == stored * 2 and not odometry.all()


def test_a_file_of_observations_is_played_by_step_without_its_truth_or_empty_cells(network, tmp_path):
    (tmp_path / "z.csv").write_text("k,z,truth\n1,4.5,9\n2,,9\n3,0.25,9\n")
    heard = network.listen(Observation, "observation")
    player = play(network, tmp_path / "z.csv", "--rate", 100, "--wait-for", "observation")
    assert player.wait(PATIENCE) == 0 and "playing observation at" in player.output()
    heard.first(lambda message: message.k == 3)
    assert [(each.k, list(each.values)) for each in heard.all()] == [(1, [4.5]), (3, [0.25])]


@pytest.mark.parametrize("store", [Stores.ROS1_NOETIC, Stores.ROS2_HUMBLE])
def test_messages_of_other_releases_are_converted_and_unknown_types_left_out(tmp_path, store):
    types, is_ros1 = get_typestore(store), store == Stores.ROS1_NOETIC
    make = {name.rpartition("/")[2]: kind for name, kind in types.types.items()}
    header = make["Header"](*[7] * is_ros1, types.types["builtin_interfaces/msg/Time"](5, 25), "a")
    status = make["DiagnosticStatus"](2, "name", "text", "", [make["KeyValue"]("key", "value")])
    messages = [make["Range"](header, 1, 0.0, 0.0, 9.0, 2.5), make["DiagnosticArray"](header, [status])]
    path = tmp_path / "old.bag" if is_ros1 else tmp_path / "old"
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=8) as writer:
        for index, message in enumerate(messages):
            connection = writer.add_connection(f"/t{index}", message.__msgtype__, typestore=types)
            serialize = types.serialize_ros1 if is_ros1 else types.serialize_cdr
            writer.write(connection, index, serialize(message, message.__msgtype__))
        digest = {"md5sum" if is_ros1 else "rihs01": "0"}
        writer.write(writer.add_connection("/odd", "acme/msg/Odd", msgdef="uint8 a", **digest), 3, b"\0")
    with Bag(path) as bag:
        ranged, report = (cue.message for cue in bag_playlist(bag).cues())
    assert (ranged.range, ranged.header.frame_id, ranged.header.stamp.nanosec) == (2.5, "a", 25)
    report = deserialize_message(report, DiagnosticArray) if isinstance(report, bytes) else report
    assert (report.status[0].level, report.status[0].values[0].value) == (b"\x02", "value")
    assert bag.warnings == ["/odd is not played: acme/msg/Odd is not installed"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--rate", "0"], "--rate must be from"),
        (["--rate", "nan"], "--rate must be from"),
        (["--topics", "scan"], "no messages on scan. Its topics are: /estimate"),
        (["--config", "plaza"], "played as it was recorded"),
    ],
)
def test_a_bad_option_is_refused(capsys, options, cause):
    assert main(["play", str(STORED_BAG), *options]) == 2
    assert cause in capsys.readouterr().err
