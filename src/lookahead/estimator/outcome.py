"""What an estimator gives back: an outcome for each measurement, and the pose at any moment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lookahead.filter.estimate import Estimate
from lookahead.models.planar import PLANAR_AXES, Planar

UNESTIMATED = 1e6  # the variance of an axis that the state lacks: zero would claim that it is exact
_GUESSED_YAW_VARIANCE = 0.25


@dataclass(slots=True)
class Outcome:
    """The estimate after one measurement."""

    time: float | None  # None if the measurement was only counted
    k: int
    estimate: Estimate
    input: str
    source: str  # the beacon, or the model's sensor
    observed: bool = True  # False: the reading was missing or said nothing, so the state only moved
    residual: tuple[float, ...] = ()  # the reading less its prediction; NaN for a missing component
    seconds: float = 0.0  # spent since the outcome before it, on odometry and rewinding too
    revised: bool = False  # given before, and computed again after a late message
    fits: bool = True
    outlier: bool = False  # a component was not weighed, as it is wild or distrusted
    distrusted: Sequence[str] = ()  # the names of those of its components that are
    missing: int = 0  # components
    lost: bool = False
    is_blind: bool = False  # a scan had too few returns to use, or the odometry keeps jumping
    moves: int = 0  # on the tape so far, if there is one: the next record holds this moment's belief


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
    map_to_odom: Planar | None = None  # None too while the heading is a guess
    odometry: Planar | None = None  # the pose in the odometry's frame
    z_variance: float = UNESTIMATED
    velocity_covariance: NDArray[np.float64] | None = None  # (3, 3), if the state holds the velocity
    yaw_rate_bias: float = 0.0  # what `velocity` was corrected by

    @property
    def has_heading(self) -> bool:
        return bool(self.covariance[2, 2] <= _GUESSED_YAW_VARIANCE)

    def covariance_6x6(self) -> list[float]:
        return spatial_covariance(self.covariance, self.z_variance)


def spatial_covariance(planar: NDArray[np.float64], z_variance: float = UNESTIMATED) -> list[float]:
    """A message's 36 entries, from those (3, 3) of x, y and yaw."""
    full = np.diag([0.0, 0.0, z_variance, UNESTIMATED, UNESTIMATED, 0.0])
    full[np.ix_(PLANAR_AXES, PLANAR_AXES)] = planar
    return list(full.ravel().tolist())
