"""The Gordon-Salmond-Smith system in plain numpy.

Written apart from `lookahead.models.gss` and `lookahead.noise` on purpose: what scores the product
shares no code with it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

FAMILIES = ("gaussian", "laplace", "uniform")
PRIOR_STD = 5**0.5

# Distances from zero, in scales, between which a density is smooth and gentle. Past the last it is nothing.
_BREAKS = {
    "gaussian": (0, 1, 2, 3, 4, 5, 6, 7, 8, 10),
    "laplace": (0, 1, 2, 4, 6, 9, 12, 16, 20, 26, 32, 40),
    "uniform": (0, 0.25, 0.5),
}


@dataclass(frozen=True)
class Setting:
    """A scale is a Gaussian's standard deviation, a Laplace's b, or a uniform's whole width."""

    transition_noise: str = "gaussian"
    transition_scale: float = 3.0
    observation_noise: str = "uniform"
    observation_scale: float = 0.1


TABLE_SETTING = Setting(observation_scale=0.5)
FILTER_SETTING = Setting(observation_scale=0.1)
OBSERVATION_SCALES = (1.0, 0.5, 0.1, 0.05)
ALL_SETTINGS = tuple(
    Setting(*choice) for choice in product(FAMILIES, (3.0, 1.0, 0.5), FAMILIES, OBSERVATION_SCALES)
)


def drift(x: np.ndarray, k: np.ndarray | int) -> np.ndarray:
    return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * k)


def reading(x: np.ndarray) -> np.ndarray:
    return x**2 / 20


def magnitude(z: np.ndarray) -> np.ndarray:
    """The |x| that reads as z; 0 for a negative z."""
    return np.sqrt(20 * np.maximum(z, 0))


def density(family: str, scale: float, value: np.ndarray) -> np.ndarray:
    if family == "gaussian":
        return np.exp(-0.5 * (value / scale) ** 2) / (scale * np.sqrt(2 * np.pi))
    if family == "laplace":
        return np.exp(-np.abs(value) / scale) / (2 * scale)
    return (np.abs(value) <= scale / 2) / scale


def breaks(family: str, scale: float) -> np.ndarray:
    """Rising values of the noise that include its every kink and jump, and span all its mass."""
    half = np.array(_BREAKS[family]) * scale
    return np.concatenate([-half[:0:-1], half])


def simulate(setting: Setting, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """True states (steps,) and observations (steps,) for k = 1, 2, ..."""
    moves = _draw(setting.transition_noise, setting.transition_scale, steps, rng)
    errors = _draw(setting.observation_noise, setting.observation_scale, steps, rng)
    states = np.full(steps + 1, rng.normal(0, PRIOR_STD))
    for k in range(1, steps + 1):
        states[k] = drift(states[k - 1], k) + moves[k - 1]
    return states[1:], reading(states[1:]) + errors


def _draw(family: str, scale: float, count: int, rng: np.random.Generator) -> np.ndarray:
    if family == "uniform":
        return rng.uniform(-scale / 2, scale / 2, count)
    return rng.normal(0, scale, count) if family == "gaussian" else rng.laplace(0, scale, count)
