"""Filters a whole array of observations without returning to Python between the steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead.arguments import as_floats
from lookahead.errors import MAX_CELLS, LookaheadError
from lookahead.filter.particles import HONEST_ESS, LOG_FIT, RESULTS, TOO_NARROW
from lookahead.filter.representation import AnyStepper, Representation
from lookahead.filter.tape import Tape, record
from lookahead.gaussians.bank import Bank
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import Doubles, Integers
from lookahead.native.structs import Routine, Struct, call
from lookahead.progress import Progress

_SLICE_SECONDS = 0.1  # between looks at the progress bar, and at Ctrl-C


@dataclass(frozen=True, eq=False)
class Track:
    """What `run` returns: a row for each step."""

    means: np.ndarray  # (T, d)
    covariances: np.ndarray  # (T, d, d)
    modes: np.ndarray  # (T, d)
    ess: np.ndarray  # (T,)
    log_fits: np.ndarray  # (T,): -inf where no particle explained the observation
    log_evidence: float  # the filter's total
    too_narrow: np.ndarray  # (T,)


def series(name: str, values: Any, size: int, steps: int | None = None) -> np.ndarray:
    """(T, size). Given `steps`, one row may stand for all, and nothing may be missing; else a gap is NaN."""
    columns = getattr(values, "columns", None)
    if hasattr(values, "to_numpy"):
        try:
            values = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise LookaheadError(
                f"{name} must hold only numbers: select the columns that are meant"
            ) from None
    if isinstance(values, list | tuple) and any(np.ma.isMaskedArray(each) for each in values):
        values = np.ma.array([np.ma.asarray(each, dtype=float) for each in values])
    array = as_floats(
        name, np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    )
    if steps is not None and array.ndim <= 1 and array.size == size:
        array = np.broadcast_to(array.reshape(size), (steps, size))
    elif array.ndim == 1 and (size == 1 or not len(array)):
        array = array.reshape(len(array), size)
    if array.ndim != 2 or array.shape[1] != size or steps not in (None, len(array)):
        named = "" if columns is None else f"; its columns are {', '.join(map(str, columns[:20]))}"
        raise LookaheadError(f"{name} must have the shape ({steps or 'T'}, {size}), not {array.shape}{named}")
    if (wrong := np.isinf(array) if steps is None else ~np.isfinite(array)).any():
        row = int(wrong.any(axis=1).argmax())
        raise LookaheadError(f"{name} must be finite, but row {row} is {array[row].tolist()}")
    return array


class _Lane(Struct):
    """A stepper, and the inputs of the steps that are its own."""

    step: Routine
    plan: int  # its address
    inputs: Doubles
    width: int
    rows: Doubles
    done: int


class _Run(Struct):
    lanes: list[_Lane]
    lane_of: Integers
    done: int
    summary: Doubles  # where a step leaves it
    length: int
    result: Doubles
    summaries: Doubles  # (T, d + 2, d)
    results: Doubles
    record: Routine  # or 0
    tape: Tape
    bank: Bank


def run_steps(
    held: Representation,
    steppers: list[AnyStepper],
    stepper_of: np.ndarray,
    inputs: list[np.ndarray],
    step_in_stages: Callable[[Any], None],
    tape: Tape | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Step t is by `steppers[stepper_of[t]]`, on the next row of its `inputs`."""
    values, steps = held.summary.values, len(stepper_of)
    if steps * values.size > MAX_CELLS:
        raise LookaheadError(
            f"the estimates of {steps:,} steps are {steps * values.size:,} numbers, and the limit is "
            f"{MAX_CELLS:,}: call `run` on one part after the other, as it goes on where it ended"
        )
    lanes = [
        _Lane(
            plan=each.plan,
            inputs=each.inputs.values,
            width=len(each.inputs.values),
            rows=own,
            step=each.kernel,
        )
        for each, own in zip(steppers, inputs, strict=True)
    ]
    summaries, results = np.empty((steps, *values.shape)), np.empty((steps, RESULTS))
    run = _Run(lanes=lanes, lane_of=stepper_of, summaries=summaries, results=results)
    run.summary, run.length, run.result = values, values.size, held.points.results
    if tape and held.is_gaussian:
        run.record, run.tape, run.bank = record, tape, held.bank
    length = 1
    with Progress("filtering", in_logs=False) as progress:
        while (done := run.done) < steps:
            stepper, lane = steppers[stepper_of[done]], lanes[stepper_of[done]]
            if tape:
                tape.check_size(done / steps)
            if run.record:
                run.tape.make_room(held.bank)
            elif tape:
                held.record(tape, lane.rows[lane.done, : tape.inputs])
                length = 1
            if stepper.whole_step:
                started = time.perf_counter()
                _run.run(run.address, min(done + length, steps))
                pace = min(_SLICE_SECONDS / (time.perf_counter() - started + 1e-9), 64)
                length = max(1, int((run.done - done) * pace))
            else:  # threads and a coprocessor need Python between the stages
                stepper.inputs.values[:], lane.done = lane.rows[lane.done], lane.done + 1
                step_in_stages(stepper)
                summaries[done], results[done], run.done = values, held.points.results, done + 1
            progress.show(run.done / steps)
    return summaries, results


def track_of(summaries: np.ndarray, results: np.ndarray, log_evidence: float) -> Track:
    parts = summaries[:, 0], summaries[:, 2:], summaries[:, 1], results[:, HONEST_ESS], results[:, LOG_FIT]
    means, covariances, modes, ess, log_fits = map(np.ascontiguousarray, parts)
    return Track(means, covariances, modes, ess, log_fits, log_evidence, results[:, TOO_NARROW] > 0)


@Kernel
def _run(run: _Run, last: int) -> None:
    """It stops early if the tape is full."""
    for index in range(run.done, last):
        lane = run.lanes[run.lane_of[index]]
        for entry in range(lane.width):
            lane.inputs[entry] = lane.rows[lane.done * lane.width + entry]
        if run.record:
            if run.tape.used + run.tape.inputs + 1 + run.bank.count * run.bank.width > run.tape.capacity:
                return
            call(run.record, run.tape, run.bank, lane.inputs)
        lane.done, run.done = lane.done + 1, index + 1
        call(lane.step, lane.plan)
        for entry in range(run.length):
            run.summaries[index * run.length + entry] = run.summary[entry]
        for entry in range(RESULTS):
            run.results[index * RESULTS + entry] = run.result[entry]
