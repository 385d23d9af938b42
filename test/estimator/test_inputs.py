import math

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry as OdometryMessage
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu, LaserScan
from sensor_msgs.msg import Range as RangeMessage

from lookahead.estimator.config import load_settings
from lookahead.estimator.decoding import decode
from lookahead.estimator.inputs import declared_inputs
from lookahead.models.events import Dropped
from lookahead.settings.schema import SettingError
from lookahead_pf.msg import BeaconRange
from lookahead_pf.msg import Observation as ObservationMessage
from made_events import control, fix, observed, odometry, ranged


def stamped(message, frame=""):
    message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id = 12, 500_000_000, frame
    return message


def placed(message, frame="map"):
    pose = getattr(message.pose, "pose", message.pose)
    pose.position.x, pose.position.y = 1.0, 2.0
    pose.orientation.z, pose.orientation.w = 3.0, 3.0
    return stamped(message, frame)


def decoded(message, model="beacons", received=99.0, **binding):
    kind = f"{type(message).__module__.partition('.')[0]}/{type(message).__name__}"
    other = "sensor_msgs/Range" if model == "beacons" else "lookahead_pf/Observation"
    inputs = {"a": {"type": kind, **binding}, "b": {"type": other}}
    [found] = decode(
        declared_inputs(load_settings(None, {"model": model, "inputs": inputs}))[0], message, received
    )
    if isinstance(found, Dropped):
        raise found
    return found


def test_standard_messages_need_no_field_paths():
    pose = (1.0, 2.0, math.pi / 2)
    assert decoded(placed(OdometryMessage(), "odom")) == odometry(12.5, *pose, "a")
    assert decoded(placed(PoseStamped())) == fix(12.5, pose, None, "a")
    assert decoded(placed(PoseStamped()), use="position") == fix(12.5, (1.0, 2.0), None, "a")
    assert decoded(stamped(PointStamped())) == fix(12.5, (0.0, 0.0), None, "a")
    assert decoded(stamped(RangeMessage(range=4.0), "/door")) == ranged(12.5, "door", 4.0, 0.0, "a")
    assert decoded(stamped(BeaconRange(beacon="7", range=4.0, variance=0.1))) == ranged(
        12.5, "7", 4.0, 0.1, "a"
    )


def test_a_fix_takes_the_entries_of_x_y_and_yaw_from_its_covariance():
    message = placed(PoseWithCovarianceStamped())
    message.pose.covariance = np.arange(36.0)
    assert decoded(message).covariance == [[0, 1, 5], [6, 7, 11], [30, 31, 35]]


def test_the_step_of_a_counted_observation_does_not_depend_on_its_stamp():
    message = stamped(ObservationMessage(k=3, values=[1.0]))
    assert decoded(message, "gss") == observed((1.0,), 12.5, k=3, dt=1.0, input="a")


def test_field_paths_bind_any_message_to_a_sensor_or_to_the_control():
    imu, twist = stamped(Imu()), Twist()
    imu.angular_velocity.z, imu.angular_velocity_covariance[8], twist.linear.x = 0.5, 0.01, 2.0
    found = decoded(imu, "gss", fields=["angular_velocity.z"], context=["angular_velocity_covariance[8]"])
    assert found == observed((0.5,), 12.5, context=(0.01,), input="a")
    assert decoded(twist, "gss", use="control", fields=["linear.x", "angular.z"]) == control(
        99.0, (2.0, 0.0), "a"
    )


def test_the_messages_of_a_bag_reader_are_bound_alike():
    types = get_typestore(Stores.ROS2_HUMBLE).types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](3, 0), "door")
    message = types["sensor_msgs/msg/Range"](header, 0, 0.0, 0.0, 10.0, 4.0)
    ranges = declared_inputs(load_settings("plaza"))[1]
    assert list(decode(ranges, message, 99.0)) == [ranged(3.0, "door", 4.0, 0.0, "ranges")]


def test_a_zero_stamp_means_the_arrival_unless_the_clock_has_just_begun():
    assert decoded(PointStamped()).time == 99.0
    assert decoded(PointStamped(), received=0.02).time == 0.0
    assert decoded(stamped(PointStamped()), stamp="arrival").time == 99.0


def test_a_wrong_frame_is_dropped_with_the_setting_that_accepts_it():
    with pytest.raises(Dropped, match=r"wrong frame: 'utm' is not 'map'.*inputs.a.frame"):
        decoded(placed(PoseStamped(), "utm"))
    assert decoded(placed(PoseStamped(), "utm"), frame="utm").values[0] == 1.0


@pytest.mark.parametrize("w", [0.0, math.nan, math.inf])
def test_a_quaternion_without_a_heading_is_dropped(w):
    message = OdometryMessage()
    message.pose.pose.orientation.w = w
    with pytest.raises(Dropped, match="invalid quaternion"):
        decoded(message)


def test_a_range_outside_its_own_limits_is_dropped():
    with pytest.raises(Dropped, match="out of range"):
        decoded(RangeMessage(range=31.0, min_range=0.1, max_range=30.0))


@pytest.mark.parametrize(
    ("inputs", "says"),
    [
        ({"a": {"topic": "b"}}, "inputs.a.type must name a message type"),
        ({"a": {"type": "sensor_msgs/Imu", "use": "range"}}, "inputs.a.fields must say where"),
        ({"a": {"type": "sensor_msgs/Image"}}, "inputs.a.use must be one of odometry"),
        ({"a": {"type": "nav_msgs/Odometry"}}, "no measurement"),
        ({"a": {"type": "nav_msgs/Odometry"}, "b": {"type": "nav_msgs/Odometry"}}, "only one input"),
        (
            {"a": {"type": "nav_msgs/Odometry"}, "b": {"type": "sensor_msgs/Range", "topic": "a"}},
            "cannot be both",
        ),
    ],
)
def test_a_binding_that_cannot_work_is_refused(inputs, says):
    with pytest.raises(SettingError, match=says):
        declared_inputs(load_settings(None, {"model": "beacons", "inputs": inputs}))


@pytest.mark.parametrize("bad", [math.nan, math.inf, 0.05, 200.5])
def test_a_component_that_is_nan_or_out_of_range_is_missing_and_the_others_count(estimator, bad):
    binding = {"model": "tag", "inputs.scan": {"type": "sensor_msgs/LaserScan", "fields": ["ranges"]}}
    ours, expected = estimator(binding), estimator(binding)
    (step,) = ours.feed_message("scan", LaserScan(range_min=0.1, range_max=200.0, ranges=[70, bad, 70]), 5.0)
    assert (
        step.estimate.mean.tolist() == expected.feed(observed((70, None, 70), 5.0))[0].estimate.mean.tolist()
    )
    assert ours.health(5)[1].values["missing components"] == 1
    assert not ours.feed_message("scan", LaserScan(range_min=0.1, range_max=200.0, ranges=[bad] * 3), 5.1)
    assert ours.summary()["dropped"] == 1
