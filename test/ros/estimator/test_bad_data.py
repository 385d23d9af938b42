"""What real robots send, published to a real estimator node."""

import math
import sys
import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data

from lookahead_pf.msg import Observation
from ros_network import ROBOT, fix, observation, odometry, ranged, until
from ros_robot import START, Robot, angle_between, seconds, start_robot, yaw_of

WITH_FIXES = {
    "inputs.odom.type": "nav_msgs/msg/Odometry",
    "inputs.ranges.type": "sensor_msgs/msg/Range",
    "inputs.fix.type": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def assert_all_finite(robot):
    for estimate in robot.estimates.all():
        assert np.isfinite([*estimate.mean, *estimate.mode, *estimate.covariance, estimate.ess]).all()
    robot.poses.next()
    for pose in (message.pose for message in robot.poses.all()):
        assert np.isfinite(
            [pose.pose.position.x, pose.pose.position.y, yaw_of(pose.pose), *pose.covariance]
        ).all()


def test_numbers_that_are_none_are_dropped_counted_and_named(network):
    robot = start_robot(network)
    poses = network.publisher(PoseWithCovarianceStamped, "initialpose")
    robot.drive(20)
    no_heading = odometry(robot.time, 0, 0, 0)
    no_heading.pose.pose.orientation.w = 0.0
    for message in (odometry(robot.time, math.nan, 0, 0), odometry(robot.time, 0, math.inf, 0), no_heading):
        robot.odom.publish(message)
    for distance in (math.nan, math.inf, -math.inf):
        robot.ranges.publish(ranged(robot.time, "a", distance))
    robot.ranges.publish(ranged(robot.time, "attic", 3.0))
    poses.publish(fix(robot.time, math.nan, 0, 0))

    assert robot.error(robot.drive(20)) < 0.2
    health = network.health("filter", lambda status: status.count("dropped") == 8)
    assert [health[f"input {name}"].count("dropped") for name in ("odometry", "ranges", "initialpose")] == [
        3,
        4,
        1,
    ]
    assert health["input ranges"].count("used") == 40
    assert "quaternion" in health["input odometry"].message
    assert "attic" in health["input ranges"].message
    assert_all_finite(robot)


def test_an_observation_of_the_wrong_length_is_dropped(network):
    network.node("estimator", particles=100)
    estimates, sensor = network.estimates(), network.publisher(Observation, "observation")
    for message in (observation(1, 1, 2), observation(1), observation(1, math.nan), observation(1, 4.2)):
        sensor.publish(message)
    estimate = estimates.first()
    assert (estimate.k, estimate.steps, estimate.dropped) == (1, 1, 3)
    assert abs(abs(estimate.mode[0]) - math.sqrt(20 * 4.2)) < 0.06
    assert network.health("input observation")["input observation"].count("dropped: wrong length") == 2


def test_a_covariance_is_unknown_uninformative_or_invalid(network):
    robot = start_robot(network, **WITH_FIXES, initial_pose_noise=[0.25, 0.25, 0.1], particles=4000)
    fixes = network.publisher(PoseWithCovarianceStamped, "fix")
    robot.roll(speed=0)
    lopsided = fix(robot.time, 9, 9, 0, 0.01)
    lopsided.pose.covariance[1] = 0.005
    for message in (fix(robot.time, 9, 9, 0, -1.0), lopsided, fix(robot.time, 9, 9, 0, 1e308)):
        fixes.publish(message)
    robot.roll(speed=0)
    fixes.publish(fix(robot.time, START[0] + 0.4, START[1], 0, 0.0))

    # The configured 0.25 m of a fix equals the prior's, so the two meet half way, with half the variance.
    estimate = robot.estimates.first(lambda estimate: abs(seconds(estimate) - robot.time) < 1e-6)
    assert math.dist(estimate.mean[:2], (START[0] + 0.2, START[1])) < 0.03
    assert abs(estimate.covariance[0] - 0.25**2 / 2) < 0.005
    assert network.health("input fix")["input fix"].count("dropped: invalid covariance") == 2


def test_the_track_survives_an_outlier_and_recovers_from_a_kidnapping(network):
    robot = start_robot(network)
    robot.drive(40)
    robot.ranges.publish(robot.reading(error=5000.0))
    assert robot.error(robot.drive(1)) < 0.2
    robot.driven += 7.0
    assert robot.error(robot.drive(1)) > 3
    assert robot.error(robot.drive(250)) < 0.2
    assert_all_finite(robot)


def test_a_heading_at_pi_has_the_right_mean_and_variance_until_it_is_lost(network):
    robot = start_robot(network, initial_pose=[5.0, 1.5, math.pi], initial_pose_noise=[0.1, 0.1, 0.2])
    robot.odom.publish(odometry(robot.time, 0, 0, 0))
    pose = robot.poses.first(lambda message: seconds(message) == robot.time).pose
    assert angle_between(yaw_of(pose.pose), math.pi) < 0.03
    assert abs(pose.covariance[35] - 0.2**2) < 0.01

    assert network.set("odometry.heading_noise", 1000.0).successful
    robot.drive(30)
    assert_all_finite(robot)
    assert (
        1 < robot.estimates.all()[-1].covariance[2 * len(robot.estimates.all()[-1].names) + 2] <= math.pi**2
    )


def test_equal_zero_and_future_stamps_block_nothing(network):
    robot = start_robot(network, history_length=600.0)
    robot.time = time.time() - 3
    robot.drive(10)
    for stamp in (robot.time, robot.time, robot.time, robot.time + 1e6):
        robot.ranges.publish(robot.reading(stamp))
    estimate = robot.drive(10)
    assert (estimate.steps, estimate.dropped) == (23, 1)
    assert robot.error(estimate) < 0.2

    robot.ranges.publish(robot.reading(0.0))
    assert seconds(robot.estimates.first(lambda estimate: estimate.steps == 24)) > robot.time
    assert network.health("input ranges")["input ranges"].count("dropped: future stamp") == 1


def test_a_looping_bag_starts_cleanly_with_an_old_message_in_flight(network):
    robot = start_robot(network, random_seed=3)
    robot.drive(80)
    straggler = robot.reading()
    robot.time, robot.driven, robot.counted, robot.sent = 1000.0, 0.0, 0.0, 0
    robot.drive(20)
    robot.ranges.publish(straggler)
    estimate = robot.drive(20)
    assert robot.error(estimate) < 0.2
    assert (estimate.k, estimate.dropped) == (40, 1)
    assert network.health("filter")["filter"].count("restarts") == 1


def test_restarted_odometry_and_an_hour_of_standing_move_nothing(network):
    robot = start_robot(network)
    robot.drive(60)
    robot.counted = 0.0
    assert robot.error(robot.drive(1)) < 0.25
    before = robot.drive(40)
    assert robot.error(before) < 0.15

    after = robot.drive(3600, speed=0, tick=1.0)
    assert robot.error(after) < 0.15
    assert angle_between(after.mean[2], before.mean[2]) < 0.05
    assert after.covariance[0] > 0.01**2
    assert after.dropped == 0


def test_a_best_effort_publisher_that_starts_late_is_heard(network):
    network.node("estimator", **ROBOT, initial_pose=START)
    assert "no messages on ranges" in network.health("input ranges")["input ranges"].message
    robot = Robot(network, qos=qos_profile_sensor_data)

    def tracked():
        robot.roll()
        robot.ranges.publish(robot.reading())
        return len(robot.estimates.all()) > 20

    until(tracked)
    assert network.health("input odometry")["input odometry"].count("used") > 0


def test_a_wrong_frame_and_a_wrong_type_are_named(network):
    robot = start_robot(network, **WITH_FIXES)
    misplaced = odometry(robot.time, 0, 0, 0)
    misplaced.header.frame_id = "world"
    robot.odom.publish(misplaced)
    network.start([sys.executable, "-c", _STRING_PUBLISHER])
    health = network.health("topic fix")
    assert "carries std_msgs/msg/String" in health["topic fix"].message
    assert "'world' is not 'odom'" in health["input odom"].message


_STRING_PUBLISHER = """
import rclpy, std_msgs.msg
rclpy.init()
node = rclpy.create_node("talker")
node.create_publisher(std_msgs.msg.String, "fix", 1)
rclpy.spin(node)
"""


def test_a_flood_is_shed_and_every_message_is_accounted_for(network):
    network.node("estimator", **ROBOT, initial_pose=START, particles=100_000, max_delay=0.1)
    robot, count = Robot(network), 12_000
    robot.drive(1)
    for index in range(1, count):
        robot.ranges.publish(robot.reading(robot.time + index * 1e-3))
        if index % 10 == 0:
            robot.odom.publish(odometry(robot.time + index * 1e-3, *_swaying(index)))
    ranges = network.health("input ranges", lambda status: status.count("used", "dropped") == count)[
        "input ranges"
    ]
    assert ranges.count("dropped: overloaded") > 0
    assert "overloaded" in ranges.message
    assert ranges.count("used") < count / 4


def _swaying(index):
    return 0.1 + 0.01 * (index // 10 % 2), 0.0, 0.0
