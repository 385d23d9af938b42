"""The coprocessor: an independent emulation of a device that does arithmetic on distributions."""

import math
import time
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.task import Future as RosFuture

from lookahead.backends.device import Device, UxProgram, device_joules, device_seconds
from lookahead.errors import LookaheadError
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.program.compile_process import CompileProcess
from lookahead.ros.coprocessor.batch_limits import MAX_BATCH_NUMBERS, MAX_BATCH_SECONDS
from lookahead.ros.coprocessor.program_message import from_message
from lookahead.ros.messages import OK, STEADY, diagnostics, doubles
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings
from lookahead_pf.srv import EvaluateBatch, LoadProgram


@dataclass(frozen=True)
class Loaded:
    program: UxProgram
    device: Device
    seconds_per_state: float


class CoprocessorNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("coprocessor", **NODE_OPTIONS, **options)
        self._settings = declare_settings(self, OTHER_NODES["coprocessor"])
        self._programs: OrderedDict[str, Future[Loaded]] = OrderedDict()  # the longest idle first
        self._compiler = ThreadPoolExecutor(max_workers=1)
        self._compile_process = CompileProcess()
        self._totals = {"batches": 0, "states": 0, "refused": 0, "device_seconds": 0.0, "device_joules": 0.0}
        self.create_service(LoadProgram, "load_program", self._load)
        # One batch at a time, while loads and diagnostics go on.
        device = MutuallyExclusiveCallbackGroup()
        self.create_service(EvaluateBatch, "evaluate_batch", self._evaluate, callback_group=device)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._report, clock=STEADY)

    def _load(self, request: Any, response: Any) -> Any:
        try:
            program = from_message(request.program)
            if self._settings["real_timing"] and math.isnan(device_seconds(program.size, 1)):
                raise LookaheadError(
                    f"the device has sizes 8 to 64, not {program.size}: lower it, or turn real_timing off"
                )
            if program.key not in self._programs and all(job.done() for job in self._programs.values()):
                if len(self._programs) >= self._settings["max_programs"]:
                    self._programs.popitem(last=False)
                # Compiling takes seconds, and loaded programs are served meanwhile.
                self._programs[program.key] = self._compiler.submit(self._compile, program)
                wait([self._programs[program.key]], timeout=0.05)
            job = self._programs.get(program.key)
            if job is None or not job.done():
                response.status, response.message = response.BUSY, "compiling"
                return response
            if job.exception() is not None:
                raise LookaheadError(f"the program does not compile: {job.exception()}")
        except LookaheadError as error:
            return self._refuse(response, error)
        self._programs.move_to_end(program.key)
        response.key, response.seconds_per_state = program.key, job.result().seconds_per_state
        return response

    def _compile(self, program: UxProgram) -> Loaded:
        with self._compile_process.in_use():
            device = Device(program)
        trial = np.ones((16, program.state_size)), np.ones(program.input_size), np.ones(len(program.outputs))
        timings = []
        for _ in range(3):
            started = time.perf_counter()
            device.evaluate(*trial)
            timings.append((time.perf_counter() - started) / len(trial[0]))
        paced = device_seconds(program.size, 1) if self._settings["real_timing"] else 0.0
        return Loaded(program, device, max(min(timings), paced))

    async def _evaluate(self, request: Any, response: Any) -> Any:
        started = time.monotonic()
        job = self._programs.get(request.key)
        if job is None or not job.done() or job.exception() is not None:
            response.status, response.message = response.UNKNOWN_PROGRAM, "no such program: load it first"
            return response
        self._programs.move_to_end(request.key)
        loaded = job.result()
        try:
            densities = loaded.device.evaluate(*_batch(request, loaded))
        except LookaheadError as error:
            return self._refuse(response, error)
        response.densities = doubles(densities)
        size, count = loaded.program.size, len(densities)
        if not math.isnan(device_seconds(size, count)):
            response.device_seconds = float(device_seconds(size, count))
            response.device_joules = float(device_joules(size, count))
        self._totals["batches"] += 1
        self._totals["states"] += count
        self._totals["device_seconds"] += response.device_seconds
        self._totals["device_joules"] += response.device_joules
        if self._settings["real_timing"]:
            await self._pause_until(started + response.device_seconds)
        return response

    async def _pause_until(self, moment: float) -> None:
        over, seconds = RosFuture(), max(moment - time.monotonic(), 1e-6)
        group = MutuallyExclusiveCallbackGroup()  # the node's own never forgets a member
        timer = self.create_timer(seconds, lambda: over.set_result(None), group, STEADY)
        await over
        self.destroy_timer(timer)

    def _refuse(self, response: Any, error: LookaheadError) -> Any:
        self._totals["refused"] += 1
        self.get_logger().warning(f"refused a request: {error}", throttle_duration_sec=5.0)
        response.status, response.message = response.REFUSED, str(error)
        return response

    def _report(self) -> None:
        values = {"programs": len(self._programs), **self._totals}
        self._diagnostics.publish(diagnostics(self, [("device", OK, "serving", values)]))


def _batch(request: Any, loaded: Loaded) -> tuple[Any, Any, Any]:
    """The request's states (N, d), inputs and observation, checked against the program."""
    program = loaded.program
    count, rest = divmod(len(request.states), program.state_size)
    if rest or not count:
        raise LookaheadError(f"states must hold one or more rows of {program.state_size} numbers")
    if len(request.states) > MAX_BATCH_NUMBERS or count * loaded.seconds_per_state > MAX_BATCH_SECONDS:
        raise LookaheadError(
            f"{count} states are too many: a batch has at most {MAX_BATCH_NUMBERS} numbers, "
            f"and takes at most {MAX_BATCH_SECONDS:.0f} s. Send them in slices"
        )
    for name, size in (("inputs", program.input_size), ("observation", len(program.outputs))):
        values = getattr(request, name)
        if len(values) != size or not all(map(math.isfinite, values)):
            raise LookaheadError(f"{name} must hold {size} finite numbers")
    states = np.array(request.states).reshape(count, program.state_size)
    return states, np.array(request.inputs), np.array(request.observation)
