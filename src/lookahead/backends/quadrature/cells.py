"""One noise direction, any sensor: each particle cuts the direction into cells of its own.

Within a cell the sensor counts as linear, and the observation noise is integrated by its CDF, so a narrow
sensor is found at any cell size. The cell whose mass is most in doubt is halved, a fixed number of times.
Cells are intervals of the noise's score.
"""

from lookahead.backends.backend import Lookahead
from lookahead.model import View
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import normal_tail
from lookahead.native.families import Family, mass_between, store_tails
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    absolute,
    greater,
    lesser,
    load,
    row,
    splat,
    store,
    where,
)
from lookahead.native.rowwise import add, copy_rows, fill, usable
from lookahead.native.structs import Routine, call, rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import PREPARE, RUN, evaluate
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import Averaged, compile_likelihood, set_pushed

REACH = 8.0  # the scores beyond hold a mass of 1e-15
LOW, HIGH, CHANCE, MASS, _DOUBT, _FIELDS = range(6)
_LEFT, _RIGHT, _WHOLE, _WIDENED, _LOW_END, _HIGH_END = range(6)


class Cells(Lookahead):
    assess: Routine
    likelihood: Averaged
    motion: Family
    initial: int
    count: int
    table: Doubles  # _FIELDS rows for each cell and one spare; CHANCE is under the transition alone
    residuals: Doubles  # at a cell's low end, high end and middle: a row for each solution
    tails: Doubles  # likewise: two rows each
    averages: Doubles  # the likelihood's, over _LEFT and the rest
    parts: int  # how many of those; the ends show where a quantiser's interval begins
    work: Doubles


def compile_cells(view: View, inputs: Inputs, splits: int) -> Cells:
    [(source, noise)] = view.directions.items()
    initial = max(8, splits // 2)
    return Cells(
        densities=_integrate,
        assess=_assess,
        likelihood=compile_likelihood(view.inverse_ahead, [source], inputs, averaged=True),
        motion=compile_noise(noise, "at_score"),
        initial=initial,
        count=initial + splits,
        table=rows(_FIELDS * (initial + splits + 1)),
        residuals=rows(3 * len(view.outputs)),
        tails=rows(6),
        averages=rows(6),
        parts=4 if all(solution.width.is_number(0) for solution in view.inverse.solutions) else 6,
        work=rows(2),
    )


@inline
def field(cells: Cells, cell: int, name: int) -> Doubles:
    return row(cells.table, cell * _FIELDS + name)


@Kernel
def _integrate(cells: Cells, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    evaluate(cells.likelihood.evaluator, PREPARE, states, count)
    for cell in range(cells.initial):
        fill(field(cells, cell, LOW), REACH * (2 * cell / cells.initial - 1), count)
        fill(field(cells, cell, HIGH), REACH * (2 * (cell + 1) / cells.initial - 1), count)
        call(cells.assess, cells, states, cell, count)
    chosen, padded = row(cells.work, 1), count + -count % WIDTH
    for new in range(cells.initial, cells.count):
        for lane in range(0, count, WIDTH):
            most, index = splat(-1.0), splat(0.0)
            for cell in range(new):
                doubt = load(field(cells, cell, _DOUBT), lane)
                index, most = where(doubt > most, cell, index), greater(doubt, most)
            store(chosen, lane, index)
        # The upper half is the new cell. The lower is assessed in the spare, and then replaces the old one.
        for lane in range(padded):
            old = int(chosen[lane])
            low, high = field(cells, old, LOW)[lane], field(cells, old, HIGH)[lane]
            field(cells, new, LOW)[lane], field(cells, new, HIGH)[lane] = (low + high) / 2, high
            field(cells, new + 1, LOW)[lane], field(cells, new + 1, HIGH)[lane] = low, (low + high) / 2
        call(cells.assess, cells, states, new, count)
        call(cells.assess, cells, states, new + 1, count)
        for lane in range(padded):
            old, spare = field(cells, int(chosen[lane]), LOW), field(cells, new + 1, LOW)
            for offset in range(lane, _FIELDS * BLOCK, BLOCK):
                old[offset] = spare[offset]
    fill(out, 0.0, count)
    for cell in range(cells.count):
        for lane in range(0, count, WIDTH):
            add(out, lane, load(field(cells, cell, MASS), lane))


@inline
def _set_blur(cells: Cells, part: int, count: int) -> None:
    """Tells the likelihood, evaluated at the cell's middle, the span of residuals to average over."""
    size, blur = cells.likelihood.size, cells.likelihood.blur
    for index in range(size):
        ends = row(cells.residuals, index)
        for lane in range(0, count, WIDTH):
            middle = load(row(ends, 2 * size), lane)
            start = middle if part == _RIGHT else load(ends, lane)
            end = middle if part == _LEFT else load(row(ends, size), lane)
            if part >= _LOW_END:
                start = end = start if part == _LOW_END else end
            elif part == _WIDENED:
                bend = absolute(middle - 0.5 * (start + end))
                start, end = lesser(start, end) - 1.5 * bend, greater(start, end) + 1.5 * bend
            store(row(blur, index), lane, 0.5 * (start + end) - middle)
            store(row(blur, size + index), lane, end - start)


@Kernel
def _assess(cells: Cells, states: Doubles, cell: int, count: int) -> None:
    likelihood, evaluator, scores = cells.likelihood, cells.likelihood.evaluator, cells.work
    set_pushed(likelihood, 0, likelihood.cells // 2, count)
    for point in range(3):
        for lane in range(0, count, WIDTH):
            low, high = load(field(cells, cell, LOW), lane), load(field(cells, cell, HIGH), lane)
            score = low if point == 0 else high if point == 1 else 0.5 * (low + high)
            store(scores, lane, score)
            store_tails(row(cells.tails, 2 * point), lane, score, normal_tail(score))
        call(cells.motion.at_score, cells.motion, scores, evaluator.varying, count)
        evaluate(evaluator, RUN, states, count)
        copy_rows(row(cells.residuals, point * likelihood.size), evaluator.outputs, likelihood.size, count)
    for part in range(cells.parts):
        _set_blur(cells, part, count)
        fill(row(cells.averages, part), 0.0, count)
        call(likelihood.add_density, likelihood, states, row(cells.averages, part), count)
    for lane in range(0, count, WIDTH):
        left = mass_between(cells.tails, row(cells.tails, 4), lane)
        right = mass_between(row(cells.tails, 4), row(cells.tails, 2), lane)
        halves = left * usable(load(row(cells.averages, _LEFT), lane))
        halves += right * usable(load(row(cells.averages, _RIGHT), lane))
        whole = (left + right) * usable(load(row(cells.averages, _WHOLE), lane))
        widened = (left + right) * usable(load(row(cells.averages, _WIDENED), lane))
        store(field(cells, cell, CHANCE), lane, left + right)
        # Richardson's extrapolation. A heavy cell is halved too, for the proposal's sake.
        store(field(cells, cell, MASS), lane, greater(0.5 * halves, halves + (halves - whole) * (1 / 3)))
        doubt = absolute(halves - whole) + absolute(halves - widened) + 0.02 * halves
        if cells.parts > _LOW_END:
            ends = usable(
                load(row(cells.averages, _LOW_END), lane) + load(row(cells.averages, _HIGH_END), lane)
            )
            doubt += absolute(halves - 0.5 * (left + right) * ends)
        store(field(cells, cell, _DOUBT), lane, doubt)
