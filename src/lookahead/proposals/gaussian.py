"""Draws each factor's noise from the mixture of its modes' Gaussians, or blindly for a small share."""

import math
from itertools import count as integers_from
from itertools import islice

import numpy as np

from lookahead.backends.quadrature.gauss_newton import (
    SHARE,
    VOLUME,
    lower_of,
    scores_of,
    solve_transposed,
    squared_distance,
)
from lookahead.backends.quadrature.modes import FactoredModes, Modes, cell_of, point_of, to_values
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, log, log_of_sum
from lookahead.native.families import Family
from lookahead.native.lanes import (
    WIDTH,
    Doubles,
    Lanes,
    any_lane,
    counting,
    floor,
    load,
    row,
    splat,
    store,
    where,
)
from lookahead.native.random import one_uniform, stream, uniform
from lookahead.native.rowwise import add, at, copy_rows
from lookahead.native.structs import call, rows
from lookahead.noise import Normal
from lookahead.program.compiled_noise import compile_noise
from lookahead.proposals.proposal import Proposal


class _Gaussian(Proposal):
    modes: FactoredModes
    strides: Doubles  # of each factor's lattice of choices
    standard: Family
    draws: Doubles  # a row for each source of a factor: a direction's score, or a switch's level
    blind_draws: Doubles
    offsets: Doubles


def gaussian_proposal(modes: FactoredModes, blind: float, sources: np.ndarray) -> Proposal:
    return _Gaussian(
        redraw=_redraw,
        modes=modes,
        strides=_strides(modes.count),
        standard=compile_noise(Normal(0, 1), "draw"),
        draws=rows(len(sources)),
        blind_draws=rows(len(sources)),
        offsets=rows(len(sources)),
        sources=sources,
        blind=1 - (1 - blind) ** (1 / modes.count),  # so that this share is blind in some factor
    )


def _strides(count: int) -> np.ndarray:
    """The golden ratio, then roots of other primes. Equal strides would tie the factors' choices together."""
    primes = (n for n in integers_from(2) if n != 5 and all(n % each for each in range(2, n)))
    return np.array([(math.sqrt(5) - 1) / 2, *(math.sqrt(n) % 1 for n in islice(primes, count - 1))])


@inline
def _draw(plan: _Gaussian, modes: Modes, choice: Lanes, lane: int) -> None:
    """`choice` is uniform. What lies below the blind share keeps the blind draw."""
    size, left = modes.search.directions, choice - plan.blind
    for index in range(modes.count):
        point = point_of(modes, index)
        share = (1 - plan.blind) * at(point, SHARE, lane)
        is_picked = (left >= 0.0) & (left < share)
        left -= share
        if not any_lane(is_picked):
            continue
        for i in range(size):
            store(row(plan.offsets, i), lane, at(plan.blind_draws, i, lane))
        solve_transposed(lower_of(point, size), plan.offsets, size, lane)
        for i in range(size):
            guided = at(scores_of(point), i, lane) + at(plan.offsets, i, lane)
            store(row(plan.draws, i), lane, where(is_picked, guided, at(plan.draws, i, lane)))
        for i in range(size, size + modes.switch_count):
            low, high = cell_of(modes, modes.branch_of[index], i - size, lane)
            guided = low + (high - low) * at(plan.blind_draws, i, lane)
            store(row(plan.draws, i), lane, where(is_picked, guided, at(plan.draws, i, lane)))


@inline
def _log_ratio(plan: _Gaussian, modes: Modes, log_blind: float, lane: int) -> Lanes:
    """Of the whole mixture's density to the transition's, whichever part was drawn from."""
    size, squares, total = modes.search.directions, splat(0.0), splat(log_blind)
    for i in range(size):
        squares += at(plan.draws, i, lane) * at(plan.draws, i, lane)
    for index in range(modes.count):
        point = point_of(modes, index)
        height = (1 - plan.blind) * at(point, SHARE, lane) * at(point, VOLUME, lane)
        for switch in range(modes.switch_count):
            low, high = cell_of(modes, modes.branch_of[index], switch, lane)
            level = at(plan.draws, size + switch, lane)
            height = where((level >= low) & (level <= high) & (high > low), height / (high - low), 0.0)
        exponent = 0.5 * (squares - squared_distance(point, plan.draws, size, lane))
        total = log_of_sum(where(height > 0.0, exponent + log(height), -INF), total)
    return where(load(modes.log_total, lane) > -INF, total, 0.0)  # with no mode, every draw is blind


@Kernel
def _redraw(
    plan: _Gaussian,
    parents: Doubles,
    _: Doubles,
    noise: Doubles,
    logs: Doubles,
    count: int,
    first: int,
    key: int,
) -> None:
    log_blind, streams = math.log(plan.blind) if plan.blind > 0 else -INF, 0
    for factor in range(plan.modes.count):
        modes = plan.modes.factors[factor]
        size, motions = modes.search.directions, modes.search.motions
        call(modes.find, modes, parents, count)
        for i in range(size + modes.switch_count):
            draws, own_key = row(plan.blind_draws, i), stream(key, streams + i)
            if i < size:
                call(plan.standard.draw, plan.standard, own_key, first, draws, count)
            else:
                for lane in range(0, count, WIDTH):
                    store(draws, lane, uniform(own_key, first + lane))
        streams += size + modes.switch_count
        copy_rows(plan.draws, plan.blind_draws, size + modes.switch_count, count)
        offset = one_uniform(key, factor)
        for lane in range(0, count, WIDTH):
            position = offset + counting(first + lane) * plan.strides[factor]
            _draw(plan, modes, position - floor(position), lane)
            add(logs, lane, -_log_ratio(plan, modes, log_blind, lane))
        for i in range(size):
            call(motions[i].at_score, motions[i], row(plan.draws, i), row(noise, modes.sources[i]), count)
        for i in range(size, size + modes.switch_count):
            to_values(modes.switches[i - size], row(plan.draws, i), count)
            copy_rows(row(noise, modes.sources[i]), row(plan.draws, i), 1, count)
