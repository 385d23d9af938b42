"""What an estimator gives back: a step for each measurement, and the pose at any moment."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lookahead.filter.estimate import Estimate
from lookahead.models.planar import PLANAR_AXES, Planar


@dataclass(slots=True)
class Step:
    """The estimate after one measurement."""

    time: float | None  # None if the measurement was only counted
    k: int
    estimate: Estimate
    input: str
    source: str  # the beacon, or the model's sensor
    observed: bool = True  # False: the reading was missing or said nothing, so the state only moved
    miss: tuple[float, ...] | Callable[[], tuple[float, ...]] = ()  # the residual, or the way to it
    seconds: float = 0.0  # spent computing
    revised: bool = False  # given before, and computed again after a late message
    fits: bool = True
    outlier: bool = False  # too wild to weigh

    @property
    def residual(self) -> tuple[float, ...]:
        """The reading less its prediction. For most models it is computed here, as a live node never asks."""
        return self.miss() if callable(self.miss) else self.miss


@dataclass(frozen=True, slots=True)
class Pose:
    """The heaviest mode's pose. `covariance` (3, 3) is that of x, y and yaw over all the particles."""

    time: float
    x: float
    y: float
    z: float
    yaw: float
    covariance: NDArray[np.float64]
    velocity: Planar  # forward, left, yaw rate
    map_to_odom: Planar | None = None

    def covariance_6x6(self) -> list[float]:
        full = np.zeros((6, 6))
        full[np.ix_(PLANAR_AXES, PLANAR_AXES)] = self.covariance
        return list(full.ravel().tolist())
