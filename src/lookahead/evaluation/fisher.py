"""Fisher scoring: the quick way to the best noise levels, where a filter's evidence is free of randomness.

The products of the readings' own slopes give the curvature (Berndt, Hall, Hall and Hausman), so a Newton step
costs one run for each level. The steps are in variances, which trade against each other along straight lines.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from lookahead.filter.maximum import ONE_SIDED, UNDETERMINED, Maximum

Fits = Callable[[np.ndarray], np.ndarray]  # from the levels' logarithms to each reading's log fit

_PROBE, _FAINT = 0.4, 0.08  # squared lengths of a probe, in standard errors: that aimed at, and the least
_NEGLIGIBLE = 0.2  # of a probe: a variance is not lowered beyond this
_MOST_CHANGE = 10.0  # of a variance, in one step
_GAIN_AT_TOP, _ROUGHNESS = 0.1, 4.0  # a promised gain that ends the search; one that may fail to come
_STEPS = 20
_JUMPS = 6  # the largest changes of single readings, which are not taken in full


def scored_maximum(fits_at: Fits, point: np.ndarray, bounds: np.ndarray) -> tuple[Maximum, bool]:
    """Within `bounds` (2, n). Also whether it has converged; if not, the point is the best so far."""
    least, most = np.exp(2 * bounds)
    variances, fits = np.exp(2 * point), fits_at(point)
    probes = variances / 8

    def at(variances: np.ndarray) -> np.ndarray:
        found = fits_at(np.log(np.clip(variances, least, most)) / 2)
        return found if found.shape == fits.shape else np.full(len(fits), -math.inf)

    for _ in range(_STEPS if np.isfinite(fits).all() else 0):
        probed = [_probe(at, variances, fits, axis, probes[axis], most[axis]) for axis in range(len(point))]
        probes, changes = np.array([probe for probe, _ in probed]), np.array([each for _, each in probed])
        if not (np.isfinite(changes).all() and probes.all()):
            break
        # A reading that jumps, as when it is left out, says nothing of slope or curvature.
        usual = np.sort(np.abs(changes))[:, -_JUMPS:].min(axis=1, keepdims=True)
        gentle = np.clip(changes, -2 * usual, 2 * usual)
        information = gentle @ gentle.T + 1e-6 * np.eye(len(point))
        is_felt = information.diagonal() >= _FAINT
        slope = (gentle.sum(axis=1) + information.diagonal() / 2) * is_felt
        floor = np.maximum(least, np.minimum(variances, _NEGLIGIBLE * probes))
        low = np.maximum(variances / _MOST_CHANGE, floor)
        high = np.minimum(np.maximum(variances * _MOST_CHANGE, variances + _MOST_CHANGE * probes), most)
        root = np.linalg.cholesky(information)
        limits = (low - variances) / probes, (high - variances) / probes
        step = lsq_linear(root.T, np.linalg.solve(root, slope), limits, "bvls").x * is_felt
        gain, target = slope @ step - step @ information @ step / 2, variances + step * probes
        better = None if gain < _GAIN_AT_TOP else _along(at, variances, fits, target, gain, (floor, most))
        if better is None:
            if gain > _ROUGHNESS + np.abs(changes - gentle).sum(axis=1).max():
                break
            variances = target if gain < _GAIN_AT_TOP else variances
            return _maximum(variances, probes, information, float(fits.sum())), True
        variances, fits = better
        probes = probes * np.sqrt(_PROBE / information.diagonal()) ** is_felt
    return Maximum(np.log(variances) / 2, np.full(len(point), math.inf), {}, float(fits.sum()), 0.0), False


def _probe(
    at: Fits, variances: np.ndarray, fits: np.ndarray, axis: int, probe: float, most: float
) -> tuple[float, np.ndarray]:
    """A rise of one variance that is large enough to be felt, if any is, and what it does to each fit."""
    room = most - variances[axis]
    while True:
        probe = min(probe, room)
        change = at(variances + probe * np.eye(len(variances))[axis]) - fits
        if not (size := float(change @ change)) < _FAINT or probe == room:
            return probe, change
        probe *= math.sqrt(_PROBE / max(size, 1e-5))


def _along(
    at: Fits,
    variances: np.ndarray,
    fits: np.ndarray,
    target: np.ndarray,
    gain: float,
    limits: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Better variances towards the target, and their fits. Scoring's own steps are often too short."""
    for share in (1, 1 / 2, 1 / 4):
        best = variances + share * (target - variances)
        if (best_fits := at(best)).sum() > fits.sum():
            break
    else:
        return None
    least, most = limits
    while share >= 1 and best_fits.sum() - fits.sum() > 1.3 * gain:
        share *= 2
        further = np.clip(
            variances + share * (target - variances), np.maximum(least, best / _MOST_CHANGE), most
        )
        if not (found := at(further)).sum() > best_fits.sum() + _GAIN_AT_TOP:
            break
        best, best_fits = further, found
    return best, best_fits


def _maximum(variances: np.ndarray, probes: np.ndarray, information: np.ndarray, height: float) -> Maximum:
    """A variance that is within a standard error of 0 is in doubt. The others' errors take it as known."""
    errors = np.full(len(variances), math.inf)
    is_felt = information.diagonal() >= _FAINT
    free = is_felt & (variances > probes / np.sqrt(information.diagonal()))
    errors[free] = np.sqrt(np.linalg.inv(information[np.ix_(free, free)]).diagonal())
    errors *= probes / variances
    errors[errors > 1] = math.inf
    doubts = {
        axis: ONE_SIDED if is_felt[axis] and not free[axis] else UNDETERMINED
        for axis in np.flatnonzero(np.isinf(errors)).tolist()
    }
    return Maximum(np.log(variances) / 2, errors / 2, doubts, height, 0.0)
