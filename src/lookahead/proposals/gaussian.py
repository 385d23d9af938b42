"""Draws the noise's scores from the Gaussian that Gauss-Newton found, or blindly for a small share."""

import math
from typing import Any

from lookahead.backends.quadrature.gauss_newton import GaussNewton, solve_transposed
from lookahead.native.compiler import Kernel
from lookahead.native.elementary import INF, log, log_of_sum
from lookahead.native.families import Family
from lookahead.native.lanes import WIDTH, Doubles, row, splat, store, where
from lookahead.native.random import lattice, one_uniform, stream
from lookahead.native.rowwise import add, at, copy
from lookahead.native.structs import call, rows
from lookahead.noise import Normal
from lookahead.program.compiled_noise import compile_noise
from lookahead.proposals.proposal import Proposal


class _Gaussian(Proposal):
    search: GaussNewton
    standard: Family
    scores: Doubles  # a row for each direction
    offsets: Doubles


def gaussian_proposal(search: GaussNewton, **common: Any) -> Proposal:
    return _Gaussian(
        redraw=_redraw,
        search=search,
        standard=compile_noise(Normal(0, 1), "draw"),
        scores=rows(search.directions),
        offsets=rows(search.directions),
        **common,
    )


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
    search, size, scores = plan.search, plan.search.directions, plan.scores
    call(search.densities, search, parents, scores, count, first, key)
    means, lower = search.best.scores, search.best.lower
    for i in range(size):
        call(plan.standard.draw, plan.standard, stream(key, i), first, row(scores, i), count)
        copy(row(plan.offsets, i), row(scores, i), count)
    log_blind = math.log(plan.blind) if plan.blind > 0 else -INF
    log_guided = math.log(1 - plan.blind) if plan.blind < 1 else -INF
    for lane in range(0, count, WIDTH):
        solve_transposed(lower, plan.offsets, size, lane)
        is_blind = lattice(one_uniform(key, 0), first + lane) < plan.blind
        for i in range(size):
            guided = at(means, i, lane) + at(plan.offsets, i, lane)
            store(row(scores, i), lane, where(is_blind, at(scores, i, lane), guided))
        exponent, volume = splat(0.0), splat(1.0)
        for i in range(size):
            whitened = splat(0.0)
            for j in range(i, size):
                whitened += at(lower, j * size + i, lane) * (at(scores, j, lane) - at(means, j, lane))
            exponent += 0.5 * (at(scores, i, lane) * at(scores, i, lane) - whitened * whitened)
            volume *= at(lower, i * size + i, lane)
        add(logs, lane, -log_of_sum(exponent + log(volume) + log_guided, splat(log_blind)))
    for i in range(size):
        call(
            search.motions[i].at_score, search.motions[i], row(scores, i), row(noise, plan.sources[i]), count
        )
