"""GNSS, the IMU, and odometry in all its forms."""

import math

import numpy as np
import pytest

from lookahead.settings.schema import SettingError
from made_robot import (
    EPOCH,
    driven,
    estimator_of,
    frame_at,
    header,
    imu_message,
    made,
    mounted,
    odometry_message,
    pose_at,
    state_of,
    transforms,
)

DATUM = [48.0, 11.0]
# Metres in a degree there, on WGS 84, by the series for the length of a degree.
NORTH = 111132.954 - 559.822 * math.cos(math.radians(96)) + 1.175 * math.cos(math.radians(192))
EAST = (
    111412.84 * math.cos(math.radians(48))
    - 93.5 * math.cos(math.radians(144))
    + 0.118 * math.cos(math.radians(240))
)
ODOMETRY = "odom", 20, odometry_message
TILTED = 0.4, -math.pi / 2, 0.3


def fix(time, antenna=(0, 0, 0), status=0, kind=2, variance=0.01, late=0.0, **changes):
    x, y, _ = frame_at(time - late, antenna)[0]
    place = {"latitude": DATUM[0] + y / NORTH, "longitude": DATUM[1] + x / EAST, "altitude": math.nan}
    return made(
        "sensor_msgs/NavSatFix",
        header=header(time, "antenna"),
        status=made("sensor_msgs/NavSatStatus", status=status),
        position_covariance=variance * np.eye(3).ravel(),
        position_covariance_type=kind,
        **place | changes,
    )


def gps(start=True, **changes):
    return estimator_of("gps", start, **{"gnss.datum": DATUM, **changes})


def test_the_first_fix_is_the_datum_and_driving_shows_the_heading():
    estimator = estimator_of("gps", start=False)
    assert estimator.geodetic(0, 0) is None
    errors = driven(estimator, 30, ODOMETRY, ("imu/data", 50, imu_message), ("fix", 5, fix))
    assert errors.max() < 0.3 and errors[-50:].max() < 0.05 and not estimator.lost
    assert state_of(estimator, "yaw") == pytest.approx(pose_at(29.8)[2], abs=0.02)
    assert estimator.summary()["datum"] == [*DATUM, 0.0]
    assert estimator.geodetic(100, -50) == pytest.approx((48 - 50 / NORTH, 11 + 100 / EAST, 0), abs=2e-8)


def test_a_far_place_comes_back_from_latitude_and_longitude_in_a_turned_map():
    estimator = gps(**{"gnss.map_heading": math.pi / 2})
    latitude, longitude, _ = estimator.geodetic(30_000, 0)
    assert latitude == pytest.approx(48 + 30_000 / NORTH, abs=1e-5) and longitude == pytest.approx(11)
    estimator.set_pose((30_000, 0, 0), np.eye(3))
    [step] = estimator.feed_message("fix", fix(0, latitude=latitude, longitude=longitude), EPOCH)
    assert step.estimate.mean[:2] == pytest.approx((30_000, 0), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"status": -1}, "no fix"),
        ({"latitude": 0.0, "longitude": 0.0}, "no fix"),
        ({"latitude": math.nan}, "not finite"),
        ({"latitude": 4807.03}, "out of range"),
        ({"variance": -1.0}, "invalid covariance"),
    ],
)
def test_a_bad_fix_is_dropped_and_is_no_datum(changes, reason):
    estimator = estimator_of("gps")
    assert estimator.feed_message("fix", fix(0, **changes), EPOCH) == []
    assert estimator.summary()["drops"] == {"gnss": {reason: 1}} and estimator.datum is None


@pytest.mark.parametrize(("kind", "deviation"), [(0, 3.0), (1, 0.1), (3, 0.1)])
def test_the_covariance_counts_unless_it_is_called_unknown(kind, deviation):
    estimator = gps(initial_pose_noise=[100.0, 100.0, 0.1])
    [step] = estimator.feed_message("fix", fix(0, kind=kind), EPOCH)
    assert step.estimate.covariance[0, 0] ** 0.5 == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("by", ["tf", "offset", "nothing"])
def test_the_antennas_place_comes_from_tf_or_the_offset(by):
    antenna = 0.8, -0.3, 1.5
    estimator = gps(**{"inputs.gnss.offset": list(antenna)} if by == "offset" else {})
    if by != "nothing":
        estimator.set_transforms(mounted("antenna", antenna if by == "tf" else (5, 5, 5)))
    errors = driven(estimator, 20, ODOMETRY, ("fix", 5, lambda time: fix(time, antenna)))
    assert (errors[-20:].max() < 0.05) == (by != "nothing")
    assert estimator.summary()["unmounted"] == ({"gnss": "antenna"} if by == "nothing" else {})


def test_a_known_delay_is_taken_off_the_stamp():
    late = "fix", 5, lambda time: fix(time, late=1.5) if time >= 1.5 else None
    assert driven(gps(**{"inputs.gnss.delay": 1.5}), 20, ODOMETRY, late).max() < 0.05


@pytest.mark.parametrize(
    ("turn", "by"),
    [
        ((0, 0, 0), "nothing"),
        ((0, 0, -math.pi / 2), "nothing"),
        ((0, 0, math.pi), "tf"),
        (TILTED, "tf"),
        (TILTED, "offset"),
    ],
)
def test_the_gyro_turns_the_robot_through_any_mounting_and_its_bias_is_learnt(turn, by):
    estimator = gps(
        **{"inputs.imu.offset": [0, 0, 0, *turn]} if by == "offset" else {},
        **{"inputs.odometry.use": "twist"},
    )
    if by == "tf":
        estimator.set_transforms(mounted("imu_link", turn=turn))

    def straight_wheels(time):
        message = odometry_message(time)
        message.twist.twist.angular.z = 0.0
        return message

    fixes = "fix", 2, lambda time: fix(time) if not 30 < time < 40 else None
    errors = driven(
        estimator,
        41,
        ("odom", 20, straight_wheels),
        ("imu/data", 50, lambda time: imu_message(time, turn, 0.04)),
        fixes,
    )
    assert state_of(estimator, "yaw_rate_bias") == pytest.approx(0.04, abs=0.002) and errors[10:].max() < 0.1
    assert estimator.pose(EPOCH + 41).map_to_odom is None and estimator.summary()["outliers"] == 0


def test_the_wheels_take_over_from_a_silent_gyro_without_its_bias():
    gyro = "imu/data", 50, lambda time: imu_message(time, bias=0.05) if time < 20 else None
    estimator = gps()
    driven(estimator, 40, ODOMETRY, gyro, ("fix", 2, lambda time: fix(time) if time < 20 else None))
    pose = estimator.pose(EPOCH + 39.95)
    assert math.dist((pose.x, pose.y), pose_at(39.95)[:2]) < 0.3


def test_a_parked_robot_does_not_turn_with_its_gyros_bias():
    def parked(make):
        def at(time):
            (message := make(0.0)).header.stamp = header(time, "").stamp
            return message

        return at

    estimator = gps()
    driven(
        estimator,
        20,
        ("odom", 20, parked(odometry_message)),
        ("imu/data", 50, parked(lambda time: imu_message(time, bias=0.1))),
        ("fix", 1, parked(fix)),
    )
    assert estimator.pose(EPOCH + 20).yaw == pytest.approx(pose_at(0.0)[2], abs=0.01)


def test_the_imus_heading_is_an_input_of_its_own_whose_bias_is_learnt():
    estimator = gps(False, **{"inputs.compass": {"topic": "imu/data", "use": "heading"}})
    estimator.set_transforms(mounted("imu_link", turn=TILTED))
    errors = driven(
        estimator,
        30,
        ODOMETRY,
        ("imu/data", 10, lambda time: imu_message(time, TILTED, declination=0.15)),
        ("fix", 2, fix),
    )
    assert state_of(estimator, "heading_bias") == pytest.approx(0.15, abs=0.02) and errors[-50:].max() < 0.1


@pytest.mark.parametrize("use", ["odometry", "twist"])
@pytest.mark.parametrize("turn", [(1.0, 0, 0), (-math.pi / 2, 0, -math.pi / 2)], ids=["turned", "optical"])
def test_odometry_of_another_frame_on_the_robot_is_the_robots(use, turn):
    estimator, place = (
        gps(
            **{
                "inputs.odometry.use": use,
                "imu.bias": 0,
                "initial_pose_noise": [0.01] * 3,
                "odometry.turn_noise": 0,
                "odometry.heading_noise": 0,
            }
        ),
        (0.5, 0.2, 0.3),
    )
    estimator.set_transforms(mounted("camera", place, turn))
    driven(estimator, 15, ("odom", 20, lambda time: odometry_message(time, "camera", place, turn)))
    pose = estimator.pose(EPOCH + 14.95)
    assert (pose.x, pose.y, pose.yaw) == pytest.approx(pose_at(14.95)[:3], abs=0.06)


def test_a_mounting_that_comes_late_does_not_move_the_robot():
    estimator, place = gps(), (0.5, 0.2, 0.0)

    def message(time):
        if time == 0.1:
            estimator.set_transforms(mounted("axle", place))
        return odometry_message(time, "axle", place)

    driven(estimator, 1, ("odom", 20, message))
    pose = estimator.pose(EPOCH + 0.95)
    assert (pose.x, pose.y) == pytest.approx(pose_at(0.95)[:2], abs=0.04)


def test_odometry_may_come_only_as_tf_among_other_transforms():
    def links(time):
        others = [
            (parent, child, *frame_at(3 * time))
            for parent, child in (("map", "odom"), ("odom", "goal"), ("base_link", "wheel"))
        ]
        return transforms(time, *others, ("odom", "base_footprint", *frame_at(time)))

    estimator = gps(**{"inputs.odometry": {"topic": "/tf", "type": "tf2_msgs/msg/TFMessage"}})
    estimator.set_transforms(mounted("base_footprint", (0, 0, -0.1)))
    assert driven(estimator, 15, ("/tf", 20, links), ("fix", 1, fix)).max() < 0.05
    assert estimator.summary()["used"]["odometry"] == 300 and not estimator.summary()["drops"]
    assert estimator.pose(EPOCH + 14.95).map_to_odom == pytest.approx((0, 0, 0), abs=0.05)


def test_fixes_alone_are_followed_by_coasting():
    estimator = gps(False, **{"inputs.odometry.use": "none", "inputs.imu.use": "none"})
    assert driven(estimator, 20, ("fix", 5, fix)).max() < 0.2
    assert math.hypot(*estimator.pose(EPOCH + 19.8).velocity[:2]) == pytest.approx(pose_at(19.8)[3], abs=0.15)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inputs.odometry.use": "none"}, "needs odometry or a twist"),
        ({"inputs.wheels.use": "twist"}, "only one input can be the odometry"),
        ({"gnss.datum": [6910.0, 5334.0]}, "in degrees"),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(SettingError, match=words):
        gps(**changes)
