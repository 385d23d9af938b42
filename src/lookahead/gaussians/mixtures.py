"""Noise as a few Gaussians, and the combinations of those over several sources."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lookahead.noise import Discrete, Mixture, Noise, Normal, Samples, Uniform

_MOST_LEFT_OUT = 0.01  # of the probability, in combinations that are too many to follow
_SCORES = np.linspace(-4.5, 4.5, 121)
_OVERLAP = 0.55  # a standard deviation of this many spacings makes a row of Gaussians flat


class Unsuited(Exception):
    """Gaussian particles cannot describe the model. The message goes on from "it"."""


class Parts(NamedTuple):
    """`centres` and `spreads` have a row for each part, and for combinations a column for each source."""

    weights: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray


@lru_cache(maxsize=256)
def parts_of(noise: Noise, detail: int) -> Parts:
    """Exact for normal and discrete noise and their mixtures. Other noise gets about `detail` parts."""
    if isinstance(noise, Discrete):
        return Parts(noise.weights, noise.values, np.zeros(len(noise.values)))
    if isinstance(noise, Mixture) and not isinstance(noise, Samples):
        weights, centres, spreads = zip(*(parts_of(part, detail) for part in noise.parts), strict=True)
        shares = [share * own for share, own in zip(noise.weights, weights, strict=True)]
        return Parts(*map(np.concatenate, (shares, centres, spreads)))
    if isinstance(noise, Normal) or detail == 1:
        return Parts(np.ones(1), np.array([noise.centre]), np.array([noise.spread]))
    if isinstance(noise, Uniform):
        count, width = 2 * detail - 1, noise.high - noise.low
        places = np.arange(count) - (count - 1) / 2
        is_circle = abs(width - math.tau) < 1e-3
        spacing = width / count if is_circle else noise.spread / math.sqrt(places.var() + _OVERLAP**2)
        centres = noise.mean + spacing * places
        return Parts(np.full(count, 1 / count), centres, np.full(count, _OVERLAP * spacing))
    return _fitted(noise, detail + 2 * (not math.isfinite(noise.variance)))


def combinations(noises: Sequence[Noise], detail: int, most: int) -> Parts:
    """With less detail, and then without the rarest, until there are at most `most`."""
    details = [detail] * len(noises)
    while True:
        parts = list(map(parts_of, noises, details))
        counts = [len(each.weights) for each in parts]
        coarser = [at for at, noise in enumerate(noises) if len(parts_of(noise, 1).weights) < counts[at]]
        if math.prod(counts) <= most or not coarser:
            break
        details[max(coarser, key=counts.__getitem__)] -= 1
    found = Parts(np.ones(1), np.zeros((1, 0)), np.zeros((1, 0)))
    for own in parts:
        weights = np.outer(found.weights, own.weights).ravel()
        kept = np.argsort(-weights, kind="stable")[:most]
        before, new = np.divmod(kept, len(own.weights))
        found = Parts(
            weights[kept], *(np.c_[a[before], b[new]] for a, b in zip(found[1:], own[1:], strict=True))
        )
    if found.weights.sum() < 1 - _MOST_LEFT_OUT:
        raise Unsuited(f"has discrete or mixed noise with more than {most} likely combinations")
    return found._replace(weights=found.weights / found.weights.sum())


def _fitted(noise: Noise, count: int) -> Parts:
    """By expectation maximisation, from parts side by side and from parts within each other."""
    with np.errstate(all="ignore"):
        values = (noise.at_score(_SCORES) - noise.centre) / noise.spread
    masses = np.exp(-0.5 * _SCORES**2)[np.isfinite(values)]
    values, masses = values[np.isfinite(values)], masses / masses.sum()
    nested = np.geomspace(0.5, max(np.abs(values).max() / 4, 1.5), count)
    # The first axis holds the two starts.
    centres = np.array([np.interp(np.linspace(-1.5, 1.5, count), _SCORES[: len(values)], values), 0 * nested])
    spreads = np.array([np.full(count, 0.7), nested])
    weights, least = np.full((2, count), 1 / count), 0.02
    for _ in range(60):
        scores = (values - centres[..., None]) / spreads[..., None]
        densities = (weights / spreads)[..., None] * np.exp(-0.5 * scores**2) + 1e-300
        shares = densities * (masses / densities.sum(axis=1, keepdims=True))
        weights = shares.sum(axis=2)
        centres = shares @ values / weights
        spreads = np.maximum(
            np.sqrt((shares * (values - centres[..., None]) ** 2).sum(axis=2) / weights), least
        )
    best = (np.log(densities.sum(axis=1)) @ masses).argmax()
    return Parts(weights[best], noise.centre + noise.spread * centres[best], noise.spread * spreads[best])
