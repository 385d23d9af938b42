"""One noise direction that adds to the one component which a smooth, scalar sensor reads.

The likelihood is then a function of that component alone, so Gauss nodes are placed once, where the
observation allows it to be, and each particle only weighs them by its transition density. A *place* is the
component in units of the noise: the particle's centre plus the noise's value.
"""

from functools import lru_cache

import numpy as np

from lookahead.backends.backend import Lookahead
from lookahead.backends.quadrature.cells import REACH, Cells
from lookahead.backends.quadrature.placement import MAX_SCAN, MAX_SHARED_CELLS, Placement, place_cells, placed
from lookahead.model import View
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import FARTHEST_SCORE, INF
from lookahead.native.families import Family
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    absolute,
    any_lane,
    counting,
    greater,
    lane_of,
    lesser,
    load,
    row,
    shifted,
    splat,
    store,
    where,
)
from lookahead.native.rowwise import add, fill, usable
from lookahead.native.structs import Routine, call, rows
from lookahead.noise import Mixture, Noise, Samples
from lookahead.program.calculus import derivative, is_affine
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import PREPARE, Evaluator, compile_graph, evaluate
from lookahead.program.graph import NOT_SMOOTH, STATE, Node, leaves_in, ordered, substitute
from lookahead.program.inputs import Inputs
from lookahead.program.inversion import Inverse
from lookahead.program.likelihood import SensorDensity, compile_likelihood

# The levels, as scores. A proposal takes the likelihood as flat within a cell, and needs them closer.
_SCORES = {False: (0, 1.5, 3, 4.5, 6, 8), True: (0.45, 1.05, 1.55, 2.05, 2.6, 3.4, 5, 8)}


class SharedNodes(Lookahead):
    fallback: Cells  # for a step in which the particles are spread too wide to share
    place_cells: Routine
    placement: Placement
    centres: Evaluator
    state_size: int
    likelihood: SensorDensity  # of a place
    motion: Family
    reach: Doubles  # the noise's usual range, low and high; then its utmost
    kinks: Doubles
    kink_count: int
    order: int
    abscissas: Doubles  # of the Gauss rule on [0, 1]
    rule: Doubles
    nodes: Doubles  # (cells, order)
    weights: Doubles  # likewise: the rule's weight times the likelihood
    work: Doubles


def can_share_nodes(view: View) -> bool:
    read, inverse = leaves_in(view.outputs, STATE), view.inverse
    if len(read) != 1 or len(view.outputs) != 1 or not inverse.is_pointwise:
        return False
    moved, [source] = view.moved[read[0].value], view.directions
    graph = ordered([*view.outputs, inverse.solutions[0].residual])
    smooth = not any(node.operation in NOT_SMOOTH and read[0] in node.leaves for node in graph)
    return smooth and is_affine([moved], [source]) and not leaves_in(derivative([moved], source), STATE)


@lru_cache(maxsize=64)
def _graphs(view: View) -> tuple[Node, Inverse]:
    """A particle's centre; and the solutions, with the noise's leaf standing for a place."""
    [read], [source] = leaves_in(view.outputs, STATE), view.directions
    moved = [view.moved[read.value]]
    [slope], [quiet] = derivative(moved, source), substitute(moved, {source: 0.0})
    return quiet / slope, view.inverse.substituted({read: slope * source})


@lru_cache(maxsize=256)
def _levels(noise: Noise, for_proposal: bool) -> np.ndarray:
    if isinstance(noise, Mixture) and not isinstance(noise, Samples):
        return np.unique(np.concatenate([_levels(part, for_proposal) for part in noise.parts]))
    if len(noise.kinks) == 2 and np.ptp(noise.pdf(noise.at_score([-1.0, 0.0, 2.0]))) == 0:
        return np.array(noise.kinks, dtype=float)
    scores = np.array(_SCORES[for_proposal], dtype=float)
    levels = np.unique([*noise.at_score(np.concatenate([-scores, scores])), *noise.kinks])
    return levels[np.isfinite(levels)]


@lru_cache(maxsize=256)
def _reach(noise: Noise) -> np.ndarray:
    return noise.at_score(np.array([-REACH, REACH, -FARTHEST_SCORE, FARTHEST_SCORE]))


def compile_shared_nodes(
    view: View, inputs: Inputs, order: int, fallback: Cells, for_proposal: bool
) -> SharedNodes:
    [(source, noise)], (centre, inverse) = view.directions.items(), _graphs(view)
    likelihood, sensor_noise = compile_likelihood(inverse, [source], inputs), inverse.solutions[0].noise
    motion = compile_noise(noise, *(("tails", "quantile") if for_proposal else ("density",)))
    levels = _levels(sensor_noise, for_proposal)
    abscissas, rule = np.polynomial.legendre.leggauss(order)
    placement = Placement(
        evaluator=likelihood.evaluator,
        levels=levels,
        tolerances=np.where(np.isin(levels, sensor_noise.kinks), 1e-8, 0.1) * likelihood.noises[0].scale,
        level_count=len(levels),
        scale=motion.scale,
        places=np.zeros(MAX_SCAN),
        residuals=np.zeros(MAX_SCAN),
        lows=np.zeros(MAX_SHARED_CELLS),
        highs=np.zeros(MAX_SHARED_CELLS),
        pieces=np.zeros(MAX_SHARED_CELLS, dtype=np.int64),
    )
    return SharedNodes(
        prepare=_place_nodes,
        densities=0 if for_proposal else _integrate,
        fallback=fallback,
        place_cells=place_cells,
        placement=placement,
        centres=compile_graph([centre], [], inputs),
        state_size=view.state_size,
        likelihood=likelihood,
        motion=motion,
        reach=_reach(noise),
        kinks=np.array(noise.kinks, dtype=float),
        kink_count=len(noise.kinks),
        order=order,
        abscissas=(abscissas + 1) / 2,
        rule=rule / 2,
        nodes=rows(order * MAX_SHARED_CELLS // BLOCK),
        weights=rows(order * MAX_SHARED_CELLS // BLOCK),
        work=rows(6),
    )


@Kernel
def _place_nodes(plan: SharedNodes, states: Doubles, count: int, key: int) -> None:
    placement, likelihood, order = plan.placement, plan.likelihood, plan.order
    least, most = splat(INF), splat(-INF)
    for start in range(0, count, BLOCK):
        evaluate(plan.centres, PREPARE, shifted(states, start * plan.state_size), min(BLOCK, count - start))
        for lane in range(0, min(BLOCK, count - start), WIDTH):
            centre = load(plan.centres.outputs, lane)
            counts = (counting(start + lane) < count) & (absolute(centre) < INF)
            least, most = (
                where(counts, lesser(centre, least), least),
                where(counts, greater(centre, most), most),
            )
    low, high = INF, -INF
    for lane in range(WIDTH):
        low, high = min(low, lane_of(least, lane)), max(high, lane_of(most, lane))
    call(plan.place_cells, placement, low + plan.reach[0], high + plan.reach[1])
    if placement.count == 0:  # a surprise: look as far as a double can tell
        margin = 0.49 * (MAX_SCAN * placement.scale - (high - low))
        call(
            plan.place_cells, placement, low + max(plan.reach[2], -margin), high + min(plan.reach[3], margin)
        )
    if not placed(placement):
        return
    for cell in range(placement.count):
        for node in range(order):
            width = placement.highs[cell] - placement.lows[cell]
            plan.nodes[cell * order + node] = placement.lows[cell] + width * plan.abscissas[node]
            plan.weights[cell * order + node] = width * plan.rule[node]
    for start in range(0, placement.count * order, BLOCK):
        own = min(BLOCK, placement.count * order - start)
        for lane in range(0, own, WIDTH):
            store(likelihood.evaluator.varying, lane, load(plan.nodes, start + lane))
        fill(plan.work, 0.0, own)
        call(likelihood.add_density, likelihood, states, plan.work, own)
        for lane in range(0, own, WIDTH):
            store(
                plan.weights, start + lane, load(plan.weights, start + lane) * usable(load(plan.work, lane))
            )


@inline
def _add_own_interval(plan: SharedNodes, lows: Doubles, highs: Doubles, out: Doubles, count: int) -> None:
    """The Gauss rule on an interval that differs from particle to particle."""
    likelihood, values, densities = plan.likelihood, plan.work, row(plan.work, 1)
    for node in range(plan.order):
        for lane in range(0, count, WIDTH):
            place = load(lows, lane) + (load(highs, lane) - load(lows, lane)) * plan.abscissas[node]
            store(likelihood.evaluator.varying, lane, place)
            store(values, lane, place - load(plan.centres.outputs, lane))
        call(plan.motion.density, plan.motion, values, densities, count)
        fill(values, 0.0, count)
        call(likelihood.add_density, likelihood, values, values, count)
        for lane in range(0, count, WIDTH):
            weight = (load(highs, lane) - load(lows, lane)) * plan.rule[node]
            add(out, lane, usable(weight * load(values, lane) * load(densities, lane)))


@inline
def _add_broken_cells(plan: SharedNodes, kink: int, out: Doubles, count: int) -> None:
    """A cell that holds a kink of a particle's transition density is integrated on either side of it."""
    placement, edges, found = plan.placement, row(plan.work, 3), False
    for lane in range(0, count, WIDTH):
        centre = load(plan.centres.outputs, lane)
        low = high = place = centre + plan.kinks[kink]
        for cell in range(placement.count):
            holds = (place > placement.lows[cell]) & (place < placement.highs[cell])
            low, high = where(holds, placement.lows[cell], low), where(holds, placement.highs[cell], high)
        found |= any_lane(low < high)
        # Of two kinks in one cell, the later one takes the stretch between them.
        if kink > 0:
            low = greater(low, centre + plan.kinks[kink - 1])
        if kink < plan.kink_count - 1:
            high = where(centre + plan.kinks[kink + 1] < high, place, high)
        store(edges, lane, low)
        store(row(edges, 1), lane, place)
        store(row(edges, 2), lane, high)
    for side in range(2 if found else 0):
        _add_own_interval(plan, row(edges, side), row(edges, side + 1), out, count)


@Kernel
def _integrate(plan: SharedNodes, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    placement, motion, centres = plan.placement, plan.motion, plan.centres.outputs
    if not placed(placement):
        call(plan.fallback.densities, plan.fallback, states, out, count, first, key)
        return
    evaluate(plan.centres, PREPARE, states, count)
    values, densities, of_cell = plan.work, row(plan.work, 1), row(plan.work, 2) if plan.kink_count else out
    fill(out, 0.0, count)
    for cell in range(placement.count):
        if plan.kink_count:
            fill(of_cell, 0.0, count)
        for node in range(cell * plan.order, (cell + 1) * plan.order):
            place, weight = plan.nodes[node], plan.weights[node]
            for lane in range(0, count, WIDTH):
                store(values, lane, place - load(centres, lane))
            call(motion.density, motion, values, densities, count)
            for lane in range(0, count, WIDTH):
                add(of_cell, lane, weight * load(densities, lane))
        for lane in range(0, count if plan.kink_count else 0, WIDTH):
            mass = load(of_cell, lane)
            for kink in range(plan.kink_count):
                at = load(centres, lane) + plan.kinks[kink]
                mass = where((at > placement.lows[cell]) & (at < placement.highs[cell]), 0.0, mass)
            add(out, lane, mass)
    for kink in range(plan.kink_count):
        _add_broken_cells(plan, kink, out, count)
