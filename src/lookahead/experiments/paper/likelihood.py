"""How close a backend comes to the true predictive likelihood, and how long it takes."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lookahead.experiments.paper.methods import Method, model_of
from lookahead.experiments.paper.system import TABLE_SETTING, Setting, drift, reading
from lookahead.experiments.paper.truth import true_likelihood

ALL_INSTANCES = 61 * 8 * 15
BATCH = 1000
# The absolute errors at which their distribution function is reported.
ERROR_GRID = np.logspace(-6, 0, 61)


class Instances(NamedTuple):
    x: np.ndarray
    k: np.ndarray
    z: np.ndarray
    truth: np.ndarray


@dataclass(frozen=True)
class LikelihoodTask:
    """`repeats` applies to a random method. `detailed` adds the error of each instance to the result."""

    setting: Setting
    method: Method
    instances: int = ALL_INSTANCES
    repeats: int = 1
    seed: int = 0
    detailed: bool = False


@lru_cache(maxsize=4)
def instances(setting: Setting, count: int = ALL_INSTANCES) -> Instances:
    """The paper's grid of k, x and offset of z, or a fixed random part of it."""
    offsets = [-1, -0.5, -0.1, -0.05, 0.05, 0.1, 0.5, 1]
    grid = np.meshgrid(np.arange(1, 16), np.linspace(-30, 30, 61), offsets, indexing="ij")
    chosen = np.sort(np.random.default_rng(0).permutation(ALL_INSTANCES)[:count])
    k, x, offset = (axis.ravel()[chosen] for axis in grid)
    z = reading(drift(x, k)) - offset
    return Instances(x, k, z, true_likelihood(setting, x, k, z))


def score_likelihood(task: LikelihoodTask) -> dict[str, Any]:
    """Mean absolute error and share of false zeros in each repeat, and the errors' distribution."""
    truth = instances(task.setting, task.instances).truth
    estimates = _estimates(task)
    errors = np.abs(estimates - truth)
    result = {"errors": errors.mean(axis=1), "false_zeros": (estimates[:, truth > 0] == 0).mean(axis=1)}
    if task.detailed:
        result["ecdf"] = np.searchsorted(np.sort(errors, axis=None), ERROR_GRID, side="right") / errors.size
        result["instance_errors"] = np.sqrt(np.mean(errors**2, axis=0))
    return result


def _estimates(task: LikelihoodTask) -> np.ndarray:
    """(repeats, instances). Fresh draws differ between particles, so copies of a state are its repeats."""
    cases = instances(task.setting, task.instances)
    likelihood = task.method.backend().bind(model_of(task.setting), None)
    copies = task.repeats if task.method.name == "monte_carlo" else 1
    passes = task.repeats // copies if task.method.is_random else 1
    states = np.repeat(cases.x[:, None, None], copies, axis=1)
    seeds = np.random.default_rng([task.seed, task.method.size]).integers(2**62, size=(passes, len(states)))
    calls = list(zip(states, cases.z[:, None], cases.k.tolist(), strict=True))
    return np.vstack(
        [
            np.transpose([likelihood(x, z, k=k, seed=s) for (x, z, k), s in zip(calls, row, strict=True)])
            for row in seeds.tolist()
        ]
    )


def likelihood_seconds(methods: Sequence[Method], rounds: int = 5) -> dict[Method, float]:
    """CPU seconds for one likelihood in a batch of 1000, as the median of rounds that take turns.

    A batch is a cloud of particles around one of Table I's instances, so a backend that skips hopeless
    particles gains nothing that it would not gain where its error is measured.
    """
    timers = {method: _timer(method) for method in methods}
    samples = [[timer() for timer in timers.values()] for _ in range(rounds)]
    return dict(zip(timers, np.median(samples, axis=0).tolist(), strict=True))


def _timer(method: Method) -> Callable[[], float]:
    cases = instances(TABLE_SETTING, 32)
    cloud = np.random.default_rng(0).uniform(-0.5, 0.5, (BATCH, 1))
    calls = [(x + cloud, np.array([z]), int(k)) for x, z, k in zip(cases.x, cases.z, cases.k, strict=True)]
    likelihood = method.backend().bind(model_of(TABLE_SETTING), None)

    def seconds(chosen: list[tuple[np.ndarray, np.ndarray, int]]) -> float:
        started = time.thread_time()
        for seed, (states, z, k) in enumerate(chosen):
            likelihood(states, z, k=k, seed=seed)
        return (time.thread_time() - started) / len(chosen)

    likelihood(cloud[:1], calls[0][1])  # Compiles.
    count = max(1, round(0.03 / max(seconds(calls[:1]), 1e-5)))
    if not method.is_random:  # Its time may depend on the instance, so it meets them all equally often.
        count += -count % len(calls)
    chosen = [calls[index % len(calls)] for index in range(count)]
    return lambda: seconds(chosen) / BATCH
