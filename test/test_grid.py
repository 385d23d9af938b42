import dataclasses
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

from lookahead import Grid, LookaheadError, Model, Motion, Normal, ParticleFilter, Sensor
from lookahead.backends.device import Device
from lookahead.backends.uxhw.program import CODES, program_of
from lookahead.model import view_of
from lookahead.program.calculus import derivative
from lookahead.program.graph import STATE, evaluate, leaf

PLACES = np.linspace(-10, 10, 5000)
PROFILE = np.sin(PLACES) + 0.5 * PLACES


def model_of(height, size=1):
    motion = Motion(lambda x, v, step: x + v, [Normal(0, 0.5)] * size)
    sensor = Sensor(lambda x, n, step: [height(*x) + n[0]], [Normal(0, 0.3)])
    return Model({f"x{index}": Normal(0, 1) for index in range(size)}, motion, {"z": sensor})


@pytest.mark.parametrize("shape", [(7,), (5, 9), (2, 4, 3)])
def test_a_grid_interpolates_as_scipy_does_and_holds_its_edges(shape):
    rng, size = np.random.default_rng(0), len(shape)
    values, origin, spacing = rng.normal(size=shape[::-1]).T, [-1, 2, 0][:size], [0.5, -0.4, 2][:size]
    axes = [
        start + step * np.arange(count) for start, step, count in zip(origin, spacing, shape, strict=True)
    ]
    points = rng.uniform(-3, 5, (size, 500))
    inside = np.transpose([np.clip(x, min(axis), max(axis)) for x, axis in zip(points, axes, strict=True)])
    grid = pickle.loads(pickle.dumps(Grid(values, origin, spacing)))
    assert grid(*points) == pytest.approx(RegularGridInterpolator(axes, values)(inside))
    assert grid(*origin) == values.flat[0]


def test_a_grid_has_its_slope_and_stays_out_of_the_source():
    plane = Grid(np.add.outer(2.0 * np.arange(9), 3.0 * np.arange(4)), 0, (1, 0.5))
    model = model_of(plane, 2)
    slopes = [derivative(view_of(model, None).outputs, leaf(STATE, axis))[0] for axis in range(2)]
    assert evaluate(slopes, {STATE: [2.3, 0.7]}) == pytest.approx([2, 6])
    assert evaluate(slopes, {STATE: [20.0, 0.7]}) == pytest.approx([0, 6])
    assert model.kernel_source() == model_of(Grid(np.ones((300, 200)), (4, 5), 7), 2).kernel_source()


def test_a_model_pickles_with_its_tables():
    model = pickle.loads(pickle.dumps(model_of(lambda x: np.interp(x, PLACES, PROFILE))))
    readings = model.observe(np.full((2000, 1), 2.0), np.random.default_rng(0))
    assert readings.mean() == pytest.approx(np.sin(2) + 1, abs=0.03)


def test_an_unknown_value_or_place_gives_nan():
    grid = Grid(np.ma.masked_equal([1, 2, 3, -9999, 5], -9999), 0, 1)
    np.testing.assert_equal(grid([-np.inf, 0.5, 2.5, 3.5, np.nan]), [1, 1.5, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("backend", "proposal"),
    [
        (None, None),
        ("auto", "auto"),
        ("monte_carlo", "transition"),
        ("uxhw", "transition"),
        ("varsum", "optimal"),
    ],
)
def test_every_method_gets_the_evidence_of_a_table(backend, proposal):
    exact = stats.norm.pdf(PLACES, 0, 1.25**0.5) @ stats.norm.pdf(1.0, PROFILE, 0.3) * (PLACES[1] - PLACES[0])
    model = model_of(lambda x: np.interp(x, PLACES, PROFILE))
    estimate = ParticleFilter(model, 20_000, backend, proposal, seed=1).step([1.0])
    assert estimate.log_evidence == pytest.approx(np.log(exact), abs=0.05)


def test_a_device_reads_tables_and_refuses_to_read_past_them():
    program = program_of(view_of(model_of(Grid(PROFILE, -10, PLACES[1] - PLACES[0])), None), 64)
    exact = stats.norm.pdf(PLACES, 0.2, 0.5) @ stats.norm.pdf(1.0, PROFILE, 0.3) * (PLACES[1] - PLACES[0])
    found = Device(program).evaluate(np.array([[0.2], [1e300], [np.nan]]), np.ones(2), np.ones(1))
    assert found == pytest.approx([exact, 0, 0], rel=0.1, abs=1e-9)
    table, lookup = (
        program.operations.tolist().index(list(CODES).index(name)) for name in ("table", "lookup")
    )
    for place, value in [
        (3 * table, -1),
        (3 * table + 1, 2**31 - 1),
        (3 * table + 1, 0),
        (3 * lookup + 1, table),
    ]:
        operands = program.operands.copy()
        operands[place] = value
        with pytest.raises(LookaheadError, match="table"):
            dataclasses.replace(program, operands=operands)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Grid([1], 0, 1), "at least 2"),
        (lambda: Grid("map", 0, 1), "array of numbers"),
        (lambda: Grid([1, np.inf], 0, 1), "infinite"),
        (lambda: Grid([1, 2], (0, 0), 1), "origin"),
        (lambda: Grid([1, 2], 0, 0), "spacing"),
        (lambda: Grid([1, 2], 0, 1)(1, 2), "takes 1 coordinates"),
    ],
)
def test_a_bad_grid_is_refused(make, words):
    with pytest.raises(LookaheadError, match=words):
        make()


def test_the_terrain_example_finds_the_aircraft(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples/terrain.py"), run_name="__main__")
    errors = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert len(errors) == 5
    assert max(errors) < 30  # it starts about 140 m off
