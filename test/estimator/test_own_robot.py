"""A user's model with x, y and yaw gets what the shipped robot gets, and a user's part fits either."""

import cmath
import math
from pathlib import Path

import pytest
from nav_msgs.msg import Odometry

from lookahead.errors import LookaheadError
from made_events import is_range, observed

COMPASS = str(Path(__file__).parents[2] / "examples/compass.py")
OWN = {
    "model": "own_robot:model",
    "filter": "bootstrap",
    "initial_pose": [6, 2, 0],
    "inputs.odometry.type": "nav_msgs/Odometry",
    "inputs.observation.type": "lookahead_pf/Observation",
}


def seen_from_above(log):
    return [observed(log.truth[each.time][:2], each.time) if is_range(each) else each for each in log.events]


@pytest.mark.parametrize("controls", [3, 0])
def test_odometry_carries_the_pose_on_and_gives_map_to_odom(estimator, drive, controls):
    log, ours = drive(6), estimator(OWN | {"model_arguments.controls": controls})
    log.run(ours, [each for each in seen_from_above(log) if each.input == "odometry" or each.time < 105.5])
    pose = ours.pose(105.9)
    assert pose.time == 105.9 and pose.velocity[0] == pytest.approx(1, abs=0.2)
    assert math.dist((pose.x, pose.y), log.truth[105.9][:2]) < (0.15 if controls else 1.2)
    assert math.dist((pose.x, pose.y), ours.latest.estimate.mode[:2]) == pytest.approx(0.5, abs=0.05)
    if not controls:  # nothing shows the heading, which has become a guess
        assert pose.map_to_odom is None
        return
    x, y, yaw = pose.map_to_odom
    assert complex(x, y) + cmath.exp(1j * yaw) * complex(*log.events[-2].values[:2]) == pytest.approx(
        complex(pose.x, pose.y)
    )


def test_odometry_messages_that_are_bound_as_a_control_give_map_to_odom_too(estimator):
    binding = {"use": "control", "fields": ["twist.twist.linear.x", "twist.twist.angular.z"]}
    ours, message = estimator(OWN | {"model_arguments.controls": 2, "inputs.odometry": binding}), Odometry()
    message.header.stamp.sec, message.pose.pose.position.x = 5, 1.5
    ours.feed_message("odometry", message, 5.0)
    assert ours.pose(5.0).map_to_odom == pytest.approx((4.5, 2, 0), abs=0.1)


def test_a_pose_without_a_transform_is_explained(walker):
    assert "use: odometry" in walker().health(0)[0].values["no transform"]


@pytest.mark.parametrize("carried", [None, (105.0, (3.0, 7.0, -2.0))])
def test_it_is_searched_for_and_recovers_by_its_own_sensor(estimator, drive, carried):
    log, ours = (
        drive(18, carried=carried),
        estimator(OWN | {"initial_pose": [6, 2, 0] if carried else [50, 50, 2]}),
    )
    if not carried:
        ours.relocalize()
        assert ours.lost and ours.pose(100) is None
    steps = log.run(ours, seen_from_above(log))
    assert log.errors(steps)[-30:].max() < 0.2 and not ours.lost
    assert abs(math.remainder(steps[-1].estimate.mean[2] - log.truth[117.9][2], math.tau)) < 0.2


def test_a_shipped_sensor_fits_a_users_model(estimator, robot, drive):
    beacons = {"beacons": robot().settings.group("beacons"), "inputs.ranges.type": "sensor_msgs/Range"}
    log, ours = drive(15), estimator(OWN | beacons)
    assert log.errors(log.run(ours))[50:].mean() < 0.15
    assert ours.latest.estimate.mean[ours.names.index("range_scale")] == pytest.approx(1.05, abs=0.015)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        (OWN | {"model_arguments.controls": 2}, "3 controls.*use: control"),
        (OWN | {"model": "tag", "initial_pose": []}, "needs a state with x, y, yaw"),
        ({"parts": [COMPASS], "compass.nois": 1}, "did you mean 'compass.noise'"),
        ({"parts": [COMPASS], "compass.noise": 0}, "compass.noise must be"),
        ({"parts": [COMPASS, COMPASS]}, "two parts have the use compass"),
        ({"parts": ["own_robot"]}, "has no SensorPart"),
        ({"parts": ["absent.py"]}, "does not exist"),
    ],
)
def test_what_cannot_fit_together_is_refused(estimator, changes, says):
    with pytest.raises(LookaheadError, match=says):
        estimator(changes)
