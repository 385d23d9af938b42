import math

import numpy as np
import pytest
from kalman_likelihood import exact_fit, log_likelihood, simulate
from manual import blocks, text_of

from lookahead import LookaheadError, Model, Motion, Normal, Sensor, Uniform, fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POINTS = {"backend": None, "proposal": "transition", "particles": 1000}


def wander(motion=0.5, sensor=1.0, keep=0.9, drift=0.0):
    return Model(
        prior={"x": Normal(0, 1)},
        motion=Motion(lambda x, v, step: [keep * x[0] + drift + v[0]], [Normal(0, motion)]),
        sensors={"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, sensor)])},
    )


def assert_near_exact(best, series, share, **truth):
    values, errors = exact_fit(series, **truth)
    for name in truth:
        assert best.values[name] == pytest.approx(values[name], abs=2 * share * errors[name])
        assert best.errors[name] == pytest.approx(errors[name], rel=share)
    assert best.doubts == {}


def test_point_particles_come_near_the_exact_maximum_likelihood():
    series = simulate(2)
    best = fit(wander, series, {"motion": 5, "sensor": 0.1}, **POINTS)
    assert_near_exact(best, series, 0.35, motion=0.5, sensor=1.0)
    assert 0.1 < best.evidence_noise < 2


@pytest.mark.parametrize("start", [(5, 10), (0.05, 0.1), (5, 0.1), (0.05, 10)])
def test_a_linear_gaussian_model_gets_the_exact_maximum_likelihood(start):
    series = simulate(1)
    best = fit(wander, series, dict(zip(("motion", "sensor"), start, strict=True)))
    assert_near_exact(best, series, 0.03, motion=0.5, sensor=1.0)
    assert best.log_evidence == pytest.approx(log_likelihood(series, **best.values), abs=0.01)


def test_a_coefficient_and_a_drift_that_start_positive_end_negative():
    series = simulate(3, keep=-0.7, drift=-1.0)
    best = fit(wander, series, start={"keep": 0.5, "drift": 0.1})
    assert_near_exact(best, series, 0.05, keep=-0.7, drift=-1.0)


def test_a_sign_without_meaning_stays_that_of_the_start():
    series = simulate(4, steps=100)
    for start in (8.0, 30.0, -8.0):
        best = fit(lambda sensor: wander(sensor=abs(sensor)), series, {"sensor": start}, particles=200)
        assert best.values["sensor"] == pytest.approx(math.copysign(1, start), abs=0.25)


def test_it_repeats_unless_the_seed_changes():
    first, again, other = (
        fit(wander, simulate(5, steps=50), {"sensor": 2}, **POINTS, **seed) for seed in ({}, {}, {"seed": 1})
    )
    assert first == again != other


def test_it_takes_the_arguments_of_run_and_missing_observations():
    def pushed(gain, scale):
        return Model(
            prior={"x": Normal(0, 0.01)},
            motion=Motion(lambda x, v, s: [x[0] + gain * s.control[0] * s.dt + v[0]], [Normal(0, 0.01)], 1),
            sensors={
                "other": Sensor(lambda x, n, s: [n[0]], [Normal(0, 1)]),
                "z": Sensor(lambda x, n, s: [x[0] + scale * s.context[0] + n[0]], [Normal(0, 0.2)], 1),
            },
        )

    rng = np.random.default_rng(0)
    controls, contexts, noise, slips = rng.normal(size=(4, 80))
    series = np.cumsum(2 * controls * 0.5 + 0.01 * slips) - 3 * contexts + 0.2 * noise
    series[::7] = np.nan
    given = {"sensor": "z", "dt": 0.5, "controls": controls, "contexts": contexts, "particles": 200}
    assert fit(pushed, series, {"gain": 1, "scale": 0}, **given).values == pytest.approx(
        {"gain": 2, "scale": -3}, abs=0.08
    )


def test_an_argument_without_effect_or_at_a_boundary_is_in_doubt():
    def limited(sensor, idle):
        if sensor > 0.8:
            raise ValueError("too much")
        return wander(sensor=sensor)

    best = fit(limited, simulate(6, sensor=1.5, steps=100), {"sensor": 0.5, "idle": 2}, particles=300)
    assert best.values["sensor"] == pytest.approx(0.8, abs=0.05)
    assert best.errors == {"sensor": math.inf, "idle": math.inf}
    assert "boundary" in best.doubts["sensor"] and "do not determine" in best.doubts["idle"]


def bounded(width):
    return Model(
        prior={"x": Uniform(-1e-3, 1e-3)},
        motion=Motion(lambda x, v, step: [v[0]], [Uniform(-1e-3, 1e-3)]),
        sensors={"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Uniform(-width, width)])},
    )


def test_a_start_at_which_the_filter_resets_is_only_a_bad_point():
    series = np.random.default_rng(0).uniform(-2, 2, 100)
    best = fit(bounded, series, {"width": 0.1}, **POINTS)
    assert best.values["width"] == pytest.approx(np.abs(series).max(), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((wander(), [1.0], {"sensor": 1}), {}, "must be a function"),
        ((wander, [1.0], {}), {}, "start must map"),
        ((wander, [1.0], {"sensor": math.nan}), {}, "one finite number"),
        ((wander, [1.0], {"sensor": [1, 2]}), {}, "one finite number"),
        ((wander, [1.0], {"noise": 1}), {}, "does not match.*noise"),
        ((wander, [1.0], {"sensor": -1}), {}, "std"),
        ((lambda noise: None, [1.0], {"noise": 1}), {}, "Model"),
        ((wander, [[1.0, 2.0]], {"sensor": 1}), {}, "shape"),
        ((wander, [math.nan], {"sensor": 1}), {}, "no number"),
        ((wander, [1.0], {"sensor": 1}), {"particles": 0}, "particles"),
        ((lambda idle: bounded(1), [5.0], {"idle": 1}), POINTS, "resets at the start"),
    ],
)
def test_a_mistake_is_named(arguments, options, message):
    with pytest.raises(LookaheadError, match=message):
        fit(*arguments, **options)


def test_the_manuals_example_recovers_its_noise():
    names = {}
    exec(blocks(text_of("library.md", "Fitting"), "python")[0], names)
    for name, truth in {"motion": 0.3, "noise": 1.0}.items():
        assert abs(names["best"].values[name] - truth) < 2.5 * names["best"].errors[name] < truth / 2
