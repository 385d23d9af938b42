"""The filter's step for Gaussian particles: move, weigh by the predictive density, merge and summarise."""

import math

from lookahead.filter.estimate import Summary
from lookahead.filter.narrowness import note_surprise
from lookahead.filter.particles import ESS, HONEST_ESS, INVALID, LOG_EVIDENCE, LOG_FIT, Particles
from lookahead.gaussians.bank import Bank, item_of, join, normalise, offset
from lookahead.gaussians.stage import Stage, collect
from lookahead.gaussians.stages import motion_stage, sensor_stages
from lookahead.model import Model, View
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, cap_variance
from lookahead.native.elementary import INF
from lookahead.native.lanes import Doubles, shifted
from lookahead.native.random import stream
from lookahead.native.structs import Routine, Struct, call
from lookahead.program.inputs import Inputs

_APART = 2.25  # times the sum of two standard deviations: there is a valley between such Gaussians
_BRIDGE = 0.02  # of the heaviest weight: a lighter Gaussian joins a cluster, but does not extend it


class _Plan(Struct):
    bank: Bank
    particles: Particles  # for its results and its random state
    values: Doubles  # the summary's
    motion: Stage
    readings: list[Stage]
    turns: int
    summarise: Routine
    advance: Routine
    pieces: int  # so far, as a measure of the work


class GaussianStepper:
    """Without a view, it only predicts."""

    def __init__(
        self, model: Model, bank: Bank, particles: Particles, summary: Summary, view: View | None = None
    ) -> None:
        self.inputs = view.new_inputs() if view else Inputs(model.motion.controls, 0, 0)
        motion = motion_stage(model, bank, self.inputs)
        readings = sensor_stages(view, bank, self.inputs) if view else []
        self.plan = _Plan(
            bank=bank, particles=particles, values=summary.values, motion=motion, readings=readings
        )
        self.plan.turns, self.plan.summarise, self.plan.advance = len(readings), summarise_bank, _advance
        self.kernel = _step
        self.whole_step, self.update = _step.bound(self.plan.address), _advance.bound(self.plan.address, 0)


@inline
def _are_linked(bank: Bank, first: Doubles, second: Doubles) -> bool:
    for axis in range(bank.size):
        at = 1 + bank.size + axis * (bank.size + 1)
        if abs(offset(bank, first, second, axis)) > _APART * (math.sqrt(first[at]) + math.sqrt(second[at])):
            return False
    return True


@inline
def _find_mode(bank: Bank, mode: Doubles) -> None:
    """Grows one cluster after another, in a queue of indices whose first part is done."""
    queue, cluster, heaviest, best, done = bank.spare, shifted(bank.work, bank.width), 0.0, 0.0, 0
    for index in range(bank.count):
        queue[index], heaviest = index, max(heaviest, item_of(bank, index)[0])
    left = 1.0
    while done < bank.count and left > best:
        assign(cluster, item_of(bank, int(queue[done])), bank.width)
        reached = done + 1
        while done < reached:
            item, done = item_of(bank, int(queue[done])), done + 1
            for place in range(reached, bank.count if item[0] >= _BRIDGE * heaviest else 0):
                other = item_of(bank, int(queue[place]))
                if _are_linked(bank, item, other):
                    join(bank, cluster, other, cluster)
                    queue[place], queue[reached], reached = queue[reached], queue[place], reached + 1
        left -= cluster[0]
        if cluster[0] > best:
            best = cluster[0]
            assign(mode, shifted(cluster, 1), bank.size)


@Kernel
def summarise_bank(bank: Bank, values: Doubles) -> None:
    """The mean, the mode and the covariance. An angle has its circular mean."""
    size, middle, covariance = bank.size, bank.work, shifted(values, 2 * bank.size)
    assign(middle, bank.items, bank.width)
    assign(covariance, shifted(middle, 1 + size), size * size)
    if bank.count > 1:
        for axis in range(size):
            along, across = 0.0, 0.0
            for index in range(bank.count):
                item = item_of(bank, index)
                gap = offset(bank, bank.items, item, axis)
                if bank.is_angle[axis]:
                    weight = item[0] * math.exp(-0.5 * item[1 + size + axis * (size + 1)])
                    along, across = (
                        along + weight * math.cos(item[1 + axis]),
                        across + weight * math.sin(item[1 + axis]),
                    )
                else:
                    along += item[0] * gap
            middle[1 + axis] = math.atan2(across, along) if bank.is_angle[axis] else middle[1 + axis] + along
        for i in range(size):
            for j in range(i + 1):
                total = 0.0
                for index in range(bank.count):
                    item = item_of(bank, index)
                    gaps = offset(bank, middle, item, i) * offset(bank, middle, item, j)
                    total += item[0] * (item[1 + size + i * size + j] + gaps)
                covariance[i * size + j] = covariance[j * size + i] = total
    for axis in range(size):
        if bank.is_angle[axis]:
            cap_variance(covariance, size, axis, math.pi**2 / 3)
    assign(values, shifted(middle, 1), size)
    assign(shifted(values, size), values, size)
    if bank.count > 1:
        _find_mode(bank, shifted(values, size))


@Kernel
def _advance(plan: _Plan, moves: int) -> None:
    bank, results, log_fit, unresolved = plan.bank, plan.particles.results, 0.0, 0.0
    results[INVALID] = 0.0
    for turn in range(-moves, plan.turns):
        stage = plan.motion if turn < 0 else plan.readings[turn]
        call(stage.expand, stage)
        collect(stage)
        plan.pieces, unresolved = plan.pieces + stage.count, max(unresolved, stage.unresolved)
        undefined = min(stage.undefined, 1.0) * plan.particles.count
        results[INVALID] = max(results[INVALID], math.floor(undefined + 0.5))
        if turn >= 0 or stage.log_total == -INF:
            log_fit += stage.log_total
        if turn >= 0:
            note_surprise(results, stage.is_surprised != 0, False)
        # What a move has split stays apart, so that the reading can choose among it.
        limit = bank.wide_limit if turn < 0 < plan.turns else bank.limit
        if bank.count > (limit if turn < 0 < plan.turns else 1):
            call(bank.merge, bank, limit)
        normalise(bank)
    bank.version += 1
    plan.particles.key = stream(plan.particles.key, 0)
    results[ESS] = results[HONEST_ESS] = max(1 - unresolved, 1 / bank.pieces)
    results[LOG_FIT] = log_fit
    results[LOG_EVIDENCE] += log_fit
    call(plan.summarise, bank, plan.values)


@Kernel
def _step(plan: _Plan) -> None:
    call(plan.advance, plan, 1)
