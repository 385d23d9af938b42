import math

import numpy as np
import pytest
from kalman_likelihood import exact_fit, log_fits, simulate

from lookahead.evaluation.fisher import scored_maximum
from lookahead.filter.maximum import ONE_SIDED, UNDETERMINED


def maximum(series, start, jump=0.0):
    def fits(point):
        found = np.array(log_fits(series, *np.exp(point[:2])))
        found[7] += jump * math.sin(1e4 * point.sum())
        return found

    top, has_converged = scored_maximum(fits, np.log(start), np.outer([-9, 9], np.ones(len(start))))
    assert has_converged
    return np.exp(top.point), np.exp(top.point) * top.errors, top.doubts


@pytest.mark.parametrize("start", [(5, 10), (0.05, 0.1), (5, 0.1), (0.05, 10), (1.4, 0.001)])
def test_it_finds_the_exact_maximum_likelihood(start):
    series = simulate(1, steps=1000)
    values, errors = (np.array(list(each.values())) for each in exact_fit(series, motion=0.5, sensor=1.0))
    found, its_errors, doubts = maximum(series, start)
    assert (np.abs(found - values) < errors / 3).all() and not doubts
    assert its_errors == pytest.approx(errors, rel=0.2)


def test_a_reading_whose_fit_jumps_does_not_shrink_the_errors():
    series = simulate(2, steps=1000)
    assert maximum(series, (0.5, 1), jump=0.5)[1] == pytest.approx(maximum(series, (0.5, 1))[1], rel=0.2)


def test_a_noise_of_zero_and_a_level_without_effect_are_in_doubt():
    found, errors, doubts = maximum(simulate(3, sensor=0), (1, 1, 2))
    assert doubts == {1: ONE_SIDED, 2: UNDETERMINED}
    assert found[0] == pytest.approx(0.5, abs=3 * errors[0])
    assert found[1] < 0.15 and found[2] == pytest.approx(2)
