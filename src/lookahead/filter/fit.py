"""The arguments of a model that give a series the most evidence, with their standard errors."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from lookahead.arguments import whole_number
from lookahead.errors import LookaheadError
from lookahead.filter.maximum import UNDETERMINED, Effort, Maximum, Search
from lookahead.filter.particle_filter import ParticleFilter
from lookahead.filter.run import series
from lookahead.model import Model, checked_model
from lookahead.progress import Progress

_EFFORT = Effort(tolerance=0.01, precision=0.25, sweeps=8, rounds=8, restarts=4, repeats=8)
_FARTHEST = 1e8  # times the start


@dataclass(frozen=True)
class Fit:
    """What `fit` returns. A value that has an entry in `doubts` has an infinite error."""

    values: dict[str, float]
    errors: dict[str, float]
    doubts: dict[str, str]
    log_evidence: float
    evidence_noise: float  # the standard deviation of one run's log-evidence, from seed to seed


def fit(
    make_model: Callable[..., Model],
    observations: Any,
    start: Mapping[str, float],
    *,
    sensor: str | None = None,
    dt: Any = 1.0,
    controls: Any = (),
    contexts: Any = (),
    seed: int | None = 0,
    **options: Any,
) -> Fit:
    """Maximises the log-evidence of `make_model(**values)`. `options` are those of `ParticleFilter`."""
    first = _checked_start(make_model, start)
    names = list(start)
    # Each run has a seed of its own: the error that one seed shares between runs could not be measured.
    seeds = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**128))
    runs, usual_runs = 0, 5 * len(names) * (len(names) + 6)

    def model_at(values: np.ndarray) -> Model | None:
        try:
            with np.errstate(all="ignore"):
                return make_model(**dict(zip(names, values.tolist(), strict=True)))
        except Exception:  # it worked at the start, so the values are at fault
            return None

    def evidence_of(model: Model) -> float:
        particle_filter = ParticleFilter(model, seed=int(seeds.integers(2**63)), **options)
        track = particle_filter.run(observations, sensor=sensor, dt=dt, controls=controls, contexts=contexts)
        return track.log_evidence if math.isfinite(track.log_evidence) else -math.inf

    def evidence(values: np.ndarray) -> float:
        nonlocal runs
        runs += 1
        progress.show(runs / max(usual_runs, 1.2 * runs))
        try:
            return -math.inf if (model := model_at(values)) is None else evidence_of(model)
        except LookaheadError:
            return -math.inf

    with Progress("fitting", in_logs=False) as progress, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the filter's cloud is too narrow")  # as it is at many a bad point
        # Unguarded, so that a mistake in the model, the data or the options is reported.
        model = checked_model(make_model(**dict(zip(names, first.tolist(), strict=True))))
        if np.isnan(series("observations", observations, model.observation_size(sensor))).all():
            raise LookaheadError("observations holds no number, so there is nothing to fit")
        evidence_of(model)
        is_log = np.array([model_at(_mirrored(first, axis)) is None for axis in range(len(first))])
        scale = _Scale(np.where(first == 0, 1.0, first), is_log)
        origin = np.where(is_log | (first == 0), 0.0, 1.0)
        reach = np.where(is_log, math.log(_FARTHEST), _FARTHEST)
        search = Search(
            lambda point: evidence(scale.values(point)), origin, np.array([-reach, reach]), _EFFORT
        )
        search.slide(is_log.astype(float))
        search.climb()
        if search.height == -math.inf:
            raise LookaheadError(
                "the filter resets at the start and at every value that was tried, as no particle explains "
                "some observation: start with more noise, or give the sensor's noise a tail for outliers"
            )
        search.walk()
        top = search.finish()
        point = _with_signs_of_start(top, search.function, np.flatnonzero((origin > 0) & (top.point < 0)))
    values = scale.values(point)
    if (best := model_at(values)) is not None:
        evidence_of(best)  # for its warning, if even the best values do not explain the data
    is_vague = is_log & (top.errors > 1)  # beyond a factor of e, a plus or minus says nothing
    errors = np.where(is_vague, math.inf, top.errors) * np.abs(np.where(is_log, values, scale.units))
    return Fit(
        dict(zip(names, values.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        {
            name: top.doubts.get(axis, UNDETERMINED)
            for axis, name in enumerate(names)
            if errors[axis] == math.inf
        },
        top.height,
        top.noise,
    )


@dataclass(frozen=True)
class _Scale:
    """A value is searched by its logarithm if the model refuses the other sign, and else as it is."""

    units: np.ndarray
    is_log: np.ndarray

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self.units * np.where(self.is_log, np.exp(point * self.is_log), point))


def _mirrored(point: np.ndarray, axis: int) -> np.ndarray:
    return np.where(np.arange(len(point)) == axis, -point, point)


def _with_signs_of_start(
    top: Maximum, function: Callable[[np.ndarray], float], crossed: np.ndarray
) -> np.ndarray:
    """In `noise * n[0]` the sign means nothing. That is tested on the slope, where a true sign would show."""
    point = top.point
    for axis in crossed:
        beyond = point.copy()
        beyond[axis] -= 3 * top.errors[axis] if top.errors[axis] < math.inf else 0.0
        if function(_mirrored(beyond, axis)) > function(beyond) - _EFFORT.tolerance - 5 * top.noise:
            point = _mirrored(point, axis)
    return point


def _checked_start(make_model: Any, start: Any) -> np.ndarray:
    if not callable(make_model):
        raise LookaheadError(
            "make_model must be a function that takes the values by name and returns a Model"
        )
    if not isinstance(start, Mapping) or not start:
        raise LookaheadError('start must map arguments of make_model to numbers, as in {"noise": 0.1}')
    for name, value in start.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise LookaheadError(f"start[{name!r}] must be one finite number, not {value!r}")
    try:
        inspect.signature(make_model).bind(**start)
    except TypeError as error:
        raise LookaheadError(f"start does not match the arguments of make_model: {error}") from None
    return np.array(list(start.values()), dtype=float)
