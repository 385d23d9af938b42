import numpy as np
import pytest

from lookahead import Mixture, Normal, ParticleFilter
from lookahead.filter.innovation import Probe
from lookahead.filter.regularise import Regulariser


def test_residuals_and_their_spread_are_the_kalman_filters(linear):
    pf = ParticleFilter(linear.model, 20_000, backend=None, seed=1)
    pf.reset(mean=[1, -2], covariance=0.01 * np.eye(2))
    expected, _ = linear.predictive(np.array([1, -2]), 0.01 * np.eye(2))
    before = pf.snapshot().particles
    found = Probe(pf, "z").innovations([3.0, 0.0], True, 1, 1.0, (), ())
    assert [each.residual for each in found] == pytest.approx([3, 0] - expected.mean, abs=0.03)
    assert [each.spread for each in found] == pytest.approx(np.sqrt(expected.cov.diagonal()), rel=0.06)
    assert [each.noise for each in found] == pytest.approx([0.4, 0.5])
    assert pf.snapshot().particles.key == before.key


def test_what_the_model_allows_as_an_outlier_or_in_a_light_mode_is_not_wild(scalar_model):
    noise = Mixture([Normal(0, 0.1), Normal(0, 1)], [0.95, 0.05])
    pf = ParticleFilter(scalar_model(lambda x, n, step: [x[0] + n[0]], [noise]), backend=None)
    pf.reset(states=[[0.0]] * 998 + [[50.0], [0.0]])
    probe = Probe(pf, "z")
    wild = [probe.innovations([z], False, 1, 1.0, (), ())[0].is_wild for z in (4.0, 8.0, 50.0)]
    assert wild == [False, True, False]
    assert probe.innovations([None], False, 1, 1.0, (), ()) == [None]


def test_regularising_keeps_mean_and_covariance_and_leaves_no_copies(linear):
    pf = ParticleFilter(linear.model, 5003, backend=None, seed=1)
    before = pf.step([1.0, 0.5])
    Regulariser(pf).spread(before, np.zeros((2, 2)))
    assert pf.estimate().mean == pytest.approx(before.mean, abs=1e-9)
    assert pf.estimate().covariance == pytest.approx(before.covariance, abs=0.01)
    assert len(np.unique(pf.states[:, 0])) == 5003 and np.ptp(pf.weights) == 0
