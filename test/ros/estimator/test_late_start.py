"""What was said before the node started, or before a bag started again."""

import math

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from ros_network import DEEP, FROM_THE_START, fix, odometry, until
from ros_robot import START, seconds, start_robot

AS_AMCL = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def used(network, name, count):
    return network.health(f"input {name}", lambda status: status.count("used") >= count)[f"input {name}"]


def test_amcls_pose_from_minutes_ago_places_a_parked_robot_and_counts_once(network):
    amcl = network.probe.create_publisher(PoseWithCovarianceStamped, "amcl_pose", AS_AMCL)
    amcl.publish(fix(700.0, 3.0, 4.0, 1.0, 0.01))
    odom, time = network.probe.create_publisher(Odometry, "odom", DEEP), 1000.0
    network.node("estimator", config="nav2", max_delay=600.0, sensor_timeout=120.0)
    poses = network.listen(Odometry, "odometry/filtered")

    def parked():
        nonlocal time
        odom.publish(odometry(time := time + 0.01, 0, 0, 0))
        return [pose for pose in poses.all() if seconds(pose) > 1000]

    pose = until(parked)[-1].pose
    assert math.dist((pose.pose.position.x, pose.pose.position.y), (3, 4)) < 0.1
    assert pose.covariance[[0, 7, 35]].max() < 0.2  # 300 s without odometry would add 75
    assert network.transition("deactivate") and network.transition("activate")
    until(lambda: amcl.get_subscription_count() == 2)
    assert used(network, "amcl", 1).count("used", "dropped") == 1


def test_latched_volatile_and_best_effort_publishers_of_one_input_are_each_heard_once(network):
    latched = network.probe.create_publisher(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)
    latched.publish(fix(10.0, 3.0, 4.0, 1.0, 0.01))
    network.node("estimator", config="nav2", max_delay=600.0)
    estimates, time = network.estimates(), 10.0
    assert seconds(estimates.first()) == 10.0
    for qos in (None, DEEP, qos_profile_sensor_data):
        publisher = network.publisher(PoseWithCovarianceStamped, "amcl_pose", qos) if qos else latched
        network.health("input amcl")  # a second, in which the subscription finds the publisher too
        publisher.publish(fix(time := time + 0.25, 3.0, 4.0, 1.0, 0.01))
        estimates.first(lambda estimate, time=time: seconds(estimate) == time)
    assert used(network, "amcl", 4).count("used", "dropped") == 4


@pytest.mark.parametrize("is_fresh", [True, False], ids=["just before", "during the last pass"])
def test_a_pose_set_just_before_the_clock_goes_back_is_kept(network, is_fresh):
    robot = start_robot(network, sensor_timeout=600.0)
    robot.drive(30)
    network.publisher(PoseWithCovarianceStamped, "initialpose").publish(fix(0.0, 2.0, 7.0, 1.0, 0.01))
    network.health("input initialpose")
    if not is_fresh:
        robot.roll()
    robot.time = 10.0
    for _ in range(20):
        robot.roll(speed=0)
    place = robot.poses.first(lambda pose: abs(seconds(pose) - robot.time) < 1e-6).pose.pose.position
    assert math.dist((place.x, place.y), (2, 7) if is_fresh else START[:2]) < 0.1


def test_a_transition_that_an_autostarted_node_cannot_make_is_refused_and_it_goes_on(network):
    robot = start_robot(network)
    for transition in (
        Transition(label="configure"),
        Transition(id=Transition.TRANSITION_CONFIGURE),
        Transition(label="dance"),
        Transition(id=200),
    ):
        request = ChangeState.Request(transition=transition)
        assert not network.call(ChangeState, "estimator/change_state", request).success
    assert robot.error(robot.drive(10)) < 0.5
    assert network.transition("deactivate")
