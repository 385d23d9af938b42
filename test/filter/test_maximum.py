"""The search alone, on the exact likelihood of a scalar Kalman filter, to which noise can be added."""

import math

import numpy as np
import pytest
from kalman_likelihood import exact_fit, log_likelihood, simulate

from lookahead.filter.maximum import ONE_SIDED, UNDETERMINED, Effort, Search


def maximum(function, start, jitter=0.0, seed=0):
    rng, bounds = np.random.default_rng(seed), np.outer([-18, 18], np.ones(len(start)))
    effort = Effort(tolerance=0.01, precision=0.25, sweeps=8, rounds=8, restarts=4, repeats=8)
    search = Search(lambda point: function(point) + jitter * rng.normal(), np.array(start), bounds, effort)
    search.climb()
    search.walk()
    return search.finish()


def test_a_correlated_gaussian_gives_its_mean_and_marginal_deviations():
    mean, covariance = np.array([3, -2, 0.5]), np.array([[0.04, 0.057, 0], [0.057, 0.09, 0], [0, 0, 1e-8]])
    top = maximum(lambda point: -(point - mean) @ np.linalg.solve(covariance, point - mean) / 2, [0, 0, 0])
    assert top.point == pytest.approx(mean, abs=1e-6)
    assert top.errors == pytest.approx([0.2, 0.3, 1e-4], rel=1e-3)
    assert (top.doubts, top.noise) == ({}, 0)


@pytest.mark.parametrize("start", [(5, 0.1), (0.005, 100), (50, 100), (0.005, 0.01), (1.4, 1e-4)])
def test_one_noise_does_not_stay_in_the_place_of_another(start):
    series = simulate(1)
    values, errors = exact_fit(series, motion=0.5, sensor=1.0)
    top = maximum(lambda point: log_likelihood(series, *np.exp(point)), np.log(start))
    assert np.exp(top.point) == pytest.approx(list(values.values()), rel=0.005)
    assert np.exp(top.point) * top.errors == pytest.approx(list(errors.values()), rel=0.05)


def test_errors_cover_the_truth_when_the_function_is_noisy():
    scores = []
    for seed in range(40):
        series = simulate(seed)
        top = maximum(lambda point, z=series: log_likelihood(z, *np.exp(point)), [1.6, 2.3], 0.5, seed)
        scores += [*(top.point - np.log([0.5, 1.0])) / top.errors]
    assert np.count_nonzero(scores) >= 76  # few are in doubt
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_a_wall_is_approached_and_gets_no_error():
    top = maximum(lambda at: -50 * np.sum((at - 1) ** 2) if at[0] < 0.5 else -math.inf, [-1, -1])
    assert top.point == pytest.approx([0.5, 1], abs=0.02)
    assert top.errors == pytest.approx([math.inf, 0.1], rel=0.05)
    assert top.doubts == {0: ONE_SIDED}


def test_a_start_at_a_bad_point_is_left():
    top = maximum(lambda at: -50 * (at[0] - 4) ** 2 if at[0] > 3 else -math.inf, [0])
    assert (top.point[0], top.errors[0]) == pytest.approx((4, 0.1), rel=0.01)


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_an_axis_without_effect_is_undetermined(jitter):
    top = maximum(lambda at: -50 * (at[0] - 1) ** 2, [0, 0], jitter)
    assert top.doubts == {1: UNDETERMINED}
    assert top.errors[0] == pytest.approx(0.1, rel=0.25)


def test_neither_of_two_is_determined_by_their_sum():
    top = maximum(lambda at: -50 * (at[0] + at[1] - 1) ** 2 - 50 * at[2] ** 2, [0, 0, 1])
    assert top.errors == pytest.approx([math.inf, math.inf, 0.1], rel=0.05)
    assert top.point[:2].sum() == pytest.approx(1, abs=0.01)
