"""The `beacons` model linearised about an estimate: where the robot is by now, and how well a reading fits.

The filter needs none of this. It serves the pose between measurements, and the checks before weighing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.robot.readings import Reading
from lookahead.models.beacons import RANGE_SCALE, YAW, YAW_RATE_BIAS, X, Y
from lookahead.models.planar import UNKNOWN_YAW_VARIANCE, Planar, compose, wrap

_MISFIT = 3.0  # standard deviations
_WILD = 6.0


class Innovation(NamedTuple):
    residual: tuple[float, ...]
    fits: bool
    wild: bool
    log_fit: float  # by the Gaussian approximation, and no lower than at the border of the wild


def moved_pose(state: Sequence[float], control: Sequence[float]) -> Planar:
    drift = state[YAW_RATE_BIAS] * control[3]
    return compose(
        (state[X], state[Y], state[YAW] - drift / 2), (control[0], control[1], control[2] - drift / 2)
    )


def moved_covariance(
    state: Sequence[float], covariance: NDArray[np.float64], control: Sequence[float], point: Sequence[float]
) -> NDArray[np.float64]:
    """That (3, 3) of the yaw, and of the x and y of the robot's `point` in the map, after the move."""
    east, north = point[0] - state[X], point[1] - state[Y]
    driving, position_noise, yaw_noise = control[3:6]
    jacobian = np.array(
        [[1, 0, -north, 0, north * driving / 2], [0, 1, east, 0, -east * driving / 2], [0, 0, 1, 0, -driving]]
    )
    # An error of heading that builds up along the way also moves its end.
    position_variance = position_noise**2 + yaw_noise**2 * (east**2 + north**2) / 3
    moved = jacobian @ covariance @ jacobian.T + np.diag([position_variance, position_variance, yaw_noise**2])
    if moved[2, 2] > UNKNOWN_YAW_VARIANCE:
        shrink = np.array([1, 1, math.sqrt(UNKNOWN_YAW_VARIANCE / moved[2, 2])])
        moved *= np.outer(shrink, shrink)
    return (moved + moved.T) / 2


def innovation(
    reading: Reading,
    state: Sequence[float],
    covariance: NDArray[np.float64],
    control: Sequence[float],
    outliers: float,
) -> Innovation:
    """`outliers` is how many times wider the model's noise is for a range that is an outlier."""
    sensor = compose(moved_pose(state, control), (reading.mount[0], reading.mount[1], 0.0))
    if reading.covariance is None:
        return _of_range(reading, state, covariance, sensor, control[4], outliers)
    size = len(reading.z)
    residual = (reading.z[0] - sensor[0], reading.z[1] - sensor[1], wrap(reading.z[-1] - sensor[2]))[:size]
    total = moved_covariance(state, covariance, control, sensor)[:size, :size] + reading.covariance
    variances, axes = np.linalg.eigh(total)
    variances = np.maximum(variances, 1e-15 * variances[-1])  # rounding, beside a variance that is huge
    squared = float(((residual @ axes) ** 2 / variances).sum())
    log_fit = -0.5 * (min(squared, _WILD**2) + float(np.log(math.tau * variances).sum()))
    return Innovation(residual, squared < _MISFIT**2 + 2 * (size - 1), squared > _WILD**2, log_fit)


def _of_range(
    reading: Reading,
    state: Sequence[float],
    covariance: NDArray[np.float64],
    antenna: Planar,
    position_noise: float,
    outliers: float,
) -> Innovation:
    beacon_x, beacon_y, height, noise = reading.context[:4]
    east, north = antenna[0] - beacon_x, antenna[1] - beacon_y
    distance = math.hypot(east, north, height)
    east, north = (east / distance, north / distance) if distance else (1.0, 0.0)
    lever = north * (antenna[0] - state[X]) - east * (antenna[1] - state[Y])
    slope = np.array([east, north, lever, distance, 0.0])
    spread = max(float(slope.dot(covariance).dot(slope)), 0.0) + position_noise**2
    residual = reading.z[0] - state[RANGE_SCALE] * distance
    squared, usual, wide = residual**2, spread + noise**2, spread + (outliers * noise) ** 2
    wild = squared > _WILD**2 * wide
    log_fit = -0.5 * min(
        squared / usual + math.log(math.tau * usual),
        min(squared / wide, _WILD**2) + math.log(math.tau * wide),
    )
    return Innovation((residual,), squared < _MISFIT**2 * usual, wild, log_fit)
