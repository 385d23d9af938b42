"""How step time and memory go with the particle count and the threads."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np

from lookahead.experiments.bench.our_filters import build_filter
from lookahead.experiments.bench.track import simulated_observations
from lookahead.experiments.paper.methods import BOOTSTRAP, OPTIMAL, Method, uxhw
from lookahead.experiments.paper.tables import Table
from lookahead.filter import ParticleFilter
from lookahead.native.cores import usable_cores

METHODS = (BOOTSTRAP, uxhw(8), OPTIMAL)
REPEATS = 3


def bench_scaling(quick: bool) -> list[Table]:
    counts = (1000, 10_000) if quick else (1000, 10_000, 100_000, 1_000_000)
    rows = []
    for method in METHODS:
        for particles in counts:
            steps = max(100, min(5000, (10**6 if quick else 10**8) // particles))
            observations = simulated_observations(steps)
            runs = [_step_seconds(build_filter(method, particles), observations) for _ in range(REPEATS)]
            median, p99, worst = np.percentile(runs, [50, 99, 100]) * 1e6
            own_median, own_p99 = np.percentile(np.min(runs, axis=0), [50, 99])
            rows.append(
                {
                    "filter": str(method),
                    "particles": particles,
                    "steps": steps,
                    "p50, µs": median,
                    "p99, µs": p99,
                    "worst, µs": worst,
                    "p99 / p50": p99 / median,
                    "p99 / p50, each step's best": own_p99 / own_median,
                    "ns a particle": 1000 * median / particles,
                    "bytes a particle": _peak_bytes(method, particles) / particles,
                }
            )
    note = (
        f"Wall time on one thread, over {REPEATS} runs with one seed. Each step's best of those leaves out "
        "what else the machine did. Memory is the peak of all allocations, by tracemalloc."
    )
    return [Table("scaling", rows, "Step time and memory", note), _threads(counts[1:])]


def _threads(counts: tuple[int, ...]) -> Table:
    threads = max(usable_cores(), 2)
    rows = []
    for method in METHODS:
        for particles in counts:
            observations = simulated_observations(max(20, 10**6 // particles))
            one, many = (build_filter(method, particles, threads=count) for count in (1, threads))
            alone, together = (np.median(_step_seconds(pf, observations)) for pf in (one, many))
            same = np.array_equal(one.states, many.states) and np.array_equal(one.weights, many.weights)
            rows.append(
                {
                    "filter": str(method),
                    "particles": particles,
                    "speed-up": alone / together,
                    "same result": same,
                }
            )
    return Table("threads", rows, f"{threads} threads against one")


def _step_seconds(pf: ParticleFilter, observations: np.ndarray) -> np.ndarray:
    stamps = np.full(len(observations) + 1, time.perf_counter())
    for index, z in enumerate(observations[:, None], start=1):
        pf.step(z)
        stamps[index] = time.perf_counter()
    return np.diff(stamps)


def _peak_bytes(method: Method, particles: int) -> int:
    observations = simulated_observations(5)
    tracemalloc.start()
    try:
        _step_seconds(build_filter(method, particles), observations)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
