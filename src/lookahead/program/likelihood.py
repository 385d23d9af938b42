"""The kernels of p(z | x), from a sensor's solutions."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import log
from lookahead.native.families import Family, mass_between
from lookahead.native.lanes import (
    WIDTH,
    Doubles,
    Integers,
    any_lane,
    greater,
    lane_of,
    load,
    row,
    splat,
    sqrt,
    store,
    where,
)
from lookahead.native.rowwise import add, copy_rows, fill, usable
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import RUN, Evaluator, compile_graph, evaluate
from lookahead.program.graph import SENSOR_NOISE, Node, leaves_in
from lookahead.program.inputs import Inputs
from lookahead.program.inversion import EXACT, Inverse

_LINES = 16


class SensorDensity(Struct):
    """The caller runs the evaluator's PREPARE, and fills the varying rows that it named."""

    add_density: Routine  # (likelihood, states, out, count) adds to `out`
    add_log_density: Routine
    evaluator: Evaluator  # gives `Inverse.terms`
    noises: list[Family]
    size: int
    work: Doubles


class Averaged(SensorDensity):
    """Averages each noise density over an interval, by its CDF, so that no narrow peak is stepped over.

    The interval is what a quantiser allows, joined with how far the residual moves across a cell of a pushed
    source, and with the caller's `blur`. Readings that share pushed sources form a group. In each, one source
    runs through the cells, and the others change from line to line.
    """

    blur: Doubles  # for each solution a row that shifts the residual; then for each a row of widths
    first_pushed: int  # among the varying rows
    pushed: int
    lines: int
    cells: int
    values: Doubles  # (lines, cells + 1, pushed)
    masses: Doubles  # (cells,)
    group_of: Integers
    groups: int
    before: Doubles  # the terms at the cell's other edge
    products: Doubles  # a row for each group
    sums: Doubles


def compile_likelihood(
    inverse: Inverse,
    varying: Sequence[Node],
    inputs: Inputs,
    *,
    logarithm: bool = False,
    averaged: bool = False,
) -> SensorDensity:
    size = len(inverse.solutions)
    likelihood: SensorDensity
    if inverse.is_pointwise and not averaged:
        routine, terms = "log_density" if logarithm else "density", inverse.terms[: 2 * size]
        likelihood = SensorDensity(**{f"add_{routine}": add_log_product if logarithm else add_product})
    else:
        routine, terms, likelihood = "tails", inverse.terms, _averaged(inverse, len(varying))
        if logarithm:
            likelihood.add_log_density = add_log_average
    likelihood.evaluator = compile_graph(terms, [*varying, *inverse.pushed], inputs)
    likelihood.noises = [compile_noise(solution.noise, routine) for solution in inverse.solutions]
    likelihood.size, likelihood.work = size, rows(8)
    return likelihood


def _averaged(inverse: Inverse, first_pushed: int) -> Averaged:
    size, pushed = len(inverse.solutions), list(inverse.pushed)
    uses = [set(leaves_in(inverse.terms[index::size], SENSOR_NOISE)) for index in range(size)]
    group_of = np.array(connected(uses), dtype=np.int64)
    # Without noise to smooth it, the density is a histogram of the cells, and needs more of them.
    cells = 1 if not pushed else 256 if any(solution.noise is EXACT for solution in inverse.solutions) else 64
    scores = np.linspace(-6, 6, cells + 1)
    masses = np.diff(ndtr(scores))
    members = [set().union(*(uses[at] for at in np.flatnonzero(group_of == each))) for each in set(group_of)]
    lines = _LINES if any(len(sources) > 1 for sources in members) else 1
    values = np.zeros((lines, cells + 1, len(pushed)))
    for sources in members:
        for rank, source in enumerate(each for each in pushed if each in sources):
            # A rank-1 lattice: each source meets all its quantiles, in an order of its own.
            levels = (np.arange(lines) * (6 * rank - 5) % lines + 0.5) / lines
            noise = inverse.pushed[source]
            values[..., pushed.index(source)] = (
                noise.quantile(levels)[:, None] if rank else noise.at_score(scores)
            )
    return Averaged(
        add_density=add_average,
        blur=rows(2 * size),
        first_pushed=first_pushed,
        pushed=len(pushed),
        lines=lines,
        cells=cells,
        values=values,
        masses=masses / masses.sum() / lines,
        group_of=group_of,
        groups=len(members),
        before=rows(2 * size),
        products=rows(size),
        sums=rows(size),
    )


def connected(sets: Sequence[set[Node] | frozenset[Node]]) -> list[int]:
    """A group number for each set, from 0. Sets that overlap, also through others, have the same."""
    labels = list(range(len(sets)))
    for index, own in enumerate(sets):
        joined = {labels[other] for other in range(index) if own & sets[other]}
        labels = [index if label in joined else label for label in labels]
    return [sorted(set(labels)).index(label) for label in labels]


@Kernel
def add_product(likelihood: SensorDensity, states: Doubles, out: Doubles, count: int) -> None:
    evaluate(likelihood.evaluator, RUN, states, count)
    terms, density, product = likelihood.evaluator.outputs, likelihood.work, row(likelihood.work, 1)
    size = likelihood.size
    for index in range(size):
        noise, scale = likelihood.noises[index], row(terms, size + index)
        call(noise.density, noise, row(terms, index), density, count)
        for lane in range(0, count, WIDTH):
            value = load(density, lane) * load(scale, lane)
            if index:
                value *= load(product, lane)
            if index < size - 1:
                store(product, lane, value)
            else:
                add(out, lane, value)


@Kernel
def add_log_product(likelihood: SensorDensity, states: Doubles, out: Doubles, count: int) -> None:
    evaluate(likelihood.evaluator, RUN, states, count)
    terms, density = likelihood.evaluator.outputs, likelihood.work
    for index in range(likelihood.size):
        noise, residual, scale = (
            likelihood.noises[index],
            row(terms, index),
            row(terms, likelihood.size + index),
        )
        call(noise.log_density, noise, residual, density, count)
        usual, log_usual = scale[0], log(load(scale, 0))
        for lane in range(0, count, WIDTH):
            # Most sensors have one scale for all particles. A NaN residual must show, to be counted.
            own, value = load(scale, lane), load(residual, lane)
            log_scale = log(own) if any_lane(own != usual) else splat(lane_of(log_usual, 0))
            add(out, lane, where(value != value, value, load(density, lane) + log_scale))


@inline
def set_pushed(likelihood: Averaged, line: int, edge: int, count: int) -> None:
    for index in range(likelihood.pushed):
        value = likelihood.values[(line * (likelihood.cells + 1) + edge) * likelihood.pushed + index]
        fill(row(likelihood.evaluator.varying, likelihood.first_pushed + index), value, count)


@inline
def _multiply_by_solution(likelihood: Averaged, index: int, count: int) -> None:
    size, noise, work = likelihood.size, likelihood.noises[index], likelihood.work
    now, before = row(likelihood.evaluator.outputs, index), row(likelihood.before, index)
    low, high, factor, low_tails, high_tails = work, row(work, 1), row(work, 2), row(work, 3), row(work, 5)
    for lane in range(0, count, WIDTH):
        centre = 0.5 * (load(now, lane) + load(before, lane)) + load(row(likelihood.blur, index), lane)
        moved, blur = load(now, lane) - load(before, lane), load(row(likelihood.blur, size + index), lane)
        allowed = load(row(now, 2 * size), lane)
        # One interval with the variance of the three together.
        width = greater(1e-6 * noise.scale, sqrt(moved * moved + blur * blur + allowed * allowed))
        store(low, lane, centre - 0.5 * width)
        store(high, lane, centre + 0.5 * width)
        store(factor, lane, 0.5 * (load(row(now, size), lane) + load(row(before, size), lane)) / width)
    call(noise.tails, noise, low, low_tails, count)
    call(noise.tails, noise, high, high_tails, count)
    product = row(likelihood.products, likelihood.group_of[index])
    for lane in range(0, count, WIDTH):
        value = load(factor, lane) * mass_between(low_tails, high_tails, lane)
        # Far in a pushed source's tail the sensor may be undefined, which must not spoil the whole sum.
        store(product, lane, load(product, lane) * (usable(value) if likelihood.pushed else value))


@Kernel
def add_average(likelihood: Averaged, states: Doubles, out: Doubles, count: int) -> None:
    evaluator, sums, products = likelihood.evaluator, likelihood.sums, likelihood.products
    for group in range(likelihood.groups):
        fill(row(sums, group), 0.0, count)
    for line in range(likelihood.lines):
        set_pushed(likelihood, line, 0, count)
        evaluate(evaluator, RUN, states, count)
        for cell in range(likelihood.cells):
            copy_rows(likelihood.before, evaluator.outputs, 2 * likelihood.size, count)
            if likelihood.pushed:
                set_pushed(likelihood, line, cell + 1, count)
                evaluate(evaluator, RUN, states, count)
            for group in range(likelihood.groups):
                fill(row(products, group), likelihood.masses[cell], count)
            for index in range(likelihood.size):
                _multiply_by_solution(likelihood, index, count)
            for group in range(likelihood.groups):
                for lane in range(0, count, WIDTH):
                    add(row(sums, group), lane, load(row(products, group), lane))
    for lane in range(0, count, WIDTH):
        product = load(sums, lane)
        for group in range(1, likelihood.groups):
            product *= load(row(sums, group), lane)
        add(out, lane, product)


@Kernel
def add_log_average(likelihood: Averaged, states: Doubles, out: Doubles, count: int) -> None:
    density = row(likelihood.work, 7)
    fill(density, 0.0, count)
    call(likelihood.add_density, likelihood, states, density, count)
    for lane in range(0, count, WIDTH):
        add(out, lane, log(load(density, lane)))
