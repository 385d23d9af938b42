"""What `auto` runs, from the model's graphs and from a short trial on its own simulated readings.

The trial has a seed of its own, so the choice depends only on the model and on the number of particles.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lookahead.angles import wrap
from lookahead.filter.method import guidance_pays
from lookahead.gaussians.forms import bending, motion_forms, sensor_forms
from lookahead.gaussians.mixtures import Unsuited
from lookahead.gaussians.stages import check_suits
from lookahead.model import LikelihoodView, Model, View, declared_prior, motion_graph, view_of
from lookahead.noise import Discrete, Noise, Normal
from lookahead.program.formula.branches import COMPARISONS
from lookahead.program.graph import (
    INPUT,
    MOTION_NOISE,
    SENSOR_NOISE,
    STATE,
    TABLE,
    evaluate,
    leaf,
    leaves_in,
    ordered,
    substitute,
)

GAUSSIANS, BOOTSTRAP, POINTS = "gaussians", "bootstrap", "points"

_TRIAL_STEPS, _TRIAL_PARTICLES = 40, 256
_SHORT_STEP = 0.05  # a model that reads dt is tried with this too
_SAMPLING_ERROR = 0.03  # in posterior variances, which adds 1.5% to the RMSE
_BLUNT_ESS, _BLUNT_ERROR = 0.7, 8.0  # at which the optimal proposal costs more than it gains
_VAGUE = 10.0  # the prior's spread over a step's, at which the first reading leaves few points
_HEAVY_TAIL = 5.0  # 3.5 for normal noise
_RESOLVED_ESS, _WHOLLY_RESOLVED_ESS = 0.9, 0.97


class Decision(NamedTuple):
    """`POINTS` leaves each sensor its own method."""

    kind: str
    reason: str


class _Trial(NamedTuple):
    error: float  # the sampling variance of a mean over the posterior's, times the particles
    ess: float


@lru_cache(maxsize=64)
def decide(model: Model, particles: int, new_filter: Callable[..., Any]) -> Decision:
    views = [view_of(model, sensor) for sensor in model.sensors]
    try:
        check_suits(model)
        obstacle = ""
    except Unsuited as error:
        obstacle = str(error)
    if not obstacle and _is_linear_gaussian(model, views):
        return Decision(GAUSSIANS, "the model is linear and Gaussian, so one Gaussian is exact")
    is_guided = all(guidance_pays(view) for view in views)
    is_scalar = is_guided and len(model.names) == 1 and all(len(view.directions) == 1 for view in views)
    by_spread = any(map(_speaks_by_spread, views))
    is_worth_a_trial = (is_guided or not obstacle) and (by_spread or not _has_rare_moves(model))
    trial = _sampling_trial(model, new_filter, None, "transition") if is_worth_a_trial else None
    if trial and trial.error < _SAMPLING_ERROR * particles:
        is_blunt = trial.ess > _BLUNT_ESS and trial.error < _BLUNT_ERROR
        if is_blunt or not is_scalar:
            share = f"{trial.error / particles:.1%}"
            return Decision(
                BOOTSTRAP, f"in a trial, plain sampling added only {share} to the posterior's variance"
            )
    if obstacle:
        return Decision(POINTS, f"Gaussian particles do not suit the model: it {obstacle}")
    if is_scalar and not _has_vague_prior(model):
        return Decision(
            POINTS, "the state is one number with one noise, whose lookahead quadrature gets exactly"
        )
    if trial is None and by_spread:
        return Decision(POINTS, "a sensor tells of the state only by its spread, which suits points")
    reads_tables = _reads_tables(model, views)
    resolved = _gaussian_trial(model, new_filter) if is_guided or reads_tables else None
    if reads_tables and (resolved or 0.0) < _RESOLVED_ESS:
        return Decision(POINTS, "the model reads a table, which may be too rough for Gaussian particles")
    if resolved is not None and resolved < _WHOLLY_RESOLVED_ESS:
        guided = _sampling_trial(model, new_filter, "quadrature", "optimal")
        if guided and guided.error < _SAMPLING_ERROR * particles:
            return Decision(
                POINTS, "in a trial, the model was too bent for Gaussians, and guided points did well"
            )
    shortfall = "in a trial, plain sampling fell short" if trial else "points may be too sparse for it"
    return Decision(GAUSSIANS, f"the model is smooth enough for Gaussian particles, and {shortfall}")


def _is_linear_gaussian(model: Model, views: list[View]) -> bool:
    groups = [motion_forms(model), *(sensor_forms(view, 1) for view in views)]
    nodes = [node for forms in groups for node in (*forms[0].rows, forms[0].log_factor)]
    noises = [*model.motion.noise, *(noise for forms in groups for noise in forms[0].noises)]
    noises += [each for each in declared_prior(model).values() if isinstance(each, Noise)]
    return (
        all(len(forms) == 1 for forms in groups)
        and all(
            isinstance(each, Normal) or (isinstance(each, Discrete) and not each.variance) for each in noises
        )
        and not bending(nodes, leaves_in(nodes, STATE, MOTION_NOISE))
    )


def _has_rare_moves(model: Model) -> bool:
    """A short trial would not meet them, and they are where plain sampling fails."""
    for noise in model.motion.noise:
        with np.errstate(all="ignore"):
            near, far = (np.ptp(noise.at_score(np.array([-score, score]))) for score in (1.0, 3.5))
        if not far <= _HEAVY_TAIL * near:
            return True
    switches = [node for node in ordered(motion_graph(model, False)) if node.operation in COMPARISONS]
    return bool(leaves_in(switches, MOTION_NOISE))


def _has_vague_prior(model: Model) -> bool:
    [prior], scores = model.prior.values(), np.array([-1.0, 1.0])
    noise = [each.at_score(scores) for each in model.motion.noise]
    values = {
        STATE: [prior.centre + 0.1 * prior.spread],
        MOTION_NOISE: noise,
        INPUT: np.ones(2 + model.motion.controls),
    }
    return bool(prior.spread > _VAGUE * np.ptp(evaluate(motion_graph(model, False), values)[0]) / 2)


def _reads_tables(model: Model, views: list[View]) -> bool:
    nodes = ordered([*motion_graph(model), *(output for view in views for output in view.outputs)])
    return any(node.operation == TABLE for node in nodes)


def _speaks_by_spread(view: View) -> bool:
    quiet = dict.fromkeys(view.sensor_noise, 0.0)
    return bool(leaves_in(view.outputs, STATE)) and not leaves_in(substitute(view.outputs, quiet), STATE)


def _is_simulable(model: Model) -> bool:
    """Controls and contexts could be anything, so a trial would say nothing."""
    views = [view_of(model, sensor) for sensor in model.sensors]
    is_plain = not any(view.sensor.context or isinstance(view, LikelihoodView) for view in views)
    return is_plain and not model.motion.controls and model.constraint is None


@lru_cache(maxsize=8)
def _simulated(model: Model) -> list[tuple[str, float, np.ndarray]]:
    """A sensor, a dt and readings, for each run of the trial. There are none if it cannot be made."""
    rng, runs, moved = np.random.default_rng(0), [], motion_graph(model)
    reads_dt = leaf(INPUT, 1) in leaves_in(moved, INPUT)
    for dt in ((1.0, _SHORT_STEP) if reads_dt else (1.0,)) if _is_simulable(model) else ():
        noise = np.reshape(
            [each.sample(rng, _TRIAL_STEPS) for each in model.motion.noise], (-1, _TRIAL_STEPS)
        )
        states = [model.sample_prior(1, rng)[0]]
        for k, own in enumerate(noise.T, 1):
            states.append(evaluate(moved, {STATE: states[-1], MOTION_NOISE: own, INPUT: [k, dt]}))
        values: dict[str, Any] = {
            STATE: np.transpose(states[1:]),
            INPUT: [np.arange(1.0, _TRIAL_STEPS + 1), dt],
        }
        for name, sensor in model.sensors.items():
            values[SENSOR_NOISE] = [each.sample(rng, _TRIAL_STEPS) for each in sensor.noise]
            readings = np.broadcast_arrays(*evaluate(view_of(model, name).outputs, values), values[STATE][0])
            runs.append((name, dt, np.transpose(readings[:-1])))
    return runs if all(np.isfinite(readings).all() for *_, readings in runs) else []


def _sampling_trial(model: Model, new_filter: Callable[..., Any], *method: str | None) -> _Trial | None:
    """Two runs differ by their sampling errors. A third, from one point, shows what the noise renews."""
    if not (runs := _simulated(model)):
        return None
    pf, errors, ess = new_filter(model, _TRIAL_PARTICLES, *method), [], []
    is_angle = np.isin(model.names, model.angles)
    for sensor, dt, readings in runs:
        tracks = []
        for _ in range(2):
            pf.reset()
            tracks.append(pf.run(readings, sensor=sensor, dt=dt))
        first, second = tracks
        gaps = np.where(is_angle, wrap(first.means - second.means), first.means - second.means)
        variances = np.diagonal(first.covariances + second.covariances, axis1=1, axis2=2)
        error = np.mean(gaps**2 / (variances + 1e-20 * first.means**2 + 1e-300), axis=0).max()
        if error < 1:
            pf.reset(states=pf.states[[0] * _TRIAL_PARTICLES])
            renewed = pf.run(readings * np.nan, sensor=sensor, dt=dt).covariances[-1].diagonal()
            error = error if np.all(renewed + 1e-20 * first.means[-1] ** 2 >= variances[-1] / 8) else np.inf
        errors.append(np.inf if pf.resets else error * _TRIAL_PARTICLES)
        ess.append(first.ess.mean())
    return _Trial(float(np.max(errors)), float(min(ess)))


def _gaussian_trial(model: Model, new_filter: Callable[..., Any]) -> float | None:
    """The share of the weight that Gaussians describe well."""
    tracks = [
        new_filter(model, _TRIAL_PARTICLES, "auto", "kalman").run(readings, sensor=sensor, dt=dt)
        for sensor, dt, readings in _simulated(model)
    ]
    return min((float(track.ess.mean()) for track in tracks), default=None)
