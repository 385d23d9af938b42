"""Exact answers for the Gordon-Salmond-Smith system: its predictive likelihood, and its posterior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.experiments.paper.system import (
    FILTER_SETTING,
    PRIOR_STD,
    Setting,
    breaks,
    density,
    drift,
    magnitude,
    reading,
)

# On a simulated track, doubling them moves no posterior mean by as much as 1e-8.
_PANELS = 16


class Posterior(NamedTuple):
    """One entry for each step; `log_evidence` is the running total."""

    mean: np.ndarray
    std: np.ndarray
    log_evidence: np.ndarray


def true_likelihood(setting: Setting, x: np.ndarray, k: np.ndarray, z: np.ndarray) -> np.ndarray:
    """p(z_k = z given x_{k-1} = x) for arrays (n,): Gauss-Legendre, broken wherever either noise breaks."""
    centre, z = drift(x, k)[:, None], z[:, None]
    moved = centre + breaks(setting.transition_noise, setting.transition_scale)
    sensed = magnitude(z - breaks(setting.observation_noise, setting.observation_scale))
    states, weights = _gauss_legendre(np.sort(np.hstack([moved, sensed, -sensed])), order=10)
    weights *= density(setting.transition_noise, setting.transition_scale, states - centre)
    weights *= density(setting.observation_noise, setting.observation_scale, z - reading(states))
    return weights.sum(axis=1)


def exact_filter(observations: np.ndarray) -> Posterior:
    """A point-mass filter for `FILTER_SETTING`, on the two intervals that each observation allows."""
    setting = FILTER_SETTING
    states, weights = _gauss_legendre(np.linspace(-8, 8, 16 * _PANELS + 1) * PRIOR_STD, order=4)
    weights *= density("gaussian", PRIOR_STD, states)
    rows = []
    for k, z in enumerate(observations, start=1):
        centres, previous = drift(states, k), weights
        ends = magnitude(z + np.array([-0.5, 0.5]) * setting.observation_scale)
        half, widths = _gauss_legendre(np.linspace(ends[0], ends[1], _PANELS + 1), order=4)
        states = np.concatenate([-half, half])
        moves = density(setting.transition_noise, setting.transition_scale, states[:, None] - centres)
        weights = (
            np.concatenate([widths, widths]) / setting.observation_scale * (moves * previous).sum(axis=1)
        )
        evidence = weights.sum()
        if not evidence > 0:
            raise LookaheadError(f"observation {k} ({z}) is impossible for the gss model at its defaults")
        weights /= evidence
        mean = np.sum(weights * states)
        rows.append((mean, np.sqrt(np.sum(weights * (states - mean) ** 2)), np.log(evidence)))
    means, stds, fits = np.array(rows).T
    return Posterior(means, stds, np.cumsum(fits))


def _gauss_legendre(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights (..., (n - 1) * order) on the pieces between rising edges (..., n)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    radii = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + radii * (1 + nodes)).reshape(shape), (radii * weights).reshape(shape)
