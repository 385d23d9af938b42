import numpy as np
import pytest

from lookahead.estimator.outcome import Outcome
from lookahead.evaluation.metrics import Score, Thinned
from lookahead.filter.estimate import Estimate
from lookahead.recordings.truth import Truth


def test_a_thinned_series_is_bounded_spans_the_log_and_keeps_its_worst_point():
    series = Thinned(50)
    for index in range(20_000):
        series.add(index, 9.0 if index == 12_345 else 0.0, salience=index == 12_345)
    rows = series.rows()
    assert 50 <= len(rows) <= 100
    assert rows[0, 0] == 0 and np.diff([*rows[:, 0], 20_000]).max() < 2 * 20_000 / 50
    assert [12_345, 9.0] in rows.tolist()


def figures_of_a_run(truth_times):
    """Ten estimates a second on a circle of 1 m, each 3 cm off."""
    track = np.column_stack([np.cos(truth_times), np.sin(truth_times)])
    score = Score(Truth("", np.round(truth_times + 1e9, 6), track, "xy"), "xy", ())
    for k, time in enumerate(np.arange(300) / 10):
        mean = 1.03 * np.array([np.cos(time), np.sin(time)])
        score.add(
            Outcome(time + 1e9 + 3e-7, k, Estimate(k, mean, np.eye(2), mean, 1, 0, False), "", ""), (1, 1)
        )
    return score.figures()


def test_a_truth_for_some_of_the_estimates_stamps_is_not_interpolated():
    figures = figures_of_a_run(np.arange(0, 100, 0.8))
    assert (figures["scored"], figures["rmse"]) == (38, pytest.approx(0.03))
    assert figures["rmse_interpolated"] > 0.08


@pytest.mark.parametrize("times", [np.arange(0, 31, 0.25), np.arange(-1, 31, 0.01), np.array([0, 20, 40.0])])
def test_a_truth_with_a_clock_of_its_own_or_few_rows_is_interpolated(times):
    figures = figures_of_a_run(times)
    assert figures["scored"] == 300 and "rmse_interpolated" not in figures
