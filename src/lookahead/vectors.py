"""Noise of several correlated values. Everything below the model sees independent standard normal sources."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lookahead.arguments import as_floats, covariance_root
from lookahead.errors import LookaheadError
from lookahead.noise import Noise, Normal, as_noise


class MultivariateNormal:
    """In a list of noise it takes as many places as it has components. In a prior, its key is their names."""

    def __init__(self, mean: Any, covariance: Any) -> None:
        self.mean = np.atleast_1d(as_floats("mean", mean)).copy()
        if self.mean.ndim != 1 or not len(self.mean) or not np.isfinite(self.mean).all():
            raise LookaheadError("the mean of a MultivariateNormal must be a flat list of finite numbers")
        self.covariance = np.atleast_2d(as_floats("covariance", covariance)).copy()
        self._root = covariance_root(self.covariance, len(self.mean))
        # A triangular root keeps the graph sparse. A singular covariance has none, and needs fewer sources.
        lengths = np.linalg.norm(self._root / np.sqrt(self.covariance.diagonal() + 1e-300)[:, None], axis=0)
        self._root = (
            np.linalg.cholesky(self.covariance) if lengths.min() > 1e-6 else self._root[:, lengths > 1e-6]
        )

    def __repr__(self) -> str:
        return f"MultivariateNormal({self.mean.tolist()}, {self.covariance.tolist()})"

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, d)"""
        return self.mean + rng.standard_normal((count, self._root.shape[1])) @ self._root.T


def as_vector_or_noise(noise: Any) -> MultivariateNormal | Noise:
    if type(noise).__name__ == "multivariate_normal_frozen":  # scipy's, whose class is private
        return MultivariateNormal(noise.mean, noise.cov)
    return noise if isinstance(noise, MultivariateNormal) else as_noise(noise)


def with_scalar_sources(function: Callable[..., Any], noise: Sequence[Any]) -> tuple[Any, tuple[Noise, ...]]:
    """The function as one of independent sources, and those."""
    declared = [as_vector_or_noise(each) for each in noise]
    groups = [
        [each] if isinstance(each, Noise) else [Normal(0, 1)] * each._root.shape[1] for each in declared
    ]
    sources = tuple(source for group in groups for source in group)
    return (
        function if all(isinstance(each, Noise) for each in declared) else _Mixing(function, declared)
    ), sources


class _Mixing:
    def __init__(self, function: Callable[..., Any], declared: Sequence[MultivariateNormal | Noise]) -> None:
        self._function, self._declared = function, declared
        self.__name__ = getattr(function, "__name__", None) or repr(function)

    def __call__(self, x: Any, sources: Any, step: Any) -> Any:
        values, start = [], 0
        for each in self._declared:
            count = 1 if isinstance(each, Noise) else each._root.shape[1]
            own, start = sources[start : start + count], start + count
            values.append(own if isinstance(each, Noise) else each.mean + each._root @ own)
        return self._function(x, np.concatenate(values), step)
