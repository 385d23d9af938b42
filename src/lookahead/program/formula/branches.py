"""Splits a sensor into its branches: in each, the outputs are free of comparisons of noise.

A part of the graph that takes few values, and has its noise to itself, is split by its value and not by its
comparisons. So a count of n trials has n + 1 branches.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import NamedTuple

from lookahead.noise import Discrete
from lookahead.program.formula.chances import Condition, Sources, chance_over, condition_of, continuous_in
from lookahead.program.formula.solving import ROUNDINGS
from lookahead.program.graph import (
    CONSTANT,
    DISCRETE,
    INPUT,
    SENSOR_NOISE,
    STATE,
    TABLE,
    Node,
    apply,
    as_node,
    evaluate,
    leaf,
    leaves_in,
    ordered,
    substitute,
    total,
)

COMPARISONS = ("less", "less_equal")
UNKNOWN = leaf(INPUT, -(10**6))  # stands for a part of a graph, and is neither random nor a constant
_MOST_COMBINATIONS = 4096


@dataclass(frozen=True)
class Branch:
    """It counts `share * exp(exponent)` where its conditions hold."""

    outputs: Sequence[Node]
    share: Node
    exponent: Node
    conditions: Sequence[Condition] = ()

    @property
    def nodes(self) -> list[Node]:
        return [*self.outputs, self.share, self.exponent, *(end for each in self.conditions for end in each)]

    def substituted(self, replacements: Mapping[Node, Node | float]) -> "Branch":
        nodes = iter(substitute(self.nodes, replacements))
        outputs, share, exponent = [next(nodes) for _ in self.outputs], next(nodes), next(nodes)
        return Branch(outputs, share, exponent, [*map(Condition, nodes, nodes, nodes)])


class Outcomes(NamedTuple):
    """A node's values, with their chances. They use up the `own` sources, and may depend on others."""

    chances: Mapping[float, Node]
    own: frozenset[Node] = frozenset()


def is_random(node: Node) -> bool:
    return any(each.operation == SENSOR_NOISE for each in node.leaves)


def has_branches(outputs: Sequence[Node]) -> bool:
    return any(node.operation in (*COMPARISONS, "minimum", "maximum") for node in ordered(outputs))


def branches_of(outputs: Sequence[Node], sources: Sources, most_values: int) -> Iterator[Branch]:
    """A discrete source with more than `most_values` is left in the outputs."""
    waiting = [Branch(_with_zeros(outputs), as_node(1), as_node(0))]
    while waiting:
        branch = waiting.pop()
        branch = replace(branch, outputs=_in_plain_terms(branch.outputs))
        splitter = Splitter(branch, sources, most_values)
        parts = next(filter(None, map(splitter.split, branch.outputs)), None)
        if parts is None:
            yield branch
        else:
            waiting += [part for part in parts if not part.share.is_number(0)]


class Splitter:
    def __init__(self, branch: Branch, sources: Sources, most_values: int) -> None:
        self._branch, self._sources, self._most_values = branch, sources, most_values
        self._outcomes: dict[Node, Outcomes | None] = {}
        self._searched: set[Node] = set()

    def split(self, node: Node) -> list[Branch] | None:
        """At the outermost place in `node`, since what a branch does not take needs no splitting."""
        if not is_random(node) or node in self._searched:
            return None
        self._searched.add(node)
        if parts := self._by_value(node, self._branch) or self._by_count(node):
            return parts
        # A switch that only the state throws matters where it chooses between noises, or turns one off.
        for operand in node.operands[: {"where": 1, "multiply": 2}.get(node.operation, 0)]:
            outcomes = None if is_random(operand) or not operand.leaves else self.outcomes(operand)
            if outcomes and 0 in outcomes.chances:
                return self._by_value(operand, self._branch)
        parts = next(filter(None, map(self.split, node.operands)), None)
        return self._by_condition(node) if parts is None and node.operation in COMPARISONS else parts

    def outcomes(self, node: Node) -> Outcomes | None:
        if node not in self._outcomes:
            self._outcomes[node] = self._of_comparison(node) or self._of_operation(node)
        return self._outcomes[node]

    def _by_condition(self, comparison: Node) -> list[Branch]:
        return [
            replace(
                self._branch, conditions=[*self._branch.conditions, condition_of(comparison, holds)]
            ).substituted({comparison: float(holds)})
            for holds in (False, True)
        ]

    def _by_value(self, node: Node, branch: Branch) -> list[Branch] | None:
        outcomes = self.outcomes(node)
        if not outcomes or not outcomes.own.isdisjoint(_sources_outside(node, branch)):
            return None
        parts = [(branch.substituted({node: value}), chance) for value, chance in outcomes.chances.items()]
        return [replace(part, share=part.share * chance) for part, chance in parts]

    def _by_count(self, node: Node) -> list[Branch] | None:
        """Gathers the countable terms of a sum that has others too."""
        terms = _addends(node)
        counted = [term for term in terms if is_random(term) and self.outcomes(term)]
        if not 1 < len(counted) < len(terms):
            return None
        count, rest = total(counted), total(term for term in terms if term not in counted)
        return self._by_value(count, self._branch.substituted({node: rest + count}))

    def _of_comparison(self, node: Node) -> Outcomes | None:
        if node.operation not in COMPARISONS:
            return None
        if not is_random(node):
            return Outcomes({0: 1 - node, 1: node})
        conditions = [condition_of(node, holds) for holds in (False, True)]
        elsewhere = _sources_outside(node, self._branch)
        # Only the widest source, since a narrower one would leave a sharp step in that.
        for source in continuous_in([conditions[0].value], self._sources)[:1]:
            no, yes = (chance_over(source, self._sources[source], [each]) for each in conditions)
            if no and yes and source not in elsewhere:
                return Outcomes({0: no, 1: yes}, frozenset([source]))
        return None

    def _of_operation(self, node: Node) -> Outcomes | None:
        if node.operation == CONSTANT:
            return Outcomes({node.value: as_node(1)})
        if isinstance(noise := self._sources.get(node), Discrete) and len(noise.values) <= self._most_values:
            weights = map(as_node, noise.weights)
            return Outcomes(dict(zip(noise.values.tolist(), weights, strict=True)), frozenset([node]))
        parts: list[Outcomes] = []
        for operand in node.operands:
            if not (part := self.outcomes(operand)):
                return None
            parts.append(part)
        own = frozenset().union(*(part.own for part in parts))
        is_independent = len(own) == sum(len(part.own) for part in parts) and all(
            own.isdisjoint(chance.leaves) for part in parts for chance in part.chances.values()
        )
        if not parts or not is_independent or prod(len(part.chances) for part in parts) > _MOST_COMBINATIONS:
            return None
        chances: dict[float, Node] = {}
        for choice in product(*(part.chances.items() for part in parts)):
            value = float(f"{apply(node.operation, *(value for value, _ in choice)).value:.14g}")
            chances[value] = chances.get(value, 0) + prod((chance for _, chance in choice), start=as_node(1))
        return Outcomes(chances, own)


def _sources_outside(node: Node, branch: Branch) -> list[Node]:
    return leaves_in(branch.substituted({node: UNKNOWN}).nodes, SENSOR_NOISE)


def _addends(node: Node) -> list[Node]:
    if node.operation not in ("add", "subtract") or not is_random(node):
        return [node]
    first, second = map(_addends, node.operands)
    return first + (second if node.operation == "add" else [-term for term in second])


def without(node: Node, operations: Collection[str]) -> Node:
    return substitute([node], {each: UNKNOWN for each in ordered([node]) if each.operation in operations})[0]


def _with_zeros(outputs: Sequence[Node]) -> list[Node]:
    """A factor that is rounded or clipped to 0 turns the other's noise off, which is a branch."""
    new: dict[Node, Node] = {}
    for node in ordered(outputs):
        operands = [new[each] for each in node.operands]
        new[node] = apply(node.operation, *operands) if operands else node
        pairs = {"multiply": [operands, operands[::-1]], "divide": [operands]}.get(node.operation, [])
        for factor, other in pairs:
            if not is_random(without(other, DISCRETE)):
                continue
            is_rounded = any(each.operation in ROUNDINGS for each in ordered([factor]))
            is_rounded &= not leaves_in([without(factor, DISCRETE)], STATE, SENSOR_NOISE)
            if is_rounded or (node in outputs and not is_random(factor) and has_branches([factor])):
                large = factor * 1e9
                new[node] = apply("where", apply("less", large * large, 1), 0, new[node])
    return [new[output] for output in outputs]


def _in_plain_terms(outputs: Sequence[Node]) -> list[Node]:
    """Equal expressions become one node, and each choice that involves noise is a `where` on a comparison."""
    constants: dict[float, Node] = {}
    new: dict[Node, Node] = {}
    zero = constants.setdefault(0.0, as_node(0))
    for node in ordered(outputs):
        plain = _plain(node, [new[each] for each in node.operands], zero) if node.operands else node
        if not plain.leaves and plain.operation not in (CONSTANT, TABLE):
            plain = as_node(*evaluate([plain], {}))
        new[node] = constants.setdefault(plain.value, plain) if plain.operation == CONSTANT else plain
    return [new[output] for output in outputs]


def _plain(node: Node, operands: list[Node], zero: Node) -> Node:
    name, a, b = node.operation if is_random(node) else None, operands[0], operands[-1]
    if name == "absolute":
        return apply("where", apply("less", a, zero), -a, a)
    if name in ("minimum", "maximum"):
        return apply("where", apply("less", a, b), *((a, b) if name == "minimum" else (b, a)))
    if name == "where" and a.operation not in COMPARISONS and not (is_random(a) and has_branches([a])):
        return apply("where", apply("less", zero, a * a), *operands[1:])
    return apply(node.operation, *operands)
