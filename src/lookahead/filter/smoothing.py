"""Smoothing: goes back along a tape, and gives each belief what the later readings have shown.

Points are weighed anew by the transition's density. Where there is none, or it is too narrow for the points
to meet, they are condensed to Gaussians. Either way a step takes the same time, however long the log is.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.filter.estimate import new_summary, summarise
from lookahead.filter.gaussian_step import summarise_bank
from lookahead.filter.particles import RESULTS, Particles, in_blocks
from lookahead.filter.tape import Cloud, Tape
from lookahead.gaussians.backward import Backward, step_back
from lookahead.gaussians.bank import Bank
from lookahead.gaussians.mixtures import Unsuited
from lookahead.gaussians.sampling import condensed, drawn
from lookahead.gaussians.stages import check_motion, motion_stage
from lookahead.model import Model, motion_graph
from lookahead.native.compiler import Kernel
from lookahead.native.dense import assign
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    lane_sum,
    load,
    shifted,
    splat,
    store,
)
from lookahead.native.rowwise import add, fill, usable
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.noise import Discrete
from lookahead.program.evaluator import PREPARE, evaluate
from lookahead.program.graph import MOTION_NOISE, SENSOR_NOISE, leaves, substitute
from lookahead.program.inputs import Inputs
from lookahead.program.inversion import invert, is_exact
from lookahead.program.likelihood import SensorDensity, compile_likelihood
from lookahead.progress import Progress

_SLICE = 200  # records, between looks at the progress bar
_FEWEST_PARENTS = 2.0  # effective ones, on average, for points to be smoothed as points
_MEETINGS_A_MISS = 10  # where points meet at least that often, a miss costs only its own step
_LEAST_PARTICLES = 256  # for the limit on the Gaussians


class _Rewind(Struct):
    """`used` and `records` say how far back it has come."""

    tape: Tape
    used: int
    records: int
    back: Backward
    inputs: Doubles
    summaries: Doubles
    step_back: Routine
    summarise: Routine


class _Reweighing(Struct):
    transition: SensorDensity  # whose observation is the next state
    size: int
    count: int
    blocks: Doubles
    weights: Doubles
    later_count: int
    later: Doubles  # (later_count, size)
    later_weights: Doubles
    shares: Doubles
    smoothed: Doubles
    parents: float  # their effective number, averaged over the later points


class Smoother:
    """`farthest` is in standard deviations: beyond it the filter is taken to have jumped, and not moved."""

    def __init__(self, model: Model, particles: int, farthest: float = math.inf) -> None:
        self._model, size, self._farthest = model, len(model.names), farthest
        self._summary = new_summary([name in model.angles for name in model.names])
        self._points = Particles(size=size, results=np.zeros(RESULTS))
        self._inputs = Inputs(model.motion.controls, 0, size)
        self._filtered, self._smoothed = (
            Bank(self._summary.is_angle, max(particles, _LEAST_PARTICLES)) for _ in range(2)
        )
        self._credit, self._rng = 0, np.random.default_rng(0)
        if self._transition is None:
            _ = self._back  # refuses before the filter has run

    def compile(self) -> None:
        """Now, what a cloud that has to become Gaussians would need of this model."""
        with suppress(LookaheadError):  # it may still be smoothed as points
            _ = self._back

    def summaries(self, tape: Tape) -> np.ndarray:
        """(records, d + 2, d): the mean, the mode and the covariance of each smoothed belief."""
        size = len(self._model.names)
        found = np.empty((tape.records, size + 2, size))
        rewind = _Rewind(tape=tape, used=tape.used, records=tape.records, inputs=self._inputs.given)
        rewind.summaries, later = found, None
        with Progress("smoothing", in_logs=False) as progress:
            while rewind.records:
                if tape.numbers[rewind.used - 1]:
                    self._condense(later, self._smoothed)
                    rewind.back, rewind.step_back, rewind.summarise = self._back, step_back, summarise_bank
                    _rewind.run(rewind.address, max(rewind.records - _SLICE, 0))
                    later = None
                else:
                    rewind.used, rewind.records = rewind.used - tape.inputs - 1, rewind.records - 1
                    self._inputs.given[:] = tape.numbers[rewind.used : rewind.used + tape.inputs]
                    later = self._points_back(tape.clouds[rewind.records], later)
                    found[rewind.records] = self._summary.values
                progress.show(1 - rewind.records / tape.records)
        return found

    def _points_back(self, cloud: Cloud, later: Cloud | None) -> Cloud | None:
        """The smoothed belief, unless it stays Gaussians. Its summary is left in `_summary`."""
        states, weights = cloud
        if not math.isnan(self._inputs.given[0]):
            found = self._reweighed(cloud, later) if later and self._transition else None
            if found is None:
                self._condense(later, self._smoothed)
                self._condense(cloud, self._filtered)
                step_back.run(self._back.address)
                summarise_bank.run(self._smoothed.address, self._summary.values.ctypes.data)
                if self._credit < _MEETINGS_A_MISS:
                    return None
                self._credit -= _MEETINGS_A_MISS
                return drawn(self._smoothed, max(len(weights), _LEAST_PARTICLES), self._rng)
            weights, self._credit = found, self._credit + 1
        self._points.replace(states, weights)
        summarise.run(self._summary.address, self._points.address)
        return states, weights

    def _reweighed(self, cloud: Cloud, later: Cloud) -> np.ndarray | None:
        (states, weights), blocks = cloud, in_blocks(cloud[0])
        padded, shares, smoothed = rows(3 * len(blocks)).reshape(3, -1)
        padded[: len(weights)] = weights
        plan = _Reweighing(
            transition=self._transition, size=states.shape[1], count=len(states), blocks=blocks
        )
        plan.later, plan.later_weights, plan.later_count = *later, len(later[1])
        plan.weights, plan.shares, plan.smoothed = padded, shares, smoothed
        _reweigh.run(plan.address)
        is_sound = plan.parents > min(_FEWEST_PARENTS, 0.5 / (weights @ weights)) and smoothed.sum() > 0.5
        return smoothed[: len(weights)] / smoothed.sum() if is_sound else None

    def _condense(self, cloud: Cloud | None, bank: Bank) -> None:
        if cloud:
            bank.hold(condensed(*cloud, bank.is_angle, bank.limit))

    @cached_property
    def _transition(self) -> SensorDensity | None:
        model, count = self._model, len(self._model.motion.noise)
        if count < len(model.names) or any(isinstance(noise, Discrete) for noise in model.motion.noise):
            return None
        renamed = dict(zip(leaves(MOTION_NOISE, count), leaves(SENSOR_NOISE, count), strict=True))
        moved = substitute(motion_graph(model, wrapped=False), renamed)
        inverse = invert(moved, model.motion.noise, np.flatnonzero(self._summary.is_angle).tolist())
        has_density = inverse.is_pointwise and is_exact(inverse, moved)
        return compile_likelihood(inverse, [], self._inputs) if has_density else None

    @cached_property
    def _back(self) -> Backward:
        try:
            check_motion(self._model)
        except Unsuited as error:
            raise LookaheadError(f"this model cannot be smoothed: it {error}") from None
        farthest = self._farthest**2 + 2 * len(self._model.names)
        return Backward(motion_stage(self._model, self._filtered, self._inputs), self._smoothed, farthest)


@Kernel
def _rewind(rewind: _Rewind, stop: int) -> None:
    """Through records of Gaussians."""
    tape, filtered, smoothed = rewind.tape, rewind.back.motion.bank, rewind.back.smoothed
    while rewind.records > stop and tape.numbers[rewind.used - 1]:
        count = int(tape.numbers[rewind.used - 1])
        rewind.used, rewind.records = (
            rewind.used - tape.inputs - count * filtered.width - 1,
            rewind.records - 1,
        )
        assign(rewind.inputs, shifted(tape.numbers, rewind.used), tape.inputs)
        target = smoothed if math.isnan(rewind.inputs[0]) else filtered
        target.count = count
        assign(target.items, shifted(tape.numbers, rewind.used + tape.inputs), count * filtered.width)
        if not math.isnan(rewind.inputs[0]):
            call(rewind.step_back, rewind.back)
        call(
            rewind.summarise,
            smoothed,
            shifted(rewind.summaries, rewind.records * (smoothed.size + 2) * smoothed.size),
        )


@Kernel
def _reweigh(plan: _Reweighing) -> None:
    """Each later point shares its weight among the points that could have led to it."""
    transition, count, shares = plan.transition, plan.count, plan.shares
    for index in range(plan.later_count):
        if plan.later_weights[index] > 1e-9:
            assign(transition.evaluator.observed, shifted(plan.later, index * plan.size), plan.size)
            fill(shares, 0.0, count)
            for start in range(0, count, BLOCK):
                states, own = shifted(plan.blocks, start * plan.size), min(BLOCK, count - start)
                evaluate(transition.evaluator, PREPARE, states, own)
                call(transition.add_density, transition, states, shifted(shares, start), own)
            total, squares = splat(0.0), splat(0.0)
            for lane in range(0, count, WIDTH):
                share = usable(load(shares, lane)) * load(plan.weights, lane)
                store(shares, lane, share)
                total, squares = total + share, squares + share * share
            if lane_sum(squares) > 1e-290:
                plan.parents += plan.later_weights[index] * lane_sum(total) ** 2 / lane_sum(squares)
                scale = plan.later_weights[index] / lane_sum(total)
                for lane in range(0, count, WIDTH):
                    add(plan.smoothed, lane, scale * load(shares, lane))
