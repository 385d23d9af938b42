import itertools

import numpy as np
import pytest
import scipy.stats as st

from lookahead import (
    Laplace,
    LookaheadError,
    Mixture,
    Model,
    Motion,
    Normal,
    ParticleFilter,
    Sensor,
    Uniform,
    predictive_likelihood,
)
from lookahead.backends import Coprocessor, MonteCarlo, Pointwise, Quadrature, UxHw, VarSum
from lookahead.backends.device import Device
from lookahead.filter import particle_filter
from lookahead.models.beacons import beacons

pytestmark = pytest.mark.filterwarnings("error")
BACKENDS = [None, Pointwise(), MonteCarlo(20), VarSum(), UxHw(8), Quadrature()]
MIXINGS = {"own": [[0.4, 0.0], [0.0, 0.5]], "correlated": [[0.4, 0.0], [0.45, 0.3]]}
READINGS = [[0.3, None], [None, -0.8], [0.9, 0.1], [None, None], [None, 0.7], [1.1, None]]


@pytest.fixture(scope="module", params=MIXINGS)
def system(request, linear_gaussian):
    return linear_gaussian(gain=[[0.5, 0.0], [0.2, 0.4]], mixing=MIXINGS[request.param])


def assert_matches_kalman(system, pf):
    mean, covariance = np.zeros(2), np.eye(2)
    for z in READINGS:
        expected, covariance = system.predictive(mean, covariance)
        mean, fit = system.motion @ mean, 0.0
        if kept := [index for index, value in enumerate(z) if value is not None]:
            miss, spread = [z[at] - expected.mean[at] for at in kept], expected.cov[np.ix_(kept, kept)]
            gain = covariance @ system.sensing[kept].T @ np.linalg.inv(spread)
            mean, covariance = mean + gain @ miss, covariance - gain @ spread @ gain.T
            fit = st.multivariate_normal(cov=spread).logpdf(miss)
        estimate = pf.step(z)
        assert estimate.mean == pytest.approx(mean, abs=0.03)
        assert estimate.covariance == pytest.approx(covariance, abs=0.03)
        assert estimate.log_fit == pytest.approx(fit, abs=0.04 if kept else 0)


@pytest.mark.parametrize("proposal", ["transition", "optimal"])
@pytest.mark.parametrize("backend", BACKENDS, ids=repr)
def test_every_method_converges_to_the_kalman_filter(system, backend, proposal):
    assert_matches_kalman(system, ParticleFilter(system.model, 50_000, backend, proposal, seed=1))


def test_a_coprocessor_needs_one_more_program_for_all_masks(system):
    class Client(dict):
        def load(self, program):
            self[program.key] = Device(program)

        def evaluate(self, program, *arguments):
            return self[program.key].evaluate(*arguments)

    pf = ParticleFilter(system.model, 50_000, Coprocessor(client := Client()), "transition", seed=1)
    assert_matches_kalman(system, pf)
    assert (len(client), pf.coprocessor_steps, pf.fallback_steps) == (2, 5, 0)


@pytest.mark.parametrize(
    ("backend", "tolerance"),
    [(Quadrature(), 1e-6), (VarSum(), 1e-9), (MonteCarlo(50_000), 0.03), (UxHw(64), 0.1)],
)
def test_the_lookahead_is_the_marginal_density(system, backend, tolerance):
    expected, _ = system.predictive(state := np.array([0.2, -0.3]))
    exact = st.norm(expected.mean, np.sqrt(np.diag(expected.cov))).pdf(0.5)
    for z, density in (([0.5, None], exact[0]), ([None, 0.5], exact[1]), ([None, None], 1.0)):
        found = predictive_likelihood(system.model, [state], z, backend, seed=0)
        assert found == pytest.approx([density], rel=tolerance)


@pytest.mark.parametrize("directions", [1, 2])
@pytest.mark.parametrize(
    "noise",
    [Uniform(1, 2), Laplace(0, 2), st.t(3), Mixture([Normal(-5, 0.1), Normal(5, 0.2)])],
    ids=["uniform", "laplace", "table", "two modes"],
)
def test_a_missing_component_counts_for_nothing_whatever_its_noise(noise, directions):
    model = Model(
        {"x": Normal(0, 1)},
        Motion(lambda x, v, step: [x[0] + v.sum()], [Normal(0, directions**-0.5)] * directions),
        {"z": Sensor(lambda x, n, step: [x[0] + n[0], np.sqrt(x[0]) + n[1]], [Normal(0, 1), noise])},
    )
    pf = ParticleFilter(model, backend=None)
    pf.reset(states=[[-1.0]])  # where the missing component is not even defined
    assert pf.update([0.5, None]).log_fit == pytest.approx(st.norm.logpdf(1.5), abs=1e-9)
    found = predictive_likelihood(model, [[-1.0]], [0.5, None])
    assert found == pytest.approx([st.norm(0, 2**0.5).pdf(1.5)], rel=0.01 if directions == 1 else 1e-6)


def test_every_mask_of_a_correlated_pose_is_exact_and_needs_no_new_plan(monkeypatch):
    pf = ParticleFilter(beacons(sensors=["pose"]), backend=None)
    particle_filter.compile_for_missing(pf)
    monkeypatch.delattr(particle_filter, "Stepper")
    lower = np.array([[0.5, 0, 0], [0.3, 0.4, 0], [0.1, -0.05, 0.1]])
    z, miss = np.array([1.2, 1.7, -3.1]), np.array([0.2, -0.3, 2 * np.pi - 6.2])
    for kept in map(np.array, list(itertools.product([True, False], repeat=3))[:-1]):
        pf.reset(states=[[1.0, 2.0, 3.1, 1.0, 0.0]])
        estimate = pf.update(np.ma.array(z, mask=~kept), context=[0, 0, *lower[np.tril_indices(3)]])
        exact = st.multivariate_normal(cov=(lower @ lower.T)[np.ix_(kept, kept)]).logpdf(miss[kept])
        assert estimate.log_fit == pytest.approx(exact, abs=1e-9)


def test_shared_noise_that_is_not_normal_has_a_bounded_number_of_plans(monkeypatch):
    monkeypatch.setattr(particle_filter, "KEPT_VIEWS", 1)
    sensor = Sensor(
        lambda x, n, step: [x[0] + n[0], x[0] + n[0] + n[1]], [Laplace(0, 0.1), Normal(0, 0.5)], angles=[1]
    )
    model = Model({"x": Normal(0, 1)}, Motion(lambda x, v, step: x + v, [Normal(0, 1)]), {"z": sensor})
    pf, grid = ParticleFilter(model, backend=None), np.linspace(-3, 3, 6001)
    pf.reset(states=[[0.0]])
    together = st.laplace(0, 0.1).pdf(grid) @ st.norm(0, 0.5).pdf(0.3 - grid) * 1e-3
    for _ in range(2):
        assert pf.update([0.3, None]).log_fit == pytest.approx(st.laplace(0, 0.1).logpdf(0.3))
        assert pf.update([None, 0.3 + 2 * np.pi]).log_fit == pytest.approx(np.log(together), abs=0.01)
    assert len(pf._partial_steppers) == 1


def test_each_way_to_say_missing_gives_the_same_with_threads_and_after_a_restore(linear, monkeypatch):
    monkeypatch.setattr("lookahead.filter.stepper._WORTH_A_THREAD", -1.0)
    expected = ParticleFilter(linear.model, 3000, seed=2).step([0.5, None])
    pf = ParticleFilter(linear.model, 3000, seed=2, threads=3)
    start = pf.snapshot()
    for z in [(0.5, np.ma.masked), np.ma.masked_invalid([0.5, np.nan]), np.array([0.5, None])]:
        pf.step([None, 1.0])
        pf.restore(start)
        estimate = pf.step(z)
        assert (estimate.log_fit, *estimate.mean) == (expected.log_fit, *expected.mean)


def test_with_all_missing_a_step_only_moves_and_an_update_does_nothing(linear):
    pf, other = (ParticleFilter(linear.model, 100, seed=3) for _ in range(2))
    pf.step([0.1, 0.2]), other.step([0.1, 0.2])
    assert pf.update([None, None]).log_fit == pf.step([None, None]).log_fit == other.predict().log_fit == 0
    assert (pf.states == other.states).all() and (pf.k, pf.log_evidence) == (2, other.log_evidence)


@pytest.mark.parametrize(
    ("z", "message"), [([np.nan, 1.0], "use None"), ([np.nan, None], "use None"), ([None], "2 numbers")]
)
def test_nan_and_a_wrong_length_are_refused(linear, z, message):
    pf = ParticleFilter(linear.model, 10)
    with pytest.raises(LookaheadError, match=message):
        pf.step(z)
    assert pf.k == 0
