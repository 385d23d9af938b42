"""From starting Python to the first estimate, with an empty kernel cache and with a full one."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time

from lookahead.errors import LookaheadError
from lookahead.experiments.paper.tables import Table

# What a user would write; the benchmark's own imports stay out of the time.
PROGRAM = """
from lookahead import ParticleFilter
from lookahead.backends import UxHw
from lookahead.models.gss import gss
print(ParticleFilter(gss(), seed=0, {options}).step([4.2]).mean, flush=True)
"""
OPTIONS = {
    "bootstrap": "backend=None, proposal='transition'",
    "uxhw 8": "backend=UxHw(size=8), proposal='transition'",
    "the defaults": "",
}


def bench_startup(quick: bool) -> list[Table]:
    rows = []
    for name in list(OPTIONS)[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            cold = _first_estimate_seconds(OPTIONS[name], cache)
            warm = [_first_estimate_seconds(OPTIONS[name], cache) for _ in range(1 if quick else 3)]
        rows.append({"filter": name, "first run, s": cold, "warm cache, s": statistics.median(warm)})
    return [Table("startup", rows, "From starting Python to the first estimate")]


def _first_estimate_seconds(options: str, cache: str) -> float:
    command = [sys.executable, "-c", PROGRAM.format(options=options)]
    environment = {**os.environ, "LOOKAHEAD_CACHE": cache, "NUMBA_CACHE_DIR": cache}
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        process.stdout.readline()
        seconds = time.perf_counter() - started
    if process.returncode:
        raise LookaheadError("the program whose start was to be timed failed; its error is above")
    return seconds
