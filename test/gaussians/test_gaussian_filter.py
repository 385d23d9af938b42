"""Gaussian particles against the Kalman filter, grids and closed forms."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from exact_filters import growth_on_grid, kalman, on_grid, rms, simulated
from lookahead import (
    Discrete,
    Laplace,
    Likelihood,
    LookaheadError,
    Mixture,
    Model,
    Motion,
    MultivariateNormal,
    Normal,
    ParticleFilter,
    Sensor,
    Uniform,
)
from lookahead.models.gss import gss
from lookahead.models.tag import tag

GRID = np.linspace(-25, 25, 1251)
STEPS = GRID - GRID[:, None]


def gaussians(model, particles=1000):
    return ParticleFilter(model, particles, proposal="kalman", seed=0)


def walk(pushes, noises, move=lambda x, v, step: x + v, sense=lambda x, n, step: x + n):
    return Model({"x": Normal(0, 1)}, Motion(move, pushes), {"z": Sensor(sense, noises)})


def in_a_plane(prior, sense, noises, push=1.0, **options):
    motion = Motion(lambda x, v, step: x + v, [Normal(0, push)] * 2)
    return Model(dict(zip("xy", prior, strict=True)), motion, {"z": Sensor(sense, noises, **options)})


@settings(max_examples=12, deadline=None)
@given(st.integers(0, 999), st.sampled_from([0.1, 1.0, 1000.0]))
def test_a_linear_gaussian_model_is_the_kalman_filter_and_smoother(seed, vagueness):
    rng = np.random.default_rng(seed)
    advance = np.eye(3) + 0.1 * rng.normal(size=(3, 3))
    pushes, sense, mixing, root = (rng.normal(size=shape) for shape in ((3, 2), (2, 3), (2, 3), (3, 3)))
    mean, covariance = rng.normal(size=3), vagueness**2 * (root @ root.T + np.eye(3))
    model = Model(
        {("a", "b", "c"): MultivariateNormal(mean, covariance)},
        Motion(lambda x, v, step: advance @ x + pushes @ v, [Normal(0, 1)] * 2),
        {"z": Sensor(lambda x, n, step: sense @ x + mixing @ n, [Normal(0, 1)] * 3)},
    )
    z = simulated(model, 15, seed)[1]
    z[4, 0] = z[8, 1] = z[11] = np.nan
    *exact, evidence = kalman(mean, covariance, advance, pushes @ pushes.T, sense, mixing @ mixing.T, z)
    # At the first steps of a vague prior, the textbook smoother itself loses its digits.
    for smooth, (means, covariances), first in zip(
        (False, True), exact, (0, 2 * (vagueness > 1)), strict=True
    ):
        track = ParticleFilter(model).run(z, smooth=smooth)
        np.testing.assert_allclose(track.means[first:], means[first:], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(track.covariances[first:], covariances[first:], rtol=1e-6, atol=1e-6)
        assert track.log_evidence == pytest.approx(evidence, abs=1e-6)


def test_a_constant_and_a_known_start_are_exact():
    model = Model(
        {"x": 0.0, "drift": Normal(0, 10), "gain": 2.0},
        Motion(lambda x, v, step: [x[0] + x[1] + v[0], x[1], x[2]], [Normal(0, 0.1)]),
        {"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 0.1)])},
    )
    z = simulated(model, 200)[1]
    advance, start = np.eye(3) + np.diag([1, 0], 1), np.diag([0, 100.0, 0])
    *exact, _ = kalman(
        np.array([0, 0, 2.0]), start, advance, np.diag([0.01, 0, 0]), np.eye(1, 3), np.eye(1) / 100, z
    )
    for smooth, (means, _) in zip((False, True), exact, strict=True):
        track = ParticleFilter(model).run(z, smooth=smooth)
        np.testing.assert_allclose(track.means, means, atol=1e-6)
        assert not track.covariances[:, 2].any() and not track.too_narrow.any()


WIDE = Mixture([Normal(0, 0.3), Normal(0, 5)], [0.8, 0.2])
SCALAR = {
    "outliers": (walk([Normal(0, 0.3)], [WIDE]), Normal(0, 0.3).pdf, WIDE.pdf, 0.01),
    "Laplace": (walk([Laplace(0, 0.3)], [Laplace(0, 0.5)]), Laplace(0, 0.3).pdf, Laplace(0, 0.5).pdf, 0.02),
    "uniform": (walk([Normal(0, 0.3)], [Uniform(-1, 1)]), Normal(0, 0.3).pdf, Uniform(-1, 1).pdf, 0.06),
    "Student": (walk([Normal(0, 0.3)], [stats.t(2)]), Normal(0, 0.3).pdf, stats.t(2).pdf, 0.02),
    "skewed": (walk([Normal(0, 0.3)], [stats.gamma(3)]), Normal(0, 0.3).pdf, stats.gamma(3).pdf, 0.1),
    "rare jumps": (
        walk(
            [Uniform(0, 1), Normal()],
            [Normal(0, 0.1)],
            lambda x, v, step: x + np.where(v[0] < 0.1, 3, 0.1) * v[1],
        ),
        Mixture([Normal(0, 3), Normal(0, 0.1)], [0.1, 0.9]).pdf,
        Normal(0, 0.1).pdf,
        0.005,
    ),
    "discrete jumps": (
        walk(
            [Discrete([-2, 0, 2], [1, 8, 1]), Normal(0, 0.2)],
            [Normal(0, 0.7)],
            lambda x, v, step: x + v[0] + v[1],
        ),
        Mixture([Normal(jump, 0.2) for jump in (-2, 0, 2)], [1, 8, 1]).pdf,
        Normal(0, 0.7).pdf,
        0.02,
    ),
}


@pytest.mark.parametrize("name", SCALAR)
def test_noise_that_is_not_normal_follows_the_exact_filter(name):
    model, push, noise, tolerance = SCALAR[name]
    z = simulated(model, 30)[1]
    moves = push(STEPS)
    filtered, smoothed, evidence = on_grid(GRID, stats.norm.pdf(GRID), lambda k: moves, noise(z - GRID))
    track = gaussians(model).run(z)
    assert rms(track.means[:, 0] - filtered) < tolerance
    assert track.log_evidence == pytest.approx(evidence, abs=25 * tolerance)
    assert rms(gaussians(model).run(z, smooth=True).means[:, 0] - smoothed) < 3 * tolerance


def test_clutter_is_a_branch():
    noises = [Uniform(0, 1), Uniform(-20, 20), Normal(0, 0.3)]
    model = walk([Normal()], noises, sense=lambda x, n, step: np.where(n[0] < 0.2, n[1], x + n[2]))
    z, moves = simulated(model, 30)[1], stats.norm.pdf(STEPS)
    means, _, evidence = on_grid(
        GRID, stats.norm.pdf(GRID), lambda k: moves, 0.2 / 40 + 0.8 * stats.norm.pdf(z, GRID, 0.3)
    )
    track = gaussians(model).run(z)
    assert rms(track.means[:, 0] - means) < 0.01 and track.log_evidence == pytest.approx(evidence, abs=0.05)


def test_a_markov_chain_of_regimes_is_the_forward_algorithm():
    model = Model(
        {"regime": Discrete([0, 1])},
        Motion(lambda x, v, step: np.where(v < np.where(x > 0.5, 0.9, 0.2), 1.0, 0.0), [Uniform(0, 1)]),
        {"z": Sensor(lambda x, n, step: x + n, [Normal(0, 0.7)])},
    )
    z, regimes, moves = simulated(model, 40)[1], np.arange(2.0), np.array([[0.8, 0.2], [0.1, 0.9]])
    *exact, evidence = on_grid(regimes, np.ones(2), lambda k: moves, stats.norm.pdf(z, regimes, 0.7))
    for smooth, means in zip((False, True), exact, strict=True):
        track = (pf := gaussians(model)).run(z, smooth=smooth)
        np.testing.assert_allclose(track.means[:, 0], means, atol=1e-6)
    assert pf.log_evidence == pytest.approx(evidence, abs=1e-6) and set(pf.states[:, 0]) == {0, 1}


def test_a_mirror_image_keeps_its_probability():
    def sense(x, n, step):
        return np.hypot(x[0] + np.array([-3, 3]), x[1]) + n

    pf = ParticleFilter(in_a_plane([Normal(0, 0.01), Normal(0.3, 0.01)], sense, [Normal(0, 0.01)] * 2))
    estimate = pf.step([10**0.5] * 2)
    assert pf.weights @ (pf.states[:, 1] < 0) == pytest.approx(1 / (1 + math.exp(0.6)), abs=0.01)
    np.testing.assert_allclose(pf.weights @ pf.states, estimate.mean, atol=1e-9)
    np.testing.assert_allclose(estimate.mode, [0, 1], atol=0.02)


def test_one_range_leaves_a_ring():
    model = in_a_plane([Normal(0, 8)] * 2, lambda x, n, step: np.hypot(*x) + n, [Normal(0, 0.2)], 0.01)
    pf = gaussians(model)
    estimate = pf.step([15.0])
    assert estimate.log_fit == pytest.approx(stats.rayleigh.logpdf(15, scale=8), abs=0.05)
    assert pf.weights @ (np.abs(np.hypot(*pf.states.T) - 15) < 1) > 0.95
    np.testing.assert_allclose(estimate.covariance, 15**2 / 2 * np.eye(2), atol=6)
    assert estimate.ess > 0.9 > 0.5 > gaussians(model, 8).step([15.0]).ess


def test_one_gaussian_iterates_past_an_extended_kalman_filter():
    def sense(x, n, step):
        return [np.hypot(*x) + n[0], np.arctan2(x[1], x[0]) + n[1]]

    model = in_a_plane(
        [Normal(-100, 20), Normal(0, 20)], sense, [Normal(0, 0.01), Normal(0, 1e-4)], angles=[1]
    )
    estimate = gaussians(model, 1).step([math.hypot(70, 30), math.atan2(-30, -70)])
    np.testing.assert_allclose(estimate.mean, [-70, -30], atol=0.01)


def test_the_approximation_shrinks_as_the_count_grows():
    model = gss("gaussian", 3, "gaussian", 1)
    z = simulated(model, 150)[1]
    exact = growth_on_grid(model, z)[0]
    few, usual, many = (
        rms(gaussians(model, count).run(z).means[:, 0] - exact) for count in (16, 1000, 16000)
    )
    assert many < usual < few and many < 0.12


def test_an_unknown_heading_is_found_across_pi():
    model = Model(
        {"yaw": Uniform(-math.pi, math.pi)},
        Motion(lambda x, v, step: x + v, [Normal(0, 0.01)]),
        {"z": Sensor(lambda x, n, step: x + n, [Normal(0, 0.1)], angles=[0])},
        angles=["yaw"],
    )
    pf = gaussians(model)
    assert pf.predict().covariance[0, 0] == pytest.approx(math.pi**2 / 3, rel=0.1)
    assert pf.step([3.1]).log_fit == pytest.approx(-math.log(math.tau), abs=0.03)
    estimate = pf.step([-3.1])
    assert abs(estimate.mean[0]) == pytest.approx(math.pi, abs=0.01) and np.abs(pf.states).max() <= math.pi
    assert estimate.covariance[0, 0] == pytest.approx(0.005, rel=0.05)


@pytest.mark.parametrize("noise", [WIDE, Laplace(0, 0.5)], ids=repr)
def test_missing_components_of_mixed_noise_count_as_nothing(noise):
    whole, single = (walk([Normal()], [noise] * size, sense=lambda x, n, step: x[0] + n) for size in (6, 2))
    partly, alone = (
        gaussians(whole).step([None, 1.0, None, None, None, 1.4]),
        gaussians(single).step([1.0, 1.4]),
    )
    assert (partly.mean[0], partly.log_fit) == pytest.approx((alone.mean[0], alone.log_fit), abs=0.02)


def test_looking_rewinding_resizing_and_pickling_change_nothing():
    model = tag([(0, 0), (40, 0)])
    z, pf, twin = simulated(model, 12)[1], gaussians(model), gaussians(model)
    pf.run(z[:4])
    snapshot, states = pf.snapshot(), pf.states
    pf.run(z[8:])
    pf.resize(40)
    assert pf.states.shape == (40, 4) and pf.weights.sum() == pytest.approx(1)
    pf.restore(snapshot)
    np.testing.assert_array_equal(pf.states, states)
    means = [twin.step(each).mean for each in z]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pf)).run(z[4:]).means, means[4:])


def test_given_points_become_gaussians_with_their_modes():
    pf, rng = gaussians(walk([Normal(0, 0.01)], [Normal(0, 10)])), np.random.default_rng(0)
    pf.reset(states=(states := np.r_[rng.normal(-5, 0.1, 700), rng.normal(5, 0.1, 300)][:, None]))
    np.testing.assert_array_equal(pf.states, states)
    assert pf.predict().mode[0] == pytest.approx(-5, abs=0.02)
    assert pf.weights @ (np.abs(pf.states[:, 0] - 5) < 1) == pytest.approx(0.3, abs=0.01)


def test_points_that_share_a_value_are_not_cut_along_it():
    pf = gaussians(in_a_plane([Normal()] * 2, lambda x, n, step: x + n, [Normal()] * 2))
    pf.reset(states=np.c_[np.full(999, 0.1), np.tile([0.1, 0.7, 3.3], 333)])
    assert pf.estimate().mean == pytest.approx([0.1, 4.1 / 3])


def test_nan_from_the_model_is_counted():
    pf = gaussians(walk([Normal(0, 1e-3)], [Normal(0, 10)], sense=lambda x, n, step: np.sqrt(x) + n))
    estimate = pf.step([1.0])
    assert estimate.invalid == pytest.approx(500, abs=30)
    assert estimate.mean[0] == pytest.approx(stats.halfnorm.mean(), abs=0.05)
    pf.reset(mean=[-9.0], covariance=[[0.01]])
    assert pf.step([1.0]).was_reset and np.isfinite(pf.states).all()


@pytest.mark.parametrize(
    ("sensor", "constraint", "words"),
    [
        (Likelihood(lambda x, z, step: -abs(x[0] - z[0]), 1), None, "Likelihood"),
        (Sensor(lambda x, n, step: np.floor(x + n), [Normal()]), None, "rounded"),
        (Sensor(lambda x, n, step: x + n, [Normal()]), lambda x, step: x[0] > 0, "constraint"),
    ],
)
def test_what_gaussians_cannot_describe_is_refused_by_name_and_left_to_points_by_auto(
    sensor, constraint, words
):
    model = Model(
        {"x": Normal()}, Motion(lambda x, v, step: x + v, [Normal()]), {"z": sensor}, (), constraint
    )
    with pytest.raises(LookaheadError, match=words):
        gaussians(model)
    assert ParticleFilter(model).method().filter != "gaussian_sum"
