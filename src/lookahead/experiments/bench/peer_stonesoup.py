"""The benchmark system for Dstl's Stone Soup, put together as in its particle filter tutorial."""

from __future__ import annotations

from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, UnscentedKalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.proposal.simple import KalmanProposal
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import CovarianceMatrix, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater

from lookahead.experiments.bench.contender import (
    BLIND_LADDER,
    NO_PARTICLES,
    Contender,
    Run,
    sensor_log_density,
)
from lookahead.experiments.paper.system import FILTER_SETTING, PRIOR_STD, drift, reading

START = datetime(2000, 1, 1)


class _Motion(GaussianModel, TransitionModel):
    ndim_state = 1

    def function(self, state: Any, noise: bool = False, **_: Any) -> StateVectors:
        moved = drift(np.asarray(state.state_vector), self.k)
        if noise is True:
            moved += self.generator.normal(0, FILTER_SETTING.transition_scale, moved.shape)
        return moved.view(StateVectors)

    def covar(self, **_: Any) -> CovarianceMatrix:
        return CovarianceMatrix([[FILTER_SETTING.transition_scale**2]])


class _Sensor(GaussianModel, MeasurementModel):
    """Uniform for the particle filter; the Kalman filter sees only its variance."""

    ndim_meas = 1

    def function(self, state: Any, **_: Any) -> StateVectors:
        return reading(np.asarray(state.state_vector)).view(StateVectors)

    def logpdf(self, measurement: Any, state: Any, **_: Any) -> np.ndarray:
        return sensor_log_density(measurement.state_vector[0, 0] - np.asarray(self.function(state))[0])

    def covar(self, **_: Any) -> CovarianceMatrix:
        return CovarianceMatrix([[FILTER_SETTING.observation_scale**2 / 12]])


def _particle(observations: np.ndarray, count: int, seed: int, guided: bool) -> Run:
    np.random.seed(seed)  # The resampler draws from the global generator.
    motion, sensor = _Motion(), _Sensor(ndim_state=1, mapping=(0,))
    motion.generator = np.random.default_rng(seed)
    states = StateVectors(motion.generator.normal(0, PRIOR_STD, (1, count)))
    prior = ParticleState(states, log_weight=np.full(count, -np.log(count)), timestamp=START)
    kalman = KalmanProposal(ExtendedKalmanPredictor(motion), ExtendedKalmanUpdater(sensor))
    predictor = ParticlePredictor(motion, proposal=kalman if guided else None)
    return _loop(observations, prior, predictor, ParticleUpdater(sensor, ESSResampler()), guided)


def _unscented(observations: np.ndarray, count: int, seed: int) -> Run:
    prior = GaussianState([[0.0]], [[PRIOR_STD**2]], timestamp=START)
    updater = UnscentedKalmanUpdater(_Sensor(ndim_state=1, mapping=(0,)))
    return _loop(observations, prior, UnscentedKalmanPredictor(_Motion()), updater)


def _loop(observations: np.ndarray, prior: Any, predictor: Any, updater: Any, guided: bool = False) -> Run:
    detections = [Detection([z], START + timedelta(seconds=k)) for k, z in enumerate(observations, start=1)]

    def run() -> np.ndarray:
        state, means = prior, []
        for k, detection in enumerate(detections, start=1):
            predictor.transition_model.k = k
            guide = {"measurement": detection} if guided else {}
            prediction = predictor.predict(state, timestamp=detection.timestamp, **guide)
            state = updater.update(SingleHypothesis(prediction, detection))
            means.append(float(state.mean[0, 0]))
            state.hypothesis = None  # Or each state would keep the particles of all before it.
        return np.array(means)

    return run


# Left out: the point-mass filter, which needs a linear transition, and particle flow, which integrates
# twenty steps in Python for each particle and so costs more than the Kalman proposal.
CONTENDERS = [
    Contender("stonesoup", "bootstrap", partial(_particle, guided=False), BLIND_LADDER),
    Contender("stonesoup", "Kalman proposal", partial(_particle, guided=True), (4, 16, 64)),
    Contender("stonesoup", "unscented Kalman", _unscented, NO_PARTICLES),
]
