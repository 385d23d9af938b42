import math
from pathlib import Path

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool

from lookahead.ros.messages import quaternion
from lookahead_pf.msg import Observation
from ros_network import BEACONS, FROM_THE_START, fix, observation, stamped, until
from ros_robot import START, Robot, angle_between, seconds, start_robot, yaw_of

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_example_of_a_users_own_sensor_runs_live(network):
    beacons = {f"beacons.{name}": place for name, place in BEACONS.items()}
    network.node(
        "estimator", config=str(EXAMPLES / "compass.yaml"), initial_pose=START, max_delay=600.0, **beacons
    )
    robot, compass = Robot(network), network.publisher(Imu, "imu")
    for _ in range(80):
        robot.drive(1)
        compass.publish(stamped(Imu(orientation=quaternion(robot.pose[2] - 0.2)), robot.time))
    estimate = robot.drive(1)
    assert estimate.mean[estimate.names.index("compass_bias")] == pytest.approx(-0.2, abs=0.04)
    assert robot.error(estimate) < 0.15
    assert "read-only" in network.set("parts", ["evil.py"]).reason


def test_lost_is_latched_and_changes_with_the_track(network):
    robot = start_robot(network, initial_pose="")
    lost = network.listen(Bool, "lost", FROM_THE_START)
    assert lost.first().data
    robot.drive(80)
    until(lambda: [each.data for each in lost.all()] == [True, False])


def test_a_users_own_robot_takes_a_pose_and_gives_a_transform(network):
    tf = network.listen(
        pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not on PyPI").TFMessage, "/tf"
    )
    inputs = {"inputs.odom.type": "nav_msgs/Odometry", "inputs.ranges.type": "sensor_msgs/Range"}
    robot = start_robot(network, model="own_robot:model", initial_pose=[0.0, 0.0, 0.0], **inputs)
    network.publisher(PoseWithCovarianceStamped, "initialpose").publish(fix(0.0, *START))
    robot.poses.first(lambda pose: pose.pose.pose.position.x > 4)
    robot.drive(40)
    (found,) = tf.first(lambda message: abs(seconds(message.transforms[0]) - robot.time) < 1e-6).transforms
    assert (found.header.frame_id, found.child_frame_id) == ("map", "odom")
    assert math.dist((found.transform.translation.x, found.transform.translation.y), START[:2]) < 0.3
    assert angle_between(yaw_of(robot.poses.all()[-1].pose.pose), robot.pose[2]) < 0.1


def test_a_likelihood_runs_in_the_node(network):
    network.node("estimator", model="own_likelihoods:counts")
    estimates, counts = network.estimates(), network.publisher(Observation, "observation")
    for k in range(1, 21):
        counts.publish(observation(k, 20))
    assert estimates.first(lambda estimate: estimate.k == 20).mean[0] == pytest.approx(
        math.log(20) - 2, abs=0.08
    )
