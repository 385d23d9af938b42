"""The kernels of a formula. One graph gives the points at which noise is asked about, another the terms."""

from collections.abc import Sequence

import numpy as np

from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, decay, exp, log
from lookahead.native.lanes import WIDTH, Doubles, Integers, absolute, load, row, store, where
from lookahead.native.rowwise import add, at, fill
from lookahead.native.structs import call, rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import PREPARE, RUN, Evaluator, compile_graph, evaluate
from lookahead.program.formula.terms import ABOVE, BELOW, LOG_DENSITY, Formula, questions_in
from lookahead.program.graph import Node, apply
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import SensorDensity


class _Terms(SensorDensity):
    """Its `evaluator` gives a point for each of its `noises`. Both evaluators have the same varying rows."""

    terms: Evaluator
    is_density: Integers  # for each of the noises; if not, it is asked for both tails
    first_column: int  # among the varying rows; the answers follow the columns
    columns: int
    points: int
    values: Doubles  # (points, columns)
    factors: int
    starts: Integers  # of each factor's terms, and the end of the last
    sums: Doubles  # for each factor, a row of the largest exponent and a row of the sum relative to that


def compile_formula(formula: Formula, varying: Sequence[Node], inputs: Inputs) -> SensorDensity:
    nodes, questions = formula.nodes, questions_in(formula.nodes)
    if len(nodes) == 2 and nodes[0].is_number(1) and not questions and not formula.columns:
        evaluator = compile_graph(nodes[1:], varying, inputs)
        return SensorDensity(
            add_density=_add_density, add_log_density=_add_output, evaluator=evaluator, work=rows(1)
        )
    asked = {(each.operation == LOG_DENSITY, each.operands): formula.noise_of(each) for each in questions}
    answers = [
        apply(name, *operands)
        for is_density, operands in asked
        for name in ([LOG_DENSITY] if is_density else [BELOW, ABOVE])
    ]
    given = [*varying, *formula.columns]
    points = compile_graph([point for _, (point, _) in asked], given, inputs)
    terms = compile_graph(nodes, [*given, *answers], inputs)
    points.varying = terms.varying
    return _Terms(
        add_density=_add_density,
        add_log_density=_add_terms,
        evaluator=points,
        noises=[compile_noise(noise, "log_density" if key[0] else "tails") for key, noise in asked.items()],
        size=len(asked),
        work=rows(1),
        terms=terms,
        is_density=np.array([key[0] for key in asked], dtype=np.int64),
        first_column=len(varying),
        columns=len(formula.columns),
        points=formula.points,
        values=np.array(list(formula.columns.values()), dtype=float).T.copy(),
        factors=len(formula.factors),
        starts=np.cumsum([0, *(len(factor) // 2 for factor in formula.factors)], dtype=np.int64),
        sums=rows(2 * len(formula.factors)),
    )


@Kernel
def _add_output(plan: SensorDensity, states: Doubles, out: Doubles, count: int) -> None:
    evaluate(plan.evaluator, RUN, states, count)
    for lane in range(0, count, WIDTH):
        add(out, lane, load(plan.evaluator.outputs, lane))


@Kernel
def _add_density(plan: SensorDensity, states: Doubles, out: Doubles, count: int) -> None:
    fill(plan.work, 0.0, count)
    call(plan.add_log_density, plan, states, plan.work, count)
    for lane in range(0, count, WIDTH):
        # Far in the motion's tail the model may be undefined, which must not spoil a whole sum.
        add(out, lane, where(load(plan.work, lane) < INF, exp(load(plan.work, lane)), 0.0))


@inline
def _evaluate_point(plan: _Terms, point: int, states: Doubles, count: int) -> None:
    varying, place = plan.terms.varying, plan.first_column + plan.columns
    for column in range(plan.columns):
        fill(row(varying, plan.first_column + column), plan.values[point * plan.columns + column], count)
    evaluate(plan.evaluator, RUN, states, count)
    for index in range(plan.size):
        noise = plan.noises[index]
        routine = noise.log_density if plan.is_density[index] else noise.tails
        call(routine, noise, row(plan.evaluator.outputs, index), row(varying, place), count)
        place += 2 - plan.is_density[index]
    evaluate(plan.terms, RUN if point else PREPARE | RUN, states, count)


@Kernel
def _add_terms(plan: _Terms, states: Doubles, out: Doubles, count: int) -> None:
    for factor in range(plan.factors):
        fill(row(plan.sums, 2 * factor), -1e300, count)
        fill(row(plan.sums, 2 * factor + 1), 0.0, count)
    for point in range(plan.points):
        _evaluate_point(plan, point, states, count)
        for factor in range(plan.factors):
            tops, sums = row(plan.sums, 2 * factor), row(plan.sums, 2 * factor + 1)
            for term in range(plan.starts[factor], plan.starts[factor + 1]):
                for lane in range(0, count, WIDTH):
                    share, top = at(plan.terms.outputs, 2 * term, lane), load(tops, lane)
                    exponent = at(plan.terms.outputs, 2 * term + 1, lane)
                    counts = (share > 0.0) & (share < INF) & (exponent > -1e300)
                    leads, ratio = counts & (exponent > top), decay(-absolute(exponent - top))
                    rest = load(sums, lane) + where(counts, share * ratio, 0.0)
                    store(sums, lane, where(leads, load(sums, lane) * ratio + share, rest))
                    store(tops, lane, where(leads, exponent, top))
    for factor in range(plan.factors):
        for lane in range(0, count, WIDTH):
            mean = at(plan.sums, 2 * factor + 1, lane) * (1 / plan.points)
            add(out, lane, at(plan.sums, 2 * factor, lane) + log(mean))
