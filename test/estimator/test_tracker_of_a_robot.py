import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from made_events import fix, is_range, odometry, ranged


def test_range_scale_and_yaw_rate_bias_are_learnt_while_tracking(robot, drive):
    log = drive(60, scale=1.07, bias=0.008)
    steps = log.run(robot({"particles": 1000}))
    assert np.sqrt(np.mean(log.errors(steps[50:]) ** 2)) < 0.1
    assert steps[-1].estimate.mean[3] == pytest.approx(1.07, abs=0.01)
    assert steps[-1].estimate.mean[4] == pytest.approx(0.008, abs=0.003)
    assert np.std([step.residual for step in steps[50:]]) == pytest.approx(0.12, abs=0.03)


def test_a_mounting_offset_is_taken_out(robot, drive):
    log = drive(mount=(0.8, -0.3))
    assert log.errors(log.run(robot({"inputs.ranges.offset": [0.8, -0.3]})))[50:].mean() < 0.12
    assert log.errors(log.run(robot()))[50:].mean() > 0.4


def test_a_beacon_above_the_antenna_is_further_away(robot):
    estimator = robot(
        {
            "beacons.a": [3, 2, 5],
            "inputs.ranges.offset": [0, 0, 1],
            "initial_pose_noise": [0] * 3,
            "range.scale_error": 0,
        }
    )
    assert estimator.feed(ranged(1.0, "a", 5))[0].residual[0] == pytest.approx(0, abs=1e-4)


def test_the_heading_crosses_pi_with_the_right_mean_and_variance(robot, drive):
    log, estimator = drive(6, start=(7.5, 7.6, 2.6)), robot({"initial_pose": [7.5, 7.6, 2.6]})
    for step in log.run(estimator):
        assert abs(math.remainder(step.estimate.mean[2] - log.truth[step.time][2], math.tau)) < 0.3
        assert step.estimate.covariance[2, 2] < 0.03
    assert estimator.pose(105.9).yaw == pytest.approx(log.truth[105.9][2] - math.tau, abs=0.1)


def test_a_yaw_gives_the_same_estimates_after_a_trip_through_a_quaternion(robot, drive):
    def rounded(event):
        return (
            event
            if is_range(event)
            else odometry(event.time, *event.values[:2], cmath.phase(cmath.exp(0.5j * event.values[2]) ** 2))
        )

    log = drive(5)
    assert list(map(rounded, log.events)) != log.events
    direct, travelled = log.run(robot()), log.run(robot(), map(rounded, log.events))
    assert direct[-1].estimate.mean.tolist() == travelled[-1].estimate.mean.tolist()


def test_between_measurements_the_pose_follows_the_odometry(robot):
    estimator = robot(
        {"initial_pose": [1, 2, math.pi / 2], "initial_pose_noise": [1e-3] * 3, "odometry.yaw_rate_bias": 0}
    )
    for tick in range(21):
        estimator.feed(odometry(tick / 10, 5 - tick / 10, 7, math.pi))
    pose = estimator.pose(2.03)
    assert (pose.time, pose.x, pose.y, pose.yaw) == pytest.approx((2, 1, 4, math.pi / 2), abs=2e-3)
    assert pose.velocity == pytest.approx((1, 0, 0), abs=1e-6)
    assert pose.covariance_6x6()[7] == pytest.approx(2 * 0.05**2, rel=0.1)
    x, y, yaw = pose.map_to_odom
    assert complex(x, y) + cmath.exp(1j * yaw) * complex(3, 7) == pytest.approx(complex(pose.x, pose.y))
    assert math.remainder(yaw + math.pi - pose.yaw, math.tau) == pytest.approx(0, abs=1e-9)


def test_in_a_silence_the_covariance_grows_and_the_heading_becomes_unknown(robot, drive):
    log, estimator = drive(3), robot()
    log.run(estimator)
    poses = [estimator.pose(now) for now in (103, 105, 200, 1e9)]
    assert [pose.time for pose in poses] == [102.9, 105, 200, 1e9]
    assert (np.diff([pose.covariance[0, 0] for pose in poses]) > 0).all()
    assert poses[-1].covariance[2, 2] == pytest.approx(math.pi**2 / 3)


@pytest.mark.parametrize("restart", [3, 20, 90], ids=["near the origin", "within reach", "far from it"])
def test_odometry_that_restarts_at_its_origin_causes_no_leap(robot, drive, restart):
    log = drive(12, speed=1.5)
    origin = log.events[2 * restart]

    def restarted(event):
        if is_range(event) or event.time < origin.time:
            return event
        place = (complex(*event.values[:2]) - complex(*origin.values[:2])) * cmath.exp(-1j * origin.values[2])
        return odometry(event.time, place.real, place.imag, event.values[2] - origin.values[2])

    clean, steps = log.run(robot()), log.run(robot(), map(restarted, log.events))
    assert np.abs(log.errors(steps) - log.errors(clean)).max() < 0.15


@pytest.mark.parametrize("fault", [{0: 1e6}, {2: 3.0}, {1: math.nan}])
def test_one_wild_odometry_message_causes_no_leap(robot, drive, fault):
    log = drive(6)
    log.events[60] = replace(
        log.events[60], values=[fault.get(*pair) for pair in enumerate(log.events[60].values)]
    )
    assert log.errors(log.run(robot()))[25:].max() < 0.3


def test_ranges_carry_the_track_through_silent_odometry_whose_motion_then_does_not_count_twice(robot, drive):
    log, estimator = drive(20), robot({"particles": 1000})
    steps = log.run(estimator, [each for each in log.events if is_range(each) or not 105 < each.time < 112])
    assert log.errors(steps)[50:125].max() < 0.7
    assert log.errors(steps)[-30:].max() < 0.3


def test_odometry_that_is_slower_than_its_timeout_still_helps(robot, drive):
    log = drive(20)
    events = sorted(log.events[::40] + log.events[1::2], key=lambda event: event.time)
    assert log.errors(log.run(robot(), events))[50:].mean() < 0.25


def test_odometry_that_keeps_jumping_is_named(robot, drive):
    estimator = robot({"odometry.max_speed": 0.1})
    drive(1).run(estimator)
    assert "odometry.max_speed" in estimator.health(101)[0].message


def test_ranges_alone_track_a_slow_robot(robot, drive):
    log, estimator = drive(20, speed=0.3), robot({"inputs.ranges.type": "sensor_msgs/Range"})
    assert log.errors(log.run(estimator, log.events[1::2]))[20:].mean() < 0.3
    assert estimator.pose(120).map_to_odom is None


def test_an_hour_at_rest_brings_neither_drift_nor_false_certainty(robot):
    estimator, rng = robot(), np.random.default_rng(0)
    ranges = {"a": 6.32, "b": 6.37, "c": 10.0, "d": 9.95}
    for tick in range(7200):
        # The wheels creep, and the gyro drifts.
        estimator.feed(odometry(tick / 2, tick * 1e-3, 0, math.remainder(tick * 3e-3, math.tau)))
        estimator.feed(ranged(tick / 2, name := "abcd"[tick % 4], ranges[name] + rng.normal(0, 0.1)))
    pose = estimator.pose(3600)
    assert (pose.x, pose.y, pose.yaw) == pytest.approx((6, 2, 0), abs=0.15)
    assert (np.sqrt(pose.covariance.diagonal()) > [0.01, 0.01, 0.04]).all()
    assert estimator.summary()["resets"] == 0


@pytest.mark.parametrize("distance", [0.0, 15.0, 1e3, 1e9])
def test_one_wild_range_leaves_the_track_alone(robot, drive, distance):
    log, estimator = drive(6), robot()
    log.events[61] = replace(log.events[61], values=(distance,))
    steps = log.run(estimator)
    assert log.errors(steps)[25:].max() < 0.3
    assert [step.time for step in steps if step.outlier] == [103.0]
    assert steps[30].estimate.log_evidence < steps[29].estimate.log_evidence - 15
    assert estimator.summary()["resets"] == 0


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (ranged(101.0, "a", math.nan), "not finite"),
        (ranged(101.0, "a", math.inf), "not finite"),
        (ranged(101.0, "a", -1.0), "out of range"),
        (ranged(101.0, "a", 1e300), "too large"),
        (ranged(101.0, "a", "far"), "not a number"),
        (ranged(101.0, "a", 6.0, variance=-1.0), "invalid covariance"),
        (ranged(101.0, "nobody", 6.0), "unknown beacon"),
        (odometry(101.0, 0, 0, math.inf), "not finite"),
        (fix(101.0, (1, 2)), "no such input"),
    ],
)
def test_a_bad_event_is_dropped_named_and_changes_nothing(robot, drive, event, reason):
    log, estimator = drive(2), robot()
    steps = log.run(estimator, [*log.events[:20], event, *log.events[20:]])
    assert steps[-1].estimate.mean.tolist() == log.run(robot())[-1].estimate.mean.tolist()
    assert list(estimator.summary()["drops"].values()) == [{reason: 1}]
    assert any(reason in status.message for status in estimator.health(102))


def test_a_range_brings_its_own_variance(robot):
    def after(variance, changes=None):
        return robot(changes).feed(ranged(1.0, "a", 6.5, variance))[0].estimate

    assert after(0.25).mean.tolist() == after(0.0, {"range.noise": 0.5}).mean.tolist()
    assert after(0.25).mean.tolist() == after(0.0, {"inputs.ranges.noise": 0.5}).mean.tolist()
    assert after(1e308).mean == pytest.approx(robot().particles()[0].mean(axis=0), abs=1e-3)


@pytest.mark.parametrize(
    ("covariance", "weights"),
    [
        (np.zeros((3, 3)), [1 / 0.25**2, 1 / 0.25**2, 1 / 0.1**2]),
        (np.diag([0.04, 1, 0.02]), [25, 1, 50]),
        (np.diag([0.04, 1e308, 1e308]), [25, 0, 0]),
        (np.diag([1e308] * 3), [0, 0, 0]),
    ],
)
def test_a_fix_counts_by_its_covariance_as_in_a_kalman_filter(fixed_robot, covariance, weights):
    estimator = fixed_robot({"particles": 20_000, "initial_pose": [0, 0, 3.1]})
    (step,) = estimator.feed(fix(1.0, (0.3, -0.3, 3.2 - math.tau), covariance))
    gain = np.array(weights) / (np.array(weights) + 1 / np.array([0.25, 0.25, 0.1]) ** 2)
    error = step.estimate.mean[:3] - ([0, 0, 3.1] + gain * [0.3, -0.3, 0.1])
    assert [math.remainder(each, math.tau) for each in error] == pytest.approx([0, 0, 0], abs=0.015)


def test_a_fix_of_a_mounted_sensor_gives_the_pose_of_the_robot(fixed_robot):
    estimator = fixed_robot({"initial_pose": [], "inputs.fix.offset": [1, 0, 0, math.pi / 2]})
    for tick in range(4):
        estimator.feed(fix(tick / 2, (5, 6, math.pi), np.diag([1e-3] * 3)))
    assert estimator.latest.estimate.mean[:3] == pytest.approx([5, 5, math.pi / 2], abs=0.05)


def test_ranges_and_slower_fixes_are_fused(robot, drive):
    log = drive(15)
    fixes = [fix(time, pose[:2], np.eye(2) * 0.03**2) for time, pose in list(log.truth.items())[::5]]
    fixes[20] = replace(fixes[20], values=(500, 500))
    inputs = {
        "odometry": "nav_msgs/Odometry",
        "ranges": "sensor_msgs/Range",
        "gps": "geometry_msgs/PointStamped",
    }
    estimator = robot(
        {"filter": "bootstrap", "inputs": {name: {"type": kind} for name, kind in inputs.items()}}
    )
    fused = log.run(estimator, sorted(log.events + fixes, key=lambda event: event.time))
    assert estimator.summary()["used"] == {"gps": 30, "odometry": 150, "ranges": 150}
    assert log.errors(fused).mean() < 0.5 * log.errors(log.run(robot())).mean()
