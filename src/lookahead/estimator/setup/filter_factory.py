"""From the filter's settings to a `ParticleFilter`. A backend takes the settings under its own name."""

from typing import Any

from lookahead.backends import BACKENDS, Coprocessor
from lookahead.estimator.particle_count import ParticleCount
from lookahead.filter import ParticleFilter
from lookahead.model import Model
from lookahead.settings.schema import SettingError, Settings


def build_filter(model: Model, settings: Settings, coprocessor: Any = None) -> ParticleFilter:
    """Without a `coprocessor` client, that backend computes the same numbers in process."""
    return ParticleFilter(
        model,
        particles=ParticleCount(settings, model).most,
        backend=_backend(settings, coprocessor),
        proposal=settings["proposal"],
        seed=_unless_automatic(settings["random_seed"]),
        resampling=settings["resampling"],
        resample_below=_unless_automatic(settings["resample_below"]),
        uniform_share=_unless_automatic(settings["uniform_share"]),
        transition_share=settings["transition_share"],
        threads=settings["threads"],
    )


def _unless_automatic(value: Any) -> Any:
    return None if value < 0 else value


def _backend(settings: Settings, coprocessor: Any) -> Any:
    kind, name = settings["filter"], settings["backend"]
    if kind == "bootstrap":
        if name != "auto":
            raise SettingError(
                f"filter: bootstrap has no lookahead, so it takes no backend: {name} must be auto"
            )
        return None
    if name == "auto":
        if kind == "auto":
            return "auto"
        name = "quadrature"
    if name == "coprocessor":
        if coprocessor is not None:
            return Coprocessor(coprocessor, **settings.group("uxhw"))
        name = "uxhw"
    return BACKENDS[name](**settings.group(name))
