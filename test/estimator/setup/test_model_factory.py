import numpy as np
import pytest

from lookahead.errors import LookaheadError, ModelError
from made_events import observed

TEMPLATE = """\
import numpy as np
from lookahead import Model, Motion, Normal, Sensor

def move(x, v, step):
    return {move}

def sense(x, n, step):
    return {sense}

def model():
    sensors = {{"z": Sensor(sense, [Normal(0, 0.3)])}}
    return Model({{"level": Normal(1, 1)}}, Motion(move, [Normal(0, 0.1)]), sensors)
"""


@pytest.fixture
def own(estimator, tmp_path):
    def build(move="[x[0] + v[0]]", sense="[x[0] + n[0]]"):
        (tmp_path / "own.py").write_text(TEMPLATE.format(move=move, sense=sense))
        return estimator({"model": f"{tmp_path}/own.py:model", "filter": "bootstrap"})

    return build


def test_a_model_comes_from_a_module_with_its_arguments(estimator):
    ours = estimator({"model": "lookahead.models.gss:gss", "model_arguments.observation_scale": 6})
    assert ours.model.sensors["z"].noise[0].variance == pytest.approx(3)


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ({"move": "1 / 0"}, "move.*ZeroDivisionError"),
        ({"move": "[x[0], v[0]]"}, "move"),
        ({"sense": "None"}, "sense"),
        ({"sense": "[x[0] if x[0] > 0 else n[0]]"}, "np.where"),
        ({"sense": "]"}, "SyntaxError"),
    ],
)
def test_a_faulty_model_is_refused_with_the_name_of_the_function(own, fault, says):
    with pytest.raises(ModelError, match=f"(?s)own.py.*{says}"):
        own(**fault)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"model": "beacon"}, "one of .*beacons"),
        ({"beacons.a": [0, 0]}, "set `model: beacons`"),
        ({"model": "absent.py"}, "does not exist"),
        ({"model": "lookahead.absent:model"}, "ModuleNotFoundError"),
        ({"model": "builtins:dict"}, "must return a lookahead.Model, not dict"),
        ({"model": "tag", "tag.anchors": [1, 2, 3]}, "2 numbers for each anchor"),
        ({"filter": "bootstrap", "backend": "uxhw"}, "takes no backend"),
        ({"initial_pose": [0, 0, 0]}, "needs a state with x and y"),
        ({"inputs.observation.sensor": "y"}, "did you mean z"),
        ({"min_particles": 9, "max_particles": 3}, "is above max_particles"),
    ],
)
def test_settings_that_cannot_run_are_refused(estimator, changes, says):
    with pytest.raises(LookaheadError, match=says):
        estimator(changes)


def test_particles_for_which_the_model_gives_nan_get_no_weight_and_are_counted(own):
    estimator = own(sense="[np.sqrt(x[0]) + n[0]]")
    (step,) = estimator.feed(observed((0.5,)))
    states, weights = estimator.particles()
    assert weights[~(states[:, 0] >= 0)].sum() == 0
    assert np.isfinite(step.estimate.mean).all()
    assert estimator.summary()["invalid_particles"] == pytest.approx(0.16 * 300, abs=20)
    assert "NaN" in estimator.health(0)[0].message


@pytest.mark.parametrize("move", ["[np.sqrt(-1 - x[0] ** 2) + v[0]]", "[x[0] * 1e100 + v[0]]"])
def test_a_model_that_gives_only_nan_or_overflows_publishes_no_nan(own, move):
    estimator = own(move=move)
    for z in [(1.0,), None] * 5:
        (step,) = estimator.feed(observed(z))
        assert np.isfinite([*step.estimate.mean, *step.estimate.mode, *step.estimate.covariance.flat]).all()
    assert estimator.health(0)[0].level > 0
