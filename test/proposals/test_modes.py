"""Several noise directions and several modes, against sums on a grid and closed forms."""

import numpy as np
import pytest
import scipy.stats as st

from lookahead import Model, Motion, Normal, ParticleFilter, Sensor, Uniform, predictive_likelihood

GUIDED = {"backend": "quadrature", "proposal": "optimal"}


def walk(size, sense, readings, noise):
    return Model(
        {f"x{i}": Normal() for i in range(size)},
        Motion(lambda x, v, step: x + v, [Normal()] * size),
        {"z": Sensor(lambda x, n, step: np.array(sense(*x)) + n, [Normal(0, noise)] * readings)},
    )


def one_step(model, start, z, particles=20_000, seed=0, **options):
    pf = ParticleFilter(model, particles, seed=seed, **GUIDED, **options)
    pf.reset(states=np.tile(start, (particles, 1)))
    return pf.step(z), pf


def on_a_grid(sense, start, z, noise):
    """The evidence, and the probability that the last component is negative."""
    axis = np.linspace(-4, 4, 1200)
    places = np.meshgrid(*[axis] * len(start), sparse=True, indexing="ij")
    exponent = sum((place - centre) ** 2 for place, centre in zip(places, start, strict=True))
    exponent = exponent + sum(
        ((each - own) / noise) ** 2 for each, own in zip(sense(*places), z, strict=True)
    )
    mass = np.exp(-exponent / 2) * ((axis[1] - axis[0]) / np.sqrt(2 * np.pi)) ** len(start)
    return mass.sum() / (noise * np.sqrt(2 * np.pi)) ** len(z), mass[..., axis < 0].sum() / mass.sum()


def mirror(x, y):
    return [np.hypot(x - 3, y), np.hypot(x + 3, y)]


# The sensor, the state before the step, the reading, and the sensor's noise.
PLANAR = {
    "a mirror image": (mirror, [0, 0.3], [10**0.5] * 2, 0.01),
    "a start on the mirror": (mirror, [0.2, 0], [10**0.5] * 2, 0.01),
    "a bearing with no sign": (
        lambda x, y: [np.hypot(x, y), abs(np.arctan2(y, x))],
        [1, 0.4],
        [2, 0.6],
        0.02,
    ),
    "ahead or behind": (lambda x, y: [np.hypot(x, y), np.arctan(y / x)], [0.3, 0.2], [1.5, 0.6], 0.02),
    "four coupled modes": (lambda x, y: [abs(x + y / 2), (y - x / 3) ** 2], [0.3, 0.2], [1, 1.5], 0.03),
    "a kink and a square": (lambda x, y: [abs(x), y * y], [-0.5, 0.6], [1, 2], 0.03),
    "a square and a line": (lambda x, y: [x, y * y], [-0.5, 0.6], [1, 2], 0.03),
}
RIDGES = {
    "one range": (lambda x, y: [np.hypot(x, y)], [0.2, 0.4], [1.2], 0.02),
    "one vague range": (lambda x, y: [np.hypot(x, y)], [0.2, 0.4], [1.5], 0.3),
    "a far range": (lambda x, y: [np.hypot(x - 10, y)], [0.2, 0.4], [9.5], 0.02),
    "a product": (lambda x, y: [x * y], [0.2, 0.4], [1], 0.05),
    "a bearing alone": (lambda x, y: [abs(np.arctan2(y, x + 3))], [0, 0.4], [0.3], 0.02),
}


@pytest.mark.parametrize("name", PLANAR | RIDGES)
def test_every_mode_has_its_mass(name):
    sense, start, z, noise = (PLANAR | RIDGES)[name]
    model, (evidence, negative) = walk(2, sense, len(z), noise), on_a_grid(sense, start, z, noise)
    estimate, pf = one_step(model, start, z)
    assert np.exp(estimate.log_fit) == pytest.approx(evidence, rel=0.03)
    assert pf.weights @ (pf.states[:, 1] < 0) == pytest.approx(negative, abs=0.02)
    assert estimate.ess > (0.85 if name in PLANAR else 0.5)
    ahead = predictive_likelihood(model, [start], z)
    assert ahead == pytest.approx([evidence], rel=0.03 if name in PLANAR else 0.25)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_two_ranges_in_space_leave_a_ring(noise):
    model = walk(3, lambda x, y, z: mirror(x, np.hypot(y, z)), 2, noise)
    # About the anchors' axis, the distance from it has Rice's distribution, and the angle von Mises's.
    along, out = np.linspace(-1, 1, 801)[:, None], np.linspace(0, 3, 1201)
    mass = st.norm.pdf(along) * st.rice(0.5).pdf(out) * 0.0025**2
    mass = mass * np.prod([st.norm(10**0.5, noise).pdf(each) for each in mirror(along, out)], axis=0)
    negative = np.average(2 * st.vonmises.cdf(-np.pi / 2, 0.5 * out[1:]), weights=mass.sum(axis=0)[1:])
    estimate, pf = one_step(model, [0, 0.5, 0], [10**0.5] * 2)
    assert np.exp(estimate.log_fit) == pytest.approx(mass.sum(), rel=0.04)
    assert pf.weights @ (pf.states[:, 1] < 0) == pytest.approx(negative, abs=0.02)
    assert estimate.ess > 0.4
    assert predictive_likelihood(model, [[0, 0.5, 0]], [10**0.5] * 2) == pytest.approx([mass.sum()], rel=0.3)


def test_one_particle_with_two_modes_is_noticed_among_many_with_one():
    sense, start, z, noise = PLANAR["a mirror image"]
    model, evidence = walk(2, sense, 2, noise), on_a_grid(sense, start, z, noise)[0]
    for place in (0, 8, 127):
        states = np.tile([0.0, 30.0], (128, 1))
        states[place] = start
        assert predictive_likelihood(model, states, z)[place] == pytest.approx(evidence, rel=0.03)


def test_three_copies_have_eight_modes():
    model, start, z = walk(3, lambda *x: [each**2 for each in x], 3, 0.03), [0.1, -0.3, 0.5], [1.0, 2.0, 1.5]
    alone = [on_a_grid(lambda x: [x * x], [each], [own], 0.03) for each, own in zip(start, z, strict=True)]
    evidences, negatives = np.transpose(alone)
    _, pf = one_step(model, start, z)
    for signs in np.ndindex(2, 2, 2):
        chance = np.prod(np.where(signs, negatives, 1 - negatives))
        assert pf.weights @ ((pf.states < 0) == signs).all(axis=1) == pytest.approx(chance, abs=0.005)
    assert predictive_likelihood(model, [start], z) == pytest.approx([evidences.prod()], rel=0.01)
    assert predictive_likelihood(model, [start], [None, *z[1:]]) == pytest.approx(
        [evidences[1:].prod()], rel=0.01
    )


def jumping():
    """The chance of the widest step depends on the state, so the two thresholds come in either order."""

    def move(x, v, step):
        return [x[0] + np.where(v[0] < 0.01 + abs(x[0]), 3.0, np.where(v[0] > 0.6, 0.1, 0.5)) * v[1]]

    sensor = Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 0.1)])
    return Model({"x": Normal()}, Motion(move, [Uniform(0, 1), Normal()]), {"z": sensor})


@pytest.mark.parametrize(
    ("start", "chances"), [(0, [0.01, 0.59, 0.4]), (0.7, [0.71, 0, 0.29]), (2, [1, 0, 0])]
)
@pytest.mark.parametrize("z", [0.1, 6.0])
def test_noise_that_chooses_a_branch_is_enumerated(start, chances, z):
    spreads = np.array([3, 0.5, 0.1])
    masses = chances * st.norm(start, np.hypot(spreads, 0.1)).pdf(z)
    mean = np.average(start + (z - start) * spreads**2 / (spreads**2 + 0.01), weights=masses)
    assert predictive_likelihood(jumping(), [[start]], [z]) == pytest.approx([masses.sum()], rel=1e-6)
    estimate, _ = one_step(jumping(), [start], [z], transition_share=0)
    assert estimate.ess > 0.9999 and np.exp(estimate.log_fit) == pytest.approx(masses.sum(), rel=1e-6)
    assert estimate.mean[0] == pytest.approx(mean, abs=0.005)


def test_the_evidence_is_unbiased_with_few_particles():
    sense, start, z, noise = PLANAR["a kink and a square"]
    pf, found = ParticleFilter(walk(2, sense, 2, noise), seed=0, transition_share=0.3, **GUIDED), []
    for _ in range(1500):
        pf.reset(states=np.tile(start, (3, 1)))
        found.append(np.exp(pf.step(z).log_fit))
    assert np.mean(found) == pytest.approx(on_a_grid(sense, start, z, noise)[0], abs=4 * st.sem(found))


@pytest.mark.parametrize("name", ["a mirror image", "one range"])
def test_the_thread_count_changes_nothing(name):
    sense, _, z, noise = (PLANAR | RIDGES)[name]
    model = walk(2, sense, len(z), noise)
    one, three = (ParticleFilter(model, 9001, seed=0, threads=threads, **GUIDED) for threads in (1, 3))
    for pf in (one, three, one, three):
        pf.step(z)
    assert np.array_equal(one.states, three.states) and np.array_equal(one.weights, three.weights)
