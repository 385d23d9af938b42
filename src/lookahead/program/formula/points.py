"""Fixed points over which noise is averaged where it cannot be integrated by a formula."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lookahead.noise import Discrete, Noise, Uniform

_STRETCH = 1.5  # spreads the points beyond the noise itself, so that some lie far in its tails


class Column(NamedTuple):
    """One source at each point: the middle of its cell, its weight (1 on average), and the cell's ends."""

    value: np.ndarray
    weight: np.ndarray
    low: np.ndarray
    high: np.ndarray


def columns_of(noises: Sequence[Noise], count: int) -> list[Column]:
    """`count` is a power of two. Each source meets each of its cells once, in the order of Sobol's points."""
    orders = _orders(len(noises), count)
    return [
        Column(*(values[order] for values in _cells(noise, count)))
        for noise, order in zip(noises, orders, strict=True)
    ]


@lru_cache(maxsize=32)
def _orders(sources: int, count: int) -> np.ndarray:
    if sources < 2:
        return np.arange(count)[None][:sources]
    from scipy.stats.qmc import Sobol  # slow to import, and seldom needed

    return (Sobol(sources, seed=count).random(count).T * count).astype(int)


@lru_cache(maxsize=64)
def _cells(noise: Noise, count: int) -> Column:
    if isinstance(noise, Discrete) and len(noise.values) <= count // 2:
        # Each value has one point at least, and its exact mass.
        spare = np.round(np.cumsum(noise.weights) * (count - len(noise.values)))
        repeats = 1 + np.diff(spare, prepend=0).astype(int)
        values = np.repeat(noise.values, repeats)
        return Column(values, np.repeat(noise.weights * count / repeats, repeats), values, values)
    levels = np.clip(np.linspace(0, 1, 2 * count + 1), 0.01 / count, 1 - 0.01 / count)
    scores = ndtri(levels) * (1 if isinstance(noise, Uniform) else _STRETCH)
    values, masses = noise.at_score(scores), np.diff(ndtr(scores[::2]))
    return Column(values[1::2], masses / masses.mean(), values[:-1:2], values[2::2])
