"""Weighs a piece by a reading: a Kalman update, repeated with the sensor fitted to what it leaves.

The repeats are iterated posterior linearisation (Garcia-Fernandez et al. 2015). They find one mode only, so
a piece across which the sensor may fold is split instead.
"""

import math

from lookahead.gaussians.stage import (
    BEND,
    CASE,
    HOPELESS,
    LOG_PRIOR,
    MISS,
    SCORE,
    Case,
    Stage,
    frame_of,
    mean_of,
    open_frame,
    result_of,
    root_of,
    shift_of,
)
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, inner
from lookahead.native.elementary import INF, LOG_ROOT_TAU
from lookahead.native.lanes import BLOCK, WIDTH, Doubles, load, row, shifted, store
from lookahead.native.structs import Routine, call

_MOST_REPEATS = 7
_MILD_FOLD = 0.25  # a piece that cannot be split is better off with one of its modes, up to this
_SETTLED, _NEARLY_SETTLED = 0.02, 1.0  # squared standard deviations between two repeats


class Weighing(Stage):
    update: Routine
    place: Routine
    # What the last update found.
    log_volume: float  # of the frame
    change: float
    fold: float  # by how much the misses could move the result, in variances of the piece
    roughness: float  # the misses, in variances of the noise


@Kernel
def place(stage: Weighing, piece: Doubles) -> None:
    """The mean and root of the part of a piece that its frame picks."""
    size, seen, root, frame = stage.size, stage.seen, root_of(stage, piece), frame_of(stage, piece)
    assign(stage.root, root, size * size)
    for i in range(size):
        stage.centre[i] = mean_of(stage, piece)[i] + inner(root, i * size, shift_of(stage, piece), 0, seen)
    for j in range(seen):
        scale = 1 / frame[j * seen + j]
        for i in range(size):
            stage.root[i * size + j] *= scale
            for later in range(j + 1, seen):
                stage.root[i * size + later] -= stage.root[i * size + j] * frame[j * seen + later]


@inline
def _rotate_in(frame: Doubles, aims: Doubles, line: Doubles, aim: float, seen: int) -> float:
    """Adds the equation line u = aim to the least squares problem, and returns what it then misses by."""
    for j in range(seen):
        if line[j]:
            length = math.sqrt(frame[j * seen + j] ** 2 + line[j] ** 2)
            cos, sin = frame[j * seen + j] / length, line[j] / length
            for at in range(j, seen):
                held = frame[j * seen + at]
                frame[j * seen + at], line[at] = cos * held + sin * line[at], cos * line[at] - sin * held
            aims[j], aim = cos * aims[j] + sin * aim, cos * aim - sin * aims[j]
    return aim


@inline
def _solve(frame: Doubles, vector: Doubles, seen: int) -> None:
    for i in range(seen - 1, -1, -1):
        rest = inner(frame, i * seen + i + 1, vector, i + 1, seen - 1 - i)
        vector[i] = (vector[i] - rest) / frame[i * seen + i]


@inline
def _judge(stage: Weighing, case: Case, piece: Doubles) -> float:
    """Sets the fold and the roughness. Returns the share of the reading's spread that is misses."""
    seen, frame, line, missed = stage.seen, frame_of(stage, piece), stage.work, 0.0
    stage.fold, stage.roughness = min(stage.leftovers[case.rows], 1.0), stage.leftovers[case.rows]
    for index in range(case.rows):
        leftover, variance = stage.leftovers[index], case.spreads[index] ** 2
        if leftover > 1e-6 * variance:
            assign(line, shifted(stage.slopes, index * seen), seen)
            for j in range(seen):
                line[j] /= frame[j * seen + j]
                for later in range(j + 1, seen):
                    line[later] -= line[j] * frame[j * seen + later]
            share = leftover / (leftover + variance)
            missed += share * max(1 - inner(line, 0, line, 0, seen) / (leftover + variance), 0.0)
            _solve(frame, line, seen)
            stage.fold += share * inner(line, 0, line, 0, seen) / (leftover + variance)
            off = stage.levels[index] + inner(stage.slopes, index * seen, shift_of(stage, piece), 0, seen)
            stage.roughness += (
                leftover / variance * (1 + (off - case.centres[index]) ** 2 / (leftover + variance))
            )
    # At the very fold the slope is zero, and the misses move nothing. The reading then leaves the piece open.
    left_open = 0.0
    for j in range(seen if missed > 0.1 * stage.bank.tolerance else 0):
        for i in range(seen):
            line[i] = 1.0 if i == j else 0.0
        _solve(frame, line, seen)
        left_open += inner(line, 0, line, 0, seen)
    stage.fold = max(stage.fold, missed * min(left_open, 1.0))
    return missed


@Kernel
def update(stage: Weighing, piece: Doubles) -> None:
    """Fits the sensor at the stage's centre and root, and gives the piece the frame that follows."""
    case, seen, slopes = stage.cases[int(piece[CASE])], stage.seen, stage.slopes
    shift, frame, line = shift_of(stage, piece), frame_of(stage, piece), stage.work
    aims, before = shifted(line, seen), shifted(line, 2 * seen)
    call(stage.fit, stage, case, stage.centre, stage.root, stage.sample, stage.sample_size)
    for index in range(case.rows + 1):  # from the frame's coordinates to the piece's
        for j in range(seen - 1, -1, -1):
            total = 0.0
            for i in range(j + 1):
                total += slopes[index * seen + i] * frame[i * seen + j]
            slopes[index * seen + j] = total
        stage.levels[index] -= inner(slopes, index * seen, shift, 0, seen)
    assign(before, shift, seen)
    open_frame(stage, piece)
    assign(aims, shifted(slopes, case.rows * seen), seen)
    log_fit, miss = stage.levels[case.rows] + 0.5 * inner(aims, 0, aims, 0, seen), 0.0
    for index in range(case.rows):
        if case.spreads[index] < INF:
            scale = 1 / math.sqrt(case.spreads[index] ** 2 + stage.leftovers[index])
            for j in range(seen):
                line[j] = slopes[index * seen + j] * scale
            miss += (
                _rotate_in(frame, aims, line, (case.centres[index] - stage.levels[index]) * scale, seen) ** 2
            )
            log_fit += math.log(scale) - LOG_ROOT_TAU
    assign(shift, aims, seen)
    _solve(frame, shift, seen)
    log_volume, change = 0.0, 0.0
    for i in range(seen):
        log_volume -= math.log(frame[i * seen + i])
        change += (aims[i] - inner(frame, i * seen + i, before, i, seen - i)) ** 2
    stage.change, stage.log_volume = change + (log_volume - stage.log_volume) ** 2, log_volume
    log_fit = piece[LOG_PRIOR] + log_fit + log_volume if stage.valid else -INF
    # The misses have heavier tails than a Gaussian, so a bent piece is judged as by Student's t.
    missed = _judge(stage, case, piece)
    cost = math.log1p(0.5 * miss * missed) / missed if missed > 1e-9 else 0.5 * miss
    result_of(piece)[0], piece[SCORE], piece[MISS] = log_fit - 0.5 * miss, log_fit - cost, miss


@inline
def _update_whole(stage: Weighing, piece: Doubles) -> None:
    open_frame(stage, piece)
    assign(stage.centre, mean_of(stage, piece), stage.size)
    assign(stage.root, root_of(stage, piece), stage.size * stage.size)
    call(stage.update, stage, piece)
    call(stage.place, stage, piece)


@Kernel
def assess_reading(stage: Weighing, piece: Doubles) -> None:
    size, tolerance, shift = stage.size, stage.bank.tolerance, shift_of(stage, piece)
    _update_whole(stage, piece)
    bend, is_whole = stage.fold, True
    # The misses grow with the square of the distance at which the reading lies.
    is_rough = stage.roughness * (1 + inner(shift, 0, shift, 0, stage.seen) ** 2 / 8) > tolerance / 4
    if (
        is_rough
        and bend <= (max(_MILD_FOLD, tolerance) if stage.is_final else tolerance)
        and piece[SCORE] > stage.best - HOPELESS
    ):
        for _ in range(_MOST_REPEATS):
            call(stage.update, stage, piece)
            call(stage.place, stage, piece)
            if not stage.change >= _SETTLED:
                break
        bend, is_whole = stage.roughness, not (stage.change < _NEARLY_SETTLED and stage.valid)
        if is_whole:
            _update_whole(stage, piece)
            bend = 1.0
    if is_whole:  # a split must then cover all of it
        open_frame(stage, piece)
    result, order, piece[BEND] = result_of(piece), stage.order, bend
    for i in range(size):
        result[1 + order[i]] = stage.centre[i]
        for j in range(i + 1):
            entry = inner(stage.root, i * size, stage.root, j * size, size)
            result[1 + size + order[i] * size + order[j]] = result[1 + size + order[j] * size + order[i]] = (
                entry
            )


@Kernel
def strain_of_reading(stage: Weighing, piece: Doubles) -> None:
    case = stage.cases[int(piece[CASE])]
    call(stage.place, stage, piece)
    call(stage.fit, stage, case, stage.centre, stage.root, stage.fine_sample, BLOCK)
    for index in range(case.rows):
        misses = row(case.evaluator.outputs, index)
        scale = 1 / math.sqrt(case.spreads[index] ** 2 + 0.1 * stage.leftovers[index])
        for lane in range(0, BLOCK, WIDTH):
            store(misses, lane, load(misses, lane) * scale)
