"""Random sensors against histograms of their own simulation."""

import numpy as np
import pytest
from random_sensors import mismatch, random_model

from lookahead import ModelError, ParticleFilter
from lookahead.model import view_of
from lookahead.program.formula.derivation import derive
from lookahead.program.graph import INPUT, OBSERVED, STATE

X = 0.4


def in_numpy(model, x=X):
    view = view_of(model, None)
    formula = view.formula or derive(view.outputs, view.sensor_noise, (), view._trials)

    def likelihood(z):
        if not len(z):
            return z
        parts = np.array_split(z, 1 + len(z) * formula.points // 50_000)
        logs = [formula.logarithm({STATE: [x], INPUT: [1, 1], OBSERVED: [part[:, None]]}) for part in parts]
        return np.exp(np.concatenate(logs))

    return likelihood


def compiled(model, x=X):
    pf = ParticleFilter(model, particles=1)
    pf.reset(states=[[x]])
    return np.vectorize(lambda z: np.exp(pf.update([z]).log_fit), otypes=[float])


def test_each_likelihood_matches_its_histogram_and_few_are_refused():
    refused = []
    for seed in range(40):
        try:
            model, names = random_model(seed)
        except ModelError:
            refused.append(seed)
        else:
            assert mismatch(model, X, in_numpy(model), nodes=40) < 1, (seed, names)
    assert len(refused) <= 4


@pytest.mark.parametrize("seed", range(40, 44))
def test_the_filter_weighs_by_that_likelihood(seed):
    model, _ = random_model(seed)
    assert mismatch(model, X, compiled(model), nodes=40) < 1
