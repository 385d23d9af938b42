import numpy as np
import pytest

import own_likelihoods
from lookahead import ParticleFilter
from made_events import observed

LEVELS = np.cumsum(np.random.default_rng(0).normal(0, 0.2, 60))


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("counts", np.random.default_rng(1).poisson(np.exp(2 + LEVELS))),
        ("dropouts", np.where(np.arange(60) % 20 >= 17, -99.0, LEVELS)),
    ],
)
def test_the_estimator_gives_the_very_numbers_of_the_library(estimator, name, readings):
    ours = estimator({"model": f"own_likelihoods:{name}", "random_seed": 2})
    steps = [ours.feed(observed([z]))[0] for z in readings]
    track = ParticleFilter(getattr(own_likelihoods, name)(), 300, seed=2).run(readings)
    assert [step.estimate.mean.tolist() for step in steps] == track.means.tolist()
    assert not any(step.lost or step.outlier for step in steps)


def test_a_likelihood_that_stops_fitting_is_lost_and_found_again(estimator):
    ours = estimator({"model": "own_likelihoods:pair"})
    steps = [ours.feed(observed([z, z]))[0] for z in [0.0] * 20 + [60.0] * 20]
    assert any(step.lost for step in steps) and not steps[-1].lost
    assert steps[-1].estimate.mean[0] == pytest.approx(60, abs=0.2)


def test_a_gap_that_a_likelihood_cannot_do_without_drops_the_reading(estimator):
    ours = estimator({"model": "own_likelihoods:pair"})
    assert ours.feed(observed([1.0, None])) == []
    assert ours.summary()["drops"] == {"observation": {"incomplete": 1}}
