"""From a sensor's branches to the terms of p(z | x).

A component that is continuous in a branch is solved for a source, which gives a density. Any other is an
*atom*, which gives a probability. At a z that an atom can take, branches with more densities do not count.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np

from lookahead.errors import ModelError
from lookahead.noise import Discrete
from lookahead.program.calculus import derivative
from lookahead.program.formula.branches import UNKNOWN, Branch, Splitter, branches_of, without
from lookahead.program.formula.chances import Condition, Sources, continuous_in, share_within
from lookahead.program.formula.points import Column, columns_of
from lookahead.program.formula.solving import ROUNDINGS, is_within, preimage, roots
from lookahead.program.formula.terms import LOG_DENSITY, Formula, ask
from lookahead.program.graph import (
    CONSTANT,
    DISCRETE,
    OBSERVED,
    SENSOR_NOISE,
    STATE,
    Node,
    apply,
    as_node,
    leaf,
    leaves_in,
    ordered,
    substitute,
    total,
    wrap,
)
from lookahead.program.likelihood import connected

MAX_TERMS = 256
POINTS = (256, 1024, 4096, 16384, 65536)  # the last only serves to check the one before
_MOST_WORK = 2**15  # points times the terms of a factor; more would make a step take seconds
_STRIDE = 1000  # between the leaves that stand for the fields of one source's Column
_WEIGHT, _LOW, _HIGH = map(Column._fields.index, ("weight", "low", "high"))

Trials = Callable[[], Mapping[str, Any]]  # gives leaves (N, 1): likely states and inputs, and their readings


class Intractable(ModelError):
    """Its text completes a sentence that begins with the sensor's name."""


@dataclass(frozen=True)
class _Term:
    share: Node
    exponent: Node
    densities: int
    meets: Node | None  # whether z is a value of its atoms; None if that cannot be told without the state
    chance: Node  # of its branch, whatever z is


def derive(outputs: Sequence[Node], sources: Sources, angles: Collection[int], trials: Trials) -> Formula:
    """Components that share no source are factors of their own, in order."""
    groups = connected([set(leaves_in([output], SENSOR_NOISE)) for output in outputs])
    derivation = _Derivation(outputs, sources, angles, trials)
    return derivation.checked(
        [
            derivation.factor([at for at, own in enumerate(groups) if own == each])
            for each in sorted(set(groups))
        ]
    )


def is_whole(values: np.ndarray) -> bool:
    return bool(np.all(values % 1 == 0))


def _column(source: Node, field: int) -> Node:
    return leaf(SENSOR_NOISE, source.value + field * _STRIDE)


class _Derivation:
    def __init__(self, outputs: Sequence[Node], sources: Sources, angles: Collection[int], trials: Trials):
        self._outputs, self._sources, self._angles, self._trials = outputs, sources, angles, trials
        self._has_atoms = False

    def factor(self, components: list[int], most_values: int = 16) -> list[Node]:
        branches = branches_of([self._outputs[at] for at in components], self._sources, most_values)
        terms = [
            *islice((term for each in branches for term in self._terms(each, components)), MAX_TERMS + 1)
        ]
        if len(terms) > MAX_TERMS:
            raise Intractable(f"has more than {MAX_TERMS} branches")
        most = max((term.densities for term in terms), default=0)
        loose = [term.chance for term in terms if term.meets is None and term.densities < most]
        if loose and self._mean_of(total(map(self._weighed, loose))) > 0.005:
            if most_values < MAX_TERMS and any(isinstance(each, Discrete) for each in self._sources.values()):
                return self.factor(components, MAX_TERMS)
            raise Intractable(
                "is sometimes an exact function of the state, which no particle could match: add noise to "
                "that branch"
            )
        self._has_atoms |= any(term.densities < len(components) for term in terms)
        nodes: list[Node] = []
        for term in terms:
            atoms = dict.fromkeys(
                each.meets for each in terms if each.meets and each.densities < term.densities
            )
            share = reduce(lambda share, meets: apply("where", meets, 0, share), atoms, term.share)
            nodes += [self._weighed(share, term.exponent), term.exponent]
        return nodes

    def checked(self, factors: list[list[Node]]) -> Formula:
        """With the fewest points that agree with four times as many."""
        coarse = self._formula(factors, POINTS[0])
        if not coarse.columns:
            return coarse
        logs = self._logarithms(coarse)
        for count in POINTS[1:]:
            if coarse.points > POINTS[0] and coarse.points * max(map(len, factors)) / 2 > _MOST_WORK:
                break
            fine = self._formula(factors, count)
            before, logs = logs, self._logarithms(fine)
            with np.errstate(invalid="ignore"):
                errors = np.fmin(np.abs(before - logs), 1.0)  # also 1 where both rule a true reading out
            if not errors.size or (errors.mean(1).max() < 0.007 and np.quantile(errors, 0.9, 1).max() < 0.02):
                return coarse
            coarse = fine
        raise Intractable("has noise that cannot be integrated to within 2%")

    def _logarithms(self, formula: Formula) -> np.ndarray:
        """(factors, trials)"""
        count = len(self._trials()[OBSERVED][0])
        parts = [replace(formula, factors=[factor]).logarithm(self._trials()) for factor in formula.factors]
        return np.array([np.broadcast_to(part, count) for part in parts])

    def _mean_of(self, share: Node) -> float:
        logs = self._logarithms(self._formula([[share, as_node(0)]], POINTS[0]))
        return float(np.exp(logs).mean()) if logs.size else 1.0

    def _formula(self, factors: list[list[Node]], count: int) -> Formula:
        used = leaves_in([node for factor in factors for node in factor], SENSOR_NOISE)
        left = self._left_in(used)
        columns = {
            _column(source, field): values
            for source, column in zip(
                left, columns_of([self._sources[at] for at in left], count), strict=True
            )
            for field, values in enumerate(column)
        }
        noises = list(self._sources.values())
        return Formula(factors, noises, {each: columns[each] for each in used}, self._has_atoms)

    def _left_in(self, nodes: Sequence[Node]) -> list[Node]:
        indices = {each.value % _STRIDE for each in leaves_in(nodes, SENSOR_NOISE)}
        return [leaf(SENSOR_NOISE, index) for index in sorted(indices)]

    def _weighed(self, share: Node, *others: Node) -> Node:
        return reduce(
            Node.__mul__, (_column(each, _WEIGHT) for each in self._left_in([share, *others])), share
        )

    def _terms(self, whole: Branch, components: list[int]) -> Iterator[_Term]:
        chance = share_within(whole.conditions, whole.share, whole.exponent, self._sources)
        if chance.is_number(0):
            return
        for branch, atoms in self._solved(whole, components):
            at_z = [self._at_z(output, at) for output, at in zip(branch.outputs, atoms, strict=True)]
            share = share_within([*branch.conditions, *at_z], branch.share, branch.exponent, self._sources)
            meets: Node | None = as_node(1)
            for condition in at_z:
                own = self._can_meet(condition)
                meets = meets and own and meets * own
            yield _Term(share, branch.exponent, len(components) - len(atoms), meets, chance)

    def _solved(self, branch: Branch, components: list[int]) -> Iterator[tuple[Branch, list[int]]]:
        """Solves the continuous outputs one by one. Those that are left, with their components, are atoms."""
        smooth = [continuous_in([without(output, ROUNDINGS)], self._sources) for output in branch.outputs]
        if not any(smooth):
            yield branch, components
            return
        place = min((at for at, own in enumerate(smooth) if own), key=lambda at: len(smooth[at]))
        output, target = branch.outputs[place], self._target(branch.outputs[place], components[place])
        rest = replace(branch, outputs=[*branch.outputs[:place], *branch.outputs[place + 1 :]])
        solvable = {each: found for each in smooth[place] if (found := roots(output, each, target))}
        is_alone = not any(smooth[:place] + smooth[place + 1 :]) and branch.exponent.is_number(0)
        parts = (
            self._at_roots(rest, output, solvable, is_alone)
            if solvable
            else [self._by_cells(rest, output, smooth[place][0], target)]
        )
        for part in parts:
            yield from self._solved(part, components[:place] + components[place + 1 :])

    def _at_roots(
        self, branch: Branch, output: Node, solvable: Mapping[Node, list[tuple[Node, Node]]], may_share: bool
    ) -> Iterator[Branch]:
        """The widest source is solved for, since it smooths the points of the others.

        If the widths vary, each source is, and takes a part that grows with its width at that place.
        """
        slopes = {source: derivative([output], source)[0] for source in solvable}
        if not may_share or all(slope.operation == CONSTANT for slope in slopes.values()):
            slopes = dict(islice(slopes.items(), 1))
        squares = {each: slope * slope * self._sources[each].spread ** 2 for each, slope in slopes.items()}
        for source, slope in slopes.items():
            part = squares[source] / total(squares.values()) if len(slopes) > 1 else as_node(1)
            for root, exists in solvable[source]:
                yield replace(
                    branch,
                    share=branch.share * exists * part / abs(slope),
                    exponent=branch.exponent + ask(LOG_DENSITY, source, source),
                ).substituted({source: root})

    def _by_cells(self, branch: Branch, output: Node, source: Node, target: Node) -> Branch:
        """With no source to solve for, the output counts as linear across each cell of one."""
        low, high = _column(source, _LOW), _column(source, _HIGH)
        [start], [end] = (substitute([output], {source: edge}) for edge in (low, high))
        crosses = abs(apply("less", start, target) - apply("less", end, target))
        root = low + (high - low) * (target - start) / (end - start)
        return replace(branch, share=branch.share * crosses / abs(end - start)).substituted({source: root})

    def _target(self, output: Node, component: int) -> Node:
        z = leaf(OBSERVED, component)
        if component not in self._angles:
            return z
        [usual] = substitute([output], {source: noise.centre for source, noise in self._sources.items()})
        return usual + wrap(z - usual)

    def _at_z(self, output: Node, component: int) -> Condition:
        target = self._target(output, component)
        slack = 1e-7 * abs(target) + 1e-9  # a reading may have been sent in single precision
        return Condition(output, target - slack, target + slack)

    def _can_meet(self, condition: Condition) -> Node | None:
        """Whether the atom has z among its values at any state, so that all particles get a probability."""
        output, low, high = condition
        if read := leaves_in([without(output, DISCRETE)], STATE):
            states = self._trials()[STATE]
            counted = [each for each in read if is_whole(states[each.value]) and np.any(states[each.value])]
            [output] = substitute([output], {each: apply("floor", each) for each in counted})
        if leaves_in([without(output, DISCRETE)], STATE, SENSOR_NOISE):
            return None
        outcomes = Splitter(Branch([output], as_node(1), as_node(0)), {}, 0).outcomes(output)
        if outcomes:
            return total(is_within(as_node(value), low, high) for value in outcomes.chances)
        wholes = [node for node in ordered([output]) if node.operation in DISCRETE]
        wholes = [node for node in ordered([output], stop_at=wholes) if node in wholes]
        found = [] if wholes else [is_within(*condition)]
        for whole in wholes:
            [graph] = substitute([output], dict.fromkeys(wholes, 1.0) | {whole: UNKNOWN})
            intervals = preimage(graph, UNKNOWN, (low, high)) if UNKNOWN in graph.leaves else []
            if intervals is None:
                return None
            found += [apply("less", apply("floor", start), apply("floor", end)) for start, end in intervals]
        return total(found)
