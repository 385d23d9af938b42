"""The estimator's side of the coprocessor's two services, for use in the filter's thread.

Only `evaluate` waits. After any failure the program counts as not loaded, so the filter computes in
process, without waiting, until a load has been answered again.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.backends.device import UxProgram
from lookahead.ros.coprocessor.batch_limits import MAX_BATCH_SECONDS, slice_length
from lookahead.ros.coprocessor.program_message import to_message
from lookahead.ros.direct import DirectClient, Waiter
from lookahead.ros.messages import OK, WARN, doubles
from lookahead_pf.srv import EvaluateBatch, LoadProgram

RETRY_SECONDS = 1.0
_LONGEST_COMPILE_SECONDS = 120.0


@dataclass
class _Program:
    key: str
    request: Any
    seconds_per_state: float | None = None  # None: not loaded
    refused: bool = False
    next_try: float = 0.0


class CoprocessorClient:
    def __init__(self, node: Any, waiter: Waiter, timeout: float) -> None:
        self._logger, self._waiter, self._timeout = node.get_logger(), waiter, timeout
        self._load = DirectClient(node, LoadProgram, "load_program")
        self._evaluate = DirectClient(node, EvaluateBatch, "evaluate_batch")
        self._programs: dict[str, _Program] = {}
        self._loading: _Program | None = None
        self._problem = "not found"
        self._last_heard = -math.inf
        self._totals = {"failures": 0, "device_seconds": 0.0, "device_joules": 0.0}

    @property
    def ready(self) -> bool:
        return not self._missing()

    def worth_waiting_for(self, since: float, patience: float) -> bool:
        """Whether a program is on its way: the coprocessor is compiling, or has been silent only briefly."""
        last_sign = min(max(since, self._last_heard), since + _LONGEST_COMPILE_SECONDS)
        return any(not entry.refused for entry in self._missing()) and time.monotonic() < last_sign + patience

    def status(self) -> tuple[int, str, dict[str, float]]:
        if self.ready:
            return OK, "in use", dict(self._totals)
        return WARN, f"computing in process: the coprocessor is {self._problem}", dict(self._totals)

    def load(self, program: UxProgram) -> None:
        if program.key not in self._programs:
            request = LoadProgram.Request(program=to_message(program))
            self._programs[program.key] = _Program(program.key, request)

    def maintain(self) -> None:
        """Read the answer to a load, and send the next that is due. Call it several times a second."""
        now = time.monotonic()
        if self._loading is not None:
            if (reply := self._load.take()) is not None:
                self._read_load(self._loading, reply)
            elif now < self._loading.next_try:
                return
            self._loading = None
        due = [entry for entry in self._missing() if now >= entry.next_try]
        if due and self._load.is_served() and self._evaluate.is_served():
            self._loading = min(due, key=lambda entry: entry.next_try)
            self._loading.next_try = now + max(self._timeout, RETRY_SECONDS)
            self._load.send(self._loading.request)

    def evaluate(
        self,
        program: UxProgram,
        states: NDArray[np.float64],
        inputs: NDArray[np.float64],
        observation: NDArray[np.float64],
    ) -> NDArray[np.float64] | None:
        """The densities (N,) of states (N, d), or None if the coprocessor cannot give them now."""
        self.load(program)
        entry = self._programs[program.key]
        if (pace := entry.seconds_per_state) is None:
            return None
        request = EvaluateBatch.Request(
            key=entry.key, inputs=doubles(inputs), observation=doubles(observation)
        )
        densities = np.empty(len(states))
        length = slice_length(program.state_size, pace)
        for start in range(0, len(states), length):
            batch = states[start : start + length]
            request.states = doubles(batch)
            if (part := self._ask(entry, request, len(batch), pace)) is None:
                return None
            densities[start : start + length] = part
        return densities

    def destroy(self) -> None:
        self._load.destroy()
        self._evaluate.destroy()

    def _missing(self) -> list[_Program]:
        return [entry for entry in self._programs.values() if entry.seconds_per_state is None]

    def _ask(self, entry: _Program, request: Any, count: int, pace: float) -> NDArray[np.float64] | None:
        timeout = self._timeout + 3 * pace * count
        reply = self._evaluate.call(request, timeout, self._waiter)
        if reply is None:
            if not self._waiter.interrupted:
                self._fail(list(self._programs.values()), f"silent (no reply in {timeout:.3g} s)", 0.0)
            return None
        densities = np.frombuffer(reply.densities)
        if reply.status == reply.UNKNOWN_PROGRAM:
            self._fail([entry], "loading the program again", 0.0)
        elif reply.status != reply.OK:
            self._fail([entry], f"refusing batches ({reply.message[:200]})", RETRY_SECONDS)
        elif len(densities) != count or not (densities.min() >= 0 and densities.max() < math.inf):
            self._fail([entry], "replying with numbers that are not densities", RETRY_SECONDS)
        else:
            for name in ("device_seconds", "device_joules"):
                if 0 < getattr(reply, name) < math.inf:
                    self._totals[name] += getattr(reply, name)
            return densities
        return None

    def _read_load(self, entry: _Program, reply: Any) -> None:
        self._last_heard = time.monotonic()
        # The coprocessor's own estimate sets our timeout, so it is believed only within its limit.
        sensible = reply.key == entry.key and 0 <= reply.seconds_per_state <= MAX_BATCH_SECONDS
        if reply.status == reply.BUSY:
            self._problem, entry.next_try = "compiling", 0.0
        elif reply.status == reply.OK and sensible:
            entry.seconds_per_state, entry.refused = reply.seconds_per_state, False
            self._logger.info("using the coprocessor", throttle_duration_sec=5.0)
        else:
            entry.refused = True
            reason = reply.message[:200] or "a reply that makes no sense"
            self._fail([entry], f"refusing the program ({reason})", 5 * RETRY_SECONDS)

    def _fail(self, entries: list[_Program], problem: str, retry_after: float) -> None:
        self._problem = problem
        self._totals["failures"] += 1
        for entry in entries:
            entry.next_try, entry.seconds_per_state = time.monotonic() + retry_after, None
        self._logger.warning(self.status()[1], throttle_duration_sec=5.0)
