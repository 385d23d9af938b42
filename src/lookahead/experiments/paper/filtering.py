"""The paper's filter trials. Every filter meets the same tracks, so that differences are paired."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from lookahead.experiments.paper.methods import Method, model_of
from lookahead.experiments.paper.system import FILTER_SETTING, simulate
from lookahead.experiments.paper.truth import exact_filter
from lookahead.filter import ParticleFilter
from lookahead.filter.particle_filter import quieted
from lookahead.filter.particles import ESS

STEPS = 100
EXACT = Method("exact")


@dataclass(frozen=True)
class FilterTask:
    method: Method
    particles: int
    trials: int
    seed: int = 0


def score_filter(task: FilterTask) -> dict[str, np.ndarray]:
    """For each trial: RMSE, RMS distance from the exact posterior mean, mean ESS and share of resets."""
    rows = []
    for trial in range(task.trials):
        states, observations, exact = _track(task.seed, trial)
        means, ess, resets = (exact, 1.0, 0.0) if task.method == EXACT else _run(task, trial, observations)
        rows.append([_rms(means - states), _rms(means - exact), ess, resets])
    return dict(zip(("rmse", "distance", "ess", "resets"), np.transpose(rows), strict=True))


def _run(task: FilterTask, trial: int, observations: np.ndarray) -> tuple[np.ndarray, float, float]:
    # Seeds differ between filters: the 16 comparisons must not share their luck.
    entropy = [task.seed, trial, task.particles, *str(task.method).encode()]
    pf = ParticleFilter(
        model_of(FILTER_SETTING),
        particles=task.particles,
        backend=task.method.backend(),
        proposal=task.method.proposal,
        seed=int(np.random.SeedSequence(entropy).generate_state(1)[0]),
        resample_below=1.0,
        uniform_share=0.0,
    )
    quieted(pf)
    # The paper's ESS is that of the final weights, whatever the first stage did.
    steps = [(pf.step(z), pf._results.item(ESS)) for z in observations[:, None]]
    means, ess, resets = np.transpose([(each.mean[0], ess, each.was_reset) for each, ess in steps])
    # A reset leaves equal weights, but no particle explained the observation: that is no effective sample.
    return means, float(np.mean(ess * (1 - resets))), float(resets.mean())


@cache
def _track(seed: int, trial: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    states, observations = simulate(FILTER_SETTING, STEPS, np.random.default_rng([seed, trial]))
    return states, observations, exact_filter(observations).mean


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
