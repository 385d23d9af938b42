"""A Likelihood, against the closed forms of a normal prior, motion and reading."""

import pickle

import numpy as np
import pytest
import scipy.stats as st

from lookahead import (
    Likelihood,
    LookaheadError,
    Model,
    Motion,
    Normal,
    ParticleFilter,
    Sensor,
    predictive_likelihood,
)


def walk(sensor):
    return Model({"x": Normal()}, Motion(lambda x, v, step: x + v, [Normal()]), {"z": sensor})


def normal(x, z, step):
    return -0.5 * (z - x[0]) ** 2 - 0.5 * np.log(2 * np.pi)


@pytest.mark.parametrize("backend", ["auto", "quadrature", "monte_carlo", "pointwise"])
def test_it_gives_the_posterior_and_the_evidence(backend):
    found = ParticleFilter(walk(Likelihood(normal, 1)), 5000, backend, seed=1).step([1.5])
    assert found.mean[0] == pytest.approx(1, abs=0.05)
    assert found.log_evidence == pytest.approx(st.norm(0, 3**0.5).logpdf(1.5), abs=0.05)


def test_its_predictive_likelihood_is_the_integral():
    found = predictive_likelihood(walk(Likelihood(normal, 1)), [[0.0], [4.0]], [1.5])
    assert found == pytest.approx(st.norm([0, 4], 2**0.5).pdf(1.5), rel=1e-3)


def test_it_is_weighed_in_logarithms_and_may_rule_states_out():
    pf = ParticleFilter(walk(Likelihood(lambda x, z, step: np.where(x[0] > z[0], -1e4, -np.inf), 1)), seed=1)
    pf.reset(states=[[-1.0], [2.0]])
    found = pf.update([0.0])
    assert (found.mean[0], found.log_fit, pf.resets, pf.invalid) == pytest.approx((2, -1e4 - np.log(2), 0, 0))


def test_a_missing_component_is_left_out_if_it_has_a_term_of_its_own():
    def chained(x, z, step):
        return [normal(x, z[0], step), normal(z, z[1], step)]

    def fit(function, z):
        pf = ParticleFilter(walk(Likelihood(function, 2)))
        pf.reset(states=[[1.0]])
        return pf.update(z).log_fit

    assert fit(normal, [None, 3.0]) == fit(chained, [3.0, None]) == pytest.approx(st.norm.logpdf(2))
    for function in (chained, lambda *given: normal(*given).sum()):
        assert fit(function, [None, None]) == 0
        with pytest.raises(LookaheadError, match="one term"):
            fit(function, [None, 3.0])


@pytest.mark.parametrize("method", [{"backend": "uxhw"}, {"backend": "varsum"}, {"proposal": "optimal"}])
def test_a_method_that_needs_the_noise_refuses_it(method):
    with pytest.raises(LookaheadError, match="Likelihood"):
        ParticleFilter(walk(Likelihood(normal, 1)), **method).step([0.0])


def test_it_is_simulated_by_the_sensor_that_it_is_given_also_once_pickled():
    rng, sensor = np.random.default_rng(0), Sensor(lambda x, n, step: x + n, [Normal()])
    with pytest.raises(LookaheadError, match="simulate="):
        walk(Likelihood(normal, 1)).observe([[0.0]], rng)
    model = pickle.loads(pickle.dumps(walk(Likelihood(normal, 1, simulate=sensor))))
    assert model.observe(np.full((1000, 1), 5.0), rng).mean() == pytest.approx(5, abs=0.1)
