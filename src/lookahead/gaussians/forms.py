"""A motion or a sensor as Gaussians need it: in branches, each a smooth graph with a factor on the weight."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from lookahead.gaussians.mixtures import Unsuited, parts_of
from lookahead.model import LikelihoodView, Model, View, motion_graph
from lookahead.noise import Discrete, Noise, Normal, Uniform
from lookahead.program.formula.branches import Branch, branches_of, has_branches
from lookahead.program.formula.terms import BELOW, questions_in
from lookahead.program.graph import (
    MOTION_NOISE,
    SENSOR_NOISE,
    STATE,
    Node,
    apply,
    as_node,
    leaf,
    leaves_in,
    ordered,
    parameter,
    substitute,
    total,
)
from lookahead.program.inversion import EXACT, Inverse, has_own_noise, invert
from lookahead.program.missing import resting_point

_MOST_BRANCHES = 16


class Form(NamedTuple):
    """A motion's rows are the next state. A sensor's are residuals, which follow their `noises`."""

    rows: Sequence[Node]
    log_factor: Node
    noises: Sequence[Noise] = ()


@lru_cache(maxsize=64)
def motion_forms(model: Model) -> list[Form]:
    """Noise that only chooses between branches is gone from them. Discrete noise stays."""
    moved = motion_graph(model, wrapped=False)
    sources = {
        leaf(SENSOR_NOISE, index): noise
        for index, noise in enumerate(model.motion.noise)
        if not isinstance(noise, Discrete)
    }
    back = {source: leaf(MOTION_NOISE, source.value) for source in sources}
    if has_branches(moved):
        outputs = substitute(moved, {ours: theirs for theirs, ours in back.items()})
        try:
            branches = _plain(branches_of(outputs, sources, 0), model.motion.noise)
            return [Form(substitute(rows, back), log_share) for rows, log_share in branches]
        except Unsuited:
            pass  # a step in the graph is a bend like any other
    return [Form(moved, as_node(0))]


@lru_cache(maxsize=64)
def sensor_forms(view: View, detail: int) -> list[Form]:
    if isinstance(view, LikelihoodView):
        raise Unsuited("has a Likelihood, which does not say what reading to expect")
    if not view.formula:
        form = _solved(view.inverse, as_node(0))
        return [form._replace(log_factor=form.log_factor + _left_by_gaps(view, detail))]
    noises = list(view.sensor_noise.values())
    return [
        _solved(invert(outputs, noises, view.angles), log_share)
        for outputs, log_share in _plain(branches_of(view.outputs, view.sensor_noise, _MOST_BRANCHES), noises)
    ]


def bending(nodes: Iterable[Node], variables: Sequence[Node]) -> list[Node]:
    """The variables in which the nodes are not affine."""
    found: set[Node] = set()
    for node in ordered(nodes):
        varies = [not operand.leaves.isdisjoint(variables) for operand in node.operands]
        if node.operation in ("add", "subtract", "negative") or not any(varies):
            continue
        is_scaled = {"multiply": not all(varies), "divide": not varies[-1], "where": not varies[0]}
        if not is_scaled.get(node.operation):
            found |= node.leaves
    return [each for each in variables if each in found]


def _plain(branches: Iterable[Branch], noises: Sequence[Noise]) -> list[tuple[Sequence[Node], Node]]:
    """Each one's outputs, and the logarithm of its probability."""
    found = list(islice(branches, _MOST_BRANCHES + 1))
    if len(found) > _MOST_BRANCHES:
        raise Unsuited(f"has a sensor with more than {_MOST_BRANCHES} branches")
    if any(each.conditions or leaves_in([each.share], SENSOR_NOISE) for each in found):
        raise Unsuited("has a sensor whose reading decides its branch, as in saturation")
    return [(each.outputs, apply("log", _answered(each.share, noises)) + each.exponent) for each in found]


def _answered(share: Node, noises: Sequence[Noise]) -> Node:
    answers: dict[Node, Node | float] = {}
    for question in questions_in([share]):
        noise, sign = noises[-1 - question.operands[1].value], 1 if question.operation == BELOW else -1
        score = (question.operands[0] - parameter(noise.centre)) * parameter(sign / noise.spread)
        if isinstance(noise, Normal):
            answers[question] = 0.5 * apply("erfc", score * -math.sqrt(0.5))
        elif isinstance(noise, Uniform):
            answers[question] = apply("minimum", apply("maximum", 0.5 + score * 12**-0.5, 0), 1)
        else:
            raise Unsuited("chooses a branch by noise that is neither uniform nor normal")
    return substitute([share], answers)[0]


def _solved(inverse: Inverse, log_factor: Node) -> Form:
    solutions = inverse.solutions
    if not inverse.is_pointwise or any(
        each.noise is EXACT or isinstance(each.noise, Discrete) for each in solutions
    ):
        raise Unsuited("has a sensor with rounded or exact readings, or with noise that cannot be solved for")
    rows: list[Node] = []
    noises: list[Noise] = []
    for each in solutions:
        log_factor += apply("log", each.scale)
        if isinstance(each.noise, Uniform) and not leaves_in([each.residual], STATE):  # clutter
            is_within = apply(
                "less_equal", abs(each.residual - each.noise.mean), each.noise.high - each.noise.mean
            )
            log_factor += apply("log", is_within * (1 / (each.noise.high - each.noise.low)))
        else:
            rows, noises = [*rows, each.residual], [*noises, each.noise]
    return Form(rows, log_factor, noises)


def _left_by_gaps(view: View, detail: int) -> Node:
    """A missing component counts as 1 also where its noise is not the Gaussians that we take it for."""
    terms = []
    for flag, solution in zip(view.flags, view.inverse.solutions, strict=False):
        if not isinstance(solution.noise, Normal) and has_own_noise(view.outputs):
            point, density = resting_point(solution.noise)
            weights, centres, spreads = parts_of(solution.noise, detail)
            ours = weights @ (np.exp(-0.5 * ((point - centres) / spreads) ** 2) / spreads) / math.tau**0.5
            terms.append(flag * parameter(math.log(density / ours)))
    return total(terms)
