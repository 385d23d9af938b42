"""The map and the mounting on their latched topics, and logs played into the node."""

import csv
import json
import math
import shutil
import signal
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.duration import Duration
from rclpy.time import Time
from std_msgs.msg import Bool, Float32
from std_srvs.srv import Empty

from lidar_log import EPOCH, lidar_robot, rewrite_bag, write_lidar_log
from lookahead.cli.main import main
from lookahead.maps.files import read_map
from lookahead.recordings.bags.bag import Bag
from lookahead.ros.simulation.lidar_node import TOPICS, map_message, mount_message, sweep_messages
from lookahead.ros.transforms import TF_MISSING, TFMessage
from lookahead.shipped import shipped
from ros_network import DEEP, FROM_THE_START, PATIENCE, until
from ros_robot import seconds

LIDAR = {"config": "lidar", "nav2": True, "max_delay": 600.0, "random_seed": 1}
PLACED = {**LIDAR, "initial_pose": [0.0, 0.0, 0.0]}
MOUNTED = {"inputs.scan.offset": [0.2, 0.0]}
PLAY = [sys.executable, "-m", "lookahead.cli", "play"]
needs_tf = pytest.mark.skipif(bool(TF_MISSING), reason="tf2_msgs is not on PyPI")


class Driver:
    def __init__(self, network, robot):
        self.robot, self.estimates = robot, network.estimates()
        self.topics = {topic: network.publisher(TOPICS[topic], topic) for topic in ("odom", "scan")}

    def send(self, sweeps):
        for _ in range(sweeps):
            for topic, message in sweep_messages(self.robot, EPOCH):
                if topic == "truth":
                    self.truth = message
                else:
                    self.topics[topic].publish(message)

    def error(self, sweeps):
        """East and north, after those sweeps."""
        self.send(sweeps)
        last = self.estimates.first(lambda estimate: abs(seconds(estimate) - seconds(self.truth)) < 1e-6)
        return np.subtract(last.mean[:2], self.truth.values[:2])


def wait_for_map(network):
    until(lambda: "topic map" not in network.health("input scan"))


@needs_tf
def test_what_was_latched_before_the_node_started_serves_its_first_scan(network):
    robot = lidar_robot()
    for kind, topic, message in [
        (OccupancyGrid, "floor", map_message(robot.building.map())),
        (TFMessage, "/tf_static", TFMessage(transforms=[mount_message(robot)])),
    ]:
        network.probe.create_publisher(kind, topic, FROM_THE_START).publish(message)
    qualities = network.listen(Float32, "match_quality")
    network.node("estimator", **PLACED, map_topic="floor")
    driver = Driver(network, robot)
    assert np.hypot(*driver.error(10)) < 0.05
    assert (driver.estimates.all()[-1].steps, driver.estimates.all()[-1].dropped) == (10, 0)
    assert 0.7 < qualities.first().data <= 1


@pytest.mark.parametrize("qos", [FROM_THE_START, DEEP], ids=["latched", "volatile"])
def test_a_map_is_missed_then_heard_kept_over_a_bad_one_and_replaced(network, qos):
    network.node("estimator", **PLACED, **MOUNTED)
    driver = Driver(network, lidar_robot())
    assert "no map yet" in network.health("topic map")["topic map"].message
    maps, message = network.publisher(OccupancyGrid, "map", qos), map_message(driver.robot.building.map())
    maps.publish(message)
    wait_for_map(network)
    maps.publish(OccupancyGrid())
    assert "topic map" not in network.health("input map", lambda status: status.count("dropped") == 1)
    assert np.hypot(*driver.error(10)) < 0.05
    message.info.origin.position.x += 0.1
    maps.publish(message)
    until(lambda: driver.error(1)[0] > 0.05)
    np.testing.assert_allclose(driver.error(10), [0.1, 0.0], atol=0.04)


def test_while_lost_there_is_no_amcl_pose_and_no_transform(network):
    network.node("estimator", **LIDAR, **MOUNTED)
    heard = [network.listen(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)]
    heard += [network.listen(TFMessage, "/tf")] if TFMessage else []
    driver, room = Driver(network, lidar_robot()), lidar_robot().building.map()
    room.cells[1:-1, 1:-1], room.cells[[0, -1]] = 0, 100
    network.publisher(OccupancyGrid, "map", FROM_THE_START).publish(map_message(room))
    wait_for_map(network)
    driver.error(3)
    assert network.health("filter")["filter"]["lost"] == "True" and not any(each.all() for each in heard)


def test_with_no_pose_the_robot_is_found_and_found_again_after_the_service(network):
    network.node("estimator", **LIDAR, **MOUNTED)
    lost = network.listen(Bool, "lost", FROM_THE_START)
    poses = network.listen(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)
    driver = Driver(network, lidar_robot())
    network.publisher(OccupancyGrid, "map", FROM_THE_START).publish(map_message(driver.robot.building.map()))
    wait_for_map(network)
    for searches in (1, 2):
        until(lambda: lost.all() and lost.all()[-1].data, "lost")
        assert np.hypot(*driver.error(50)) < 0.1
        place = poses.first(lambda pose: abs(seconds(pose) - seconds(driver.truth)) < 1e-6).pose.pose.position
        assert math.dist((place.x, place.y), driver.truth.values[:2]) < 0.1
        until(lambda: not lost.all()[-1].data, "found")
        assert [message.data for message in lost.all()] == [True, False] * searches
        network.call(Empty, "reinitialize_global_localization")


@pytest.mark.skipif(not TF_MISSING, reason="tf2_msgs is installed")
def test_without_tf2_msgs_a_diagnostic_names_the_offset(network):
    network.node("estimator", **PLACED)
    assert "inputs.NAME.offset" in network.health("topic /tf_static")["topic /tf_static"].message


@pytest.mark.parametrize("part", ["", "bag"])
def test_play_latches_the_map_of_a_folder_or_bag_before_anything_else(network, tmp_path, part):
    write_lidar_log(tmp_path / "log", steps=2, topics=("odom", "scan", "tf_static", *["map"] * bool(part)))
    source = tmp_path / "log"
    if part:
        source = rewrite_bag(source / part, tmp_path / "late", lambda records: records[::-1])
    player = network.start([*PLAY, str(source), "--wait-for", "scan"])
    until(lambda: "waiting for a subscriber" in player.output(), player.output)
    message, grid = (
        network.listen(OccupancyGrid, "/map", FROM_THE_START).first(),
        read_map(tmp_path / "log/map.yaml"),
    )
    assert bytes(message.data) == grid.cells.tobytes() and message.info.origin.position.y == grid.origin[1]
    if TFMessage:
        assert (
            network.listen(TFMessage, "/tf_static", FROM_THE_START).first().transforms[0].child_frame_id
            == "laser"
        )


def test_the_launch_file_starts_an_amcl_with_its_tf_in_the_namespace(network):
    pytest.importorskip("ros2launch", reason="ros2launch is not on PyPI")
    words = [str(shipped("launch") / "nav2.launch.py"), f"config:={shipped('config') / 'lidar.yaml'}"]
    run = network.start([shutil.which("ros2"), "launch", *words, "namespace:=one"])
    network.callback(lambda: (run.send_signal(signal.SIGINT), run.wait(PATIENCE)))
    for topic in ("/one/scan", "/one/map", "/one/tf_static"):
        until(lambda topic=topic: network.probe.count_subscribers(topic), run.output)
    until(lambda: ("amcl", "/one") in network.probe.get_node_names_and_namespaces())
    assert network.probe.count_publishers("/one/tf") and network.probe.count_publishers("/one/amcl_pose")


def played(network, folder, out, rate):
    """The RMSE of the replay, of `amcl_pose`, and of the odometry through tf2 at each scan's stamp."""
    buffer = pytest.importorskip("tf2_ros", reason="tf2_ros is not on PyPI").Buffer(Duration(seconds=10**6))
    with (folder / "truth.csv").open() as file:
        truth = {round(float(row[0]), 4): list(map(float, row[1:])) for row in list(csv.reader(file))[1:]}
    start = truth[min(truth)]
    words = ["--set", f"initial_pose={start}", "--set", "random_seed=1", "--out", str(out)]
    assert main(["replay", str(folder), *words]) == 0
    with Bag(folder / "bag") as bag:
        scans, odometry = (
            [bag.decode(record) for record in bag.records([c for c in bag.counts if c.topic == topic])]
            for topic in ("/scan", "/odom")
        )

    network.process("estimator", **LIDAR, initial_pose=start, use_sim_time=True)
    poses = network.listen(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)
    transforms = network.listen(TFMessage, "/tf")
    network.health("input scan")  # so the node has found us, which may take longer than finding the player
    player = network.start([*PLAY, str(folder), "--rate", str(rate), "--wait-for", "odom", "scan"])
    assert player.wait(PATIENCE) == 0
    poses.first(lambda pose: seconds(pose) > seconds(scans[-1]) - 1e-4)
    transforms.first(lambda message: seconds(message.transforms[0]) > seconds(scans[-1]) + 0.99)
    for message in transforms.all():
        buffer.set_transform(message.transforms[0], "test")

    def place(point):
        return complex(point.x, point.y)

    def rmse(places):
        return math.sqrt(
            np.mean([abs(places[time] - complex(*pose[:2])) ** 2 for time, pose in truth.items()])
        )

    by_tf, in_odom = {}, {round(seconds(each), 4): place(each.pose.pose.position) for each in odometry}
    for scan in scans:
        stamp, time = scan.header.stamp, round(seconds(scan), 4)
        link = buffer.lookup_transform(
            "map", "odom", Time(seconds=stamp.sec, nanoseconds=stamp.nanosec)
        ).transform
        by_tf[time] = place(link.translation) + in_odom[time] * complex(link.rotation.w, link.rotation.z) ** 2
    live = {round(seconds(pose), 4): place(pose.pose.pose.position) for pose in poses.all()}
    return json.loads((out / "summary.json").read_text())["rmse"], rmse(live), rmse(by_tf)


def test_a_real_bag_played_into_the_node_is_as_accurate_as_its_replay_also_through_tf2(
    network, shared, tmp_path
):
    replayed, live, by_tf = played(network, shared / "data/lidar/intel_2pass", tmp_path / "out", rate=60)
    assert replayed < 0.06 and live == pytest.approx(replayed, abs=0.005) and by_tf < replayed + 0.01
