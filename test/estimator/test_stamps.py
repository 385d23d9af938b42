import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from made_events import is_range, observed, odometry, ranged


def means(steps):
    return [step.estimate.mean.tolist() for step in steps]


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("stamp", [0.0, 50.0, 1e5, 4e9, 1e300, math.nan, -math.inf])
@pytest.mark.parametrize("index", [40, 41])
def test_bad_stamps_are_dropped_and_change_nothing(robot, drive, stamp, index, copies):
    log, estimator = drive(4), robot()
    events = [*log.events[:index], *[replace(log.events[index], time=stamp)] * copies, *log.events[index:]]
    assert means(log.run(estimator, events)) == means(log.run(robot()))
    assert (estimator.summary()["dropped"], estimator.summary()["restarts"]) == (copies, 0)


@pytest.mark.parametrize("ahead", [0.3, 0.9, 1.2, 2.5])
@pytest.mark.parametrize("history", [0.0, 0.2, 1.0])
def test_a_stamp_a_little_ahead_blocks_none_after_it(robot, drive, ahead, history):
    log, estimator = drive(6), robot({"history_length": history})
    events = [*log.events[:40], replace(log.events[39], time=101.9 + ahead), *log.events[40:]]
    assert {step.time for step in log.run(estimator, events)} >= set(log.truth)


@pytest.mark.parametrize("stamp", [0.0, 4e9])
def test_a_bad_stamp_on_the_very_first_message_blocks_none_after_it(robot, drive, stamp):
    log = drive(3)
    steps = log.run(robot(), [replace(log.events[0], time=stamp), *log.events])
    assert len(steps) == 30
    assert log.errors(steps)[-1] < 0.3


@pytest.mark.parametrize("in_flight", [None, 1, 2, 7])
def test_a_looping_log_starts_again_cleanly(robot, drive, in_flight):
    log, estimator = drive(5), robot()
    first = log.run(estimator, log.events[:-1])
    again = list(log.events)
    if in_flight:
        again.insert(in_flight, log.events[-1])
    second = log.run(estimator, again)
    assert means(second)[:49] == means(first)
    assert estimator.summary()["restarts"] == 1
    assert estimator.summary()["dropped"] <= 1
    assert "started again" in estimator.health(105)[0].message


@pytest.mark.parametrize("pause", [5.0, 1.7e9])
def test_a_clock_that_steps_forward_loses_neither_messages_nor_the_track(robot, drive, pause):
    log, estimator = drive(10), robot()
    shifted = [replace(event, time=event.time + pause * (event.time >= 105)) for event in log.events]
    steps = log.run(estimator, shifted)
    assert (len(steps), estimator.summary()["dropped"], estimator.summary()["resets"]) == (100, 0, 0)
    assert math.dist(steps[-1].estimate.mean[:2], log.truth[109.9][:2]) < 0.3


@pytest.mark.parametrize("offset", [-1000, 1000])
def test_an_input_on_another_clock_is_named_and_restarts_nothing(robot, drive, offset):
    log, estimator = drive(5), robot()
    log.run(estimator, [replace(each, time=each.time + offset * is_range(each)) for each in log.events])
    assert (estimator.summary()["restarts"], estimator.summary()["used"]) == (
        0,
        {"odometry": 50, "ranges": 0},
    )
    assert "1e+03 s" in estimator.health(105)[2].message


def test_a_slow_sensor_is_answered_at_once(walker):
    estimator = walker()
    for time in (10, 40, 45, 300):
        assert len(estimator.feed(observed((0, 0), time), received=time + 7.01)) == 1


def test_a_log_with_irregular_pauses_is_used_whole(walker):
    settled = []
    estimator, times = walker(on_settled=settled.append), [0, 10, 30, 31, 100, 100.1, 900]
    for time in [*times, 4e9]:
        estimator.feed(observed((0, 0), time))
    estimator.finish()
    assert [step.time for step in settled] == times
    assert estimator.summary()["drops"] == {"observation": {"future stamp": 1}}


STAMPS = st.floats(99, 104) | st.sampled_from([0.0, 50.0, 100.0, 1e4, 1e9]) | st.floats()
VALUES = st.floats(0, 12) | st.floats()
EVENTS = st.builds(odometry, STAMPS, VALUES, VALUES, VALUES) | st.builds(
    ranged, STAMPS, st.sampled_from("abcz"), VALUES, st.just(0.0) | st.floats()
)


@settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(EVENTS, min_size=10, max_size=50))
def test_whatever_arrives_is_accounted_for_and_leaves_the_estimate_finite(robot, events):
    estimator = robot({"particles": 30})
    for count, event in enumerate(events, 1):
        steps, summary, pose = estimator.feed(event), estimator.summary(), estimator.pose(103.0)
        assert sum(summary["used"].values()) + summary["dropped"] + summary["waiting"] == count
        assert all(np.isfinite([*step.estimate.mean, *step.estimate.covariance.flat]).all() for step in steps)
        assert np.isfinite([pose.x, pose.y, pose.yaw, *pose.velocity, *pose.covariance.flat]).all()
    estimator.finish()
    assert sum(estimator.summary()["used"].values()) + estimator.summary()["dropped"] == len(events)
