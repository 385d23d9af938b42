"""What `auto` chooses, and what a filter says when its cloud cannot be believed."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest

from exact_filters import simulated
from lookahead import Model, Motion, Normal, ParticleFilter, Sensor
from lookahead.filter.method import Method
from lookahead.models.gss import gss
from lookahead.models.tag import tag

PROBLEMS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/textbook_models.py"))["PROBLEMS"]


def walk(prior=1.0, push=0.1, noise=0.1):
    motion = Motion(lambda x, v, step: x + v, [Normal(0, push)])
    return Model({"x": Normal(0, prior)}, motion, {"z": Sensor(lambda x, n, step: x + n, [Normal(0, noise)])})


@pytest.mark.parametrize(
    ("model", "kind", "words"),
    [
        (walk(), "gaussian_sum", "linear and Gaussian"),
        (tag(), "gaussian_sum", "fell short"),
        (tag([(0, 0)]), "gaussian_sum", "fell short"),
        (gss(), "auxiliary", "one number"),
        (PROBLEMS["stochastic volatility"].model(), "bootstrap", "plain sampling added only"),
        (PROBLEMS["switching regimes"].model(), "gaussian_sum", "smooth enough"),
    ],
)
def test_auto_says_what_it_chose_and_why(model, kind, words):
    first, second = (ParticleFilter(model, seed=seed).method() for seed in (1, 2))
    assert first.filter == kind and words in first.reason and repr(first) == repr(second)


def test_explicit_choices_stay_points():
    assert ParticleFilter(walk(), backend=None).method() == Method("bootstrap", None, "transition")
    assert ParticleFilter(tag(), proposal="optimal").method() == Method("auxiliary", "quadrature", "optimal")
    assert ParticleFilter(gss(), backend="uxhw").method() == Method("auxiliary", "uxhw", "optimal")


def test_given_states_stay_points_until_the_next_reset():
    pf = ParticleFilter(walk())
    pf.reset(states=[[0.0], [1.0]])
    assert pf.method().filter == "auxiliary"
    pf.reset(mean=[1.0], covariance=[[0.01]])
    assert pf.method().filter == "gaussian_sum" and pf.step([1.3]).mean == pytest.approx([1.2])


def test_a_collapse_in_the_first_stage_shows_in_the_ess():
    pf = ParticleFilter(walk(prior=1000), proposal="optimal", seed=1)
    assert pf.step([123.0]).ess < 0.02 and 1 / (pf.weights @ pf.weights) > 5


@pytest.mark.parametrize("options", [{}, {"backend": None}, {"proposal": "optimal"}], ids=repr)
def test_noise_that_is_set_far_too_low_is_noticed(options):
    z = simulated(walk(push=1.0, noise=1.0), 60)[1]
    with pytest.warns(RuntimeWarning, match="too narrow") as caught:
        track = ParticleFilter(walk(push=0.02, noise=0.02), seed=1, **options).run(z)
    assert len(caught) == 1 and track.too_narrow[20:].mean() > 0.8


def test_a_constant_that_is_down_to_one_value_is_noticed():
    model = Model(
        {"x": Normal(), "drift": Normal(0, 10)},
        Motion(lambda x, v, step: [x[0] + x[1] + v[0], x[1]], [Normal(0, 0.1)]),
        {"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 0.1)])},
    )
    with pytest.warns(RuntimeWarning, match="too narrow"):
        assert ParticleFilter(model, backend=None, seed=1).run(simulated(model, 300)[1]).too_narrow[-1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_sound_filter_gives_no_warning_and_honest_error_bars(name):
    model = PROBLEMS[name].model()
    states, z = simulated(model, 60)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        track = ParticleFilter(model, seed=1).run(z)
    spreads = np.sqrt(np.diagonal(track.covariances, axis1=1, axis2=2))
    assert np.mean(np.abs(track.means - states)[:, :2] < 3 * spreads[:, :2]) > 0.9
