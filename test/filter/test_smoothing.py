"""Smoothing of points, and of what has several modes. test/gaussians has the linear case."""

import numpy as np
import pytest

from exact_filters import growth_on_grid, kalman, rms, simulated
from lookahead import Likelihood, LookaheadError, Model, Motion, Normal, ParticleFilter, Sensor
from lookahead.models.gss import gss


@pytest.mark.parametrize("push", [("gaussian", 3), ("laplace", 1)], ids=str)
def test_the_smoother_converges_to_the_exact_one(push):
    model = gss(*push, "gaussian", 1)
    z = simulated(model, 40)[1]
    filtered, exact, _ = growth_on_grid(model, z)
    few, many = (ParticleFilter(model, count, seed=1).run(z, smooth=True) for count in (50, 5000))
    assert rms(many.means[:, 0] - exact) < min(0.05, rms(few.means[:, 0] - exact) / 2)
    assert rms(filtered - exact) > 1
    assert many.log_evidence == ParticleFilter(model, 5000, seed=1).run(z).log_evidence


@pytest.mark.parametrize(
    "options", [{}, {"proposal": "kalman"}, {"backend": None, "particles": 5000}], ids=repr
)
def test_a_sign_that_shows_only_at_the_end_is_carried_back(options):
    model = Model(
        {"x": Normal(0, 3)},
        Motion(lambda x, v, step: x + v, [Normal(0, 0.1)]),
        {"z": Sensor(lambda x, n, step: np.where(step.k < 20, x**2, x) + n, [Normal(0, 0.5)])},
    )
    z = [9.0] * 19 + [-3.0]
    filtered, smoothed = (
        ParticleFilter(model, seed=1, **options).run(z, smooth=each) for each in (False, True)
    )
    assert filtered.covariances[10, 0, 0] > 6
    np.testing.assert_allclose(smoothed.means[:, 0], -3, atol=0.1)
    assert smoothed.covariances.max() < 0.05


def test_points_whose_motion_has_no_density_are_smoothed_as_gaussians():
    advance, push = np.array([[1.0, 1], [0, 1]]), np.array([0.5, 1])
    motion = Motion(lambda x, v, step: advance @ x + push * v[0], [Normal(0, 0.3)])
    sensor = Likelihood(
        lambda x, z, step: -0.5 * (z[0] - x[0]) ** 2,
        1,
        simulate=Sensor(lambda x, n, step: x[0] + n, [Normal()]),
    )
    model = Model({"x": Normal(), "v": Normal()}, motion, {"z": sensor})
    z = simulated(model, 40)[1]
    (filtered, _), (means, covariances), _ = kalman(
        np.zeros(2), np.eye(2), advance, 0.09 * np.outer(push, push), np.eye(1, 2), np.eye(1), z
    )
    track = ParticleFilter(model, 4000, seed=1).run(z, smooth=True)
    assert rms(track.means - means) < 0.05 < 0.3 < rms(filtered - means)
    np.testing.assert_allclose(track.covariances[:, 0, 0], covariances[:, 0, 0], rtol=0.25)


@pytest.mark.parametrize("steps", [0, 1])
def test_so_short_a_run_has_nothing_to_smooth(steps):
    filtered, smoothed = (
        ParticleFilter(gss(), seed=1).run([2.0] * steps, smooth=each) for each in (False, True)
    )
    np.testing.assert_array_equal(filtered.means, smoothed.means)


@pytest.mark.parametrize("proposal", ["kalman", "optimal"])
def test_too_long_a_tape_is_refused_early_and_the_filter_is_left_as_it_was(monkeypatch, proposal):
    monkeypatch.setattr("lookahead.filter.tape.MAX_TAPE_BYTES", 1 << 20)
    pf = ParticleFilter(gss("gaussian", 3, "gaussian", 1), 100, proposal=proposal, seed=1)
    with pytest.raises(LookaheadError, match="more than 1,048,576 bytes: smooth the log in parts"):
        pf.run(np.ones(2_000_000), smooth=True)
    assert pf.k == 0
    assert len(pf.run(np.ones(20), smooth=True).means) == 20


def test_more_estimates_than_fit_are_refused(monkeypatch):
    pf = ParticleFilter(gss("gaussian", 3, "gaussian", 1), seed=1)
    monkeypatch.setattr("lookahead.filter.run.MAX_CELLS", 30)
    with pytest.raises(LookaheadError, match="11 steps are 33 numbers"):
        pf.run(np.ones(11))
    assert len(pf.run(np.ones(10)).means) == pf.k == 10


def test_one_step_at_which_the_points_miss_each_other_does_not_spoil_the_earlier_ones():
    model = gss("gaussian", 3, "gaussian", 1)
    z = simulated(model, 250)[1]
    few, many = (
        ParticleFilter(model, count, proposal="optimal", seed=1).run(z, smooth=True) for count in (20, 1000)
    )
    assert rms(few.means[:, 0] - many.means[:, 0]) < 0.6
