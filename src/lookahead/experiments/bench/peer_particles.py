"""The benchmark system for Nicolas Chopin's `particles`, through its state-space model interface."""

from __future__ import annotations

from functools import partial

import numpy as np
import particles
from particles import collectors, distributions, state_space_models

from lookahead.experiments.bench.contender import (
    BLIND_LADDER,
    GUIDED_LADDER,
    Contender,
    Run,
    sensor_log_density,
)
from lookahead.experiments.paper.system import FILTER_SETTING, PRIOR_STD, drift, magnitude, reading


class _Sensor(distributions.ProbDist):
    """Faster than the library's own Uniform, which goes through scipy.stats."""

    def __init__(self, centre: np.ndarray) -> None:
        self.centre = centre

    def logpdf(self, z: float) -> np.ndarray:
        return sensor_log_density(z - self.centre)


class _AllowedStates(distributions.ProbDist):
    """Uniform over the two intervals of x that could have read as z."""

    def __init__(self, z: float) -> None:
        self.low, self.high = magnitude(z + np.array([-0.5, 0.5]) * FILTER_SETTING.observation_scale)

    def rvs(self, size: int) -> np.ndarray:
        offsets = np.random.uniform(self.low - self.high, self.high - self.low, size)
        return offsets + np.copysign(self.low, offsets)

    def logpdf(self, x: np.ndarray) -> float:
        return -np.log(2 * (self.high - self.low))


class _System(state_space_models.StateSpaceModel):
    def PX0(self) -> distributions.ProbDist:
        return distributions.Normal(scale=PRIOR_STD)

    def PX(self, t: int, xp: np.ndarray) -> distributions.ProbDist:
        return distributions.Normal(loc=drift(xp, t), scale=FILTER_SETTING.transition_scale)

    def PY(self, t: int, xp: np.ndarray, x: np.ndarray) -> distributions.ProbDist:
        # The library observes x_0 too; FlatNormal is its way to say that an observation is missing.
        return _Sensor(reading(x)) if t else distributions.FlatNormal(loc=x)

    def proposal0(self, data: list[float]) -> distributions.ProbDist:
        return self.PX0()

    def proposal(self, t: int, xp: np.ndarray, data: list[float]) -> distributions.ProbDist:
        return _AllowedStates(data[t])


def _prepare(kind: type, observations: np.ndarray, count: int, seed: int, qmc: bool = False) -> Run:
    np.random.seed(seed)  # The library draws from the global generator.
    model = kind(ssm=_System(), data=[0.0, *observations])
    smc = particles.SMC(fk=model, N=count, qmc=qmc, resampling="systematic", collect=[collectors.Moments()])

    def run() -> np.ndarray:
        smc.run()
        return np.array([moments["mean"] for moments in smc.summaries.moments[1:]])

    return run


# Sobol' points are balanced only in powers of two.
_SOBOL_LADDER = tuple(2**power for power in (10, 13, 15, 16, 17, 18))
_bootstrap = partial(_prepare, state_space_models.Bootstrap)
_guided = partial(_prepare, state_space_models.GuidedPF)

CONTENDERS = [
    Contender("particles", "bootstrap", _bootstrap, BLIND_LADDER),
    Contender("particles", "SQMC", partial(_bootstrap, qmc=True), _SOBOL_LADDER),
    # This one is given more than the model. It shows what working out a proposal on paper would buy.
    Contender("particles", "guided, our proposal for this model", _guided, (*GUIDED_LADDER[4:], 3000)),
]
