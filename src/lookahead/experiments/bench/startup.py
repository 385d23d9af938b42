"""From starting Python to the first estimate, with an empty kernel cache and with a full one."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from lookahead.errors import LookaheadError
from lookahead.experiments.paper.tables import Table

# What a user would write; the benchmark's own imports stay out of the time.
PROGRAM = """
import time
from lookahead import ParticleFilter
from lookahead.backends import UxHw
from lookahead.models.gss import gss
ParticleFilter(gss(), seed=0, {options}).step([4.2])
print(time.process_time(), flush=True)
"""
OPTIONS = {
    "bootstrap": "backend=None, proposal='transition'",
    "uxhw 8": "backend=UxHw(size=8), proposal='transition'",
    "the defaults": "",
}


class _Seconds(NamedTuple):
    wall: float
    cpu: float


def bench_startup(quick: bool) -> list[Table]:
    """Without the kernels that the package was built with is how another numba or processor starts."""
    rows = []
    for name in list(OPTIONS)[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            bare = _first_estimate(OPTIONS[name], cache, LOOKAHEAD_PREBUILT="0")
        with tempfile.TemporaryDirectory() as cache:
            cold = _first_estimate(OPTIONS[name], cache)
            later = [_first_estimate(OPTIONS[name], cache) for _ in range(1 if quick else 3)]
        warm = _Seconds(*map(statistics.median, zip(*later, strict=True)))
        rows.append(
            {
                "filter": name,
                "first run, s": cold.wall,
                "warm cache, s": warm.wall,
                "first over warm, CPU": cold.cpu / warm.cpu,
                "nothing prebuilt, s": bare.wall,
                "nothing prebuilt over warm, CPU": bare.cpu / warm.cpu,
            }
        )
    return [Table("startup", rows, "From starting Python to the first estimate")]


def _first_estimate(options: str, cache: str, **variables: str) -> _Seconds:
    command = [sys.executable, "-c", PROGRAM.format(options=options)]
    environment = {**os.environ, "LOOKAHEAD_CACHE": cache, "NUMBA_CACHE_DIR": cache, **variables}
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        cpu = process.stdout.readline()
        wall = time.perf_counter() - started
    if process.returncode:
        raise LookaheadError("the program whose start was to be timed failed; its error is above")
    return _Seconds(wall, float(cpu))
