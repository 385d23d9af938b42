"""A noise distribution as the struct that kernels take. Only the routines that it needs are compiled."""

import ctypes
import math
from functools import lru_cache

import numpy as np

from lookahead.native import families as kernels
from lookahead.native.families import TABLE_CELLS, TABLE_REACH, Blend, Family, Steps, Table
from lookahead.native.structs import rows
from lookahead.noise import Discrete, Laplace, Mixture, Noise, Normal, Samples, Uniform

_BY_QUANTILE = {"at_score": kernels.at_score_by_quantile, "draw": kernels.draw_by_quantile}
_NORMAL = {
    "density": kernels.normal_density,
    "log_density": kernels.normal_log_density,
    "tails": kernels.normal_tails,
    "quantile": kernels.normal_quantile,
    "at_score": kernels.normal_at_score,
    "draw": kernels.normal_draw,
}
_LAPLACE = _BY_QUANTILE | {
    "density": kernels.laplace_density,
    "log_density": kernels.laplace_log_density,
    "tails": kernels.laplace_tails,
    "quantile": kernels.laplace_quantile,
}
_UNIFORM = _BY_QUANTILE | {
    "density": kernels.uniform_density,
    "log_density": kernels.uniform_log_density,
    "tails": kernels.uniform_tails,
    "quantile": kernels.uniform_quantile,
}
_STEPS = _BY_QUANTILE | {"quantile": kernels.steps_quantile}
_TABLE = {
    "density": kernels.density_by_logarithm,
    "log_density": kernels.table_log_density,
    "tails": kernels.table_tails,
    "quantile": kernels.table_quantile,
    "at_score": kernels.table_at_score,
    "draw": kernels.draw_by_quantile,
}
_BLEND = _TABLE | {
    "density": kernels.blend_density,
    "log_density": kernels.blend_log_density,
    "tails": kernels.blend_tails,
    "draw": kernels.blend_draw,
}


def compile_noise(noise: Noise, *routines: str) -> Family:
    """`routines` names the fields of `Family` that will be called."""
    needed = set(routines)
    family: Family
    if isinstance(noise, Normal):
        family, table = Family(scale=noise.std), _NORMAL
    elif isinstance(noise, Laplace):
        family, table = Family(scale=noise.b), _LAPLACE
    elif isinstance(noise, Uniform):
        family, table = Family(scale=(noise.high - noise.low) / 2), _UNIFORM
    elif isinstance(noise, Discrete):
        below = np.full(1 << (len(noise.values) - 1).bit_length(), math.inf)
        below[: len(noise.values)] = np.cumsum(noise.weights) - noise.weights
        family, table = Steps(scale=noise.spread, values=noise.values, below=below, size=len(below)), _STEPS
    elif isinstance(noise, Mixture) and not isinstance(noise, Samples):
        parts = [compile_noise(part, *needed - {"quantile", "at_score"}) for part in noise.parts]
        family, table = Blend(parts=parts, weights=noise.weights, size=len(parts), work=rows(2)), _BLEND
        family.scale = min(part.scale for part in parts)
    else:
        family, table = Table(scale=noise.spread), _TABLE
    family.centre = noise.centre
    if any(table[name] in _BY_QUANTILE.values() for name in needed):
        needed.add("quantile")
    if table is _TABLE and "density" in needed:
        needed.add("log_density")
    if isinstance(family, Table) and (table is _TABLE or needed & {"quantile", "at_score"}):
        needed.add("at_score")
        family.knots, family.low, family.high = _knots(noise)
    for name in needed:
        setattr(family, name, table[name])
    return family


def compiled_density(noise: Noise, points: np.ndarray) -> np.ndarray:
    """The density as kernels have it, at a few points. That of a table is not quite `noise.pdf`."""
    family, (given, logs) = compile_noise(noise, "log_density"), rows(2)
    given[: len(points)] = points
    run = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)(family.log_density)
    run(family.address, given.ctypes.data, logs.ctypes.data, len(points))
    return np.exp(logs[: len(points)])


@lru_cache(maxsize=256)
def _knots(noise: Noise) -> tuple[np.ndarray, float, float]:
    scores = np.linspace(-TABLE_REACH, TABLE_REACH, TABLE_CELLS + 1)
    with np.errstate(all="ignore"):
        values = noise.at_score(scores)
    # Some of scipy's quantile functions give out far in a tail.
    found = np.isfinite(values)
    knots = np.maximum.accumulate(np.interp(scores, scores[found], values[found]))
    ends = noise.kinks or (math.nan,)
    low = ends[0] if ends[0] <= knots[0] and noise.cdf(ends[0]) == 0 else -math.inf
    high = ends[-1] if ends[-1] >= knots[-1] and noise.sf(ends[-1]) == 0 else math.inf
    return knots, low, high
