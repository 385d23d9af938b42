"""What a filter needs to enter the benchmark's race."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lookahead.experiments.paper.system import FILTER_SETTING

# Filters every observation, and returns the means (steps,). Only this is timed.
Run = Callable[[], np.ndarray]

# Rising particle counts, for filters that move their particles blindly and for those that do not.
BLIND_LADDER = (1000, 10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000)
GUIDED_LADDER = (4, 8, 16, 32, 100, 300, 1000)
NO_PARTICLES = (0,)

# The peers' log-density outside the uniform sensor's support. With -inf, a step that no particle explains
# would turn their weights to NaN for good; with a floor it is a reset, as in our filter.
LOG_FLOOR = -700.0


@dataclass(frozen=True)
class Contender:
    """`prepare` takes the observations (steps,), a particle count and a seed."""

    library: str
    name: str
    prepare: Callable[[np.ndarray, int, int], Run]
    ladder: tuple[int, ...]


def sensor_log_density(residuals: np.ndarray) -> np.ndarray:
    width = FILTER_SETTING.observation_scale
    return np.where(np.abs(residuals) <= width / 2, -np.log(width), LOG_FLOOR)
