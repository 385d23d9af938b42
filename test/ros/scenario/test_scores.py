import math

import pytest

from lookahead.cli.track_plot import track_plot
from lookahead.ros.scenario.scores import Score
from lookahead_pf.msg import Estimate


def test_the_error_is_the_positions_and_a_revised_estimate_replaces_the_first():
    score = Score("estimator")
    for k, mean, ess in (
        (1, [9, 9, 9], 0.1),
        (1, [0.5, 4, 3], 0.5),
        (2, [2, 1, 1], 1.0),
        (3, [0, 0, 0], 0.6),
    ):
        score.add(
            Estimate(k=k, names=["yaw", "y", "x"], mean=mean, ess=ess, log_evidence=-math.inf), by_step=True
        )
    summary = score.summary(["x", "y", "yaw"], {1: [0, 0, 0], 2: [1, 1, 0], 3: [math.nan, 0, 0]})
    assert summary["rmse"] == pytest.approx(math.sqrt(25 / 2))
    assert summary["ess"] == pytest.approx(0.7)
    assert (summary["scored"], summary["log_evidence"]) == (2, None)


def test_the_plot_puts_truth_and_estimate_where_they_are():
    track = {"names": ["x", "y"], "truth": [[0, 0], [8, 4]], "estimate": [[0, 0], [0, 4]]}
    rows = [line.partition("|")[2] for line in track_plot(track).splitlines() if "|" in line]
    assert (rows[0][0], rows[0][-1], rows[-1]) == ("+", "o", "*")
    assert not any(rows[1:-1])
