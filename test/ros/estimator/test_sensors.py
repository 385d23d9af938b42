"""The shipped configs, live. The robot drives the circle of `ros_robot`, and its readings are made here."""

import cmath
import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Pose, PoseArray, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus, Range

from lookahead.ros.messages import quaternion
from ros_network import BEACONS, FROM_THE_START, ROBOT, odometry, ranged, stamped, until
from ros_robot import RADIUS, START, angle_between, seconds, yaw_of

PATIENT = {"max_delay": 600.0, "history_length": 600.0, "sensor_timeout": 600.0, "frequency": 50.0}
LANDMARKS = {f"landmarks.tag_{name}": place for name, place in BEACONS.items()}


def drive(ticks):
    """The time, the place as a complex number, the yaw, and the odometry's pose."""
    for tick in range(ticks):
        yaw = tick / 10 / RADIUS
        way = RADIUS * 1j * (1 - cmath.exp(1j * yaw))
        counted = way * 1j + 7  # the odometry's frame is turned and moved against the map
        yield (
            1000 + tick / 10,
            complex(*START[:2]) + way,
            yaw,
            (counted.real, counted.imag, yaw + math.pi / 2),
        )


def tf_message():
    return pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not on PyPI").TFMessage


def link(time, parent, child, x, y, yaw=0.0):
    message = stamped(TransformStamped(child_frame_id=child), time, parent)
    message.transform.translation.x, message.transform.translation.y = float(x), float(y)
    message.transform.rotation = quaternion(yaw)
    return message


def mount(network, *links):
    publisher = network.probe.create_publisher(tf_message(), "/tf_static", FROM_THE_START)
    publisher.publish(tf_message()(transforms=links))


def tf_publisher(network):
    """Once the node listens: we do too, so one subscriber says nothing."""
    publisher = network.probe.create_publisher(tf_message(), "/tf", 20_000)
    until(lambda: publisher.get_subscription_count() == 2)
    return publisher


def pose_at(poses, time):
    return poses.first(lambda message: abs(seconds(message) - time) < 1e-6)


def miss(message, place):
    return abs(complex(message.pose.pose.position.x, message.pose.pose.position.y) - place)


def test_gps_tracks_and_gives_the_estimate_as_a_fix(network):
    mount(network, link(0, "base_link", "antenna", 1.0, 0.0))
    datum = {"gnss.datum": [49.0, 8.0, 120.0], "gnss.map_heading": math.pi / 2}  # x is north, and y west
    network.node("estimator", config="gps", **datum, **PATIENT)
    poses, filtered = network.listen(Odometry, "odometry/filtered"), network.listen(NavSatFix, "gps/filtered")
    odom, imu = network.publisher(Odometry, "odom"), network.publisher(Imu, "imu/data")
    fixes, estimates = network.publisher(NavSatFix, "fix"), network.estimates()
    rng = np.random.default_rng(0)
    for tick, (time, place, yaw, counted) in enumerate(drive(202)):
        turning = stamped(Imu(), time, "base_link")
        turning.angular_velocity.z = 1 / RADIUS + 0.02
        imu.publish(turning)
        odom.publish(odometry(time, *counted))
        if tick % 5 == 0:
            antenna = place + cmath.exp(1j * yaw) + complex(*rng.normal(0, (0.1, 0.4)))
            fix = stamped(NavSatFix(altitude=121.0, position_covariance_type=2), time, "antenna")
            fix.latitude, fix.longitude = 49 + antenna.real / 111_209.7, 8 - antenna.imag / 73_171.8
            fix.status = NavSatStatus(status=0, service=NavSatStatus.SERVICE_GALILEO)
            fix.position_covariance[[0, 4, 8]] = 0.16, 0.01, 1.0
            fixes.publish(fix)
            pose_at(estimates, time)
    pose, fix = pose_at(poses, time), pose_at(filtered, time)
    assert miss(pose, place) < 0.4 and angle_between(yaw_of(pose.pose.pose), yaw) < 0.1
    assert pose.twist.twist.angular.z == pytest.approx(1 / RADIUS, abs=0.005)  # without the gyro's bias
    # A degree is this long at 49 degrees north on WGS 84.
    assert miss(pose, complex((fix.latitude - 49) * 111_209.7, (8 - fix.longitude) * 73_171.8)) < 0.002
    (xx, xy), (_, yy) = pose.pose.covariance.reshape(6, 6)[:2, :2]
    assert fix.position_covariance[[0, 1, 3, 4]] == pytest.approx([yy, -xy, -xy, xx])
    assert yy > 2 * xx and fix.position_covariance[8] >= 1e3
    assert (fix.header.frame_id, fix.altitude, fix.position_covariance_type) == ("base_link", 120.0, 3)
    assert (fix.status.status, fix.status.service) == (NavSatStatus.STATUS_FIX, NavSatStatus.SERVICE_GALILEO)
    assert estimates.all()[-1].dropped == 0


def test_uwb_tag_tracks_without_a_pose_or_odometry(network):
    anchors = {name: [*BEACONS[name], z] for name, z in zip("abcd", (2.5, 0.5, 2.5, 0.5), strict=True)}
    beacons = {f"beacons.{name}": place for name, place in anchors.items()}
    network.node("estimator", config="uwb_tag", **beacons, **PATIENT, **{"inputs.ranges.delay": 0.003})
    estimates, poses = network.estimates(), network.listen(Odometry, "odometry/filtered")
    ranges, rng = network.publisher(Range, "ranges"), np.random.default_rng(0)
    for time, place, _, _ in drive(80):
        for name, anchor in anchors.items():
            distance = math.dist((place.real, place.imag, 1.0), anchor) + rng.normal(0.2, 0.05)
            message = ranged(time, name, distance)
            message.header.stamp.sec += 1_790_000_000
            message.header.stamp.nanosec += 3_000_001
            ranges.publish(message)
    stamp = message.header.stamp
    stamp.nanosec -= 3_000_000
    estimate = estimates.first(lambda each: each.header.stamp == stamp)
    assert abs(complex(*estimate.mode[:2]) - place) < 0.3 and estimate.dropped == 0
    pose = poses.next(lambda each: seconds(each) > seconds(estimate) - 0.2)
    assert math.hypot(pose.twist.twist.linear.x, pose.twist.twist.linear.y) == pytest.approx(1, abs=0.4)
    assert pose.pose.covariance[35] > 3  # a tag has no heading
    assert not network.probe.count_publishers("gps/filtered")


def sightings(place, yaw):
    """From a camera 0.3 m ahead of the base, which looks to the left."""
    camera, axis = place + 0.3 * cmath.exp(1j * yaw), cmath.exp(1j * (yaw + math.pi / 2))
    return {name: (complex(*at) - camera) / axis for name, at in BEACONS.items()}


@pytest.mark.parametrize("odometry_on_tf", [False, True])
def test_landmarks_on_tf_track_and_our_own_transform_there_is_harmless(network, odometry_on_tf):
    kind = tf_message()
    mount(network, link(0, "base_link", "camera", 0.3, 0.0, math.pi / 2))
    on_tf = {"inputs.odometry.topic": "/tf", "inputs.odometry.type": "tf2_msgs/msg/TFMessage"}
    network.node("estimator", config="landmarks", **LANDMARKS, **PATIENT, **(on_tf if odometry_on_tf else {}))
    poses, heard = network.listen(Odometry, "odometry/filtered"), network.listen(kind, "/tf")
    estimates, tf = network.estimates(), tf_publisher(network)
    odom = None if odometry_on_tf else network.publisher(Odometry, "odom")
    for tick, (time, place, yaw, counted) in enumerate(drive(42)):
        if odom:
            odom.publish(odometry(time, *counted))
        tf.publish(
            kind(transforms=[link(time, "odom", "base_link", *counted), link(time, "arm", "hand", 1, 2)])
        )
        if tick % 2 == 0:
            seen = sightings(place, yaw).items()
            tf.publish(
                kind(transforms=[link(time, "camera", f"tag_{n}", at.real, at.imag) for n, at in seen])
            )
            pose_at(estimates, time)
    pose = pose_at(poses, time)
    assert miss(pose, place) < 0.15 and angle_between(yaw_of(pose.pose.pose), yaw) < 0.05
    (ours,) = heard.first(lambda message: message.transforms[0].header == pose.header).transforms
    shift, turn = (
        ours.transform.translation,
        2 * math.atan2(ours.transform.rotation.z, ours.transform.rotation.w),
    )
    assert miss(pose, complex(shift.x, shift.y) + complex(*counted[:2]) * cmath.exp(1j * turn)) < 1e-6
    health = network.health("filter")
    assert health["filter"].count("dropped", "restarts") == 0
    assert (health["input odometry"].count("used"), health["input sightings"].count("used")) == (42, 84)


def test_landmarks_in_an_array_track_with_odometry_that_is_only_a_twist(network, tmp_path):
    inputs = {
        "inputs.odometry.type": "geometry_msgs/msg/TwistStamped",
        "inputs.sightings.topic": "markers",
        "inputs.sightings.type": "geometry_msgs/msg/PoseArray",
        "inputs.sightings.fields": ["poses[*].position"],
        "inputs.sightings.offset": [0.3, 0.0, 0.0, math.pi / 2],
    }
    by_index = {f"landmarks.{index}": place for index, place in enumerate(BEACONS.values())}
    file = tmp_path / "landmarks.yaml"  # on the command line, ROS refuses a name that is a number
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": by_index}}))
    network.node("estimator", config="landmarks", params_file=file, **inputs, **PATIENT)
    poses, estimates = network.listen(Odometry, "odometry/filtered"), network.estimates()
    odom, markers = network.publisher(TwistStamped, "odom"), network.publisher(PoseArray, "markers")
    for tick, (time, place, yaw, _) in enumerate(drive(42)):
        moving, seen = stamped(TwistStamped(), time), stamped(PoseArray(), time, "camera")
        moving.twist.linear.x, moving.twist.angular.z = 1.0, 1 / RADIUS
        odom.publish(moving)
        if tick % 2 == 0:
            for at in sightings(place, yaw).values():
                seen.poses.append(marker := Pose())
                marker.position.x, marker.position.y = at.real, at.imag
            markers.publish(seen)
            pose_at(estimates, time)
    pose = pose_at(poses, time)
    assert miss(pose, place) < 0.15 and angle_between(yaw_of(pose.pose.pose), yaw) < 0.05
    assert (pose.twist.twist.linear.x, pose.twist.twist.angular.z) == pytest.approx((1, 1 / RADIUS), abs=0.02)


def test_our_own_transform_does_not_keep_odometry_on_tf_from_falling_silent(network):
    kind = tf_message()
    inputs = {"inputs.odometry.type": "tf2_msgs/msg/TFMessage", "inputs.ranges.type": "sensor_msgs/msg/Range"}
    still = {"initial_pose": START, "sensor_timeout": 0.5, "odometry.blind_noise": 0.0}
    network.node("estimator", **ROBOT, **inputs, **still)
    poses, heard = network.listen(Odometry, "odometry/filtered"), network.listen(kind, "/tf")
    tf, time = tf_publisher(network), 1000.0

    def ours():
        return [each.transforms[0] for each in heard.all() if each.transforms[0].child_frame_id == "odom"]

    def answered():
        nonlocal time
        tf.publish(kind(transforms=[link(time := time + 0.01, "odom", "base_link", 1, 2)]))
        return ours()

    until(answered)
    poses.first(lambda pose: time + 1.5 < seconds(pose) < 1e6)
    assert seconds(ours()[-1]) < time + 0.6
