"""The filter's step, compiled. step.py says the same in numpy; `step`, at the end, calls the stages in order.

    look_ahead      m = p(z | previous state), by the backend. The bootstrap filter has none.
    split           each branch's share of a particle, for a proposal that has branches
    select          resample by w m, with a uniform share mixed in, and divide that factor out of the weight
    move_and_weigh  draw the noise from the proposal q, multiply the weight by p(noise) / q(noise), and weigh
    weigh           multiply the weight by p(z | new state)
    conclude        normalise, or reset if no weight is left; then summarise

A stage that takes the particles from `first` up to `last` can be shared out among threads.
The lookahead only steers, so any backend converges to the same posterior.
"""

import math

from lookahead.backends.backend import Lookahead, fill_densities
from lookahead.errors import LARGEST_STATE
from lookahead.filter.estimate import Summary
from lookahead.filter.narrowness import lies_far_out, note_surprise
from lookahead.filter.particles import ESS, HONEST_ESS, INVALID, LOG_EVIDENCE, LOG_FIT, Particles, block_of
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, decay, log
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
    lane_sum,
    later,
    lesser,
    load,
    row,
    shifted,
    splat,
    store,
    where,
)
from lookahead.native.random import one_uniform, stream
from lookahead.native.rowwise import add, fill, usable
from lookahead.native.structs import Routine, Struct, call
from lookahead.program.evaluator import PREPARE, RUN, Evaluator, evaluate
from lookahead.program.likelihood import SensorDensity
from lookahead.proposals.proposal import Proposal

# The random streams of a step.
_NEXT_STEP, _BACKEND, _BRANCH, _PROPOSAL, _RESAMPLING, _NOISE = range(6)
_MANY = 100  # particles: with fewer, a step that leaves one or two of them is nothing unusual


class Plan(Struct):
    """All that one thread needs for the steps of one sensor."""

    particles: Particles
    summary: Summary
    lookahead: Lookahead
    proposal: Proposal
    motion: Evaluator  # the next state, and then whether the constraint allows it
    is_constrained: int
    noises: list[Family]
    sources: int
    likelihood: SensorDensity  # unset in a plan that only predicts
    residuals: int  # the likelihood's first outputs, if it has any
    resample: Routine
    resample_below: float
    uniform_share: float
    parents: Doubles  # one block of states, and a row more
    # The stages. One that this plan does not need is 0, and is never compiled.
    look_ahead: Routine
    split: Routine
    select: Routine
    move_and_weigh: Routine
    weigh: Routine
    conclude: Routine


@inline
def _is_steered(plan: Plan) -> bool:
    return plan.lookahead.densities != 0 or plan.proposal.steers != 0


@Kernel
def look_ahead(plan: Plan, first: int, last: int) -> None:
    particles = plan.particles
    states, key = block_of(particles, particles.side, 0), stream(particles.key, _BACKEND)
    fill_densities(
        plan.lookahead, states, particles.size, particles.lookahead, particles.count, first, last, key
    )


@Kernel
def split(plan: Plan, first: int, last: int) -> None:
    particles, proposal = plan.particles, plan.proposal
    call(proposal.prepare, proposal, block_of(particles, particles.side, 0), particles.count)
    for start in range(first, last, BLOCK):
        states, ahead = block_of(particles, particles.side, start), shifted(particles.lookahead, start)
        shares, count = shifted(particles.shares, start), min(BLOCK, last - start)
        call(proposal.split, proposal, states, shares, particles.capacity, ahead, count)


@inline
def _first_stage(particles: Particles, uniform_share: float) -> float:
    """Turns the lookahead into the factor on each weight, and returns the ESS of the product."""
    total, squares = splat(0.0), splat(0.0)
    for lane in range(0, particles.count, WIDTH):
        total += load(particles.weights, lane) * usable(load(particles.lookahead, lane))
    # A lookahead that is zero everywhere has nothing to say.
    gain, least = (
        ((1 - uniform_share) / lane_sum(total), uniform_share) if lane_sum(total) > 1e-290 else (0.0, 1.0)
    )
    for lane in range(0, particles.count, WIDTH):
        factor = lesser(usable(load(particles.lookahead, lane)) * gain + least, 1e300)
        chance = load(particles.weights, lane) * factor
        store(particles.lookahead, lane, factor)
        store(particles.chances, lane, chance)
        squares += chance * chance
    return 1 / (lane_sum(squares) * particles.count)


@inline
def _resample_by_branch(plan: Plan, chances: Doubles, key: int) -> None:
    """Each branch is resampled on its own, and weighs exactly its mass. A light one is never lost."""
    particles, count, masses = plan.particles, plan.particles.count, plan.parents
    occupied, total = 0, 0.0
    for branch in range(plan.proposal.branches):
        shares, mass = shifted(particles.shares, branch * particles.capacity), splat(0.0)
        for lane in range(0, count, WIDTH):
            store(shares, lane, usable(load(shares, lane) * load(chances, lane)))
            mass += load(shares, lane)
        masses[branch] = lane_sum(mass) if lane_sum(mass) > 1e-290 else 0.0
        occupied, total = occupied + (masses[branch] > 0), total + masses[branch]
    least = max(1, count // 64)
    start, reached, rest = 0, 0.0, count - least * occupied
    for branch in range(plan.proposal.branches):
        if masses[branch] > 0:
            before, reached = round(rest * reached / total), reached + masses[branch]
            own = least + round(rest * reached / total) - before
            shares, ancestors = shifted(particles.shares, branch * particles.capacity), particles.ancestors
            call(
                plan.resample,
                shares,
                count,
                masses[branch],
                later(ancestors, start),
                own,
                stream(key, branch),
            )
            log_weight = math.log(masses[branch] / own)
            for child in range(start, start + own):
                particles.log_weights[child], particles.branches[child] = log_weight, branch
            start += own


@inline
def _draw_branches(particles: Particles, branches: int, key: int) -> None:
    for child in range(particles.count):
        parent, left = particles.ancestors[child] if particles.resampled else child, one_uniform(key, child)
        for branch in range(branches):
            share = particles.shares[branch * particles.capacity + parent]
            if left >= 0 and share > 0:
                particles.branches[child] = branch
            left -= share


@Kernel
def select(plan: Plan) -> None:
    particles, count, branches = plan.particles, plan.particles.count, plan.proposal.branches
    chances, ess = particles.weights, particles.results[ESS]
    if _is_steered(plan):
        chances, ess = particles.chances, _first_stage(particles, plan.uniform_share)
    particles.resampled = ess < plan.resample_below or plan.resample_below >= 1
    particles.first_ess = ess if particles.resampled and _is_steered(plan) else 1.0
    key = stream(particles.key, _RESAMPLING)
    if particles.resampled and 1 < branches <= count // 2:
        _resample_by_branch(plan, chances, key)
    else:
        if particles.resampled:
            call(plan.resample, chances, count, 1.0, particles.ancestors, count, key)
            fill(particles.log_weights, -math.log(count), count)
        if branches > 1:
            _draw_branches(particles, branches, stream(particles.key, _BRANCH))
    for child in range(count, count + -count % WIDTH):
        particles.ancestors[child] = particles.ancestors[count - 1]


@inline
def _fetch_parents(plan: Plan, start: int, count: int) -> Doubles:
    particles, size, parents = plan.particles, plan.particles.size, plan.parents
    if not particles.resampled:
        return block_of(particles, particles.side, start)
    states, ancestors, padded = (
        block_of(particles, particles.side, 0),
        particles.ancestors,
        count + -count % WIDTH,
    )
    for index in range(size):
        source, target = row(states, index), row(parents, index)
        for child in range(padded):
            parent = ancestors[start + child]
            target[child] = source[(parent & -BLOCK) * size + (parent & (BLOCK - 1))]
    if _is_steered(plan):
        factors = row(parents, size)
        for child in range(padded):
            factors[child] = particles.lookahead[ancestors[start + child]]
        for lane in range(0, count, WIDTH):
            add(particles.log_weights, start + lane, -log(load(factors, lane)))
    return parents


@inline
def _move(plan: Plan, start: int, count: int) -> None:
    particles, motion, proposal = plan.particles, plan.motion, plan.proposal
    parents, logs = _fetch_parents(plan, start, count), shifted(particles.log_weights, start)
    for index in range(plan.sources):
        noise, key = plan.noises[index], stream(particles.key, _NOISE + index)
        call(noise.draw, noise, key, start, row(motion.varying, index), count)
    if proposal.redraw:
        branches, key = shifted(particles.branches, start), stream(particles.key, _PROPOSAL)
        call(proposal.redraw, proposal, parents, branches, motion.varying, logs, count, start, key)
    evaluate(motion, PREPARE | RUN, parents, count)
    moved = block_of(particles, 1 - particles.side, start)
    for index in range(particles.size):
        for lane in range(0, count, WIDTH):
            # A particle that the model cannot move stays where it was, with a weight of NaN.
            value = load(row(motion.outputs, index), lane)
            is_number = absolute(value) < LARGEST_STATE
            store(row(moved, index), lane, where(is_number, value, load(row(parents, index), lane)))
            store(logs, lane, where(is_number, load(logs, lane), math.nan))
    for lane in range(0, count if plan.is_constrained else 0, WIDTH):
        # Those that are ruled out stay too, so that even a reset leaves none in a wall.
        is_allowed = load(row(motion.outputs, particles.size), lane) > 0.0
        store(logs, lane, where(is_allowed, load(logs, lane), -INF))
        for index in range(particles.size):
            state = where(is_allowed, load(row(moved, index), lane), load(row(parents, index), lane))
            store(row(moved, index), lane, state)


@Kernel
def move_and_weigh(plan: Plan, first: int, last: int) -> None:
    """One stage, so that a block is weighed while it is still in the cache."""
    for start in range(first, last, BLOCK):
        end = min(start + BLOCK, last)
        _move(plan, start, end - start)
        if plan.weigh:
            call(plan.weigh, plan, start, end, 1)


@Kernel
def weigh(plan: Plan, first: int, last: int, has_moved: int) -> None:
    particles, likelihood = plan.particles, plan.likelihood
    for start in range(first, last, BLOCK):
        states, count = block_of(particles, particles.side ^ has_moved, start), min(BLOCK, last - start)
        evaluate(likelihood.evaluator, PREPARE, states, count)
        call(likelihood.add_log_density, likelihood, states, shifted(particles.log_weights, start), count)
        if start == 0:
            particles.is_surprised = lies_far_out(likelihood, plan.residuals, count)


@inline
def _normalise(particles: Particles) -> float:
    """Returns the logarithm of the sum that the weights had. If that is -inf, they are now all equal."""
    count, logs, weights = particles.count, particles.log_weights, particles.weights
    last = (count - 1) & -WIDTH
    store(logs, last, where(counting(last) < count, load(logs, last), -INF))
    highest, invalid = splat(-INF), 0.0
    for lane in range(0, count, WIDTH):
        value = load(logs, lane)
        if any_lane(~(value < INF)):
            invalid += lane_sum(where(value < INF, 0.0, 1.0))
            value = where(value < INF, value, -INF)
            store(logs, lane, value)
        highest = greater(value, highest)
    top = -INF
    for lane in range(WIDTH):
        top = max(top, lane_of(highest, lane))
    shift, total, squares = top if top > -INF else 0.0, splat(0.0), splat(0.0)
    for lane in range(0, count, WIDTH):
        value = load(logs, lane) - shift if top > -INF else where(counting(lane) < count, 0.0, -INF)
        weight = decay(value)
        store(logs, lane, value)
        store(weights, lane, weight)
        total, squares = total + weight, squares + weight * weight
    scale, log_total = 1 / lane_sum(total), math.log(lane_sum(total))
    for lane in range(0, count, WIDTH):
        store(weights, lane, load(weights, lane) * scale)
        add(logs, lane, -log_total)
    particles.results[ESS] = min(1.0, lane_sum(total) ** 2 / (lane_sum(squares) * count))
    particles.results[INVALID] = invalid
    return top + log_total


@inline
def _watch(particles: Particles, summary: Summary) -> None:
    results, size, values = particles.results, summary.size, summary.values
    is_many = particles.count >= _MANY
    has_collapsed = results[LOG_FIT] == -INF or (is_many and results[ESS] * particles.count < 2)
    for axis in range(size):
        has_collapsed |= (
            summary.can_freeze[axis] and values[(2 + axis) * size + axis] <= 1e-28 * values[axis] ** 2
        )
    is_starved = is_many and results[HONEST_ESS] * particles.count < 5
    note_surprise(results, has_collapsed or is_starved or particles.is_surprised != 0, has_collapsed)


@Kernel
def conclude(plan: Plan, has_moved: int) -> None:
    particles, results = plan.particles, plan.particles.results
    particles.side ^= has_moved
    particles.key = stream(particles.key, _NEXT_STEP)
    log_total = _normalise(particles)
    results[LOG_FIT] = log_total if plan.weigh or plan.is_constrained or log_total == -INF else 0.0
    results[LOG_EVIDENCE] += results[LOG_FIT]
    results[HONEST_ESS] = min(results[ESS], particles.first_ess or 1.0)
    call(plan.summary.summarise, plan.summary, particles)
    if plan.weigh:
        _watch(particles, plan.summary)
    particles.first_ess, particles.is_surprised = 1.0, 0


@Kernel
def step(plan: Plan) -> None:
    count = plan.particles.count
    if plan.look_ahead:
        call(plan.look_ahead, plan, 0, count)
    if plan.split:
        call(plan.split, plan, 0, count)
    call(plan.select, plan)
    call(plan.move_and_weigh, plan, 0, count)
    call(plan.conclude, plan, 1)
