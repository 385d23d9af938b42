import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from lookahead import Model, Motion, Normal, ParticleFilter, Sensor


@pytest.fixture(scope="module")
def pf():
    model = Model(
        {"x": Normal(), "y": Normal(), "yaw": Normal()},
        Motion(lambda x, v, step: x + v, noise=[Normal()] * 3),
        {"z": Sensor(lambda x, n, step: [x[0] + n[0]], noise=[Normal()])},
        angles=["yaw"],
    )
    return ParticleFilter(model, backend=None, seed=0)


def cloud(count, centre, spread=0.1):
    return np.random.default_rng(count).normal(centre, spread, (count, 3))


@settings(max_examples=40)
@given(some.integers(1, 400), some.floats(-1e6, 1e6))
def test_weighted_moments_match_numpy(pf, count, far):
    pf.reset(states=cloud(count, [0, far, 0], [1, 1, 0]))
    estimate, weights = pf.update([0.5]), np.exp(-0.5 * (pf.states[:, 0] - 0.5) ** 2)
    assert pf.weights == pytest.approx(weights / weights.sum())
    assert estimate.mean == pytest.approx(np.average(pf.states, axis=0, weights=weights))
    assert estimate.covariance == pytest.approx(
        np.cov(pf.states.T, aweights=weights, bias=True) if count > 1 else 0, abs=1e-8
    )
    assert estimate.ess == pytest.approx(weights.sum() ** 2 / (weights**2).sum() / count)


def test_a_heading_across_pi_has_its_true_mean_and_variance(pf):
    pf.reset(states=cloud(20_000, [0, 0, np.pi + 0.02]))
    estimate = pf.estimate()
    assert estimate.mean[2] == pytest.approx(0.02 - np.pi, abs=0.005)
    assert estimate.mode[2] == pytest.approx(0.02 - np.pi, abs=0.005)
    assert estimate.covariance[2, 2] == pytest.approx(0.01, rel=0.05)


def test_a_heading_that_is_lost_is_uniform(pf):
    pf.reset(states=cloud(20_000, 0))
    for _ in range(40):
        estimate = pf.predict()
    assert np.abs(pf.states[:, 2]).max() <= np.pi
    assert estimate.covariance[2, 2] == pytest.approx(np.pi**2 / 3, rel=0.05)


@pytest.mark.parametrize(
    ("counts", "centres"),
    [
        ([60, 40], [[5, 0, 0], [-5, 0, 0]]),
        ([7, 3], [[0, -9, 0], [0, 9, 0]]),
        ([400, 300, 301], [[-10, 0, 0], [0, 0, 0], [10, 0, 0]]),
        ([990, 10], [[1, 1, 0], [900, 1, 0]]),
        ([550, 450], [[0, 0, 3.1], [0, 0, 0]]),
    ],
)
def test_the_mode_is_the_heaviest_cluster(pf, counts, centres):
    pf.reset(
        states=np.concatenate([cloud(count, centre) for count, centre in zip(counts, centres, strict=True)])
    )
    assert pf.estimate().mode == pytest.approx(cloud(counts[0], centres[0]).mean(axis=0), abs=0.03)


@pytest.mark.parametrize("count", [30, 100, 1000])
def test_the_mode_of_one_cluster_is_its_mean(pf, count):
    pf.reset(states=cloud(count, [1, 2, 0.5]))
    assert pf.estimate().mode == pytest.approx(pf.estimate().mean, abs=0.01)


def test_resizing_keeps_the_weighted_mean(pf):
    pf.reset(states=cloud(500, 0, [1, 0, 0]))
    mean = pf.update([2.0]).mean
    pf.resize(20_000)
    assert (pf.particles, pf.estimate().ess) == (20_000, 1)
    assert pf.estimate().mean == pytest.approx(mean, abs=0.002)


def test_reset_draws_from_the_gaussian_given(pf):
    covariance = np.array([[4, 1, 0], [1, 1, 0], [0, 0, 0.0]])
    pf.resize(50_000)
    pf.reset(mean=[1, 2, 3], covariance=covariance)
    assert pf.estimate().mean == pytest.approx([1, 2, 3], abs=0.03)
    assert pf.estimate().covariance == pytest.approx(covariance, abs=0.08)
