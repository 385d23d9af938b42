"""Moves a piece. Its variables are the state and the motion's noise."""

from lookahead.gaussians.stage import (
    BEND,
    CASE,
    LOG_PRIOR,
    MISS,
    SCORE,
    Case,
    Stage,
    add_scaled,
    frame_of,
    mean_of,
    mean_product,
    open_frame,
    result_of,
    root_of,
)
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, inner, take_root
from lookahead.native.lanes import BLOCK, WIDTH, Doubles, load, row, shifted, store
from lookahead.native.structs import call


@inline
def slopes_of(stage: Stage, piece: Doubles) -> Doubles:
    """(d + 1, size): of the next state by u, and then the shift of u by the branch's probability."""
    return shifted(frame_of(stage, piece), stage.size * stage.size)


@inline
def _whiten_misses(stage: Stage, case: Case, piece: Doubles, count: int) -> float:
    """By the moved covariance, in which a thin direction shows a slight bend. Returns their mean square."""
    states, misses, lower, total = case.rows, case.evaluator.outputs, stage.root, 0.0
    assign(lower, shifted(result_of(piece), 1 + states), states * states)
    take_root(lower, states)
    for i in range(states):
        own, pivot = row(misses, i), lower[i * states + i]
        for j in range(i):
            add_scaled(own, -lower[i * states + j], row(misses, j), count)
        scale = 1 / pivot if pivot > 1e-13 * abs(stage.levels[i]) + 1e-200 else 0.0
        for lane in range(0, count, WIDTH):
            store(own, lane, load(own, lane) * scale)
        total += mean_product(own, own, count)
    return total


@Kernel
def assess_move(stage: Stage, piece: Doubles) -> None:
    case, size, count, slopes = stage.cases[int(piece[CASE])], stage.size, stage.sample_size, stage.slopes
    call(stage.fit, stage, case, mean_of(stage, piece), root_of(stage, piece), stage.sample, count)
    states, misses, result = case.rows, case.evaluator.outputs, result_of(piece)
    tilt, covariance = shifted(slopes, states * size), shifted(result, 1 + states)
    assign(slopes_of(stage, piece), slopes, (states + 1) * size)
    for i in range(states):
        result[1 + i] = stage.levels[i] + inner(slopes, i * size, tilt, 0, size)
        for j in range(i + 1):
            entry = inner(slopes, i * size, slopes, j * size, size)
            if stage.leftovers[i] and stage.leftovers[j]:
                entry += mean_product(row(misses, i), row(misses, j), count)
            covariance[i * states + j] = covariance[j * states + i] = entry
    result[0] = piece[SCORE] = piece[LOG_PRIOR] + stage.levels[states] + 0.5 * inner(tilt, 0, tilt, 0, size)
    piece[MISS], piece[BEND] = 0.0, -1.0  # which stays if the model gave no number
    if stage.valid:
        bend = _whiten_misses(stage, case, piece, count) if stage.bending else 0.0
        piece[BEND] = bend + min(stage.leftovers[states], 1.0)


@Kernel
def strain_of_move(stage: Stage, piece: Doubles) -> None:
    case = stage.cases[int(piece[CASE])]
    open_frame(stage, piece)
    call(stage.fit, stage, case, mean_of(stage, piece), root_of(stage, piece), stage.fine_sample, BLOCK)
    _whiten_misses(stage, case, piece, BLOCK)
