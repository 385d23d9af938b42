"""Between Gaussians and points, in both directions."""

import numpy as np

from lookahead.angles import wrap
from lookahead.gaussians.bank import Bank, packed

_LEAST_POINTS = 6  # for each dimension, on each side of a cut
_DISCRETE_VALUES = 8


def drawn(bank: Bank, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """States and weights. Even a light Gaussian gets a point, and each one's points have its mean."""
    weights, means, covariances = (each[:count] for each in bank.unpacked())
    weights = weights / weights.sum()
    reached = np.round(np.cumsum(weights) * (count - len(weights))).astype(int)
    counts = 1 + np.diff(reached, prepend=0)
    owners, starts = np.repeat(np.arange(len(weights)), counts), np.cumsum(counts) - counts
    white = rng.standard_normal((count, bank.size))
    white -= (np.add.reduceat(white, starts) / counts[:, None])[owners]
    white *= np.sqrt(counts / np.maximum(counts - 1, 1))[owners, None]
    for start, own in zip(starts[counts > 4 * bank.size], counts[counts > 4 * bank.size], strict=True):
        axes, triangle = np.linalg.qr(white[start : start + own])
        white[start : start + own] = axes * (np.sign(triangle.diagonal()) * own**0.5)
    # By way of the correlations, so that components of any scale keep their digits.
    spreads = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))
    scales = np.where(spreads > 0, spreads, 1.0)
    variances, axes = np.linalg.eigh(covariances / scales[:, :, None] / scales[:, None, :])
    roots = (
        spreads[:, :, None] * (axes * np.sqrt(np.maximum(variances, 0))[:, None, :]) @ axes.transpose(0, 2, 1)
    )
    states = means[owners]
    for start, own, root in zip(starts, counts, roots, strict=True):
        states[start : start + own] += white[start : start + own] @ root.T
    for axis in np.flatnonzero(bank.is_angle):
        states[:, axis] = wrap(states[:, axis])
    return states, (weights / counts)[owners]


def condensed(states: np.ndarray, weights: np.ndarray, is_angle: np.ndarray, limit: int) -> np.ndarray:
    """Items with the moments of the points, which are cut in two until each part looks like a Gaussian."""
    angles, waiting = np.flatnonzero(is_angle), [np.flatnonzero(weights > 0)]
    done: list[tuple[float, np.ndarray, np.ndarray]] = []
    while waiting:
        own = waiting.pop(0)
        shares = weights[own] / weights[own].sum()
        anchor = states[own[0]].copy()
        anchor[angles] = np.angle(shares @ np.exp(1j * states[own][:, angles]))
        offsets = states[own] - anchor
        offsets[:, angles] = wrap(offsets[:, angles])
        offsets -= (mean := shares @ offsets)
        covariance = offsets.T * shares @ offsets
        side = _cut(offsets, shares, covariance) if len(done) + len(waiting) + 1 < limit else None
        if side is None:
            mean += anchor
            mean[angles] = wrap(mean[angles])
            done.append((weights[own].sum(), mean, covariance))
        else:
            waiting += [own[side], own[~side]]
    return packed(*map(np.array, zip(*done, strict=True)))


def _cut(offsets: np.ndarray, shares: np.ndarray, covariance: np.ndarray) -> np.ndarray | None:
    """Which points lie on one side, unless their skewness and kurtosis are what chance would give."""
    spreads, count = np.sqrt(covariance.diagonal()), 1 / (shares @ shares)
    for values in offsets.T[np.ptp(offsets, axis=0) > 0]:
        if len(np.unique(values[:64])) <= min(_DISCRETE_VALUES, len(values) // 4) >= len(np.unique(values)):
            return values > values.min()
    scaled = offsets[:, spreads > 0] / spreads[spreads > 0]
    variances, axes = np.linalg.eigh(scaled.T * shares @ scaled)
    white = scaled @ (axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9]))
    size = white.shape[1]
    if not size or count < 2 * _LEAST_POINTS * size:
        return None
    squares = np.sum(white**2, axis=1)
    skew = (shares * squares) @ white / np.sqrt(2 * (size + 2))
    excess, directions = np.linalg.eigh(white.T * (shares * squares) @ white - (size + 2) * np.eye(size))
    excess /= np.sqrt(4 * (size + 5))
    if count * (skew @ skew) < 12 + 2 * size and count * np.max(excess**2) < 12 + 3 * size:
        return None
    direction = skew if skew @ skew > np.max(excess**2) else directions[:, np.abs(excess).argmax()]
    side: np.ndarray = white @ direction > 0
    return side if 1 < side.sum() < len(side) - 1 else None
