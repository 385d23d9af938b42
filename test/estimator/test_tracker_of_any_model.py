import math

import numpy as np
import pytest

from lookahead import ParticleFilter
from lookahead.models.gss import gss
from made_events import control, observed

CONTROLLED = {
    "model_arguments.controls": 2,
    "inputs.observation.type": "lookahead_pf/Observation",
    "inputs.command": {
        "type": "geometry_msgs/TwistStamped",
        "use": "control",
        "fields": ["twist.linear.x"] * 2,
    },
}


def simulated(model, steps, seed=0):
    rng = np.random.default_rng(seed)
    state, states, readings = model.sample_prior(1, rng), [], []
    for k in range(1, steps + 1):
        state = model.move(state, rng, k)
        states.append(state[0])
        readings.append(model.observe(state, rng, k=k)[0])
    return np.array(states), np.array(readings)


def fed(estimator, readings):
    return [step for k, z in enumerate(readings, 1) for step in estimator.feed(observed(z, k=k))]


@pytest.mark.parametrize(("changes", "backend"), [({}, "auto"), ({"filter": "bootstrap"}, None)])
def test_counted_observations_give_the_very_numbers_of_the_library(estimator, changes, backend):
    readings = simulated(gss(), 60)[1]
    library, ours = (
        ParticleFilter(gss(), particles=300, backend=backend, seed=5),
        estimator({"random_seed": 5, **changes}),
    )
    expected = [library.step(z) for z in readings]
    found = [step.estimate for step in fed(ours, readings)]
    assert [(each.mean[0], each.log_evidence) for each in found] == [
        (each.mean[0], each.log_evidence) for each in expected
    ]
    assert ours.summary()["resets"] == library.resets


def test_stamps_set_the_length_of_a_step_as_in_a_kalman_filter(walker):
    estimator, mean, variance, last = walker({"particles": 20_000}), 0.0, 1.0, 9.0
    for time, z in [(10.0, 0.5), (10.1, 0.2), (11.0, 1.5), (11.05, 1.0)]:
        (step,) = estimator.feed(observed((z, 0), time))
        assert step.residual[0] == pytest.approx(z - mean, abs=0.1)
        variance, last = variance + 0.3**2 * (time - last), time
        gain = variance / (variance + 0.5**2)
        mean, variance = mean + gain * (z - mean), variance * (1 - gain)
        assert (step.estimate.mean[0], step.estimate.covariance[0, 0]) == pytest.approx(
            (mean, variance), abs=0.02
        )


def test_a_missing_reading_and_a_lost_one_both_only_move_the_state(estimator):
    missing, lost = estimator(), estimator()
    steps = fed(missing, [(3.0,), None, None, (1.0,)])
    assert [step.observed for step in steps] == [True, False, False, True]
    lost.feed(observed((3.0,), k=1))
    (step,) = lost.feed(observed((1.0,), k=4))
    assert (step.k, step.estimate.mean[0]) == (4, steps[-1].estimate.mean[0])


def test_an_observation_that_comes_twice_is_used_once(estimator):
    ours = estimator()
    for k in (1, 2, 2, 3, 2):
        ours.feed(observed((float(k),), time=np.random.default_rng().random(), k=k))
    assert (ours.summary()["steps"], ours.summary()["drops"]) == (3, {"observation": {"duplicate": 2}})


def test_a_source_that_counts_from_one_again_restarts_the_filter(estimator):
    ours, readings = estimator(), simulated(gss(), 10)[1]
    first, second = fed(ours, readings), fed(ours, readings)
    assert [step.estimate.mean[0] for step in second] == [step.estimate.mean[0] for step in first]
    assert (ours.summary()["steps"], ours.summary()["restarts"]) == (20, 1)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (observed((math.nan, math.inf), k=3), "not finite"),
        (observed((1e200, None), k=3), "too large"),
        (observed((0,), k=3), "wrong length"),
        (observed((0, 0), k=3, context=(1,)), "wrong length"),
        (observed((0, 0), k=3, control=(1,)), "wrong length"),
        (observed((0, 0), k=3, sensor="plaice"), "unknown sensor"),
        (observed((0, 0), k=3, dt=math.nan), "invalid step"),
        (observed((0, 0), k=2**64 - 1), "invalid step"),
        (observed((0, 0), k=10**9), "future stamp"),
        (observed((0, 0), time=5.0), "no k"),
    ],
)
def test_a_bad_observation_is_dropped_and_changes_nothing(walker, bad, reason):
    clean, ours = walker(), walker()
    for k in range(1, 6):
        if k == 3:
            ours.feed(bad)
        steps = [each.feed(observed((k / 5, 0), k=k))[0] for each in (clean, ours)]
    assert steps[0].estimate.mean.tolist() == steps[1].estimate.mean.tolist()
    assert ours.summary()["drops"] == {"observation": {reason: 1}}


def test_controls_are_held_until_the_next_and_make_one_step(walker):
    estimator = walker(CONTROLLED | {"particles": 10_000})
    for time, velocity in [(10.0, (10, 0)), (10.2, (0, 5)), (10.3, (-2, 0))]:
        assert estimator.feed(control(time, velocity)) == []
    (step,) = estimator.feed(observed(None, 10.8))
    assert (step.k, *step.estimate.mean) == pytest.approx((1, 1.0, 0.5), abs=0.04)


def test_controls_move_the_pose_while_the_sensor_is_silent(walker):
    estimator = walker(CONTROLLED | {"particles": 5000})
    for tick in range(101):
        estimator.feed(control(tick / 10, (1, 0)))
    pose = estimator.pose(10)
    assert pose.x == pytest.approx(pose.time, abs=0.3)
    assert pose.time >= 9


def test_in_a_silence_the_pose_is_predicted_and_the_filter_is_left_alone(walker):
    asked, unasked = walker({"particles": 5000}), walker({"particles": 5000})
    for each in (asked, unasked):
        each.feed(observed((0, 0), 10.0))
        each.feed(observed((0, 0), 10.5))
    before = asked.pose(10.6).covariance[0, 0]
    for now in (14.5, 20.5, 110.5):
        assert asked.pose(now).covariance[0, 0] == pytest.approx(before + 0.3**2 * (now - 10.5), rel=0.1)
    assert "silent" in asked.health(20)[1].message
    assert (
        asked.feed(observed((0, 0), 11.0))[0].estimate.mean[0]
        == unasked.feed(observed((0, 0), 11.0))[0].estimate.mean[0]
    )


@pytest.mark.parametrize("wild", [30.0, 1e6, 1e99])
def test_one_wild_reading_leaves_the_track_alone(estimator, wild):
    ours = estimator({"model": "tag"})
    states, readings = simulated(ours.model, 20)
    readings[10, 0] += wild
    steps = fed(ours, readings)
    errors = [math.dist(step.estimate.mean[:2], state[:2]) for step, state in zip(steps, states, strict=True)]
    assert [step.k for step in steps if step.outlier] == [11]
    assert errors[10] < 1.5
    assert max(errors[12:]) < 0.5


@pytest.mark.parametrize("garbage", [50.0, 1e9])
def test_the_track_returns_after_a_run_of_readings_that_nothing_explains(walker, garbage):
    readings = np.zeros((60, 2))
    readings[10:25] = np.random.default_rng(0).normal(0, garbage, (15, 2))
    steps = fed(walker(), readings)
    assert max(np.hypot(*step.estimate.mean) for step in steps[40:]) < 0.5


def test_a_state_that_has_leapt_is_found_again(walker):
    estimator = walker()
    steps = fed(estimator, [(0, 0)] * 10 + [(200, -100)] * 25)
    assert steps[-1].estimate.mean == pytest.approx([200, -100], abs=0.5)
    assert estimator.summary()["recoveries"] >= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_velocity_is_found_again_too(estimator, seed):
    ours = estimator({"model": "tag"})
    states, readings = simulated(ours.model, 45, seed)
    readings[10:20] = np.random.default_rng(seed).uniform(100, 300, (10, 3))
    steps = fed(ours, readings)
    assert max(math.dist(steps[k].estimate.mean[:2], states[k, :2]) for k in range(35, 45)) < 0.5
    assert all(step.lost for step in steps[13:20]) and not steps[-1].lost


def test_one_stray_observation_without_k_does_not_block_a_counted_run(estimator):
    ours = estimator()
    ours.feed(observed((1.0,), time=50.0))
    assert [step.k for step in fed(ours, [(1.0,)] * 6)] == [3, 4, 5, 6]
