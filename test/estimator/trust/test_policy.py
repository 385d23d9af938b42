"""Everyday mishaps, each written into a clean drive."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead.estimator.trust.policy import Trust
from lookahead.filter.innovation import Innovation
from lookahead.models.tag import ANCHORS
from made_events import fix, is_range, observed, odometry, ranged

FIXES = {"inputs.odometry.type": "nav_msgs/Odometry", "inputs.gps.type": "geometry_msgs/PointStamped"}


def misread(events, beacons, by, start, end):
    return [
        replace(each, values=(each.values[0] + by,))
        if each.source in beacons and start <= each.time < end
        else each
        for each in events
    ]


def with_fixes(log, by, start, end):
    rng = np.random.default_rng(1)
    fixes = [
        fix(time, pose[:2] + rng.normal(0, 0.25, 2) + np.multiply(by, start <= time < end))
        for time, pose in list(log.truth.items())[::2]
    ]
    return sorted(log.events[::2] + fixes, key=lambda event: event.time)


@pytest.mark.parametrize(("heard", "wrong", "by"), [("abc", "c", 2), ("abc", "b", 30), ("abcd", "ad", 3)])
def test_up_to_half_of_the_beacons_are_distrusted_named_and_taken_back(robot, drive, heard, wrong, by):
    log, estimator = drive(36), robot()
    events = misread([each for each in log.events if each.source in heard], set(wrong), by, 110, 130)
    steps = log.run(estimator, [each for each in events if each.time < 125])
    assert f"distrusting {', '.join(f'ranges/{name}' for name in wrong)}" in estimator.health(125)[0].message
    steps += log.run(estimator, [each for each in events if each.time >= 125])
    assert log.errors(steps)[60:].max() < 0.35
    assert not any(step.lost or step.estimate.was_reset for step in steps)
    assert set(estimator.summary()["distrusted"]) == {f"ranges/{name}" for name in wrong}
    assert estimator.health(136)[0].message == "tracking"


@pytest.mark.parametrize("by", [(15, 0), (3, -3), (1e6, 1e6)])
def test_a_burst_of_wrong_fixes_is_sat_out(robot, drive, by):
    log = drive(20)
    steps = log.run(robot(FIXES), with_fixes(log, by, 110, 112))
    assert log.errors(steps)[20:].max() < 0.45
    assert not any(step.lost for step in steps)


@pytest.mark.parametrize(("by", "says_lost"), [((0, 4), False), ((20, -20), True)])
def test_fixes_that_jump_and_stay_are_followed_in_one_move(robot, drive, by, says_lost):
    log, estimator = drive(24), robot(FIXES)
    steps = log.run(estimator, with_fixes(log, by, 108, 200))
    (jump,) = [index for index, step in enumerate(steps) if step.estimate.was_reset]
    assert 112 < steps[jump].time < 118
    assert log.errors(steps)[20:jump].max() < 0.6
    assert log.errors(steps)[jump:] == pytest.approx(math.hypot(*by), abs=0.6)
    assert (steps[jump - 1].lost, steps[-1].lost) == (says_lost, False)


def test_a_kidnapping_says_lost_and_is_followed_beside_a_misplaced_beacon(robot, drive):
    log = drive(40, carried=(125.0, (3.0, 7.0, -2.0)))
    steps = log.run(robot({"beacons.c": [15, 13]}))
    assert log.errors(steps)[350:].max() < 0.4
    assert any(step.lost for step in steps[250:350]) and not any(
        step.lost for step in steps[:250] + steps[350:]
    )


def test_when_nothing_fits_the_track_is_lost_and_widens(robot, drive):
    log, estimator = drive(16), robot()
    steps = log.run(
        estimator,
        [
            replace(each, values=(each.values[0] * 1000,)) if is_range(each) and each.time > 106 else each
            for each in log.events
        ],
    )
    assert estimator.lost and "lost" in estimator.health(116)[0].message
    assert steps[-1].estimate.covariance[0, 0] > 100 * steps[59].estimate.covariance[0, 0]


@pytest.mark.parametrize("push", [0.2, 2.0])
def test_a_parked_robot_that_is_pushed_is_followed_and_keeps_its_heading(robot, push):
    estimator, rng = robot({"particles": 1000}), np.random.default_rng(0)
    for tick in range(800):
        name, place = "abcd"[tick % 4], (6 + push * (tick >= 400), 2)
        estimator.feed(odometry(tick / 20, 0, 0, 0))
        estimator.feed(
            ranged(
                tick / 20, name, math.dist(place, estimator.settings[f"beacons.{name}"]) + rng.normal(0, 0.1)
            )
        )
    pose = estimator.pose(40)
    assert math.dist((pose.x, pose.y), place) < 0.07
    assert abs(pose.yaw) < 0.5 and not estimator.lost
    assert pose.covariance[0, 0] > 0.1**2 / 60


def test_slipping_wheels_do_not_get_the_beacons_distrusted(robot, drive):
    log, estimator = drive(16), robot()
    slipped = [
        each
        if is_range(each)
        else replace(each, values=(each.values[0] + np.clip(each.time - 108, 0, 1.5), *each.values[1:]))
        for each in log.events
    ]
    assert log.errors(log.run(estimator, slipped))[-20:].max() < 0.3


def test_a_heading_is_gated_by_itself_and_across_pi(fixed_robot):
    estimator = fixed_robot({"initial_pose": [0, 0, 3.1], "particles": 5000})
    (near,) = estimator.feed(fix(1.0, (0, 0, -3.1)))
    assert near.residual[2] == pytest.approx(math.tau - 6.2, abs=0.02) and not near.outlier
    (turned,) = estimator.feed(fix(1.01, (0.3, 0, 0.0)))
    assert turned.outlier and abs(turned.estimate.mean[2]) > 3
    assert turned.estimate.mean[0] == pytest.approx(0.3 / 3, abs=0.03)


def tag_errors(estimator, path, noise=0.05, fault=0.0):
    ranges = np.linalg.norm(path[:, None] - ANCHORS, axis=2) + np.random.default_rng(0).normal(
        0, noise, (len(path), 3)
    )
    steps = [estimator.feed(observed(z, tick / 10))[0] for tick, z in enumerate(ranges + fault, 1)]
    return np.hypot(*([step.estimate.mean[:2] for step in steps] - path).T)


TIMES = np.arange(200) / 10


def test_one_component_of_a_vector_is_distrusted_by_itself(estimator):
    ours, path = estimator({"model": "tag"}), np.c_[8 * np.sin(TIMES / 8), 8 - 8 * np.cos(TIMES / 8)]
    assert tag_errors(ours, path, fault=np.outer((TIMES > 5) & (TIMES < 9), [0, 10, 0]))[10:].max() < 0.2
    assert list(ours.summary()["distrusted"]) == ["observation/ranges/1"]


def test_a_manoeuvre_beyond_the_model_pulls_the_track_along(estimator):
    path = np.c_[abs((TIMES + 4) % 8 - 4) * 1.5, 0 * TIMES]
    assert np.sqrt(np.mean(tag_errors(estimator({"model": "tag", "particles": 1000}), path) ** 2)) < 0.25


def test_readings_whose_noise_is_set_too_low_are_still_weighed(estimator):
    ours = estimator({"model": "tag", "particles": 1000})
    assert np.sqrt(np.mean(tag_errors(ours, np.c_[TIMES / 2, 0 * TIMES], noise=0.25) ** 2)) < 0.3
    assert "do not fit" in ours.health(20)[1].message


@given(st.lists(st.tuples(st.sampled_from("abc"), st.floats(-3.9, 3.9)), max_size=60), st.floats(7, 1e9))
def test_one_wild_reading_among_ordinary_ones_is_left_out_and_nobody_is_distrusted(readings, wild):
    trust = Trust({})
    for time, (source, score) in enumerate([*readings, ("a", 100 * wild)]):
        innovation = Innovation(score, score, 1.0, 1.0, abs(score) > 6, 0.0)
        trust = trust.heard("ranges", source, time / 10, [innovation])
        assert trust.leaves_out(("ranges", source, 0), innovation, False) == (time == len(readings))
        assert not trust.disagreeing
