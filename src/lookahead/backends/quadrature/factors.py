"""Separates the integral over the motion's noise into factors that share no direction.

Modes multiply across factors, so n copies of a model with two modes need 2 n Gaussians, and not 2 ** n.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from lookahead.backends.quadrature.gauss_newton import solution_terms
from lookahead.model import View
from lookahead.noise import Noise, Normal
from lookahead.program.calculus import derivative, is_affine
from lookahead.program.graph import (
    DISCRETE,
    MOTION_NOISE,
    Node,
    apply,
    evaluate,
    leaves_in,
    ordered,
    substitute,
)

_MAX_BRANCHES = 32
_KINKS = DISCRETE | {"absolute", "minimum", "maximum", "cell", "search"}


@dataclass(frozen=True)
class Factor:
    """A *switch* is a source that is only compared with thresholds. It is enumerated, and not searched."""

    directions: list[Node]
    switches: dict[Node, list[Node]]  # each with its thresholds, in rising order
    noises: list[Noise]  # of the solutions
    graph: list[Node]  # what `GaussNewton` evaluates, and then the thresholds
    is_affine: bool  # in the directions, so that it has one mode for each setting of the switches
    is_smooth: bool
    is_linear_gaussian: bool


@lru_cache(maxsize=64)
def factors_of(view: View) -> list[Factor]:
    terms = solution_terms(view)
    groups: list[tuple[set[Node], list[int]]] = []
    for index, own in enumerate(terms):
        sources, members = set(leaves_in(own, MOTION_NOISE)), [index]
        for group in [group for group in groups if group[0] & sources]:
            groups.remove(group)
            sources, members = sources | group[0], members + group[1]
        groups.append((sources, members))
    # Those with a single mode gain nothing from being apart.
    plain: list[int] = []
    parts = []
    for sources, members in groups:
        if is_affine([terms[index][0] for index in members], sources):
            plain += members
        else:
            parts.append(members)
    return [_factor(view, sorted(members)) for members in [plain, *parts] if members]


def _factor(view: View, members: list[int]) -> Factor:
    residuals, scales, added = zip(*(solution_terms(view)[index] for index in members), strict=True)
    terms, noises = [*residuals, *scales, *added], [view.inverse.solutions[index].noise for index in members]
    directions, switches = [], dict[Node, list[Node]]()
    for source in leaves_in(terms, MOTION_NOISE):
        thresholds = _thresholds(terms, source)
        branches = math.prod(len(each) + 1 for each in [thresholds, *switches.values()])
        if thresholds and branches <= _MAX_BRANCHES:
            switches[source] = _rising(thresholds)
        else:
            directions.append(source)
    columns = [derivative(residuals, source) for source in directions]
    jacobian = [slope for line in zip(*columns, strict=True) for slope in line]
    is_straight = is_affine(residuals, directions)
    return Factor(
        directions,
        switches,
        noises,
        [*terms, *jacobian, *(threshold for each in switches.values() for threshold in each)],
        is_straight,
        all(node.leaves.isdisjoint(directions) for node in ordered(residuals) if node.operation in _KINKS),
        is_straight
        and view.inverse_ahead.is_pointwise
        and all(isinstance(noise, Normal) for noise in [*noises, *map(view.directions.get, directions)])
        and all(scale.leaves.isdisjoint(directions) for scale in scales),
    )


def _thresholds(terms: Sequence[Node], source: Node) -> list[Node]:
    """Empty, unless the source is a switch."""
    comparisons = [
        node
        for node in ordered(terms)
        if node.operation in ("less", "less_equal")
        and leaves_in([node], MOTION_NOISE) == [source]
        and is_affine(node.operands, [source])
    ]
    if source in ordered(terms, stop_at=comparisons):
        return []
    gaps = [node.operands[0] - node.operands[1] for node in comparisons]
    pairs = zip(substitute(gaps, {source: 0.0}), derivative(gaps, source), strict=True)
    found = [-offset / slope for offset, slope in pairs]
    return list({each if each.leaves else float(evaluate([each], {})[0]): each for each in found}.values())


def _rising(values: list[Node]) -> list[Node]:
    """Sorted by the graph itself, since a threshold may depend on the state."""
    values = list(values)
    for last in range(1, len(values)):
        for at in range(last, 0, -1):
            pair = values[at - 1 : at + 1]
            values[at - 1 : at + 1] = apply("minimum", *pair), apply("maximum", *pair)
    return values
