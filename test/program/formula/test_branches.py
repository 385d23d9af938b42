"""Sensors with branches and atoms, and discrete noise, against closed forms."""

import numpy as np
import pytest
import scipy.stats as st
from random_sensors import walk

from lookahead import (
    Discrete,
    Laplace,
    Likelihood,
    LookaheadError,
    Model,
    ModelError,
    Motion,
    Normal,
    ParticleFilter,
    Sensor,
    Uniform,
    predictive_likelihood,
)

X, UNIT, EVEN = 0.5, st.norm(), Uniform(0, 1)
CHANCE = 1 / (1 + np.exp(-X))


def clutter(x, n, step):
    return [np.where(n[0] < 0.2, n[1], x[0] + n[2])]


def successes(x, n, step):
    return [sum(np.where(each < 1 / (1 + np.exp(-x[0])), 1.0, 0.0) for each in n)]


CLUTTER = clutter, [EVEN, Uniform(-30, 30), Normal(0, 0.3)]
SATURATED = lambda x, n, s: np.clip(x + n, -1, 1), [Normal()]
CASES = {
    "clutter": (*CLUTTER, {(1,): 0.2 / 60 + 0.8 * st.norm(X, 0.3).pdf(1), (20,): 0.2 / 60}),
    "saturated": (*SATURATED, {(1,): UNIT.sf(1 - X), (0,): UNIT.pdf(X), (2,): 0}),
    "a chosen scale": (
        lambda x, n, s: x + np.where(n[0] < 0.1, 5, 1) * n[1],
        [EVEN, Normal()],
        {(3,): 0.1 * st.norm(X, 5).pdf(3) + 0.9 * UNIT.pdf(3 - X)},
    ),
    "thirty trials": (successes, [EVEN] * 30, {(k,): st.binom.pmf(k, 30, CHANCE) for k in (0, 17, 17.5)}),
    "a noisy count": (
        lambda x, n, s: [sum((1.0 * (each < x[0]) for each in n[1:]), n[0])],
        [Normal(), *[EVEN] * 12],
        {(4.2,): st.binom.pmf(range(13), 12, X) @ UNIT.pdf(4.2 - np.arange(13))},
    ),
    "out of range": (lambda x, n, s: np.where(x < 1, x + n, 0), [Normal()], {(0,): 0, (1,): UNIT.pdf(1 - X)}),
    "switched off": (lambda x, n, s: (x > 1) * (x + n), [Normal()], {(0,): 1, (1,): 0}),
    "no noise": (lambda x, n, s: x > 0, [], {(1,): 1, (0,): 0}),
    "rounded among clutter": (
        lambda x, n, s: [np.where(n[0] < 0.2, n[1], np.round(x[0] + n[2]))],
        [EVEN, Uniform(-5, 5), Normal()],
        {(1,): 0.8 * (UNIT.cdf(1) - 0.5), (1.3,): 0.02},
    ),
    "discrete offsets": (
        lambda x, n, s: x + n[0] + n[1],
        [Discrete([0, 3], [3, 1]), Laplace()],
        {(2,): 0.75 * st.laplace.pdf(1.5) + 0.25 * st.laplace.pdf(1.5)},
    ),
    "many discrete values": (
        lambda x, n, s: np.floor(x) + n,
        [st.poisson(20)],
        {(18,): st.poisson(20).pmf(18), (18.5,): 0},
    ),
    "both drop out": (
        lambda x, n, s: np.where(n[0] < 0.3, 0, x + n[1:]),
        [EVEN, Normal(), Normal()],
        {(0, 0): 0.3, (0, 1): 0.7 * UNIT.pdf(X) ** 2, (None, 0): 0.3, (1, None): 0.7 * UNIT.pdf(X)},
    ),
    "each saturates": (
        lambda x, n, s: np.minimum(x + n, 1),
        [Normal(), Normal()],
        {(1, 0): UNIT.sf(X) * UNIT.pdf(X), (None, 1): UNIT.sf(X)},
    ),
    "rounded twice": (
        lambda x, n, s: np.round(np.floor(np.floor(x + n)) / 2),
        [Normal()],
        {(0,): UNIT.cdf(2 - X) - UNIT.cdf(-1 - X), (1,): UNIT.cdf(3 - X) - UNIT.cdf(2 - X)},
    ),
    "a gain of zero": (
        lambda x, n, s: np.floor(x + n[0]) * n[1],
        [Normal()] * 2,
        {(0,): 2 * UNIT.cdf(X) - 1},
    ),
    "a curve": (
        lambda x, n, s: np.interp(x + n, [-1, 0, 1], [0, 1, 3]),
        [Normal()],
        {(3,): UNIT.sf(1 - X), (2.2,): UNIT.pdf(0.6 - X) / 2},
    ),
    "a length": (lambda x, n, s: np.hypot(x + n[0], n[1]), [Normal()] * 2, {(1.2,): st.rice(X).pdf(1.2)}),
    "not solvable": (lambda x, n, s: x + np.sin(n), [Uniform(-np.pi, np.pi)], {(1.1,): 1 / (0.8 * np.pi)}),
}
APPROXIMATE = {"a curve", "a length", "not solvable"}


@pytest.mark.parametrize("name", CASES)
def test_a_reading_has_its_density_or_its_probability(name):
    sense, noise, truths = CASES[name]
    pf = ParticleFilter(walk(sense, noise))
    for z, truth in truths.items():
        pf.reset(states=[[X]])
        assert np.exp(pf.update(z).log_fit) == pytest.approx(truth, rel=0.02 if name in APPROXIMATE else 1e-5)


def test_a_discrete_state_may_be_read_exactly():
    def fit(sense, noise, z):
        motion = Motion(lambda x, v, step: x + v, [Discrete([-1, 1])])
        pf = ParticleFilter(Model({"x": Discrete([0, 1, 2])}, motion, {"z": Sensor(sense, noise)}))
        pf.reset(states=[[1.0], [2.0]])
        return np.exp(pf.update([z]).log_fit)

    exact_or_clutter = lambda x, n, s: np.where(n[0] < 0.9, x, n[1]), [EVEN, Uniform(0, 5)]
    assert (fit(*exact_or_clutter, 1), fit(*exact_or_clutter, 1.5)) == pytest.approx((0.45, 0.02))
    assert fit(lambda x, n, s: np.floor(x), [], 2) == pytest.approx(0.5)


def test_a_branch_far_in_its_tail_does_not_underflow():
    pf = ParticleFilter(walk(*CLUTTER))
    pf.reset(states=[[X]])
    assert pf.update([100.0]).log_fit == pytest.approx(np.log(0.8) + st.norm(X, 0.3).logpdf(100))


@pytest.mark.parametrize(
    "method", [{}, {"proposal": "optimal"}, {"backend": "quadrature"}, {"backend": "uxhw"}]
)
def test_every_method_gives_the_evidence_of_an_atom(method):
    found = ParticleFilter(walk(*SATURATED), 5000, seed=1, **method).step([1.0])
    assert found.log_evidence == pytest.approx(st.norm(0, 3**0.5).logsf(1), abs=0.1)


def test_the_predictive_likelihood_is_right_or_refused():
    states = np.array([0.0, 3.0])
    found = predictive_likelihood(walk(*CLUTTER), states[:, None], [1.0])
    assert found == pytest.approx(0.2 / 60 + 0.8 * st.norm(states, 1.09**0.5).pdf(1), rel=1e-3)
    with pytest.raises(LookaheadError, match="probability"):
        predictive_likelihood(walk(*SATURATED), [[0.0]], [1.0], "uxhw")
    needle = {"z": Likelihood(lambda x, z, step: -abs(x - z) / 2e-5, 1)}
    with pytest.raises(LookaheadError, match="narrow"):
        predictive_likelihood(Model({"x": 0}, walk(*CLUTTER).motion, needle), states[:, None], [1.0])


@pytest.mark.parametrize(
    ("sense", "noise", "cause"),
    [
        (lambda x, n, s: x + np.maximum(n, 0), [Normal()], "exact function of the state"),
        (lambda x, n, s: x + np.sin(300 * n[0] * n[1]), [Normal()] * 2, "2%"),
        (lambda x, n, s: x + abs(n).sum(), [Normal()] * 12, "branches"),
    ],
)
def test_what_cannot_be_weighed_is_refused_when_the_model_is_built(sense, noise, cause):
    with pytest.raises(ModelError, match=f"{cause}.*Likelihood"):
        walk(sense, noise)


@pytest.mark.parametrize("backend", ["auto", "quadrature", "monte_carlo", "pointwise", "varsum", "uxhw"])
def test_a_motion_may_jump(backend):
    jumps, weights = np.array([-1, 0, 2]), np.array([0.2, 0.5, 0.3])
    motion = Motion(lambda x, v, step: x + v, [Discrete(jumps, weights)])
    model = Model({"x": 0}, motion, {"z": Sensor(lambda x, n, step: x + n, [Normal()])})
    joint = weights * UNIT.pdf(1.2 - jumps)
    found = ParticleFilter(model, 10_000, backend, seed=1).step([1.2])
    assert found.mean[0] == pytest.approx(joint @ jumps / joint.sum(), abs=0.05)
    assert predictive_likelihood(model, [[0.0]], [1.2]) == pytest.approx(joint.sum())
    with pytest.raises(LookaheadError, match="discrete"):
        ParticleFilter(model, backend=backend, proposal="optimal").step([1.2])
