import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Range as RangeMessage

from lookahead.errors import LookaheadError
from made_events import observed, odometry, ranged


def pose_message(x=1.0, w=1.0, variances=(0.0, 0.0, 0.0), frame="map"):
    message = PoseWithCovarianceStamped()
    message.header.frame_id, message.pose.pose.position.x, message.pose.pose.orientation.w = frame, x, w
    message.pose.covariance[[0, 7, 35]] = variances
    return message


def test_the_same_seed_gives_the_same_estimates_and_minus_one_a_fresh_seed(robot, drive):
    log = drive(1)
    finals = [log.run(robot({"random_seed": seed}))[-1].estimate.mean[0] for seed in (3, 3, 4, -1, -1)]
    assert finals[0] == finals[1]
    assert len(set(finals)) == 4


@pytest.mark.parametrize(
    ("variances", "expected"),
    [
        ((0, 0, 0), (0.25**2, 0.25**2, 0.1**2)),
        ((0.5, 0.1, 0.04), (0.5, 0.1, 0.04)),
        ((0.5, 0.1, 1e308), (0.5, 0.1, math.pi**2 / 3)),
    ],
)
def test_a_pose_that_is_set_holds_with_its_covariance(robot, drive, variances, expected):
    estimator = robot({"particles": 5000})
    drive(1).run(estimator)
    assert estimator.set_pose_message(pose_message(variances=variances)) is None
    pose = estimator.pose(101)
    assert (pose.x, pose.y) == pytest.approx((1, 0), abs=0.2)
    assert pose.covariance.diagonal() == pytest.approx(expected, rel=0.1)


def test_a_pose_with_no_information_starts_a_search(robot):
    estimator = robot()
    assert estimator.set_pose_message(pose_message(variances=[1e308] * 3)) is None
    assert "searching" in estimator.health(0)[0].message


def test_a_late_message_does_not_undo_a_pose_that_was_set(robot):
    estimator = robot()
    estimator.feed(odometry(10.0, 0, 0, 0))
    estimator.set_pose((1, 1, 0))
    estimator.feed(ranged(9.9, "a", 6.3))
    assert estimator.pose(10).x == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"x": math.nan}, "not finite"),
        ({"w": 0.0}, "invalid quaternion"),
        ({"variances": (-1, 1, 1)}, "invalid covariance"),
        ({"frame": "odom"}, "wrong frame"),
    ],
)
def test_a_bad_pose_is_dropped_counted_and_named(robot, fault, reason):
    estimator = robot()
    assert estimator.set_pose_message(pose_message(**fault)).startswith(reason)
    assert np.array_equal(estimator.particles()[0], robot().particles()[0])
    assert estimator.summary()["drops"] == {"initialpose": {reason: 1}}
    assert reason in estimator.health(0)[-1].message


def test_any_model_with_x_and_y_takes_a_pose(walker, estimator):
    assert walker({"initial_pose": [40, -7, 0]}).particles()[0].mean(axis=0) == pytest.approx(
        [40, -7], abs=0.1
    )
    assert estimator().set_pose((1, 2, 3)).startswith("no pose in the state")
    assert estimator().pose(0) is None


def test_a_reset_starts_again_as_configured_and_the_counts_go_on(robot, drive):
    log, estimator = drive(2), robot()
    first = log.run(estimator)[-1]
    estimator.reset()
    assert log.run(estimator)[-1].estimate.mean.tolist() == first.estimate.mean.tolist()
    assert estimator.summary()["steps"] == 40


def test_live_settings_take_effect(robot):
    estimator = robot()
    estimator.reconfigure({"particles": 77, "beacons.new": [6, 5], "range.noise": 1})
    (step,) = estimator.feed(ranged(1.0, "new", 5.0))
    assert (step.residual[0], step.fits) == (pytest.approx(2, abs=0.1), True)
    assert len(estimator.particles()[1]) == estimator.summary()["particles"] == 77


@pytest.mark.parametrize(
    "changes",
    [{"backend": "uxhw"}, {"model": "gss"}, {"range.noise": -1}, {"min_particles": 9, "max_particles": 8}],
)
def test_a_refused_change_changes_nothing(robot, changes):
    estimator = robot()
    with pytest.raises(LookaheadError, match=next(iter(changes))):
        estimator.reconfigure({"particles": 77, **changes})
    estimator.feed(ranged(1.0, "a", 6.3))
    assert estimator.settings["particles"] == estimator.summary()["particles"] == 300


def test_the_particle_count_follows_the_spread(robot, drive):
    log, estimator = drive(15), robot({"initial_pose": [], "min_particles": 200, "max_particles": 3000})
    counts = [estimator.summary()["particles"] for event in log.events if estimator.feed(event)]
    assert counts[0] == max(counts) == 3000
    assert 200 <= min(counts) <= counts[-1] < 600
    assert math.dist(estimator.latest.estimate.mean[:2], log.truth[114.9][:2]) < 0.3


def test_beacons_come_from_a_file_and_the_settings_override_them(robot, tmp_path):
    (tmp_path / "site.csv").write_text("Beacon;X;Y\nfar;6,0;12,0\na;99,0;99,0\n", encoding="utf-16")
    estimator = robot({"beacons_file": str(tmp_path / "site.csv"), "range.scale_error": 0})
    assert estimator.feed(ranged(1.0, "far", 10.0))[0].residual[0] == pytest.approx(0, abs=0.1)
    assert estimator.feed(ranged(1.1, "a", 6.3))[0].residual[0] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({}, ("auxiliary", "quadrature", "optimal")),
        ({"filter": "bootstrap"}, ("bootstrap", None, "transition")),
        ({"backend": "monte_carlo", "proposal": "transition"}, ("auxiliary", "monte_carlo", "transition")),
        ({"backend": "coprocessor", "proposal": "optimal"}, ("auxiliary", "uxhw", "optimal")),
    ],
)
def test_the_summary_names_the_method_that_really_runs(estimator, changes, method):
    summary = estimator(changes).summary()
    assert (summary["filter"], summary["backend"], summary["proposal"]) == method


def test_the_pose_is_on_the_clock_of_the_stamps_whatever_the_receiver_has(robot):
    estimator = robot()
    estimator.feed(odometry(10.0, 0, 0, 0), received=1.7e9)
    assert [estimator.pose(1.7e9 + wait).time for wait in (0.5, 3)] == [10, 13]


def test_health_gives_rates_and_names_mistakes_for_a_while(robot, drive):
    log, estimator = drive(8), robot()
    assert "no messages on odom" in estimator.health(100)[1].message
    stranger = RangeMessage(range=1.0)
    stranger.header.frame_id = "garage"
    estimator.feed_message("ranges", stranger, 100.0)
    assert estimator.health(100)[2].level == 2
    assert "beacons.garage" in estimator.health(100)[2].message
    log.run(estimator)
    estimator.drop("odometry", "overloaded", 5)
    overall, odometry, ranges = estimator.health(108)
    assert (overall.level, odometry.level, ranges.level) == (0, 1, 1)
    assert (odometry.values["rate"], odometry.values["dropped: overloaded"]) == (pytest.approx(10), 5)
    assert ranges.values["fit"] > 0.9
    assert estimator.health(120)[2].message == "silent for 12.1 s"


def test_health_warns_when_few_particles_carry_the_weight(walker):
    estimator = walker({"model_arguments.noise": 0.005})
    for _ in range(100):
        estimator.feed(observed((0, 0)))
    assert "few particles" in estimator.health(0)[0].message
