"""Particle filters with predictive lookahead. docs/library.md lists the public names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lookahead.arithmetic.distribution import Distribution
    from lookahead.errors import LookaheadError, ModelError
    from lookahead.filter import ParticleFilter
    from lookahead.filter.estimate import Estimate
    from lookahead.filter.fit import fit
    from lookahead.filter.predictive import predictive_likelihood
    from lookahead.filter.run import Track
    from lookahead.grid import Grid
    from lookahead.model import Likelihood, Model, Motion, Sensor
    from lookahead.noise import Discrete, Laplace, Mixture, Normal, Samples, Uniform
    from lookahead.vectors import MultivariateNormal

__all__ = [
    "Discrete",
    "Distribution",
    "Estimate",
    "Grid",
    "Laplace",
    "Likelihood",
    "LookaheadError",
    "Mixture",
    "Model",
    "ModelError",
    "Motion",
    "MultivariateNormal",
    "Normal",
    "ParticleFilter",
    "Samples",
    "Sensor",
    "Track",
    "Uniform",
    "fit",
    "predictive_likelihood",
]

_HOMES = (
    "errors",
    "noise",
    "vectors",
    "arithmetic.distribution",
    "grid",
    "model",
    "filter.estimate",
    "filter.fit",  # before its package, in which `fit` is the module
    "filter",
    "filter.run",
    "filter.predictive",
)


def __getattr__(name: str) -> Any:
    # On first use, so that a command which filters nothing does not wait for numba.
    for home in _HOMES if name in __all__ else ():
        if value := getattr(import_module(f"lookahead.{home}"), name, None):
            return globals().setdefault(name, value)
    raise AttributeError(f"module 'lookahead' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
