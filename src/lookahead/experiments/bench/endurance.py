"""Whether memory and step time stay flat over a million steps."""

from __future__ import annotations

import mmap
import multiprocessing
import sys
import time
from pathlib import Path
from typing import Any

from lookahead.experiments.bench.our_filters import build_filter
from lookahead.experiments.bench.track import simulated_observations
from lookahead.experiments.paper.methods import OPTIMAL
from lookahead.experiments.paper.tables import Table

PARTICLES = 100


def bench_endurance(quick: bool) -> list[Table]:
    # In a new process, since a leak could hide in the memory that other sections have freed.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        rows = pool.apply(_long_run, [10_000 if quick else 1_000_000])
    note = f"`{OPTIMAL}` with {PARTICLES} particles, in a process of its own."
    return [Table("endurance", rows, "A long run", note)]


def _long_run(steps: int) -> list[dict[str, Any]]:
    observations, pf = simulated_observations(steps)[:, None], build_filter(OPTIMAL, PARTICLES)
    rows = []
    for end in (steps // 100, steps // 10, steps // 2, steps):
        started, first = time.perf_counter(), pf.k
        for index in range(first, end):
            pf.step(observations[index])
        rows.append(
            {
                "steps": end,
                "µs a step": (time.perf_counter() - started) / (end - first) * 1e6,
                "resident KiB": _resident_kibibytes(),
                "Python's memory blocks": sys.getallocatedblocks(),
                "resets": pf.resets,
            }
        )
    return rows


def _resident_kibibytes() -> int | None:
    path = Path("/proc/self/statm")
    return int(path.read_text().split()[1]) * mmap.PAGESIZE // 1024 if path.exists() else None
