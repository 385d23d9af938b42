"""The lookahead from a linearised model: each noise source adds its variance, times its slope squared."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

from lookahead.backends.backend import Backend, Lookahead
from lookahead.model import View
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import Doubles
from lookahead.native.rowwise import copy
from lookahead.noise import Laplace
from lookahead.program.calculus import cholesky_of_product, derivative
from lookahead.program.evaluator import PREPARE, Evaluator, compile_graph, evaluate
from lookahead.program.graph import OBSERVED, Node, apply, as_node, leaves, parameter, substitute, total, wrap
from lookahead.program.inputs import Inputs


class _Formula(Lookahead):
    evaluator: Evaluator


@dataclass(frozen=True)
class VarSum(Backend):
    """A normal density; for a scalar observation, a Laplace one if the largest term is from Laplace noise."""

    name = "varsum"
    _weighs_by_formula = False

    def _compile(self, view: View, inputs: Inputs) -> Lookahead:
        return _Formula(densities=_by_formula, evaluator=compile_graph([_density(view)], [], inputs))


@lru_cache(maxsize=64)
def _density(view: View) -> Node:
    sources, size = view.directions | view.sensor_noise, len(view.predicted)
    slopes = [slope for source in sources for slope in derivative(view.predicted, source)]
    linear = substitute(
        [*view.predicted, *slopes], {source: noise.centre for source, noise in sources.items()}
    )
    spreads = [parameter(noise.spread) for noise in sources.values()]
    factor = [[a * b for a, b in zip(linear[size + at :: size], spreads, strict=True)] for at in range(size)]
    lower = cholesky_of_product(factor)
    scores: list[Node] = []
    for index, (z, centre, line) in enumerate(zip(leaves(OBSERVED, size), linear, lower, strict=False)):
        offset = wrap(z - centre) if index in view.angles else z - centre
        scores.append((offset - total(a * b for a, b in zip(line, scores, strict=False))) / line[-1])
    volume = reduce(Node.__mul__, (line[-1] for line in lower))
    exponent, peak = -0.5 * total(score * score for score in scores), as_node(math.tau ** (-size / 2))
    if size == 1:
        largest = is_laplace = as_node(0)
        for term, noise in zip(factor[0], sources.values(), strict=True):
            own = parameter(isinstance(noise, Laplace))
            is_laplace = apply("where", apply("less", largest, abs(term)), own, is_laplace)
            largest = apply("maximum", largest, abs(term))
        exponent = apply("where", is_laplace, -math.sqrt(2) * abs(scores[0]), exponent)
        peak = apply("where", is_laplace, math.sqrt(0.5), peak)
    return peak * apply("exp", exponent) / volume


@Kernel
def _by_formula(plan: _Formula, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    evaluate(plan.evaluator, PREPARE, states, count)
    copy(out, plan.evaluator.outputs, count)
