import numpy as np
import pytest

from lookahead.estimator import timeline
from made_events import is_range, observed, odometry, ranged


def delayed(events, seed, delay=lambda event: 0.5 * is_range(event)):
    jitter = np.random.default_rng(seed).uniform(0, 0.4, len(events))
    arrivals = [event.time + delay(event) + late for event, late in zip(events, jitter, strict=True)]
    return [events[index] for index in np.argsort(arrivals)]


def same_particles(first, second):
    return all(map(np.array_equal, first.particles(), second.particles()))


@pytest.mark.parametrize(
    "changes", [{}, {"initial_pose": []}, {"min_particles": 50, "max_particles": 400, "particle_cell": 0.1}]
)
def test_late_and_shuffled_messages_end_with_the_very_particles_of_the_ordered_run(robot, drive, changes):
    log = drive(4)
    events, ordered, shuffled = log.events, robot(changes), robot(changes)
    expected, found = log.run(ordered, events), log.run(shuffled, delayed(events, seed=1))
    assert same_particles(ordered, shuffled)
    assert [step.estimate.mean.tolist() for step in found] == [
        step.estimate.mean.tolist() for step in expected
    ]
    assert shuffled.summary() | {"rewinds": 0} == ordered.summary() | {"rewinds": 0}
    assert shuffled.summary()["rewinds"] > 20


def test_any_model_rewinds(walker):
    events = [observed((tick / 10, 0.0), 5 + tick / 10) for tick in range(30)]
    ordered, shuffled = walker(), walker()
    for target, arriving in ((ordered, events), (shuffled, delayed(events, seed=2))):
        for event in arriving:
            target.feed(event)
    assert shuffled.summary()["rewinds"] > 5
    assert same_particles(ordered, shuffled)


def test_each_step_settles_once_and_in_time_order(robot, drive):
    log, settled = drive(5), []
    estimator = robot(on_settled=settled.append)
    final = log.run(estimator, delayed(log.events, seed=3))
    assert 30 < len(settled) < 50
    estimator.finish()
    assert [id(step) for step in settled] == [id(step) for step in final]


def test_steps_after_a_late_message_come_again_as_revised(robot):
    estimator = robot()
    assert [step.revised for step in estimator.feed(ranged(10.5, "a", 6.3))] == [False]
    steps = estimator.feed(ranged(10.0, "b", 6.3))
    assert [(step.time, step.revised) for step in steps] == [(10.0, False), (10.5, True)]
    assert estimator.summary()["steps"] == 2


def test_a_message_older_than_the_history_is_dropped_and_counted(robot, drive):
    log, estimator = drive(3), robot({"history_length": 0.5})
    log.run(estimator)
    assert estimator.feed(ranged(102.3, "a", 9.0)) == []
    assert estimator.summary()["drops"] == {"ranges": {"too late": 1}}
    assert "history_length" in estimator.health(103)[2].message
    assert estimator.feed(ranged(102.45, "a", 9.0))


@pytest.mark.parametrize("history", [0, 1])
def test_equal_stamps_are_all_used(walker, history):
    estimator = walker({"history_length": history, "particles": 4000})
    for _ in range(4):
        (step,) = estimator.feed(observed((1.0, 1.0), 7.0))
    # One move, then four updates of the Kalman filter.
    variance = 1 / (1 / (1 + 0.3**2) + 4 / 0.5**2)
    assert step.k == 1
    assert step.estimate.covariance[0, 0] == pytest.approx(variance, rel=0.25)
    assert step.estimate.mean[0] == pytest.approx(variance * 4 / 0.5**2, abs=0.05)


def test_readings_with_one_stamp_cause_no_rewind_and_odometry_after_them_one(robot):
    estimator = robot()
    for tick in range(10):
        estimator.feed(odometry(tick, 0, 0, 0))
        for name, distance in zip("dcba", (10, 10, 6.3, 6.3), strict=True):
            assert len(estimator.feed(ranged(tick, name, distance))) == 1
    assert estimator.summary()["rewinds"] == 0
    estimator.feed(ranged(10, "a", 6.3))
    assert [step.revised for step in estimator.feed(odometry(10, 0, 0, 0))] == [True]


def test_the_step_time_counts_odometry_and_rewinding_too(robot, drive, monkeypatch):
    """The clock here counts the events that are applied."""
    settled, applied = [], []
    estimator = robot(on_settled=settled.append)
    apply = estimator._tracker.apply
    monkeypatch.setattr(estimator._tracker, "apply", lambda entry: applied.append(entry) or apply(entry))
    for module in ("estimator", "timeline"):
        monkeypatch.setattr(f"lookahead.estimator.{module}.perf_counter", lambda: len(applied))
    log = drive(3)
    log.run(estimator, [*delayed(log.events, seed=1), ranged(103.0, "a", 9.0)])
    estimator.finish()
    assert sum(step.seconds for step in settled) == len(applied) > 2 * len(log.events)


def test_a_stuck_clock_does_not_cost_a_rewind_for_each_message(robot):
    estimator = robot()
    for index in range(400):
        estimator.feed(ranged(5.0, "dcba"[index % 4], 8.0))
    assert estimator.summary()["steps"] == 400
    assert estimator.summary()["rewinds"] < 32


def test_the_history_holds_a_bounded_number_of_events(robot, monkeypatch):
    monkeypatch.setattr(timeline, "MAX_HISTORY_EVENTS", 10)
    estimator = robot({"history_length": 100})
    for tick in range(30):
        estimator.feed(odometry(tick / 10, 0, 0, 0))
    assert estimator.feed(ranged(2.05, "a", 6.3))
    assert not estimator.feed(ranged(1.5, "a", 6.3))
    assert estimator.summary()["drops"] == {"ranges": {"too late": 1}}
