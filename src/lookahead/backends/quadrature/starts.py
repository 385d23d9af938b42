"""Further starts for the search, spent only where the residuals bend across the transition noise.

With fewer readings than directions the optima can form a curved ridge, such as the ring that two ranges leave
in space. No one Gaussian fits that, so each start then stops where it meets the ridge, as a short *tile*.
"""

import numpy as np
from scipy.special import ndtri

from lookahead.backends.quadrature.gauss_newton import (
    LOG_MASS,
    SHARE,
    VOLUME,
    GaussNewton,
    lower_of,
    scores_of,
    solve_transposed,
    squared_distance,
    variance_of,
)
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, decay, log
from lookahead.native.lanes import (
    WIDTH,
    Doubles,
    any_lane,
    counting,
    greater,
    lesser,
    load,
    row,
    splat,
    sqrt,
    store,
    where,
)
from lookahead.native.rowwise import add, at, copy, copy_rows, fill
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.evaluator import RUN, evaluate

_SPREAD = 1.7  # of the starts, in standard deviations of the transition
_REACH = 3.0  # of a probe, beyond the transition's centre
_ITERATIONS = 20
_NEGLIGIBLE = 14.0  # a mode this far below the heaviest, in log mass, is dropped
# Probes go one standard deviation of a point's Gaussian, or right across the transition. In a glance, each
# particle makes one probe only, and a slight bend in any of them calls for the whole test.
_NEAR, _FAR, _GLANCE = range(3)


class Starts(Struct):
    explore: Routine  # (starts, points, states, count): adds to the first point, and sets `found`
    probe: Routine
    search: GaussNewton
    is_smooth: int  # a kink shows on one side only, so a glance could miss it
    count: int
    scores: Doubles  # (count, directions)
    least_tile: float  # the variance along a ridge below which tiles would leave gaps; 0 if there is no ridge
    found: int  # points in use. A particle has no mass in those that it does not need
    reference: Doubles  # the evaluator's varying rows, then its outputs, at the end of the first search
    place: Doubles  # of a probe
    bends: Doubles  # for each solution, the largest square of its distance from a straight line
    is_bent: Doubles
    heaviest: Doubles


def compile_starts(search: GaussNewton, is_smooth: bool) -> Starts:
    size, free = search.directions, search.directions - search.size
    count = 48 if free > 0 else min(4 << size, 32)
    return Starts(
        explore=_explore,
        probe=_probe,
        search=search,
        is_smooth=is_smooth,
        count=count,
        scores=_SPREAD * ndtri(_even_points(count, size)),
        least_tile=min(0.2 * max(free, 0), 0.7) ** 2,
        reference=rows(size + search.size * (3 + size)),
        place=rows(size),
        bends=rows(search.size),
        is_bent=rows(1),
        heaviest=rows(1),
    )


def _even_points(count: int, size: int) -> np.ndarray:
    """In the unit cube: equal steps along one axis, and powers of a generalised golden ratio elsewhere."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / max(size, 2))
    steps = [1 / count, *ratio ** -np.arange(1.0, size)]
    levels = (0.5 + np.outer(np.arange(count) - (count - 1) / 2, steps)) % 1
    return np.clip(levels, 0.5 / count, 1 - 0.5 / count)


@inline
def _place_probe(plan: Starts, point: Doubles, axis: int, sign: float, kind: int, count: int) -> None:
    """Along an axis of the point's Gaussian, since a second mode may lie where that is longest."""
    size, place, means = plan.search.directions, plan.place, scores_of(point)
    for lane in range(0, count, WIDTH):
        for i in range(size):
            store(row(place, i), lane, sign if i == axis else 0.0)
        if kind == _GLANCE:
            axis = axis + 1 if axis + 1 < size else 0
        solve_transposed(lower_of(point, size), place, size, lane)
        length, along = splat(0.0), splat(0.0)
        for i in range(size):
            length += at(place, i, lane) * at(place, i, lane)
            along += at(place, i, lane) * at(means, i, lane)
        gain = (_REACH * sqrt(length) + greater(-along, 0.0)) / length if kind != _NEAR else splat(1.0)
        for i in range(size):
            store(row(place, i), lane, at(means, i, lane) + gain * at(place, i, lane))


@Kernel
def _probe(plan: Starts, point: Doubles, states: Doubles, kind: int, count: int) -> None:
    """A second mode needs a bend that undoes much of what a straight line would cost."""
    search, size = plan.search, plan.search.directions
    varying, outputs, before = search.evaluator.varying, search.evaluator.outputs, row(plan.reference, size)
    least = 0.01 if kind == _GLANCE else 0.2
    fill(plan.is_bent, 0.0, count if kind != _NEAR else 0)
    for probe in range(1 if kind == _GLANCE else 2 * size):
        _place_probe(plan, point, probe // 2, 1.0 - 2 * (probe % 2), kind, count)
        for i in range(size):
            call(search.motions[i].at_score, search.motions[i], row(plan.place, i), row(varying, i), count)
        evaluate(search.evaluator, RUN, states, count)
        for lane in range(0, count, WIDTH):
            straight, bent = splat(_REACH**2), splat(0.0)
            for solution in range(search.size):
                change, slopes = splat(0.0), row(before, 3 * search.size + solution * size)
                for i in range(size):
                    change += at(slopes, i, lane) * (at(varying, i, lane) - at(plan.reference, i, lane))
                bend = at(outputs, solution, lane) - at(before, solution, lane) - change
                precision = 1.0 / variance_of(search, solution, lane)
                straight += change * change * precision
                bent += bend * bend * precision
                if kind == _NEAR:
                    largest = greater(bend * bend, at(plan.bends, solution, lane))
                    store(row(plan.bends, solution), lane, largest)
            if kind != _NEAR:
                add(plan.is_bent, lane, where(bent < least * straight, 0.0, 1.0))


@inline
def _bends(plan: Starts, point: Doubles, states: Doubles, kind: int, count: int) -> bool:
    call(plan.probe, plan, point, states, kind, count)
    found = False
    for lane in range(0, count, WIDTH):
        found |= any_lane((load(plan.is_bent, lane) > 0.0) & (counting(lane) < count))
    return found


@inline
def _size_tiles(plan: Starts, point: Doubles, states: Doubles, count: int) -> None:
    """A tile is as long as the ridge is straight. If it must be longer, it is widened to hold the bend."""
    search = plan.search
    for solution in range(search.size):
        fill(row(plan.bends, solution), 0.0, count)
    call(plan.probe, plan, point, states, _NEAR, count)
    for lane in range(0, count, WIDTH):
        bent = splat(0.0)
        for solution in range(search.size):
            bent += at(plan.bends, solution, lane) / variance_of(search, solution, lane)
        is_tiled = (bent > 0.25) & (bent < INF) & (load(plan.is_bent, lane) > 0.0)
        tile = greater(lesser(0.25 / sqrt(bent), 0.25), plan.least_tile)
        store(search.stiffness, lane, where(is_tiled, 1.0 / tile - 1.0, 0.0))
        for solution in range(search.size):
            blur = at(plan.bends, solution, lane) * tile * tile
            store(row(search.blur, solution), lane, where(is_tiled, blur, 0.0))
        store(row(point, LOG_MASS), lane, where(is_tiled, -INF, at(point, LOG_MASS, lane)))


@inline
def _keep_if_new(plan: Starts, points: Doubles, count: int) -> None:
    size, height = plan.search.directions, plan.search.height
    point, is_needed = row(points, plan.found * height), False
    for lane in range(0, count, WIDTH):
        log_mass = at(point, LOG_MASS, lane)
        is_new = (load(plan.is_bent, lane) > 0.0) & (log_mass > load(plan.heaviest, lane) - _NEGLIGIBLE)
        for index in range(plan.found):
            other = row(points, index * height)
            apart = squared_distance(point, scores_of(other), size, lane)
            apart += squared_distance(other, scores_of(point), size, lane)
            is_new &= (apart > 0.5) | (at(other, LOG_MASS, lane) == -INF)
        store(row(point, LOG_MASS), lane, where(is_new, log_mass, -INF))
        store(plan.heaviest, lane, greater(at(point, LOG_MASS, lane), load(plan.heaviest, lane)))
        is_needed |= any_lane(is_new)
    plan.found += is_needed


@inline
def _share_overlaps(plan: Starts, points: Doubles, count: int) -> None:
    """Each Gaussian keeps the part of its mass that it has of all their densities at its mean."""
    size, height = plan.search.directions, plan.search.height
    for lane in range(0, count, WIDTH):
        for own in range(plan.found):
            point, together = row(points, own * height), splat(0.0)
            for index in range(plan.found if any_lane(at(point, LOG_MASS, lane) > -INF) else 0):
                other = row(points, index * height)
                density = decay(-0.5 * squared_distance(other, scores_of(point), size, lane))
                together += where(at(other, LOG_MASS, lane) > -INF, density * at(other, VOLUME, lane), 0.0)
            store(row(point, SHARE), lane, greater(together / at(point, VOLUME, lane), 1.0))
        for own in range(plan.found):
            point = row(points, own * height)
            add(row(point, LOG_MASS), lane, -log(at(point, SHARE, lane)))


@Kernel
def _explore(plan: Starts, points: Doubles, states: Doubles, count: int) -> None:
    search, size = plan.search, plan.search.directions
    copy_rows(plan.reference, search.evaluator.varying, size, count)
    copy_rows(row(plan.reference, size), search.evaluator.outputs, search.size * (3 + size), count)
    plan.found = 1
    if plan.is_smooth and count >= size * WIDTH and not _bends(plan, points, states, _GLANCE, count):
        return
    if not _bends(plan, points, states, _FAR, count):
        return
    if plan.least_tile > 0:
        _size_tiles(plan, points, states, count)
    copy(plan.heaviest, row(points, LOG_MASS), count)
    for start in range(plan.count):
        point = row(points, plan.found * search.height)
        for i in range(size):
            fill(row(scores_of(point), i), plan.scores[start * size + i], count)
        call(search.descend, search, point, states, _ITERATIONS, count)
        _keep_if_new(plan, points, count)
    _share_overlaps(plan, points, count)
    fill(search.stiffness, 0.0, count)
    for solution in range(search.size):
        fill(row(search.blur, solution), 0.0, count)
