"""Times a batch on a real coprocessor process against the same batch in process."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lookahead.backends.device import Device
from lookahead.backends.uxhw.program import program_of
from lookahead.errors import LookaheadError
from lookahead.model import view_of
from lookahead.models.gss import gss
from lookahead.ros import processes
from lookahead.ros.coprocessor.client import CoprocessorClient
from lookahead.ros.direct import Waiter
from lookahead.ros.local_node import local_node

_BATCHES = (100, 1000, 10_000)
_PATIENCE_SECONDS = 60.0


def measure_round_trip(repeats: int = 200) -> list[dict[str, float]]:
    """A row for each batch size, on GSS at size 8. Times are medians unless named otherwise."""
    with local_node("round_trip") as (node, environment):
        command = processes.node_command("coprocessor", processes.QUIET)
        device = processes.start(command, environment, stdout=sys.__stderr__)
        try:
            return _measure(CoprocessorClient(node, Waiter(node.context), _PATIENCE_SECONDS), repeats)
        finally:
            processes.stop([device])


def _measure(client: CoprocessorClient, repeats: int) -> list[dict[str, float]]:
    program = program_of(view_of(gss(), None), 8)
    local = Device(program)
    client.load(program)
    started = time.monotonic()
    while client.worth_waiting_for(started, _PATIENCE_SECONDS):
        client.maintain()
        time.sleep(0.05)
    rows = []
    for count in _BATCHES:
        batch = np.linspace(-30, 30, count)[:, None], np.array([1.0, 1.0]), np.array([4.2])
        there = _microseconds(partial(client.evaluate, program, *batch), repeats)
        if not client.ready:
            raise LookaheadError(f"no round trip to measure, {client.status()[1]}")
        rows.append(
            {
                "particles": count,
                "in_process_us": float(np.median(_microseconds(partial(local.evaluate, *batch), repeats))),
                "round_trip_us": float(np.median(there)),
                "round_trip_p99_us": float(np.quantile(there, 0.99)),
            }
        )
    return rows


def _microseconds(action: Callable[[], Any], repeats: int) -> list[float]:
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append((time.perf_counter() - started) * 1e6)
    return times[1:]  # the first may compile
