"""The noise families as kernels. A family is a table of routines, so a model's kernels do not depend on it.

A *signed tail* t stands for the value with mass t below it if t > 0, and with mass -t above it if not.
"""

import math

from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import (
    INF,
    LOG_ROOT_TAU,
    TINY,
    cos_series,
    decay,
    log,
    log_of_ordinary,
    log_of_sum,
    normal_score,
    normal_tail,
    sin_series,
)
from lookahead.native.lanes import (
    WIDTH,
    Doubles,
    Lanes,
    absolute,
    floor,
    gather,
    greater,
    lesser,
    load,
    row,
    splat,
    sqrt,
    store,
    where,
)
from lookahead.native.random import stream, uniform
from lookahead.native.rowwise import add, fill
from lookahead.native.structs import Routine, Struct, call

TABLE_CELLS = 4096
TABLE_REACH = 8.0
_TABLE_STEP = 2 * TABLE_REACH / TABLE_CELLS


class Family(Struct):
    density: Routine  # (family, x, out, count)
    log_density: Routine  # likewise
    tails: Routine  # (family, x, out, count): two rows, the mass below x and the mass above
    quantile: Routine  # (family, signed tails, out, count)
    at_score: Routine  # (family, scores, out, count)
    draw: Routine  # (family, key, first, out, count)
    centre: float
    scale: float  # the standard deviation, b, or half the width


class Table(Family):
    """Any distribution, as a value that is piecewise linear in its score."""

    knots: Doubles  # at TABLE_CELLS + 1 evenly spaced scores
    low: float  # the support
    high: float


class Blend(Table):
    """A mixture. Its table serves only for quantiles."""

    parts: list[Family]
    weights: Doubles
    size: int
    work: Doubles  # two rows


class Steps(Family):
    """A discrete distribution. It can be drawn from, and has no density."""

    values: Doubles
    below: Doubles  # the mass below each value, and infinity after the last
    size: int  # of `below`, a power of two


@inline
def mass_between(low: Doubles, high: Doubles, lane: int) -> Lanes:
    """From the `tails` of both ends, in whichever tail loses fewer digits."""
    below, above = load(high, lane), load(row(low, 1), lane)
    return greater(where(below < above, below - load(low, lane), above - load(row(high, 1), lane)), 0.0)


@inline
def tail_between(low: Doubles, high: Doubles, lane: int, share: Lanes) -> Lanes:
    """The signed tail that lies `share` of the way through the mass between two ends."""
    mass = mass_between(low, high, lane)
    below, above = load(low, lane) + share * mass, load(row(high, 1), lane) + (1.0 - share) * mass
    return where(below < above, greater(below, TINY), -above)


@inline
def store_tails(out: Doubles, lane: int, offset: Lanes, tail: Lanes) -> None:
    """`tail` is the mass on the far side of a point at `offset` from the median."""
    store(out, lane, where(offset < 0.0, tail, 1.0 - tail))
    store(row(out, 1), lane, where(offset < 0.0, 1.0 - tail, tail))


@Kernel
def at_score_by_quantile(family: Family, scores: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        score = load(scores, lane)
        tail = greater(normal_tail(score), TINY)
        store(out, lane, where(score < 0.0, tail, -tail))
    call(family.quantile, family, out, out, count)


@Kernel
def draw_by_quantile(family: Family, key: int, first: int, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(out, lane, uniform(key, first + lane) - 0.5)
    call(family.quantile, family, out, out, count)


@Kernel
def density_by_logarithm(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    call(family.log_density, family, x, out, count)
    for lane in range(0, count, WIDTH):
        store(out, lane, decay(load(out, lane)))


@Kernel
def normal_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, curvature, peak = family.centre, -0.5 / family.scale**2, math.tau**-0.5 / family.scale
    for lane in range(0, count, WIDTH):
        offset = load(x, lane) - centre
        store(out, lane, peak * decay(curvature * offset * offset))


@Kernel
def normal_log_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, curvature, peak = family.centre, -0.5 / family.scale**2, -LOG_ROOT_TAU - math.log(family.scale)
    for lane in range(0, count, WIDTH):
        offset = load(x, lane) - centre
        store(out, lane, peak + curvature * offset * offset)


@Kernel
def normal_tails(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, inverse = family.centre, 1 / family.scale
    for lane in range(0, count, WIDTH):
        score = (load(x, lane) - centre) * inverse
        store_tails(out, lane, score, normal_tail(score))


@Kernel
def normal_quantile(family: Family, tails: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(out, lane, family.centre + family.scale * normal_score(load(tails, lane)))


@Kernel
def normal_at_score(family: Family, scores: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(out, lane, family.centre + family.scale * load(scores, lane))


@Kernel
def normal_draw(family: Family, key: int, first: int, out: Doubles, count: int) -> None:
    """Box and Muller's method. The angle is found by doubling one that needs no reduction."""
    centre, scale = family.centre, family.scale
    for lane in range(0, count, 2 * WIDTH):
        store(out, lane, scale * sqrt(-8.0 * log_of_ordinary(uniform(key, first + lane))))
    for lane in range(0, count, 2 * WIDTH):
        diameter, half = load(out, lane), math.pi * (uniform(key, first + lane + WIDTH) - 0.5)
        sine, cosine = half * sin_series(half * half), cos_series(half * half)
        store(out, lane, centre + diameter * sine * cosine)
        store(out, lane + WIDTH, centre + diameter * (cosine * cosine - 0.5))


@Kernel
def laplace_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, rate = family.centre, 1 / family.scale
    for lane in range(0, count, WIDTH):
        store(out, lane, 0.5 * rate * decay(-rate * absolute(load(x, lane) - centre)))


@Kernel
def laplace_log_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, rate, peak = family.centre, 1 / family.scale, -math.log(2 * family.scale)
    for lane in range(0, count, WIDTH):
        store(out, lane, peak - rate * absolute(load(x, lane) - centre))


@Kernel
def laplace_tails(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, rate = family.centre, 1 / family.scale
    for lane in range(0, count, WIDTH):
        offset = load(x, lane) - centre
        store_tails(out, lane, offset, 0.5 * decay(-rate * absolute(offset)))


@Kernel
def laplace_quantile(family: Family, tails: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        tail = load(tails, lane)
        offset = family.scale * log_of_ordinary(greater(TINY, 2.0 * absolute(tail)))
        store(out, lane, family.centre + where(tail > 0.0, offset, -offset))


@Kernel
def uniform_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, reach, height = family.centre, family.scale, 0.5 / family.scale
    for lane in range(0, count, WIDTH):
        store(out, lane, where(absolute(load(x, lane) - centre) <= reach, height, 0.0))


@Kernel
def uniform_log_density(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, reach, height = family.centre, family.scale, -math.log(2 * family.scale)
    for lane in range(0, count, WIDTH):
        store(out, lane, where(absolute(load(x, lane) - centre) <= reach, height, -INF))


@Kernel
def uniform_tails(family: Family, x: Doubles, out: Doubles, count: int) -> None:
    centre, height = family.centre, 0.5 / family.scale
    for lane in range(0, count, WIDTH):
        offset = load(x, lane) - centre
        store_tails(out, lane, offset, greater(0.0, 0.5 - height * absolute(offset)))


@Kernel
def uniform_quantile(family: Family, tails: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        tail = load(tails, lane)
        store(out, lane, family.centre + family.scale * (2.0 * tail + where(tail > 0.0, -1.0, 1.0)))


@inline
def _score_in_table(table: Table, x: Lanes) -> tuple[Lanes, Lanes]:
    """The score of x, and its derivative. The outer cells go on to the end of the support."""
    cell, stride = splat(0.0), TABLE_CELLS // 2
    while stride:
        cell = where(gather(table.knots, cell + stride) <= x, cell + stride, cell)
        stride //= 2
    start = gather(table.knots, cell)
    slope = _TABLE_STEP / greater(gather(table.knots, cell + 1.0) - start, 1e-200)
    score = cell * _TABLE_STEP - TABLE_REACH + (x - start) * slope
    return where(x < table.low, -INF, where(x > table.high, INF, score)), slope


@Kernel
def table_log_density(table: Table, x: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        score, slope = _score_in_table(table, load(x, lane))
        store(out, lane, log(slope) - 0.5 * score * score - LOG_ROOT_TAU)


@Kernel
def table_tails(table: Table, x: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        score, _ = _score_in_table(table, load(x, lane))
        store_tails(out, lane, score, normal_tail(score))


@Kernel
def table_at_score(table: Table, scores: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        place = (load(scores, lane) + TABLE_REACH) * (1 / _TABLE_STEP)
        cell = lesser(greater(floor(place), 0.0), TABLE_CELLS - 1)
        start = gather(table.knots, cell)
        value = start + (place - cell) * (gather(table.knots, cell + 1.0) - start)
        store(out, lane, lesser(table.high, greater(table.low, value)))


@Kernel
def table_quantile(table: Table, tails: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        store(out, lane, normal_score(load(tails, lane)))
    call(table.at_score, table, out, out, count)


@Kernel
def steps_quantile(steps: Steps, tails: Doubles, out: Doubles, count: int) -> None:
    for lane in range(0, count, WIDTH):
        tail, place, stride = load(tails, lane), splat(0.0), steps.size // 2
        level = where(tail > 0.0, tail, 1.0 + tail)
        while stride:
            place = where(gather(steps.below, place + stride) < level, place + stride, place)
            stride //= 2
        store(out, lane, gather(steps.values, place))


@Kernel
def blend_density(blend: Blend, x: Doubles, out: Doubles, count: int) -> None:
    fill(out, 0.0, count)
    for index in range(blend.size):
        call(blend.parts[index].density, blend.parts[index], x, blend.work, count)
        for lane in range(0, count, WIDTH):
            add(out, lane, blend.weights[index] * load(blend.work, lane))


@Kernel
def blend_log_density(blend: Blend, x: Doubles, out: Doubles, count: int) -> None:
    for index in range(blend.size):
        call(blend.parts[index].log_density, blend.parts[index], x, blend.work, count)
        log_weight = math.log(blend.weights[index])
        for lane in range(0, count, WIDTH):
            term = load(blend.work, lane) + log_weight
            store(out, lane, log_of_sum(load(out, lane), term) if index else term)


@Kernel
def blend_tails(blend: Blend, x: Doubles, out: Doubles, count: int) -> None:
    fill(out, 0.0, count)
    fill(row(out, 1), 0.0, count)
    for index in range(blend.size):
        call(blend.parts[index].tails, blend.parts[index], x, blend.work, count)
        for side in range(2):
            for lane in range(0, count, WIDTH):
                add(row(out, side), lane, blend.weights[index] * load(row(blend.work, side), lane))


@Kernel
def blend_draw(blend: Blend, key: int, first: int, out: Doubles, count: int) -> None:
    before = 0.0
    for index in range(blend.size):
        call(blend.parts[index].draw, blend.parts[index], stream(key, index), first, blend.work, count)
        for lane in range(0, count, WIDTH):
            reached = uniform(key, first + lane) > before
            store(out, lane, where(reached, load(blend.work, lane), load(out, lane)))
        before += blend.weights[index]
