import numpy as np
import pytest
import scipy.stats as st
from scipy.integrate import trapezoid

from lookahead import Laplace, Mixture, Model, Motion, Normal, ParticleFilter, Sensor, Uniform
from lookahead.backends import Quadrature
from lookahead.models.gss import gss
from lookahead.models.tag import tag


def track(shared, name):
    motion, motion_scale, sensor, sensor_scale = name.split("_")
    model = gss(motion, float(motion_scale), sensor, float(sensor_scale))
    return model, np.genfromtxt(shared / "reference" / "tracks" / f"{name}.csv", delimiter=",", names=True)


def follow(model, rows, particles, seed):
    """The RMS distance from the exact posterior mean, the final weights' mean ESS, and the filter."""
    pf = ParticleFilter(model, particles, seed=seed)
    estimates = [
        (pf.step([z]).mean[0], 1 / (particles * pf.weights @ pf.weights)) for z in rows["z"].tolist()
    ]
    means, ess = np.transpose(estimates)
    return np.sqrt(np.mean((means - rows["posterior_mean"]) ** 2)), ess.mean(), pf


def test_100_particles_follow_the_exact_posterior(shared):
    model, rows = track(shared, "gaussian_3_uniform_0.1")
    distance, ess, pf = follow(model, rows, 100, seed=1)
    assert distance < 0.2 and ess > 0.9 and pf.resets == 0
    assert follow(model, rows, 1000, seed=1)[0] < 0.06


def test_every_track_converges_at_the_monte_carlo_rate(shared):
    for path in sorted((shared / "reference" / "tracks").glob("*.csv")):
        model, rows = track(shared, path.stem)
        few, many = (
            np.mean([follow(model, rows, count, seed)[0] for seed in range(4)]) for count in (32, 1000)
        )
        assert np.log(many / few) / np.log(1000 / 32) < -0.4
        assert follow(model, rows, 10_000, 0)[2].log_evidence == pytest.approx(
            rows["log_evidence"][-1], abs=1
        )


@pytest.mark.parametrize("gain", [[[0.5, 0.0], [0.2, 0.4]], [[0.5], [0.2]]], ids=["two directions", "one"])
def test_a_linear_gaussian_model_is_fully_adapted(linear_gaussian, gain):
    system = linear_gaussian(gain, mixing=[[0.04, 0.0], [0.0, 0.05]])
    exact = ParticleFilter(system.model, 200, seed=0, uniform_share=0, transition_share=0)
    guarded = ParticleFilter(system.model, 200, seed=0)
    observations = system.run(30)[0]
    assert min(exact.step(z).ess for z in observations) > 0.999
    assert np.mean([guarded.step(z).ess for z in observations]) > 0.9


def tag_run(model, seed, particles, steps=50, **options):
    rng, pf = np.random.default_rng(seed), ParticleFilter(model, particles, seed=seed, **options)
    state, errors = model.sample_prior(1, rng), []
    for _ in range(steps):
        state = model.move(state, rng)
        errors.append(
            np.linalg.norm((pf.step(model.observe(state, rng)[0]).mean - state[0])[: len(state[0]) // 2])
        )
    return np.array(errors)


def test_50_particles_track_a_tag_as_well_as_20000_blind_ones():
    model = tag()
    guided, blind = (
        np.sqrt(np.mean([tag_run(model, seed, **options) ** 2 for seed in range(10)]))
        for options in ({"particles": 50}, {"particles": 20_000, "backend": None})
    )
    assert guided < 1.05 * blind


def test_no_tag_run_diverges_with_a_sharp_sensor():
    model = tag(range_noise=0.02)
    assert max(tag_run(model, seed, 50).max() for seed in range(200)) < 1


def test_a_tag_is_tracked_in_three_dimensions():
    model = tag([(-60, -35, 0), (60, -35, 0), (0, 70, 0), (0, 0, 90)])
    assert np.median(tag_run(model, 0, 50)) < 0.15


V = np.linspace(-9, 9, 900_001)
ONE_DIRECTION = {
    "shared cells": (lambda x: x * x, Laplace(0, 0.05), 1.4),
    "many branches": (lambda x: np.sin(4 * x), Normal(0, 0.05), 0.4),
    "own cells": (abs, Uniform(-0.02, 0.02), 1.1),
}


@pytest.mark.parametrize("motion_noise", [Normal(0, 1), Uniform(-2, 2)], ids=repr)
@pytest.mark.parametrize("name", ONE_DIRECTION)
@pytest.mark.parametrize(("particles", "below"), [(1, 1.0), (40, 1.0), (40, 0.0)])
def test_weights_use_the_density_drawn_from(scalar_model, name, motion_noise, particles, below):
    """The evidence, and the evidence times the mean, are unbiased at any particle count."""
    sensor, noise, z = ONE_DIRECTION[name]
    model = scalar_model(lambda x, n, s: sensor(x) + n, [noise], lambda x, v, s: x + v, motion_noise)
    integrand = motion_noise.pdf(V) * noise.pdf(z - sensor(0.5 + V))
    truth = trapezoid([integrand, integrand * (0.5 + V)], V)
    pf, found = ParticleFilter(model, seed=0, transition_share=0.2, resample_below=below), []
    for _ in range(1500):
        pf.reset(states=np.full((particles, 1), 0.5))
        estimate = pf.step([z])
        found.append(np.exp(estimate.log_fit) * np.array([1, estimate.mean[0]]))
    assert np.all(np.abs(np.mean(found, axis=0) - truth) < 4 * st.sem(found) + 1e-4)
    assert np.std(found, axis=0)[0] < 2 * truth[0] / particles**0.5


def test_several_directions_are_weighed_rightly_with_noise_that_is_not_normal():
    outliers = Mixture([Normal(0, 0.1), Normal(0, 3)], [9, 1])
    model = Model(
        {"a": Normal(), "b": Normal()},
        Motion(lambda x, v, step: x + v, noise=[Uniform(-1, 1), Laplace(0, 0.5)]),
        {
            "z": Sensor(
                lambda x, n, s: [np.hypot(x[0] + 2, x[1]) + n[0], x[1] + n[1]], [outliers, Laplace(0, 0.1)]
            )
        },
    )
    a, b = np.meshgrid(np.linspace(-1, 1, 1001), np.linspace(-3, 3, 3001))
    for first in (2.3, 7.0):  # the second is an outlier
        density = (
            0.5
            * st.laplace(0, 0.5).pdf(b)
            * outliers.pdf(first - np.hypot(a + 2, b))
            * st.laplace(b, 0.1).pdf(0.3)
        )
        pf = ParticleFilter(model, backend=Quadrature(), proposal="optimal", seed=0)
        pf.reset(states=np.zeros((50_000, 2)))
        estimate = pf.step([first, 0.3])
        assert np.exp(estimate.log_fit) == pytest.approx(density.sum() * 0.002**2, rel=0.02)
        assert estimate.mean == pytest.approx(
            [np.average(a, weights=density), np.average(b, weights=density)], abs=0.01
        )
        assert estimate.ess > 0.4
