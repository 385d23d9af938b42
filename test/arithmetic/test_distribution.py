import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manual import blocks, text_of
from scipy import stats

from lookahead.arithmetic.distribution import Distribution
from lookahead.errors import LookaheadError
from lookahead.noise import Laplace, Mixture, Normal, Uniform


def load(shared, name):
    return np.loadtxt(shared / "data" / "ttr" / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)


def assert_atoms(value, positions, masses, tolerance=1e-9):
    np.testing.assert_allclose(value.positions, positions, rtol=0, atol=tolerance)
    np.testing.assert_allclose(value.masses, masses, rtol=0, atol=tolerance)


def die():
    return Distribution.from_atoms(range(1, 7), [1] * 6)


@pytest.mark.parametrize(
    ("name", "noise", "size"),
    [
        ("gauss_ttr32", Normal(0, 1), 32),
        ("gauss_ttr32", stats.norm(), 32),
        ("uniform_21_22_ttr512", Uniform(21, 22), 512),
    ],
)
def test_noise_has_signaloids_atoms(shared, name, noise, size):
    assert_atoms(Distribution(noise, size), *load(shared, name))


@pytest.mark.parametrize("size", [8, 64, 512])
def test_samples_have_signaloids_atoms(shared, size):
    samples = load(shared, "tC_input_samples")
    assert_atoms(Distribution.from_samples(samples, size), *load(shared, f"tC_ttr{size}"))


def test_a_sum_with_room_for_every_pair_has_signaloids_atoms(shared):
    positions, masses = load(shared, "gauss32_plus_gauss32_jupiter1024")
    gaussian = Distribution(Normal(0, 1), 32)
    total = gaussian + gaussian.independent(size=1024)
    # The file lists equal sums apart, so compare the mass within 1e-9 of each position, both ways.
    for at in (positions, total.positions):
        theirs = (np.abs(at[:, None] - positions) < 1e-9) @ masses
        ours = (np.abs(at[:, None] - total.positions) < 1e-9) @ total.masses
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_two_atoms_of_a_gaussian_are_its_half_means():
    assert_atoms(Distribution(Normal(1, 2), 2), 1 + np.array([-2, 2]) * math.sqrt(2 / math.pi), [0.5, 0.5])


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        (lambda x, y: 3 * x + 4 * y - 1, stats.norm(-1, 5)),
        (lambda x, y: x * x + y**2, stats.chi2(2)),
        (lambda x, y: np.hypot(x, y), stats.rayleigh()),
        (lambda x, y: np.exp(x / 2), stats.lognorm(0.5)),
        (lambda x, y: np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi)),
        (lambda x, y: np.where(y > 0, abs(x), -abs(x)), stats.norm()),
        (lambda x, y: (x + y) - x, stats.norm()),
        (lambda x, y: np.maximum(x, y), stats.skewnorm(1)),
    ],
)
def test_a_formula_has_the_known_distribution(formula, exact):
    value = formula(Distribution(Normal(0, 1), 512), Distribution(Normal(0, 1), 512))
    levels = np.linspace(0.1, 0.9, 16)
    points = exact.ppf(levels)
    np.testing.assert_allclose(value.cdf(points), levels, atol=2e-3)
    np.testing.assert_allclose(value.quantile(levels), points, atol=0.01 * exact.std())
    assert np.mean(np.abs(value.pdf(points) / exact.pdf(points) - 1)) < 0.1
    assert value.mean == pytest.approx(exact.mean(), abs=1e-3)
    assert value.variance == pytest.approx(exact.var(), rel=0.01)


def test_cells_that_cannot_be_split_leave_no_atom():
    assert_atoms(Distribution.from_samples([0, 1, 2, 3, 394], 4), [0.5, 2.5, 394], [0.4, 0.4, 0.2])
    assert Distribution.from_samples([-1.5e308, 0.5e308, 1.5e308], 2).positions.tolist() == [-1.5e308, 1e308]


def test_a_value_is_not_independent_of_itself():
    x, y = die(), die()
    assert_atoms(x * x, np.arange(1, 7) ** 2, [1 / 6] * 6)
    assert_atoms(x - x, [0], [1])
    assert_atoms(copy.deepcopy([x])[0] - x, [0], [1])
    assert_atoms((x + y) - x, y.positions, y.masses)
    assert_atoms(x + x.independent(), np.arange(2, 13), (6 - np.abs(np.arange(-5, 6))) / 36)


def test_reading_a_part_first_does_not_cut_its_ties():
    x, y = Distribution(Normal(0, 1), 8), Distribution(Laplace(0, 1), 8)
    total = x + y
    assert len(total.positions) == 8
    assert_atoms(total - x, y.positions, y.masses)


OPERATIONS = [np.add, np.subtract, np.multiply, np.maximum, np.less]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99)), max_size=7))
def test_any_expression_equals_enumeration_while_its_atoms_fit(steps):
    faces, chances = np.array([-1.0, 0, 2]), np.array([0.2, 0.3, 0.5])
    outcomes = np.indices((3,) * 4).reshape(4, -1)
    values = [Distribution.from_atoms(faces, chances, 128) for _ in range(4)]
    enumerated = list(faces[outcomes])
    for operation, a, b in steps:
        for known in (values, enumerated):
            known.append(operation(known[a % len(known)], known[b % len(known)]) * 1.0)
    positions, index = np.unique(enumerated[-1], return_inverse=True)
    assert_atoms(values[-1], positions, np.bincount(index, chances[outcomes].prod(axis=0)))


def test_past_the_grid_bound_ties_and_variance_survive():
    parts = [Distribution(Normal(0, 1)) for _ in range(12)]
    assert (sum(parts) - sum(parts[1:])).variance == pytest.approx(1, rel=0.01)
    assert (sum(parts) + sum(parts[::-1])).variance == pytest.approx(48, rel=0.015)


def test_too_many_entangled_sources_are_refused_with_the_fix():
    parts = [die() for _ in range(300)]
    with pytest.raises(LookaheadError, match="independent"):
        _ = (sum(parts) - sum(parts)).mean


def test_a_long_recursion_stays_small():
    noise = Distribution(Normal(0, 1), 32)
    x = noise
    for _ in range(1200):
        x = x - x / 2 + noise.independent()
    assert x.variance == pytest.approx(4 / 3, rel=0.03)


def test_density_cdf_and_quantile_agree():
    value = Distribution(Mixture([Normal(-3, 1), Normal(2, 0.5)], weights=[0.3, 0.7]), 16)
    x = np.linspace(-10, 10, 200_001)
    np.testing.assert_allclose(np.cumsum(value.pdf(x)) * 1e-4, value.cdf(x), atol=2e-4)
    levels = np.linspace(0, 1, 21)
    np.testing.assert_allclose(value.cdf(value.quantile(levels)), levels, atol=1e-12)
    assert (value.pdf(np.inf), value.cdf(-np.inf), value.cdf(np.inf)) == (0, 0, 1)
    assert np.isnan([value.pdf(np.nan), value.cdf(np.nan), value.cdf(np.nan, discrete=True)]).all()


def test_discrete_values_have_steps_moments_and_probabilities():
    x = die()
    assert x.cdf([0, 1, 2.5, 6], discrete=True) == pytest.approx([0, 1 / 6, 2 / 6, 1])
    assert x.quantile([0, 0.4, 1], discrete=True).tolist() == [1, 3, 6]
    assert (x.moment(2), x.moment(3, central=True), x.variance) == pytest.approx((91 / 6, 0, 35 / 12))
    assert (((x > 1) & ~(x >= 5)) | (x == 6)).mean == pytest.approx(4 / 6)
    assert ((x - x).cdf(0), (x - x).quantile(0.5), (x - x).pdf(1)) == (1, 0, 0)


def test_numpy_forms_work_as_on_numbers():
    x = original = die()
    x += 1
    assert (original.mean, x.mean) == pytest.approx((3.5, 4.5))
    assert np.clip(original, 2, None).mean == pytest.approx(22 / 6)
    assert np.where(original > 5, np.log(original - 5), 1).mean == pytest.approx(5 / 6)
    assert [each.mean for each in np.array([1.0, 2.0]) * original] == pytest.approx([3.5, 7])
    assert round(original / 2.5).mean == pytest.approx(8 / 6)
    assert [each.moment(2) for each in np.sqrt(np.array([x, original]))] == pytest.approx([4.5, 3.5])
    assert (np.array([[1.0, -1.0]]) @ np.array([x, original]))[0].positions.tolist() == [1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Distribution(Normal(0, 1), 12), "power of two"),
        (lambda: Distribution(Normal(0, 1), 2**40), "power of two"),
        (lambda: Distribution.from_samples([]), "at least one"),
        (lambda: Distribution.from_samples([1, np.nan]), "entry 1"),
        (lambda: Distribution.from_samples(["a"]), "numbers"),
        (lambda: Distribution.from_atoms([1, 2], [1]), "as many masses"),
        (lambda: Distribution.from_atoms([1, 2], [1, -1]), "negative"),
        (lambda: np.log(die() - 3).mean, "log is NaN or infinite with probability 0.5"),
        (lambda: 1 if die() > 3 else 0, "np.where"),
        (lambda: math.sin(die()), "np.sin"),
        (lambda: np.where(die() > 3), "positional"),
        (lambda: np.median(die()), "quantile"),
        (lambda: die().quantile(1.5), "between 0 and 1"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(LookaheadError, match=message):
        mistake()


def test_the_manuals_examples_run():
    examples = blocks(text_of("library.md", "Distributions"), "python")
    assert examples
    exec("\n".join(examples), {})
