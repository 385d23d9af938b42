import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lookahead import (
    Discrete,
    LookaheadError,
    Mixture,
    Model,
    Motion,
    MultivariateNormal,
    Normal,
    ParticleFilter,
    Sensor,
)
from lookahead.noise import as_noise

START, PUSH, BLUR = (
    np.array([[2, 1], [1, 1.0]]),
    np.array([[1, -1], [-1, 1.0]]),
    np.array([[1, 0.8], [0.8, 1]]),
)
DIRECT = {"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 1)])}
WALK = Motion(lambda x, v, step: [x[0] + v[0]], [Normal(0, 1)])


@pytest.mark.parametrize("backend", ["auto", None])
def test_correlated_prior_and_noise_give_the_kalman_filters_answer(backend):
    model = Model(
        {("a", "b"): stats.multivariate_normal([1, 0], START)},
        Motion(lambda x, v, step: x + v, MultivariateNormal([0.5, 0], PUSH)),
        {"z": Sensor(lambda x, n, step: x + n, [stats.multivariate_normal([0, 0], BLUR)])},
    )
    found, spread, z = (
        ParticleFilter(model, 50_000, backend, seed=1).step([2.0, 1.0]),
        START + PUSH,
        np.array([2, 1]),
    )
    gain = spread @ np.linalg.inv(spread + BLUR)
    assert found.mean == pytest.approx([1.5, 0] + gain @ (z - [1.5, 0]), abs=0.03)
    assert found.covariance == pytest.approx(spread - gain @ spread, abs=0.03)
    assert found.log_fit == pytest.approx(
        stats.multivariate_normal([1.5, 0], spread + BLUR).logpdf(z), abs=0.03
    )


def test_a_number_is_a_known_start():
    pf = ParticleFilter(Model({"x": 3}, WALK, DIRECT), 20_000, seed=1)
    assert np.all(pf.states == 3)
    assert pf.step([5.0]).mean[0] == pytest.approx(4, abs=0.03)


def test_a_constraint_conditions_the_prior_and_every_step():
    model = Model({"x": Normal(0, 1)}, WALK, DIRECT, constraint=lambda x, step: x[0] > 0)
    pf, grid = ParticleFilter(model, 50_000, seed=1), np.arange(0.005, 10, 0.01)
    assert pf.states.mean() == pytest.approx(stats.halfnorm.mean(), abs=0.02)
    joint = (
        stats.halfnorm.pdf(grid) @ stats.norm.pdf(grid - grid[:, None]) * stats.norm.pdf(-1, grid) * 0.01**2
    )
    found = pf.step([-1.0])
    assert (found.mean[0], found.log_fit) == pytest.approx(
        (joint @ grid / joint.sum(), np.log(joint.sum())), abs=0.02
    )
    assert pf.states.min() > 0 and found.invalid == 0


@pytest.mark.parametrize(
    "frozen", [stats.poisson(4), stats.binom(10, 0.3), stats.randint(-2, 3), stats.poisson(1e4, loc=2)]
)
def test_scipys_discrete_distributions_keep_their_law(frozen):
    noise, levels = as_noise(frozen), np.array([0.013, 0.33, 0.51, 0.97])
    assert (noise.mean, noise.variance) == pytest.approx((frozen.mean(), frozen.var()), abs=1e-6, rel=1e-6)
    assert noise.quantile(levels).tolist() == frozen.ppf(levels).tolist()
    assert noise.sf(frozen.ppf(levels)) == pytest.approx(frozen.sf(frozen.ppf(levels)))


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 5)), min_size=1, max_size=6))
def test_discrete_draws_follow_their_weights(pairs):
    draws = Discrete(*zip(*pairs, strict=True)).sample(np.random.default_rng(0), 5000)
    for value, _ in pairs:
        share = sum(weight for other, weight in pairs if other == value) / sum(weight for _, weight in pairs)
        assert np.mean(draws == value) == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(
    ("build", "says"),
    [
        (lambda: Model({"x": MultivariateNormal([0, 0], BLUR)}, WALK, DIRECT), "has 2 components"),
        (lambda: Model({"x": np.nan}, WALK, DIRECT), "finite"),
        (lambda: Motion(WALK.function, [0.1]), "is not noise"),
        (lambda: MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "negative variance"),
        (lambda: Discrete([1, 2], [1]), "a weight"),
        (lambda: Mixture([Discrete([0]), Normal(0, 1)]), "np.where"),
        (
            lambda: ParticleFilter(Model({"x": 0}, WALK, DIRECT, constraint=lambda x, step: x[0] > 1)),
            "rules out",
        ),
    ],
)
def test_what_is_no_distribution_is_refused(build, says):
    with pytest.raises(LookaheadError, match=says):
        build()
