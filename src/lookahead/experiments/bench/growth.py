"""Whether the time and the memory of a batch job grow in proportion to it."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from lookahead.experiments.bench.our_filters import build_filter
from lookahead.experiments.bench.track import simulated_observations
from lookahead.experiments.paper.methods import OPTIMAL
from lookahead.experiments.paper.tables import Table
from lookahead.filter import ParticleFilter
from lookahead.maps.locator import Locator
from lookahead.maps.occupancy import OccupancyMap
from lookahead.model import Model, Motion, Sensor
from lookahead.noise import Normal

FACTOR = 10
_ROOM = 100  # cells a side

Job = Callable[[], object]


def bench_growth(quick: bool) -> list[Table]:
    jobs: dict[str, tuple[Callable[[int], Job], int]] = {
        "`run`, steps": (partial(_points, False), 20_000),
        "smoothing points, steps": (partial(_points, True), 2000),
        "smoothing Gaussians, steps": (_gaussians, 50_000),
        "a lidar map, cells": (_map, 4_000_000),
    }
    rows = []
    for name, (prepare, usual) in jobs.items():
        size = usual // 100 if quick else usual
        prepare(usual // 100)()  # Compiles.
        (seconds, peak), (long_seconds, long_peak) = _costs(prepare, size), _costs(prepare, FACTOR * size)
        rows.append(
            {
                "job": name,
                "size": size,
                "s": seconds,
                "MB": peak / 1e6,
                f"time at {FACTOR} times the size": long_seconds / seconds,
                f"memory at {FACTOR} times the size": long_peak / peak,
            }
        )
    note = "CPU time, as the best of three. Memory is the peak of all allocations, by tracemalloc."
    return [Table("growth", rows, "Longer logs and larger maps", note)]


def _costs(prepare: Callable[[int], Job], size: int) -> tuple[float, int]:
    seconds = []
    for _ in range(3):
        job, started = prepare(size), time.process_time()
        job()
        seconds.append(time.process_time() - started)
    job = prepare(size)
    tracemalloc.start()
    try:
        job()
        return min(seconds), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _points(smooth: bool, steps: int) -> Job:
    return partial(build_filter(OPTIMAL, 100).run, simulated_observations(steps), smooth=smooth)


def _gaussians(steps: int) -> Job:
    """A random walk, seen through noise."""
    model = Model(
        {"x": Normal()},
        Motion(lambda x, v, step: x + v, [Normal()]),
        {"z": Sensor(lambda x, n, step: x + n, [Normal()])},
    )
    moves, errors = np.random.default_rng(0).normal(size=(2, steps))
    return partial(ParticleFilter(model, proposal="kalman").run, np.cumsum(moves) + errors, smooth=True)


def _map(count: int) -> Job:
    """Square rooms."""
    cells = np.zeros((math.isqrt(count),) * 2, dtype=np.int8)
    cells[::_ROOM] = cells[:, ::_ROOM] = 100
    return partial(Locator().set_map, OccupancyMap(cells, 0.05, (0.0, 0.0, 0.0)))
