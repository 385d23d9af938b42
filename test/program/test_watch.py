import cProfile
import pickle
import random
import sys
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.random import normal
from scipy import special, stats

from lookahead import Model, ModelError, Motion, Normal, Sensor

RNG, LEGACY, FROZEN = np.random.default_rng(0), np.random.RandomState(0), stats.norm(0, 2)
HOLDER = SimpleNamespace(parts={"rng": np.random.default_rng(1)}, gain=2.0)
BOUND = partial(np.random.default_rng(2).normal, 0, 1)


def model_with(term):
    motion = Motion(lambda x, v, step: [x[0] + v[0] + term()], [Normal(0, 1)])
    return Model({"x": Normal(0, 1)}, motion, {"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 1)])})


def reseeds():
    np.random.seed(0)
    return np.random.normal()


def imports():
    from numpy.random import uniform

    return uniform()


@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.normal(),
        lambda: np.random.rand() < 1e-9,
        lambda: normal(),
        lambda: RNG.normal(),
        lambda: LEGACY.randn(),
        lambda: HOLDER.parts["rng"].normal(),
        lambda: np.random.default_rng().normal(),
        lambda: np.random.default_rng(3).normal(),
        lambda: np.random.RandomState(3).normal(),
        lambda: stats.norm.rvs(),
        lambda: stats.norm.rvs(random_state=1),
        lambda: FROZEN.rvs(),
        lambda: Normal(0, 1).sample(RNG, 1)[0],
        lambda: random.gauss(0, 1),
        lambda: random.SystemRandom().random(),
        random.random,
        BOUND,
        reseeds,
        imports,
    ],
)
def test_a_random_draw_is_refused_every_time(draw):
    for _ in range(2):
        with pytest.raises(ModelError, match=r"draws a random number.*declare it as noise"):
            model_with(draw)


def test_the_generator_moves_by_the_one_call_only():
    rng = np.random.default_rng(5)
    with pytest.raises(ModelError):
        model_with(rng.normal)
    assert rng.normal() == np.random.default_rng(5).normal(size=2)[1]


def test_a_pure_function_passes_while_another_thread_draws():
    def pure():
        thread = threading.Thread(
            target=lambda: [np.random.normal(), random.random(), HOLDER.parts["rng"].normal()]
        )
        thread.start()
        thread.join()
        return stats.norm(0, 2).std() + HOLDER.gain + special.logsumexp([0.0])

    moved = model_with(pure).move(np.zeros((1000, 1)), np.random.default_rng(0))
    assert moved.mean() == pytest.approx(4, abs=0.2)


def test_a_draw_that_is_switched_off_passes_and_leaves_the_generator_alone():
    def term(noisy=False):
        return np.random.seed(0) or np.random.normal() if noisy else 0.0

    before = pickle.dumps(np.random.get_state())
    model_with(term)
    assert pickle.dumps(np.random.get_state()) == before


def test_a_profiler_is_put_back():
    with cProfile.Profile():
        before = sys.getprofile()
        model_with(float)
        assert sys.getprofile() is before
