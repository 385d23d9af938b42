"""Filters a whole array of observations without returning to Python between the steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookahead.arguments import as_floats
from lookahead.errors import LookaheadError
from lookahead.filter.kernel import Plan, step
from lookahead.filter.particles import ESS, LOG_FIT, RESULTS
from lookahead.filter.stepper import Stepper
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

    plan: Plan
    inputs: Doubles
    width: int
    rows: Doubles
    done: int


class _Run(Struct):
    step: Routine
    lanes: list[_Lane]
    lane_of: Integers
    summaries: Doubles  # (T, d + 2, d)
    results: Doubles


def run_steps(
    steppers: list[Stepper],
    stepper_of: np.ndarray,
    inputs: list[np.ndarray],
    step_in_stages: Callable[[Stepper], None],
) -> tuple[np.ndarray, np.ndarray]:
    """Step t is by `steppers[stepper_of[t]]`, on the next row of its `inputs`."""
    size, steps = steppers[0].plan.summary.size, len(stepper_of)
    lanes = [
        _Lane(plan=each.plan, inputs=each.inputs.values, width=len(each.inputs.values), rows=own)
        for each, own in zip(steppers, inputs, strict=True)
    ]
    summaries, results = np.empty((steps, size + 2, size)), np.empty((steps, RESULTS))
    run = _Run(step=step, lanes=lanes, lane_of=stepper_of, summaries=summaries, results=results)
    done, length = 0, 1
    with Progress("filtering", in_logs=False) as progress:
        while done < steps:
            if steppers[0].whole_step:
                started, last = time.perf_counter(), min(done + length, steps)
                _run.run(run.address, done, last)
                length = max(
                    1, int(length * min(_SLICE_SECONDS / (time.perf_counter() - started + 1e-9), 64))
                )
            else:  # threads and a coprocessor need Python between the stages
                stepper, lane, last = steppers[stepper_of[done]], lanes[stepper_of[done]], done + 1
                stepper.inputs.values[:], lane.done = lane.rows[lane.done], lane.done + 1
                step_in_stages(stepper)
                summaries[done], results[done] = lane.plan.summary.values, lane.plan.particles.results
            done = last
            progress.show(done / steps)
    return summaries, results


def track_of(summaries: np.ndarray, results: np.ndarray, log_evidence: float) -> Track:
    parts = summaries[:, 0], summaries[:, 2:], summaries[:, 1], results[:, ESS], results[:, LOG_FIT]
    means, covariances, modes, ess, log_fits = map(np.ascontiguousarray, parts)
    return Track(means, covariances, modes, ess, log_fits, log_evidence)


@Kernel
def _run(run: _Run, first: int, last: int) -> None:
    for index in range(first, last):
        lane = run.lanes[run.lane_of[index]]
        for entry in range(lane.width):
            lane.inputs[entry] = lane.rows[lane.done * lane.width + entry]
        lane.done += 1
        call(run.step, lane.plan)
        summary = lane.plan.summary
        length = (summary.size + 2) * summary.size
        for entry in range(length):
            run.summaries[index * length + entry] = summary.values[entry]
        for entry in range(RESULTS):
            run.results[index * RESULTS + entry] = lane.plan.particles.results[entry]
