"""What a message's covariance means: zero is unknown, huge is no information, and the rest must be valid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.models.events import Dropped

NO_INFORMATION = 1e12  # a variance from here on
_LEAST_VARIANCE = 1e-12  # below this, in either direction, is a zero after rounding
_TOLERANCE = 1e-4  # of a correlation: covariances pass through float32 and through text


def usable_variance(variance: float, deviation: float) -> float:
    """`deviation` is the configured noise, which stands in for an unknown variance."""
    if not variance >= -_LEAST_VARIANCE:
        raise Dropped("invalid covariance", f"a variance is {variance:g}")
    return deviation * deviation if variance < _LEAST_VARIANCE else min(variance, NO_INFORMATION)


def usable_covariance(covariance: Any, deviations: Sequence[float]) -> NDArray[np.float64]:
    """A positive definite matrix with a row for each of the configured `deviations`."""
    size = len(deviations)
    given = np.zeros((size, size)) if covariance is None else np.array(covariance, dtype=float)
    if given.size != size * size:
        raise Dropped("wrong length", f"the covariance has {given.size} entries, not {size * size}")
    given = given.reshape(size, size)
    variances = np.array(list(map(usable_variance, given.diagonal().tolist(), deviations)))
    scale = np.sqrt(np.outer(variances, variances))
    informative = variances < NO_INFORMATION
    with np.errstate(over="ignore"):
        correlation = np.where(np.outer(informative, informative), given / scale, 0.0)
    np.fill_diagonal(correlation, 1.0)
    if np.isnan(given).any() or np.abs(correlation).max() > 1 + _TOLERANCE:
        raise Dropped("invalid covariance", "it holds NaN, or a correlation beyond 1")
    if np.abs(correlation - correlation.T).max() > _TOLERANCE:
        raise Dropped("invalid covariance", "it is not symmetric")
    correlation = (correlation + correlation.T) / 2
    if (least := np.linalg.eigvalsh(correlation)[0]) < -_TOLERANCE:
        raise Dropped("invalid covariance", "it is not positive semi-definite")
    if least < _TOLERANCE:
        correlation += 2 * _TOLERANCE * np.eye(size)
    return correlation * scale
