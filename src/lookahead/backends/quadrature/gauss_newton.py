"""From one start, find each particle's most likely noise nearby, and take the Gaussian around it.

The search runs over the noise's scores, in which any transition noise is standard normal. It is exact for a
linear-Gaussian model, and an approximation (Laplace's) otherwise. A step that raises the cost is shortened.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lookahead.model import View
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, log, log_of_sum
from lookahead.native.families import Family
from lookahead.native.lanes import WIDTH, Doubles, Lanes, any_lane, load, row, splat, sqrt, store, where
from lookahead.native.rowwise import add, at, fill
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.noise import Laplace, Mixture, Noise, Normal, Samples, Uniform
from lookahead.program.calculus import is_affine
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import RUN, Evaluator, evaluate
from lookahead.program.graph import Node, apply, parameter, substitute, total
from lookahead.program.missing import resting_point

_NUDGE = 2.0**-13
# A *point* has these rows; then its scores, Newton's step, and the Cholesky factor of the precision.
LOG_MASS, SHARE, _DAMPING, _CORRECTION, _COST, _DECREMENT, _FACTOR, VOLUME, _FIELDS = range(9)


class GaussNewton(Struct):
    descend: Routine  # (search, point, states, iterations, count): from the point's scores, in place
    evaluator: Evaluator  # residuals, scales and added variances for each solution; then the Jacobian
    motions: list[Family]
    directions: int
    size: int
    hypotheses: Doubles  # (size, hypothesis_count, 3): log weight, mean and variance of a solution's noise
    hypothesis_count: int
    believed: Doubles  # for each solution, a row of means and a row of variances
    stiffness: Doubles  # added to the precision, so that the search stops where it meets a ridge
    blur: Doubles  # added to each solution's variance
    stretch: Doubles  # of each direction's value, by its score
    work: Doubles
    height: int  # of a point
    trial: Doubles


def is_linear_gaussian(view: View) -> bool:
    inverse, sources = view.inverse_ahead, view.directions
    noises = [*sources.values(), *(solution.noise for solution in inverse.solutions)]
    return (
        inverse.is_pointwise
        and all(isinstance(noise, Normal) for noise in noises)
        and is_affine([solution.residual for solution in inverse.solutions], sources)
        and all(solution.scale.leaves.isdisjoint(sources) for solution in inverse.solutions)
    )


@lru_cache(maxsize=64)
def solution_terms(view: View) -> list[tuple[Node, Node, Node]]:
    """Each solution's residual, scale and added variance.

    Pushed sources rest at their centres, and add to a solution's variance, as a quantiser's step does.
    """
    inverse = view.inverse_ahead
    centres: dict[Node, Node | float] = {source: noise.centre for source, noise in inverse.pushed.items()}
    solutions, raw = (
        inverse.substituted(centres).solutions,
        [solution.residual for solution in inverse.solutions],
    )
    swings = [
        substitute(raw, centres | {source: parameter(noise.centre + sign * noise.spread)})
        for source, noise in inverse.pushed.items()
        for sign in (-1, 1)
    ]
    added = [
        each.width * each.width / 12
        + total((gap := swing[at] - each.residual) * gap for swing in swings) * 0.5
        for at, each in enumerate(solutions)
    ]
    residuals = [solution.residual for solution in solutions]
    scales = [solution.scale for solution in solutions]
    if view.flags:
        # A missing component counts as 1 also where its noise is not the Gaussians that we take it for.
        for index, (flag, solution) in enumerate(zip(view.flags, solutions, strict=True)):
            if not isinstance(solution.noise, Normal):
                point = resting_point(solution.noise)[0]
                parts = _hypotheses(solution.noise)
                density = sum(weight * Normal(mean, var**0.5).pdf(point) for weight, mean, var in parts)
                scales[index] = apply("where", flag, parameter(1 / density), solution.scale)
    return list(zip(residuals, scales, added, strict=True))


def _hypotheses(noise: Noise) -> list[tuple[float, float, float]]:
    """The noise as a few Gaussians, so that an outlier is not chased: weight, mean and variance of each."""
    if isinstance(noise, Normal | Uniform):
        return [(1.0, noise.mean, noise.variance)]
    if isinstance(noise, Mixture) and not isinstance(noise, Samples):
        parts = zip(noise.weights, noise.parts, strict=True)
        return [(share * weight, *moments) for share, part in parts for weight, *moments in _hypotheses(part)]  # type: ignore[misc]
    tails = [(0.04, 4.0), (1e-4, 50.0)] if isinstance(noise, Laplace) else [(0.02, 6.0), (1e-3, 400.0)]
    return [(weight, noise.centre, factor * noise.spread**2) for weight, factor in [(0.97, 1.0), *tails]]


def compile_gauss_newton(
    evaluator: Evaluator, motion_noises: Sequence[Noise], sensor_noises: Sequence[Noise]
) -> GaussNewton:
    directions, beliefs = len(motion_noises), list(map(_hypotheses, sensor_noises))
    hypotheses = np.full((len(beliefs), max(map(len, beliefs)), 3), [-math.inf, 0.0, 1.0])
    for table, belief in zip(hypotheses, beliefs, strict=True):
        table[: len(belief)] = [(math.log(weight), mean, variance) for weight, mean, variance in belief]
    height = _FIELDS + directions * (2 + directions)
    return GaussNewton(
        descend=_descend,
        evaluator=evaluator,
        motions=[compile_noise(noise, "at_score") for noise in motion_noises],
        directions=directions,
        size=len(beliefs),
        hypotheses=hypotheses,
        hypothesis_count=hypotheses.shape[1],
        believed=rows(2 * len(beliefs)),
        stiffness=rows(1),
        blur=rows(len(beliefs)),
        stretch=rows(directions),
        work=rows(directions),
        height=height,
        trial=rows(height),
    )


@inline
def scores_of(point: Doubles) -> Doubles:
    return row(point, _FIELDS)


@inline
def _step_of(point: Doubles, size: int) -> Doubles:
    return row(point, _FIELDS + size)


@inline
def lower_of(point: Doubles, size: int) -> Doubles:
    return row(point, _FIELDS + 2 * size)


@inline
def solve_transposed(lower: Doubles, values: Doubles, size: int, lane: int) -> None:
    """In place."""
    for i in range(size - 1, -1, -1):
        rest = at(values, i, lane)
        for j in range(i + 1, size):
            rest -= at(lower, j * size + i, lane) * at(values, j, lane)
        store(row(values, i), lane, rest / at(lower, i * size + i, lane))


@inline
def squared_distance(point: Doubles, scores: Doubles, size: int, lane: int) -> Lanes:
    """From the mean of the point's Gaussian, in its standard deviations."""
    means, lower, squares = scores_of(point), lower_of(point, size), splat(0.0)
    for i in range(size):
        whitened = splat(0.0)
        for j in range(i, size):
            whitened += at(lower, j * size + i, lane) * (at(scores, j, lane) - at(means, j, lane))
        squares += whitened * whitened
    return squares


@inline
def variance_of(plan: GaussNewton, solution: int, lane: int) -> Lanes:
    added = at(plan.evaluator.outputs, 2 * plan.size + solution, lane) + at(plan.blur, solution, lane)
    return at(plan.believed, 2 * solution + 1, lane) + added


@inline
def _slope(plan: GaussNewton, solution: int, direction: int, lane: int) -> Lanes:
    jacobian = row(plan.evaluator.outputs, 3 * plan.size)
    return at(jacobian, solution * plan.directions + direction, lane) * at(plan.stretch, direction, lane)


@inline
def _choose_hypotheses(plan: GaussNewton, best: Doubles, lane: int) -> None:
    """Each solution follows its likeliest hypothesis. _CORRECTION adds the others' mass to the lookahead."""
    outputs, correction = plan.evaluator.outputs, splat(0.0)
    for solution in range(plan.size):
        table = solution * plan.hypothesis_count * 3
        mean, variance = splat(plan.hypotheses[table + 1]), splat(plan.hypotheses[table + 2])
        if plan.hypothesis_count > 1:
            predicted = at(outputs, 2 * plan.size + solution, lane)
            for direction in range(plan.directions):
                predicted += _slope(plan, solution, direction, lane) * _slope(plan, solution, direction, lane)
            top, together, chosen = splat(-INF), splat(-INF), splat(0.0)
            for entry in range(table, table + 3 * plan.hypothesis_count, 3):
                offset = at(outputs, solution, lane) - plan.hypotheses[entry + 1]
                spread = predicted + plan.hypotheses[entry + 2]
                fit = -0.5 * (offset * offset / spread + log(spread))
                weighed = fit + plan.hypotheses[entry]
                leads, together = weighed > top, log_of_sum(together, weighed)
                top, chosen = where(leads, weighed, top), where(leads, fit, chosen)
                mean = where(leads, plan.hypotheses[entry + 1], mean)
                variance = where(leads, plan.hypotheses[entry + 2], variance)
            correction += together - chosen
        store(row(plan.believed, 2 * solution), lane, mean)
        store(row(plan.believed, 2 * solution + 1), lane, variance)
    store(row(best, _CORRECTION), lane, correction)


@inline
def _linearise(plan: GaussNewton, lane: int) -> tuple[Lanes, Lanes]:
    """The trial's cost and the factor before its exponential. It leaves the normal equations in the trial."""
    size, outputs = plan.directions, plan.evaluator.outputs
    scores, step, lower = scores_of(plan.trial), _step_of(plan.trial, size), lower_of(plan.trial, size)
    cost, factor = splat(0.0), splat(1.0)
    for i in range(size):
        cost += 0.5 * at(scores, i, lane) * at(scores, i, lane)
        store(row(step, i), lane, -at(scores, i, lane))
        for j in range(i):
            store(row(lower, i * size + j), lane, 0.0)
        store(row(lower, i * size + i), lane, 1.0 + load(plan.stiffness, lane))
    for solution in range(plan.size):
        inverse = 1.0 / sqrt(variance_of(plan, solution, lane))
        error = (at(outputs, solution, lane) - at(plan.believed, 2 * solution, lane)) * inverse
        cost += 0.5 * error * error
        factor *= at(outputs, plan.size + solution, lane) * inverse * math.tau**-0.5
        for i in range(size):
            slope = _slope(plan, solution, i, lane) * inverse
            store(row(plan.work, i), lane, slope)
            add(row(step, i), lane, -slope * error)
            for j in range(i + 1):
                add(row(lower, i * size + j), lane, slope * at(plan.work, j, lane))
    return cost, factor


@inline
def _solve(trial: Doubles, size: int, lane: int) -> tuple[Lanes, Lanes]:
    """Newton's step, in place. Returns twice the gain that it promises, and the factor's determinant."""
    lower, step = lower_of(trial, size), _step_of(trial, size)
    decrement, volume = splat(0.0), splat(1.0)
    for i in range(size):
        rest = at(step, i, lane)
        for j in range(i + 1):
            entry = at(lower, i * size + j, lane)
            for inner in range(j):
                entry -= at(lower, i * size + inner, lane) * at(lower, j * size + inner, lane)
            entry = sqrt(entry) if i == j else entry / at(lower, j * size + j, lane)
            store(row(lower, i * size + j), lane, entry)
            rest = rest / entry if i == j else rest - entry * at(step, j, lane)
        store(row(step, i), lane, rest)
        decrement += rest * rest
        volume *= at(lower, i * size + i, lane)
    solve_transposed(lower, step, size, lane)
    return decrement, volume


@inline
def _evaluate_trial(plan: GaussNewton, best: Doubles, states: Doubles, count: int) -> None:
    varying, step = plan.evaluator.varying, _step_of(best, plan.directions)
    for index in range(plan.directions):
        motion, stretch = plan.motions[index], row(plan.stretch, index)
        scores = row(scores_of(plan.trial), index)
        for lane in range(0, count, WIDTH):
            score = at(scores_of(best), index, lane) + at(best, _DAMPING, lane) * at(step, index, lane)
            store(scores, lane, score)
            store(stretch, lane, score + _NUDGE)
        call(motion.at_score, motion, scores, row(varying, index), count)
        call(motion.at_score, motion, stretch, stretch, count)
        for lane in range(0, count, WIDTH):
            store(stretch, lane, (load(stretch, lane) - at(varying, index, lane)) * (1 / _NUDGE))
    evaluate(plan.evaluator, RUN, states, count)


@Kernel
def _descend(plan: GaussNewton, best: Doubles, states: Doubles, iterations: int, count: int) -> None:
    trial, size = plan.trial, plan.directions
    # A particle for which the search fails keeps the transition's spread, and has no mass.
    for i in range(size):
        fill(row(_step_of(best, size), i), 0.0, count)
        for j in range(i + 1):
            fill(row(lower_of(best, size), i * size + j), 1.0 if i == j else 0.0, count)
    for name in range(_DAMPING, _FIELDS):
        fill(row(best, name), INF if name == _COST else 1.0 if name == VOLUME else 0.0, count)
    for iteration in range(iterations):
        _evaluate_trial(plan, best, states, count)
        settled = True
        for lane in range(0, count, WIDTH):
            if iteration == 0:
                _choose_hypotheses(plan, best, lane)
            cost, factor = _linearise(plan, lane)
            decrement, volume = _solve(trial, size, lane)
            better = (cost < at(best, _COST, lane)) & (decrement < INF) & (volume < INF)
            if iteration > 0:
                better &= (load(plan.stiffness, lane) == 0.0) | (at(best, _DECREMENT, lane) > 1.0)
            store(row(trial, _COST), lane, cost)
            store(row(trial, _DECREMENT), lane, decrement)
            store(row(trial, _FACTOR), lane, factor / volume)
            store(row(trial, VOLUME), lane, volume)
            for index in range(_COST, plan.height):
                store(row(best, index), lane, where(better, at(trial, index, lane), at(best, index, lane)))
            damping = where(better, 1.0, 0.25 * at(best, _DAMPING, lane))
            store(row(best, _DAMPING), lane, damping)
            settled &= not any_lane(at(best, _DECREMENT, lane) * damping * damping > 0.25)
        if settled:
            break
    for lane in range(0, count, WIDTH):
        # The last step is taken unseen, so only if it is short or the model is linear.
        decrement = at(best, _DECREMENT, lane)
        taken = where(decrement < (INF if iterations == 1 else 1.0), 1.0, 0.0)
        for index in range(size):
            add(row(scores_of(best), index), lane, taken * at(_step_of(best, size), index, lane))
        exponent = at(best, _CORRECTION, lane) + 0.5 * taken * decrement - at(best, _COST, lane)
        log_mass = log(at(best, _FACTOR, lane)) + exponent
        store(row(best, LOG_MASS), lane, where(log_mass < INF, log_mass, -INF))
