import math
from dataclasses import replace

import numpy as np
import pytest

from made_events import fix, is_range


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_is_found_with_no_initial_pose(robot, drive, seed):
    log, estimator = drive(12, seed), robot({"initial_pose": [], "random_seed": seed})
    assert estimator.pose(100) is None
    assert "searching" in estimator.health(100)[0].message
    steps = log.run(estimator)
    assert log.errors(steps)[50:].max() < 0.35
    assert abs(math.remainder(steps[-1].estimate.mean[2] - log.truth[111.9][2], math.tau)) < 0.15
    assert (estimator.health(112)[0].message, estimator.summary()["resets"]) == ("tracking", 0)


def test_a_search_at_rest_finds_the_place_and_leaves_the_heading_open(robot, drive):
    log, estimator = drive(10, speed=0), robot({"initial_pose": []})
    steps = log.run(estimator)
    assert log.errors(steps)[-1] < 0.15
    assert steps[-1].estimate.covariance[2, 2] > 1
    assert "drive a little" in estimator.health(110)[0].message


def test_with_two_modes_the_pose_is_in_one_and_not_between_them(robot, drive):
    log, estimator = (
        drive(6, speed=0, scale=1),
        robot({"initial_pose": [], "range.scale_error": 0, "range.bias_error": 0}),
    )
    log.run(estimator, [each for each in log.events if each.source in "ab"])
    pose = estimator.pose(106)
    assert (pose.x, abs(pose.y)) == pytest.approx((6, 2), abs=0.4)
    assert pose.covariance[1, 1] > 1


@pytest.mark.parametrize("put_down", [(3.0, 7.0, -2.0), (9.0, 4.0, 3.0)], ids=["far", "near and turned"])
def test_a_kidnapped_robot_is_found_again(robot, drive, put_down):
    log, estimator = drive(18, carried=(106.0, put_down)), robot()
    steps = log.run(estimator)
    assert log.errors(steps)[-50:].max() < 0.35
    assert estimator.summary()["recoveries"] == sum(step.estimate.was_reset for step in steps) >= 1
    assert estimator.summary()["log_evidence"] == -math.inf


def test_without_recovery_a_kidnapping_is_only_reported(robot, drive):
    log, estimator = drive(10, carried=(106.0, (3.0, 7.0, -2.0))), robot({"recovery": False})
    assert log.errors(log.run(estimator))[-1] > 2
    assert "do not fit" in estimator.health(110)[0].message


def test_fixes_alone_bring_a_robot_back_from_a_wrong_start(fixed_robot, drive):
    log, estimator = drive(10), fixed_robot({"initial_pose": [-40, 30, 2]})
    fixes = [fix(time, pose) for time, pose in list(log.truth.items())[::10]]
    steps = log.run(estimator, sorted(log.events[::2] + fixes, key=lambda event: event.time))
    assert log.errors(steps)[3:].max() < 0.3
    assert steps[-1].estimate.mean[3] == pytest.approx(1, abs=0.1)


def test_a_run_of_nonsense_is_not_taken_for_a_kidnapping(robot, drive):
    log, estimator, rng = drive(16), robot(), np.random.default_rng(0)
    events = [
        replace(each, values=(rng.uniform(0, 60),)) if is_range(each) and 106 < each.time < 112 else each
        for each in log.events
    ]
    errors = log.errors(log.run(estimator, events))
    assert errors[30:].max() < 0.8
    assert errors[-10:].max() < 0.25
    assert estimator.summary()["recoveries"] == 0


def test_one_misplaced_beacon_is_named_and_does_not_move_the_robot(robot, drive):
    log, estimator = drive(15), robot({"beacons.c": [15, 13]})
    assert log.errors(log.run(estimator))[-50:].mean() < 0.3
    assert "readings of c do not fit" in estimator.health(115)[2].message


def test_relocalizing_forgets_a_pose_and_finds_the_true_one(robot, drive):
    log, estimator = drive(10), robot({"initial_pose": [1, 9, 2], "recovery": False})
    log.run(estimator, log.events[:40])
    estimator.relocalize()
    assert estimator.pose(102) is None
    assert log.errors(log.run(estimator, log.events[40:]))[-20:].max() < 0.35
