import pickle

import numpy as np
import pytest
import scipy.stats as st

from lookahead import LookaheadError, Model, ModelError, Motion, Normal, ParticleFilter, Sensor, Uniform
from lookahead.backends import MonteCarlo, Pointwise, Quadrature, UxHw, VarSum
from lookahead.models.gss import gss

BACKENDS = [None, Pointwise(), MonteCarlo(20), VarSum(), UxHw(8), Quadrature()]
READINGS = [[4.1], [9.0], [0.3], [2.2], [7.5]]


def assert_matches_kalman(system, **options):
    observations, means, covariance, evidence = system.run(12)
    pf = ParticleFilter(system.model, 30_000, seed=1, **options)
    estimates = [pf.step(z) for z in observations]
    assert np.sqrt(np.mean((np.array([each.mean for each in estimates]) - means) ** 2)) < 0.015
    assert estimates[-1].covariance == pytest.approx(covariance, abs=0.015)
    assert estimates[-1].log_evidence == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize("proposal", ["transition", "optimal"])
@pytest.mark.parametrize("backend", BACKENDS, ids=repr)
def test_every_backend_converges_to_the_kalman_filter(linear, backend, proposal):
    assert_matches_kalman(linear, backend=backend, proposal=proposal)


@pytest.mark.parametrize("below", [0.3, 1.0])
@pytest.mark.parametrize("scheme", ["systematic", "stratified", "multinomial"])
def test_every_resampling_converges_to_the_kalman_filter(linear, scheme, below):
    assert_matches_kalman(
        linear, backend=VarSum(), proposal="transition", resampling=scheme, resample_below=below
    )


@pytest.mark.parametrize("proposal", ["transition", "optimal"])
@pytest.mark.parametrize("backend", BACKENDS, ids=repr)
def test_multiplicative_noise_converges_to_a_grid_filter(scalar_model, backend, proposal):
    model = scalar_model(lambda x, n, s: x * (1 + n), [Normal(0, 0.3)])
    pf, grid = ParticleFilter(model, 30_000, backend, proposal, seed=1), np.linspace(-9, 9, 1200)
    cell, belief, evidence = grid[1] - grid[0], st.norm.pdf(grid), 0.0
    for z in [1.2, 0.7, -0.5, -1.6, 0.9, 2.4]:
        belief = (
            st.norm.pdf(grid[:, None] - 0.8 * grid) @ belief * cell * st.norm(grid, 0.3 * abs(grid)).pdf(z)
        )
        evidence += np.log(belief.sum() * cell)
        belief /= belief.sum() * cell
        assert pf.step([z]).mean[0] == pytest.approx(grid @ belief * cell, abs=0.03)
    assert pf.log_evidence == pytest.approx(evidence, abs=0.1)


def test_predict_then_update_is_a_step_and_update_keeps_k(linear):
    observations, means, _, evidence = linear.run(5)
    pf = ParticleFilter(linear.model, 50_000, seed=0)
    for z in observations:
        assert pf.predict().log_fit == 0
        estimate = pf.update(z)
    assert estimate.k == 5
    assert estimate.mean == pytest.approx(means[-1], abs=0.02)
    assert estimate.log_evidence == pytest.approx(evidence, abs=0.1)


def test_each_sensor_sees_k_dt_control_and_its_context():
    def offset(x, n, step):
        return [x[0] + step.context[1] + step.k + n[0]]

    model = Model(
        {"x": Normal()},
        Motion(lambda x, v, step: [x[0] + step.control[0] * step.dt + step.k], noise=[], controls=1),
        {"plain": Sensor(lambda x, n, s: x + n, [Normal()]), "offset": Sensor(offset, [Normal()], context=2)},
    )
    pf = ParticleFilter(model, 3)
    pf.reset(mean=[1.0])
    assert pf.step([0.0], "plain", dt=0.5, control=[4]).log_fit == pytest.approx(st.norm.logpdf(4))
    assert pf.update([12.0], "offset", context=[0, 6]).log_fit == pytest.approx(st.norm.logpdf(1))
    with pytest.raises(LookaheadError, match=r"sensor must be one of \['plain', 'offset'\]"):
        pf.step([0.0], control=[0])


def particles_after(pf, readings=READINGS):
    for z in readings:
        pf.step(z)
    return np.column_stack([pf.states, pf.weights])


@pytest.mark.parametrize(
    "options",
    [{}, {"backend": None}, {"backend": MonteCarlo(9), "proposal": "transition"}, {"backend": UxHw()}],
    ids=repr,
)
def test_the_seed_decides_the_result_and_the_thread_count_does_not(options, monkeypatch):
    monkeypatch.setattr("lookahead.filter.stepper._WORTH_A_THREAD", -1.0)
    one, threaded, other = (
        particles_after(ParticleFilter(gss(), 5001, seed=seed, threads=threads, **options))
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    assert np.array_equal(one, threaded)
    assert not np.array_equal(one, other)


def test_a_snapshot_repeats_all_that_followed_it():
    def go_on():
        pf.resize(700)
        return particles_after(pf), pf.k, pf.log_evidence, pf.generator().random()

    pf = ParticleFilter(gss(), 77, seed=1)
    pf.step([4.0])
    snapshot, first = pf.snapshot(), go_on()
    pf.restore(snapshot)
    assert pf.particles == 77
    again = go_on()
    assert np.array_equal(first[0], again[0]) and first[1:] == again[1:]


@pytest.mark.parametrize("backend", [None, "auto", UxHw()], ids=repr)
def test_an_impossible_observation_is_a_counted_reset(backend):
    pf = ParticleFilter(gss(), 2000, backend, seed=0)
    estimate = pf.step([-5.0])
    assert (estimate.was_reset, estimate.log_evidence, estimate.ess, pf.resets) == (True, -np.inf, 1, 1)
    assert pf.weights == pytest.approx(1 / 2000)
    estimate = pf.step([4.0])
    assert (estimate.was_reset, estimate.log_evidence, pf.resets) == (False, -np.inf, 1)


def test_log_weights_survive_an_observation_1000_sigma_away(scalar_model):
    pf = ParticleFilter(scalar_model(lambda x, n, s: x + n, [Normal()]), backend=None)
    pf.reset(states=[[0.0], [1.0]])
    estimate = pf.update([1001.0])
    assert estimate.mean == [1] and estimate.log_fit == pytest.approx(st.norm.logpdf(1000) + np.log(0.5))


@pytest.mark.parametrize("backend", [None, "auto", UxHw()], ids=repr)
@pytest.mark.parametrize("part", ["motion", "sensor"])
def test_nan_particles_get_no_weight_and_are_counted(scalar_model, part, backend):
    moves = {"motion": lambda x, v, s: np.sqrt(x) + v, "sensor": lambda x, v, s: x + v}
    sense = (lambda x, n, s: x + n) if part == "motion" else (lambda x, n, s: np.sqrt(x) + n)
    model = scalar_model(sense, [Uniform(-2, 2)], moves[part], Normal(0, 0.01))
    pf = ParticleFilter(model, backend=backend, seed=0, resample_below=0)
    pf.reset(states=[[-1.0]] * 3 + [[1.0]] * 10)
    estimate = pf.step([1.0])
    assert estimate.invalid == pf.invalid == 3 and not pf.weights[:3].any()
    assert estimate.mean == pytest.approx([1], abs=0.02) and np.isfinite(pf.states).all()


def test_a_model_that_is_nan_for_all_particles_leaves_a_finite_estimate(scalar_model):
    pf = ParticleFilter(
        scalar_model(lambda x, n, s: x + n, [Uniform(-2, 2)], lambda x, v, s: np.sqrt(x) + v), 9
    )
    pf.reset(mean=[-1.0])
    estimate = pf.step([1.0])
    assert (estimate.invalid, estimate.was_reset, estimate.mean) == (9, True, pytest.approx([-1]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda pf: pf.step([np.nan]), "observation must be finite"),
        (lambda pf: pf.step(np.array([np.inf])), "observation must be finite"),
        (lambda pf: pf.step([1, 2]), "flat list of 1"),
        (lambda pf: pf.step(np.ones((1, 1))), "flat list of 1"),
        (lambda pf: pf.step(None), "flat list of 1"),
        (lambda pf: pf.step(["far"]), "must hold numbers"),
        (lambda pf: pf.step([1], dt=-1), "not be negative"),
        (lambda pf: pf.step([], control=[1]), "control"),
        (lambda pf: pf.update([1], sensor="sonar"), "sensor must be one of"),
        (lambda pf: pf.predict(dt=np.nan), "dt must be finite"),
        (lambda pf: pf.reset(mean=[0], covariance=[[-1]]), "no negative variance"),
        (lambda pf: pf.reset(mean=[0], covariance=[[1e308]]), "finite 1 x 1"),
        (lambda pf: pf.reset(states=[1, 2]), r"shape \(N, 1\)"),
        (lambda pf: pf.reset(states=[[np.nan]]), "finite"),
        (lambda pf: pf.resize(10**9), "from 1 to 10000000"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(call, words):
    pf = ParticleFilter(gss(), 50, seed=1)
    with pytest.raises(LookaheadError, match=words):
        call(pf)
    assert np.array_equal(particles_after(pf), particles_after(ParticleFilter(gss(), 50, seed=1)))


@pytest.mark.parametrize(
    "options",
    [
        {"particles": 0},
        {"particles": 2.5},
        {"backend": "magic"},
        {"backend": UxHw},
        {"proposal": "best"},
        {"seed": -1},
    ],
    ids=repr,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(LookaheadError, match=f"{next(iter(options))} must be"):
        ParticleFilter(gss(), **options)


@pytest.mark.parametrize(
    ("sense", "move", "words"),
    [
        (lambda x, n, s: x + n, lambda x, v, s: [x[0], v[0]], "returns 2 values, but the state has 1"),
        (lambda x, n, s: x, lambda x, v, s: x + v, "has no noise"),
    ],
)
def test_a_model_that_cannot_work_is_refused(scalar_model, sense, move, words):
    with pytest.raises(ModelError, match=words):
        scalar_model(sense, [Normal()], move)


def test_a_model_survives_pickling():
    original, copy = (ParticleFilter(each, 50, seed=1) for each in (gss(), pickle.loads(pickle.dumps(gss()))))
    assert np.array_equal(particles_after(original), particles_after(copy))


def test_models_that_differ_in_their_numbers_share_their_kernels():
    assert gss("laplace", 0.5, "gaussian", 1).kernel_source() == gss().kernel_source()
    assert "cos(" in gss().kernel_source()
