"""Stamps, twists, covariances, and when there is a transform."""

import math

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from ros_network import BEACONS, FROM_THE_START, fix, odometry, ranged, stamped, until
from ros_robot import RADIUS, START, seconds, start_robot

EPOCH = 1_790_000_000_123_456_789  # nanoseconds, which no float holds
FIXES = {
    "model": "beacons",
    "inputs.odom.type": "nav_msgs/msg/Odometry",
    "inputs.mast.type": "geometry_msgs/msg/PointStamped",
}


def exact(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def at(message, nanoseconds):
    message.header.stamp = Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)
    return message


def transforms(network):
    kind = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not on PyPI").TFMessage
    heard = network.listen(kind, "/tf")
    until(lambda: network.probe.count_publishers("/tf"))
    return lambda: [message.transforms[0] for message in heard.all()]


def pose_now(robot):
    return robot.poses.first(lambda message: abs(seconds(message) - robot.time) < 1e-6)


@pytest.mark.parametrize("nav2", [False, True])
def test_outputs_bear_their_inputs_stamps_to_the_nanosecond_and_each_once(network, nav2):
    robot = start_robot(network, nav2=nav2, transform_tolerance=0.1, frequency=200.0, sensor_timeout=600.0)
    links, plain = transforms(network), network.listen(PoseWithCovarianceStamped, "pose/filtered")
    amcl = network.listen(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)
    moves = [EPOCH + tick * 100_000_007 for tick in range(12)]
    readings = [stamp + 1 for stamp in moves]  # as floats, they are the odometry's
    for move, reading in zip(moves, readings, strict=True):
        robot.odom.publish(at(odometry(0, 0, 0, 0), move))
        robot.poses.first(lambda message, move=move: exact(message) == move)
        robot.ranges.publish(at(ranged(0, "a", math.dist(START[:2], BEACONS["a"])), reading))
        robot.estimates.first(lambda message, reading=reading: exact(message) == reading)
    for heard in (robot.poses, plain):
        heard.first(lambda message: exact(message) == moves[-1])
        stamps = [exact(message) for message in heard.all()]
        assert len(set(stamps)) == len(stamps)
        assert stamps[stamps.index(moves[2]) :] == moves[2:]
    expected = [stamp + 100_000_000 for stamp in (readings if nav2 else moves)]
    until(lambda: expected[-1] in map(exact, links()))
    stamps = [exact(link) for link in links()]
    assert sorted(set(stamps)) == stamps
    assert set(expected[2:]) <= set(stamps) <= set(expected + readings)
    if nav2:
        last = amcl.first(lambda message: exact(message) == readings[-1])
        assert {exact(message) for message in amcl.all()} <= set(readings)
        assert last.pose.covariance[::7].min() > 0


def test_the_twist_is_the_odometrys_own_and_no_axis_claims_to_be_exact(network):
    robot = start_robot(network, sensor_timeout=600.0)
    for tick in range(3):
        robot.time += 0.1
        message = odometry(robot.time, tick / 10, 0, 0)
        message.twist.twist.linear.x, message.twist.twist.angular.z = 0.97, 0.01
        message.twist.covariance[[0, 35]] = 0.04, 0.09
        robot.odom.publish(message)
        pose = pose_now(robot)
    assert pose.twist.twist == message.twist.twist
    assert pose.twist.covariance[[0, 35]].tolist() == [0.04, 0.09]
    assert pose.twist.covariance[7] > 0
    for covariance in (pose.pose.covariance, pose.twist.covariance):
        assert covariance[[14, 21, 28]].min() >= 1e3


def test_without_one_the_twist_is_steady_although_the_stamps_jitter_and_the_odometry_restarts(network):
    robot, rng, twists = (
        start_robot(network, frequency=200.0, sensor_timeout=600.0),
        np.random.default_rng(0),
        [],
    )
    for tick in range(70):
        robot.time = 1000 + tick * 0.05 + rng.uniform(-0.015, 0.015)
        robot.counted = tick % 45 * 0.05
        robot.odom.publish(odometry(robot.time, *robot.odometry))
        twists.append(pose_now(robot).twist)
    errors = np.array([(each.twist.linear.x - 1, each.twist.angular.z - 1 / RADIUS) for each in twists])
    deviations = np.sqrt([each.covariance[[0, 35]] for each in twists])
    steady = np.r_[10:45, 55:70]
    assert np.abs(errors[steady]).max() < 0.07  # the difference of two poses is off by up to 150%
    assert deviations[steady].max() < 0.07
    assert (np.abs(errors) < 4 * deviations).mean() > 0.95 and np.abs(errors[45:]).max() < 1.5


def test_without_odometry_the_twist_is_the_states_velocity(network):
    network.node("estimator", model="tag", sensor_timeout=600.0)
    network.node("sensor", model="tag", steps=20, rate=100.0)
    poses = network.listen(Odometry, "odometry/filtered")
    estimate = network.estimates().first(lambda estimate: estimate.k == 20)
    twist = poses.first(lambda pose: pose.header.stamp == estimate.header.stamp).twist
    axes, size = [estimate.names.index(name) for name in ("vx", "vy")], len(estimate.names)
    assert [twist.twist.linear.x, twist.twist.linear.y] == pytest.approx(np.take(estimate.mode, axes))
    expected = np.reshape(estimate.covariance, (size, size))[np.ix_(axes, axes)]
    assert twist.covariance.reshape(6, 6)[:2, :2] == pytest.approx(expected)
    assert twist.covariance[35] >= 1e3


def test_the_transform_stops_while_every_input_is_silent(network):
    # Blind time adds no noise, so that the heading stays known.
    robot = start_robot(network, sensor_timeout=0.5, **{"odometry.blind_noise": 0.0})
    links = transforms(network)
    until(lambda: robot.drive(1) and links())
    silent = robot.poses.first(lambda pose: robot.time + 1.5 < seconds(pose) < 1e6)
    assert max(map(seconds, links())) < robot.time + 0.6
    assert silent.twist.covariance[0] >= 1e3
    robot.time = seconds(silent)
    until(lambda: robot.drive(1) and seconds(links()[-1]) > seconds(silent))


@pytest.mark.parametrize("start", ["fixes alone", "a pose without a yaw"])
def test_there_is_no_transform_until_driving_has_shown_the_heading(network, start):
    network.node("estimator", **FIXES, max_delay=600.0, sensor_timeout=600.0, frequency=100.0)
    links, poses = transforms(network), network.listen(Odometry, "odometry/filtered")
    odom, mast = network.publisher(Odometry, "odom"), network.publisher(PointStamped, "mast")
    if start != "fixes alone":
        network.publisher(PoseWithCovarianceStamped, "initialpose").publish(fix(0, 3, 4, 0, [0.1, 0.1, 1e6]))
        poses.first()
    rng = np.random.default_rng(0)

    def go(ticks, way):
        for tick in ticks:
            point = stamped(PointStamped(), 50 + tick / 10, "map")
            point.point.x, point.point.y = rng.normal((3, 4 + way(tick)), 0.25)  # northwards
            odom.publish(odometry(50 + tick / 10, way(tick), 0, 0))
            mast.publish(point)
        return poses.first(lambda pose: pose.header.stamp == point.header.stamp)

    assert go(range(200), lambda _: 0.0).pose.covariance[35] > 1
    assert "heading is not known" in network.health("transform")["transform"].message
    assert not links()
    for first in range(200, 300, 10):
        last = go(range(first, first + 10), lambda tick: (tick - 200) / 10)
    until(lambda: links() and links()[-1].header.stamp == last.header.stamp)
    turns = [2 * math.atan2(link.transform.rotation.z, link.transform.rotation.w) for link in links()]
    errors = np.abs([math.remainder(turn - math.pi / 2, math.tau) for turn in turns])
    assert errors.max() < 1.0 and errors[-1] < 0.15
