import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from mcap.reader import make_reader
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rosbags.typesys import Stores, get_typestore

from lookahead.recordings.bags.definitions import installed_definition, typestore_of
from lookahead.recordings.bags.storage import BagError
from lookahead.ros.scenario.record import Recorder
from lookahead_pf.msg import Estimate

COMMAND = [sys.executable, "-m", "lookahead.cli"]


def lookahead(*words):
    done = subprocess.run([*COMMAND, *words, "--json"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def recorded(bag):
    """Read by the `mcap` package, which the product does not use."""
    with next(Path(bag).glob("*.mcap")).open("rb") as file:
        return list(make_reader(file, validate_crcs=True).iter_messages())


@pytest.mark.parametrize(("scenario", "key"), [("gss", "k"), ("beacon_robot", "time")])
def test_a_recorded_scenario_replays_to_the_live_estimates(tmp_path, scenario, key):
    bag, out = tmp_path / "bag", tmp_path / "out"
    live = lookahead("run", scenario, "--set", "steps=40", "--record", bag)
    again = lookahead("replay", bag, "--config", bag / "settings.yaml", "--out", out)
    means = {}
    for schema, channel, message in recorded(bag):
        assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
        assert b"MSG: builtin_interfaces/Time" in schema.data
        if schema.name == "lookahead_pf/msg/Estimate":
            estimate = deserialize_message(message.data, Estimate)
            stamp = (estimate.header.stamp.sec * 10**9 + estimate.header.stamp.nanosec) / 10**9
            means[estimate.k if key == "k" else stamp] = list(estimate.mean)
    with (out / "estimates.csv").open() as file:
        replayed = {float(row[key]): [float(row[n]) for n in estimate.names] for row in csv.DictReader(file)}
    assert len(replayed) == 40 and list(replayed.values()) == [means[at] for at in sorted(means)]
    assert again["rmse"] == pytest.approx(live["rmse"])


@pytest.mark.parametrize(
    "name", ["nav_msgs/msg/Odometry", "sensor_msgs/msg/PointCloud2", "diagnostic_msgs/msg/DiagnosticArray"]
)
def test_a_stored_definition_has_the_standard_type_hash(name):
    expected = get_typestore(Stores.ROS2_KILTED).hash_rihs01(name)
    assert typestore_of(name, installed_definition(name)).hash_rihs01(name) == expected


def test_messages_that_still_wait_when_the_recorder_closes_are_written(network, tmp_path):
    recorder = Recorder(network.probe, tmp_path / "bag", {"odom": Odometry})
    publisher = network.publisher(Odometry, "odom")
    for index in range(300):
        publisher.publish(Odometry(child_frame_id=str(index)))
    assert publisher.wait_for_all_acked()
    recorder.close()
    stored = [deserialize_message(message.data, Odometry) for *_, message in recorded(tmp_path / "bag")]
    assert [int(each.child_frame_id) for each in stored] == list(range(300))


def test_an_earlier_recording_is_not_overwritten(network, tmp_path):
    Recorder(network.probe, tmp_path / "bag", {"odom": Odometry}).close()
    assert recorded(tmp_path / "bag") == []
    with pytest.raises(BagError, match="exists already"):
        Recorder(network.probe, tmp_path / "bag", {"odom": Odometry})
