"""The probability that sensor noise meets some conditions."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lookahead.noise import Discrete, Noise
from lookahead.program.calculus import derivative
from lookahead.program.formula.solving import Interval, higher, is_within, lower, preimage
from lookahead.program.formula.terms import ABOVE, BELOW, ask
from lookahead.program.graph import CONSTANT, DISCRETE, Node, apply, as_node, ordered, total

Sources = Mapping[Node, Noise]
EVERYWHERE = as_node(-math.inf), as_node(math.inf)
_FAR = 1e100


class Condition(NamedTuple):
    """low < value <= high"""

    value: Node
    low: Node
    high: Node


def condition_of(comparison: Node, holds: bool) -> Condition:
    a, b = comparison.operands
    if comparison.operation == "less_equal":
        a, b, holds = b, a, not holds
    # A rounded value can tie, and must stay on its side of the border when it is solved for.
    border = as_node(1e-9 if any(node.operation in DISCRETE for node in ordered([a, b])) else 0)
    return Condition(b - a, border, EVERYWHERE[1]) if holds else Condition(b - a, EVERYWHERE[0], border)


def continuous_in(nodes: Sequence[Node], sources: Sources) -> list[Node]:
    """Their sources that have a density, the widest first. A slope that is not a constant counts as 1."""

    def width(source: Node) -> float:
        slopes = derivative([node for node in nodes if source in node.leaves], source)
        return sources[source].spread * max(abs(s.value) if s.operation == CONSTANT else 1 for s in slopes)

    used = [each for each in sources if any(each in node.leaves for node in nodes)]
    return sorted((each for each in used if not isinstance(sources[each], Discrete)), key=width, reverse=True)


def chance_over(source: Node, noise: Noise, conditions: Sequence[Condition]) -> Node | None:
    """Given all other sources. None if a condition cannot be solved for this one."""
    allowed = [EVERYWHERE]
    for value, low, high in conditions:
        if (own := preimage(value, source, (low, high))) is None:
            return None
        allowed = [(higher(a, c), lower(b, d)) for a, b in allowed for c, d in own]
    return total(_mass(source, noise, interval) for interval in allowed)


def share_within(conditions: Sequence[Condition], share: Node, exponent: Node, sources: Sources) -> Node:
    """Integrates over the sources that only the conditions have. What is left of those becomes 0 or 1."""
    for source in continuous_in([each.value for each in conditions], sources):
        own = [each for each in conditions if source in each.value.leaves]
        is_free = own and source not in share.leaves | exponent.leaves
        if is_free and (chance := chance_over(source, sources[source], own)):
            share, conditions = share * chance, [each for each in conditions if each not in own]
    for condition in conditions:
        share *= is_within(*condition)
    return share


def _mass(source: Node, noise: Noise, interval: Interval) -> Node:
    def tails(point: Node) -> tuple[Node, Node]:
        if point.operation == CONSTANT:
            return as_node(float(noise.cdf(point.value))), as_node(float(noise.sf(point.value)))
        point = apply("minimum", apply("maximum", point, -_FAR), _FAR)
        return ask(BELOW, source, point), ask(ABOVE, source, point)

    (below_low, above_low), (below_high, above_high) = map(tails, interval)
    if below_low.is_number(0) or above_high.is_number(0):
        return below_high if below_low.is_number(0) else above_low
    # In whichever tail loses fewer digits.
    is_low = apply("less", below_high, above_low)
    return apply("maximum", apply("where", is_low, below_high - below_low, above_low - above_high), 0)
