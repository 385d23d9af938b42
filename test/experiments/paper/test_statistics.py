import numpy as np
import pytest
from scipy import stats

from lookahead.experiments.paper.statistics import cost_to_reach, gain_interval, mean_interval


def test_the_interval_of_a_mean_is_students():
    samples = [4.1, 5.3, 3.8, 6.0, 4.9]
    value, margin = mean_interval(samples)
    assert (value - margin, value + margin) == pytest.approx(
        stats.ttest_1samp(samples, 0).confidence_interval()
    )
    assert mean_interval([2.0]) == (2, 0)


def test_the_interval_of_a_gain_covers_the_true_gain_95_times_in_100():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(1000):
        difficulty = rng.uniform(2, 8, 100)  # Shared by all the filters that meet a trial.
        ours = difficulty * [[0.9], [0.7]] * rng.gamma(25, 1 / 25, 100)
        theirs = difficulty * rng.gamma(25, 1 / 25, (2, 100))
        gain, margin = gain_interval(ours, theirs)
        covered.append(abs(gain - 0.2) <= margin)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("target", "extrapolate", "cost", "caveat"),
    [
        (0.05, True, 400, ""),
        (0.9, True, 10, ""),
        (0.001, True, 1e6, "extrapolated"),
        (0.001, False, 1000, "or more"),
    ],
)
def test_a_cost_is_read_off_a_square_root_law(target, extrapolate, cost, caveat):
    costs = np.array([10, 100, 1000])
    assert cost_to_reach(costs, costs**-0.5, target, extrapolate) == (pytest.approx(cost), caveat)


def test_a_noisy_curve_is_read_where_it_first_crosses():
    assert cost_to_reach([1, 4, 16, 64], [4, 1, 3, 0.5], 2).value == pytest.approx(2)
