"""Noise distributions, each of one real value.

A *score* is a standard normal value. `at_score` maps it to the value with the same rank, which reaches far
into both tails, where a probability would round to 1.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from lookahead.arithmetic.ttr import compress
from lookahead.errors import LookaheadError

Atoms = tuple[np.ndarray, np.ndarray]
MAX_DISCRETE_VALUES = 100_000


class Noise(ABC):
    mean: float
    variance: float

    @abstractmethod
    def pdf(self, x: Any) -> np.ndarray: ...

    @abstractmethod
    def cdf(self, x: Any) -> np.ndarray: ...

    @abstractmethod
    def sf(self, x: Any) -> np.ndarray:
        """1 - cdf, without the rounding."""

    @abstractmethod
    def at_score(self, score: Any) -> np.ndarray: ...

    @abstractmethod
    def _torque(self, x: np.ndarray) -> np.ndarray:
        """E[(X - mean) 1{X < x}], for finite x."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """Where the density jumps or has a corner."""
        return ()

    @property
    def centre(self) -> float:
        """The mean, or the median of a distribution that has none."""
        return self.mean if math.isfinite(self.mean) else float(self.at_score(0.0))

    @property
    def spread(self) -> float:
        """The standard deviation, or half the central 68% of a distribution that has none."""
        if math.isfinite(self.variance):
            return math.sqrt(self.variance)
        return float(self.at_score(1.0) - self.at_score(-1.0)) / 2

    def quantile(self, p: Any) -> np.ndarray:
        return self.at_score(ndtri(p))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.at_score(rng.standard_normal(count))

    def atoms(self, size: int) -> Atoms:
        """Positions and masses of the Telescoping Torques Representation of that size."""
        splits = np.empty(0)
        while True:
            masses = np.diff(self.cdf(splits), prepend=0.0, append=1.0)
            torques = np.diff(self._torque(splits), prepend=0.0, append=0.0)
            positions = self.mean + torques / np.maximum(masses, 1e-300)
            if len(positions) >= size:
                return positions, masses
            splits = np.sort(np.concatenate([splits, positions]))


def _settle(noise: Any, rule: str, width: Callable[[], float]) -> None:
    """Turns a family's parameters into floats, and checks them."""
    given = repr(noise)
    try:
        vars(noise).update({name: float(value) for name, value in vars(noise).items()})
        valid = all(abs(value) < 1e150 for value in vars(noise).values()) and width() > 1e-150
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise LookaheadError(f"{given} needs finite numbers, with {rule}")


@dataclass(frozen=True)
class Normal(Noise):
    mean: float = 0.0
    std: float = 1.0

    def __post_init__(self) -> None:
        _settle(self, "std above 0", lambda: self.std)
        object.__setattr__(self, "variance", self.std**2)

    def pdf(self, x: Any) -> np.ndarray:
        return np.exp(-0.5 * ((np.asarray(x) - self.mean) / self.std) ** 2) / (self.std * math.tau**0.5)

    def cdf(self, x: Any) -> np.ndarray:
        return ndtr((np.asarray(x) - self.mean) / self.std)

    def sf(self, x: Any) -> np.ndarray:
        return ndtr((self.mean - np.asarray(x)) / self.std)

    def at_score(self, score: Any) -> np.ndarray:
        return self.mean + self.std * np.asarray(score)

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return -self.variance * self.pdf(x)


@dataclass(frozen=True)
class Laplace(Noise):
    loc: float = 0.0
    b: float = 1.0

    def __post_init__(self) -> None:
        _settle(self, "b above 0", lambda: self.b)
        object.__setattr__(self, "mean", self.loc)
        object.__setattr__(self, "variance", 2 * self.b**2)

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.loc,)

    def pdf(self, x: Any) -> np.ndarray:
        return np.exp(-np.abs(np.asarray(x) - self.loc) / self.b) / (2 * self.b)

    def cdf(self, x: Any) -> np.ndarray:
        tail = self.b * self.pdf(x)
        return np.where(np.asarray(x) < self.loc, tail, 1 - tail)

    def sf(self, x: Any) -> np.ndarray:
        return self.cdf(2 * self.loc - np.asarray(x))

    def at_score(self, score: Any) -> np.ndarray:
        return self.loc - np.sign(score) * self.b * (log_ndtr(-np.abs(score)) + math.log(2))

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return -(np.abs(x - self.loc) + self.b) * self.b * self.pdf(x)


@dataclass(frozen=True)
class Uniform(Noise):
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        _settle(self, "low below high", lambda: self.high - self.low)
        object.__setattr__(self, "mean", (self.low + self.high) / 2)
        object.__setattr__(self, "variance", (self.high - self.low) ** 2 / 12)

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.low, self.high)

    def pdf(self, x: Any) -> np.ndarray:
        return ((np.asarray(x) >= self.low) & (np.asarray(x) <= self.high)) / (self.high - self.low)

    def cdf(self, x: Any) -> np.ndarray:
        return np.clip((np.asarray(x) - self.low) / (self.high - self.low), 0.0, 1.0)

    def sf(self, x: Any) -> np.ndarray:
        return np.clip((self.high - np.asarray(x)) / (self.high - self.low), 0.0, 1.0)

    def at_score(self, score: Any) -> np.ndarray:
        return self.low + (self.high - self.low) * ndtr(score)

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return -0.5 * (self.high - self.low) * self.cdf(x) * self.sf(x)


class Mixture(Noise):
    """One of `parts`, chosen with `weights` (equal if left out)."""

    def __init__(self, parts: Sequence[Any], weights: Any = None) -> None:
        noises = [as_noise(part) for part in parts]
        if any(isinstance(noise, Discrete) for noise in noises):
            raise LookaheadError(
                "a Mixture takes no discrete parts: choose between two sources with np.where"
            )
        shares = _numbers(np.ones(len(noises)) if weights is None else weights)
        if shares.shape != (len(noises),) or not (np.all(shares >= 0) and 0 < shares.sum() < math.inf):
            raise LookaheadError("a Mixture needs one or more parts, and a weight of 0 or more for each")
        self.parts = tuple(noise for noise, share in zip(noises, shares, strict=True) if share > 0)
        self.weights = shares[shares > 0] / shares.sum()
        means = np.array([part.mean for part in self.parts])
        self.mean = float(self.weights @ means)
        self.variance = float(
            self.weights @ ([part.variance for part in self.parts] + (means - self.mean) ** 2)
        )

    def __repr__(self) -> str:
        return f"Mixture({list(self.parts)}, weights={self.weights.tolist()})"

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({kink for part in self.parts for kink in part.kinks}))

    def pdf(self, x: Any) -> np.ndarray:
        return self._average([part.pdf(x) for part in self.parts])

    def cdf(self, x: Any) -> np.ndarray:
        return self._average([part.cdf(x) for part in self.parts])

    def sf(self, x: Any) -> np.ndarray:
        return self._average([part.sf(x) for part in self.parts])

    def at_score(self, score: Any) -> np.ndarray:
        score = np.asarray(score, dtype=float)
        bounds = np.array([part.at_score(score) for part in self.parts])
        low, high, tail = bounds.min(axis=0), bounds.max(axis=0), ndtr(-np.abs(score))
        for _ in range(56):
            middle = (low + high) / 2
            too_low = np.where(score < 0, self.cdf(middle) < tail, self.sf(middle) > tail)
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return (low + high) / 2

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen, values = rng.choice(len(self.parts), count, p=self.weights), np.empty(count)
        for index in np.unique(chosen):
            values[chosen == index] = self.parts[index].sample(rng, int(np.sum(chosen == index)))
        return values

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return self._average([part._torque(x) + (part.mean - self.mean) * part.cdf(x) for part in self.parts])

    def atoms(self, size: int) -> Atoms:
        return super().atoms(size) if math.isfinite(self.mean) else _atoms_of_grid(self, size)

    def _average(self, values: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(self.weights, values, axes=1)


class Samples(Mixture):
    """Noise as it was recorded. A filter needs a density, so the values are smoothed by a narrow kernel."""

    def __init__(self, values: Any) -> None:
        self.values = values = _numbers(values)
        if values.ndim != 1 or not np.all(np.isfinite(values)) or len(np.unique(values)) < 2:
            raise LookaheadError(
                "Samples needs a flat list of finite numbers, at least two of them different"
            )
        # Silverman's rule. The centres shrink so that smoothing leaves the variance as it was recorded.
        quartiles = np.subtract(*np.percentile(values, [75, 25]))
        bandwidth = 0.9 * min(values.std(), quartiles / 1.34 or math.inf) * len(values) ** -0.2
        positions, masses = self.atoms(64)
        offsets = positions - values.mean()
        centres = values.mean() + offsets * math.sqrt((values.var() - bandwidth**2) / (masses @ offsets**2))
        super().__init__([Normal(centre, bandwidth) for centre in centres], masses)

    def __repr__(self) -> str:
        return f"Samples(<{len(self.values)} values>)"

    def atoms(self, size: int) -> Atoms:
        positions, masses, _ = compress(self.values, np.full(len(self.values), 1 / len(self.values)), size)
        return positions, masses


class ScipyNoise(Noise):
    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        if np.ndim(frozen.median()) or not math.isfinite(frozen.median()):
            raise LookaheadError(f"{self} must have valid parameters, each a single number")
        self.mean, self.variance = float(frozen.mean()), float(frozen.var())

    def __repr__(self) -> str:
        return f"scipy.stats.{self._frozen.dist.name}{self._frozen.args}"

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(float(end) for end in self._frozen.support() if math.isfinite(end))

    def pdf(self, x: Any) -> np.ndarray:
        return self._frozen.pdf(x)

    def cdf(self, x: Any) -> np.ndarray:
        return self._frozen.cdf(x)

    def sf(self, x: Any) -> np.ndarray:
        return self._frozen.sf(x)

    def at_score(self, score: Any) -> np.ndarray:
        score = np.asarray(score, dtype=float)
        values, lower = np.empty(score.shape), score < 0
        values[lower] = self._frozen.ppf(ndtr(score[lower]))
        values[~lower] = self._frozen.isf(ndtr(-score[~lower]))
        return values

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._frozen.rvs(count, random_state=rng)

    def atoms(self, size: int) -> Atoms:
        return _atoms_of_grid(self, size)

    @cached_property
    def _torque_table(self) -> Atoms:
        edges, positions, masses = _grid(self)
        return edges, np.concatenate([[0.0], np.cumsum(masses * (positions - self.mean))])

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, *self._torque_table)


class Discrete(Noise):
    """One of `values`, chosen with `weights` (equal if left out). It has a probability, and no density."""

    def __init__(self, values: Any, weights: Any = None) -> None:
        given = _numbers(values)
        shares = np.ones(given.shape) if weights is None else _numbers(weights)
        if given.ndim != 1 or not 0 < len(given) <= MAX_DISCRETE_VALUES or not np.all(np.abs(given) < 1e150):
            raise LookaheadError(f"Discrete needs a flat list of 1 to {MAX_DISCRETE_VALUES} finite numbers")
        if shares.shape != given.shape or not (np.all(shares >= 0) and 0 < shares.sum() < math.inf):
            raise LookaheadError("Discrete needs a weight of 0 or more for each value, and one above 0")
        self.values, places = np.unique(given[shares > 0], return_inverse=True)
        self.weights = np.bincount(places, shares[shares > 0]) / shares.sum()
        self.mean = float(self.weights @ self.values)
        self.variance = float(self.weights @ (self.values - self.mean) ** 2)
        self._below = np.concatenate([[0.0], np.cumsum(self.weights)[:-1], [1.0]])
        self._above = np.concatenate([[1.0], np.cumsum(self.weights[::-1])[-2::-1], [0.0]])

    def __repr__(self) -> str:
        return f"Discrete(<{len(self.values)} values>)"

    def pdf(self, x: Any) -> np.ndarray:
        """The probability of x."""
        place = np.minimum(self.values.searchsorted(x), len(self.values) - 1)
        return np.where(self.values[place] == x, self.weights[place], 0.0)

    def cdf(self, x: Any) -> np.ndarray:
        return self._below[self.values.searchsorted(x, side="right")]

    def sf(self, x: Any) -> np.ndarray:
        return self._above[self.values.searchsorted(x, side="right")]

    def at_score(self, score: Any) -> np.ndarray:
        tail = ndtr(-np.abs(score))
        from_below, from_above = (
            self._below[1:-1].searchsorted(tail),
            (-self._above[1:-1]).searchsorted(-tail),
        )
        return self.values[np.where(np.asarray(score) < 0, from_below, from_above)]

    def atoms(self, size: int) -> Atoms:
        positions, masses, _ = compress(self.values, self.weights, size)
        return positions, masses

    def _torque(self, x: np.ndarray) -> np.ndarray:
        return np.cumsum([0.0, *(self.weights * (self.values - self.mean))])[self.values.searchsorted(x)]


def _from_scipy_discrete(frozen: Any) -> Discrete:
    """Values with a probability below 1e-16 are left out."""
    if hasattr(frozen.dist, "xk"):  # made from a table
        return Discrete(frozen.dist.xk + (frozen.support()[0] - frozen.dist.xk[0]), frozen.dist.pk)
    name, (low, high) = f"scipy.stats.{frozen.dist.name}{frozen.args}", frozen.support()
    if np.ndim(low) or np.ndim(median := frozen.median()) or not math.isfinite(median):
        raise LookaheadError(f"{name} must have valid parameters, each a single number")
    for reach in 4 ** np.arange(2, 10):
        values = np.arange(max(low, median - reach), min(high, median + reach) + 0.5)
        weights = frozen.pmf(values)
        if (
            weights.sum() > 1 - 1e-9
            and max(weights[0] * (values[0] > low), weights[-1] * (values[-1] < high)) < 1e-16
        ):
            return Discrete(values[weights > 1e-16], weights[weights > 1e-16])
    raise LookaheadError(f"{name} takes over {MAX_DISCRETE_VALUES} values: use a continuous distribution")


def _grid(noise: Noise) -> tuple[np.ndarray, ...]:
    """Edges, middles and masses of cells much finer than any atom."""
    coarse, fine = np.linspace(-6, 6, 2049), np.linspace(-6, 6, 2**17 + 1)
    edges = np.interp(fine, coarse, noise.at_score(coarse))
    masses = np.diff(ndtr(fine))
    return edges, (edges[1:] + edges[:-1]) / 2, masses / masses.sum()


def _atoms_of_grid(noise: Noise, size: int) -> Atoms:
    _, middles, weights = _grid(noise)
    positions, masses, _ = compress(middles, weights, size)
    return positions, masses


def _numbers(values: Any) -> np.ndarray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.array(math.nan)


def as_noise(noise: Any) -> Noise:
    if isinstance(noise, Noise):
        return noise
    if getattr(noise, "numargs", None) == 0:  # such as scipy's rv_histogram, which has nothing to freeze
        noise = noise.freeze()
    if hasattr(noise, "xk"):
        return Discrete(noise.xk, noise.pk)
    if hasattr(noise, "dist") and hasattr(noise.dist, "pmf"):
        return _from_scipy_discrete(noise)
    if hasattr(noise, "dist") and hasattr(noise.dist, "pdf"):
        wrapped = ScipyNoise(noise)
        return Normal(wrapped.mean, wrapped.spread) if noise.dist.name == "norm" else wrapped
    raise LookaheadError(
        f"{noise!r} is not noise: use Normal, Laplace, Uniform, Mixture, Samples, Discrete, "
        "or a frozen scipy.stats distribution such as scipy.stats.t(4)"
    )
