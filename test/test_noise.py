import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as some

from lookahead import Laplace, LookaheadError, Mixture, Normal, Samples, Uniform
from lookahead.noise import as_noise

PAIRS = [
    (Normal(1, 2), st.norm(1, 2)),
    (Laplace(-1, 0.5), st.laplace(-1, 0.5)),
    (Uniform(2, 5), st.uniform(2, 3)),
    (as_noise(st.gamma(3)), st.gamma(3)),
    (as_noise(st.rv_histogram(([1, 1], [0, 1, 2]))), st.uniform(0, 2)),
    (Mixture([Uniform(0, 1), Uniform(1, 4)], weights=[1, 3]), st.uniform(0, 4)),
]


@pytest.mark.parametrize(("noise", "truth"), PAIRS)
def test_a_distribution_agrees_with_scipy(noise, truth):
    levels = np.linspace(0.001, 0.999, 40)
    x = truth.ppf(levels)
    assert noise.pdf(x) == pytest.approx(truth.pdf(x))
    assert noise.cdf(x) == pytest.approx(levels)
    assert noise.sf(x) == pytest.approx(1 - levels)
    assert noise.quantile(levels) == pytest.approx(x)
    assert (noise.mean, noise.variance) == pytest.approx(truth.stats())
    assert st.kstest(noise.sample(np.random.default_rng(0), 5000), truth.cdf).pvalue > 0.01


@pytest.mark.parametrize(("noise", "truth"), PAIRS)
def test_two_atoms_are_the_conditional_means_either_side_of_the_mean(noise, truth):
    mean = truth.mean()
    positions, masses = noise.atoms(2)
    halves = [truth.expect(ub=mean, conditional=True), truth.expect(lb=mean, conditional=True)]
    assert positions == pytest.approx(halves, abs=1e-3)
    assert masses == pytest.approx([truth.cdf(mean), truth.sf(mean)], abs=1e-4)


@given(some.lists(some.floats(-100, 100), min_size=20, max_size=60, unique_by=lambda x: round(x, 3)))
def test_smoothing_keeps_the_mean_and_variance_of_recorded_samples(values):
    noise = Samples(values)
    assert (noise.mean, noise.variance) == pytest.approx((np.mean(values), np.var(values)), abs=1e-6)


def test_noise_without_moments_has_a_centre_and_a_spread():
    noise = as_noise(st.cauchy(3, 2))
    assert noise.centre == pytest.approx(3)
    assert noise.spread == pytest.approx(st.cauchy.ppf(st.norm.cdf(1)) * 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Normal(0, 0), "std above 0"),
        (lambda: Normal(np.nan, 1), "finite"),
        (lambda: Laplace(0, -1), "b above 0"),
        (lambda: Uniform(1, 1), "low below high"),
        (lambda: Mixture([Normal()], weights=[1, 2]), "a weight"),
        (lambda: Mixture([]), "one or more"),
        (lambda: Samples([1, 1, 1]), "different"),
        (lambda: as_noise(st.poisson(-3)), "valid parameters"),
        (lambda: as_noise(st.gamma(-1)), "valid parameters"),
        (lambda: as_noise(0.1), "is not noise"),
    ],
)
def test_bad_noise_is_refused_with_its_rule(make, words):
    with pytest.raises(LookaheadError, match=words):
        make()
