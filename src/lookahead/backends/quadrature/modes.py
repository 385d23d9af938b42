"""Several noise directions: the lookahead is a product over factors, each a sum over its modes.

A *branch* is one setting of a factor's switches. Each is searched on its own, and counts with its chance.
"""

import itertools

import numpy as np

from lookahead.backends.backend import Lookahead
from lookahead.backends.quadrature.factors import Factor, factors_of
from lookahead.backends.quadrature.gauss_newton import (
    LOG_MASS,
    SHARE,
    GaussNewton,
    compile_gauss_newton,
    scores_of,
)
from lookahead.backends.quadrature.starts import Starts, compile_starts
from lookahead.model import View
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, TINY, decay, log, log_of_sum
from lookahead.native.families import Family
from lookahead.native.lanes import WIDTH, Doubles, Integers, Lanes, greater, load, row, splat, store, where
from lookahead.native.rowwise import add, at, copy, fill
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import PREPARE, compile_graph, evaluate
from lookahead.program.inputs import Inputs


class Modes(Struct):
    """Of one factor, for one block of particles."""

    find: Routine  # (modes, states, count)
    search: GaussNewton
    iterations: int
    starts: Starts
    can_bend: int
    sources: Integers  # of the motion's noise: the directions, then the switches
    switches: list[Family]
    switch_count: int
    first_levels: Integers  # each switch's first row of `levels`, and then their height
    levels: Doubles  # for each switch: 0, the chance of being below each threshold, and 1
    branch_count: int
    cells: Integers  # (branch_count, switch_count): the row of `levels` at which a branch begins
    count: int
    points: Doubles  # each ends with its SHARE of the mass
    branch_of: Integers
    log_total: Doubles
    work: Doubles


class FactoredModes(Lookahead):
    factors: list[Modes]
    count: int


def compile_modes(view: View, inputs: Inputs) -> FactoredModes:
    factors = [_compile_factor(view, factor, inputs) for factor in factors_of(view)]
    return FactoredModes(densities=_multiply, factors=factors, count=len(factors))


def _compile_factor(view: View, factor: Factor, inputs: Inputs) -> Modes:
    sources = [*factor.directions, *factor.switches]
    search = compile_gauss_newton(
        compile_graph(factor.graph, sources, inputs),
        [view.directions[source] for source in factor.directions],
        factor.noises,
    )
    firsts = np.cumsum([0, *(len(thresholds) + 2 for thresholds in factor.switches.values())])
    cells = list(itertools.product(*(range(first, end - 1) for first, end in itertools.pairwise(firsts))))
    starts = None if factor.is_affine else compile_starts(search, factor.is_smooth)
    capacity = len(cells) * (1 + starts.count if starts else 1)
    return Modes(
        find=_find,
        search=search,
        iterations=1 if factor.is_linear_gaussian else 10,
        sources=np.array([source.value for source in sources], dtype=np.int64),
        switches=[compile_noise(view.directions[source], "tails", "quantile") for source in factor.switches],
        switch_count=len(factor.switches),
        first_levels=firsts,
        levels=rows(firsts[-1]),
        branch_count=len(cells),
        cells=np.array(cells, dtype=np.int64),
        points=rows(capacity * search.height),
        branch_of=np.zeros(capacity, dtype=np.int64),
        log_total=rows(1),
        work=rows(2),
        **({"starts": starts, "can_bend": True} if starts else {}),
    )


@inline
def point_of(modes: Modes, index: int) -> Doubles:
    return row(modes.points, index * modes.search.height)


@inline
def cell_of(modes: Modes, branch: int, switch: int, lane: int) -> tuple[Lanes, Lanes]:
    """The levels of the switch's distribution function between which the branch lies."""
    low = modes.cells[branch * modes.switch_count + switch]
    return at(modes.levels, low, lane), at(modes.levels, low + 1, lane)


@inline
def to_values(switch: Family, levels: Doubles, count: int) -> None:
    """In place."""
    for lane in range(0, count, WIDTH):
        level = load(levels, lane)
        store(levels, lane, where(level > 0.5, -greater(1.0 - level, TINY), greater(level, TINY)))
    call(switch.quantile, switch, levels, levels, count)


@inline
def _find_levels(plan: Modes, count: int) -> None:
    threshold = row(plan.search.evaluator.outputs, plan.search.size * (3 + plan.search.directions))
    for index in range(plan.switch_count):
        switch, first, last = plan.switches[index], plan.first_levels[index], plan.first_levels[index + 1] - 1
        fill(row(plan.levels, last), 1.0, count)
        for level in range(first + 1, last):
            call(switch.tails, switch, threshold, plan.work, count)
            copy(row(plan.levels, level), plan.work, count)
            threshold = row(threshold, 1)


@inline
def _set_switches(plan: Modes, branch: int, count: int) -> None:
    """It leaves the logarithm of the branch's chance in `work`."""
    fill(plan.work, 0.0, count)
    for index in range(plan.switch_count):
        values = row(plan.search.evaluator.varying, plan.search.directions + index)
        for lane in range(0, count, WIDTH):
            low, high = cell_of(plan, branch, index, lane)
            store(values, lane, 0.5 * (low + high))
            add(plan.work, lane, where(high > low, log(high - low), -INF))
        to_values(plan.switches[index], values, count)


@Kernel
def _find(plan: Modes, states: Doubles, count: int) -> None:
    search = plan.search
    evaluate(search.evaluator, PREPARE, states, count)
    _find_levels(plan, count)
    plan.count = 0
    for branch in range(plan.branch_count):
        _set_switches(plan, branch, count)
        point, found = point_of(plan, plan.count), 1
        for i in range(search.directions):
            fill(row(scores_of(point), i), 0.0, count)
        call(search.descend, search, point, states, plan.iterations, count)
        if plan.can_bend:
            call(plan.starts.explore, plan.starts, point, states, count)
            found = plan.starts.found
        for index in range(plan.count, plan.count + found):
            plan.branch_of[index] = branch
            for lane in range(0, count, WIDTH):
                add(row(point_of(plan, index), LOG_MASS), lane, load(plan.work, lane))
        plan.count += found
    for lane in range(0, count, WIDTH):
        total = at(plan.points, LOG_MASS, lane)
        for index in range(1, plan.count):
            total = log_of_sum(total, at(point_of(plan, index), LOG_MASS, lane))
        store(plan.log_total, lane, total)
        for index in range(plan.count):
            point = point_of(plan, index)
            share = decay(at(point, LOG_MASS, lane) - total) if plan.count > 1 else splat(1.0)
            store(row(point, SHARE), lane, where(total > -INF, share, 0.0))


@Kernel
def _multiply(plan: FactoredModes, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    for index in range(plan.count):
        call(plan.factors[index].find, plan.factors[index], states, count)
    for lane in range(0, count, WIDTH):
        total = splat(0.0)
        for index in range(plan.count):
            total += load(plan.factors[index].log_total, lane)
        store(out, lane, decay(total))
