"""From the filter's settings to a `ParticleFilter`. A backend takes the settings under its own name."""

from typing import Any

from lookahead.backends import BACKENDS, Coprocessor
from lookahead.estimator.particle_count import ParticleCount
from lookahead.filter import ParticleFilter
from lookahead.filter.particle_filter import for_points, quieted
from lookahead.model import Model
from lookahead.settings.schema import SettingError, Settings


def build_filter(
    model: Model, settings: Settings, coprocessor: Any = None, points_only: bool = False
) -> ParticleFilter:
    """Without a `coprocessor` client, that backend computes the same numbers in process."""
    backend, proposal = _backend(settings, coprocessor), settings["proposal"]
    if proposal == "kalman" and (points_only or backend != "auto"):
        raise SettingError("proposal: kalman takes no lidar, and needs filter and backend at auto")
    pf = ParticleFilter(
        model,
        particles=ParticleCount(settings, model).most,
        backend=backend,
        proposal=proposal,
        seed=_unless_automatic(settings["random_seed"]),
        resampling=settings["resampling"],
        resample_below=_unless_automatic(settings["resample_below"]),
        uniform_share=_unless_automatic(settings["uniform_share"]),
        transition_share=settings["transition_share"],
        threads=settings["threads"],
    )
    return quieted(for_points(pf) if points_only else pf)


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
