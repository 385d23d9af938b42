"""What a formula is, and its value in numpy. kernel.py computes the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from lookahead.noise import Noise
from lookahead.program.graph import (
    INPUT,
    SENSOR_NOISE,
    Node,
    apply,
    as_node,
    evaluate,
    leaf,
    ordered,
    substitute,
)

# Operations that only a formula has: a source's mass below a point, its mass above, and its log density.
BELOW, ABOVE, LOG_DENSITY = "below", "above", "log_density"
_IN_NUMPY = {
    BELOW: lambda noise, x: noise.cdf(x),
    ABOVE: lambda noise, x: noise.sf(x),
    LOG_DENSITY: lambda noise, x: np.log(noise.pdf(x)),
}


def ask(question: str, source: Node, point: Node) -> Node:
    # The source is named by an input that does not exist, so that the answer does not count as random.
    return apply(question, point, leaf(INPUT, -1 - source.value))


def questions_in(nodes: Sequence[Node]) -> list[Node]:
    return [node for node in ordered(nodes) if node.operation in _IN_NUMPY]


@dataclass(frozen=True)
class Formula:
    """A product of factors, each a sum of terms `share * exp(exponent)`, averaged over some points.

    `columns` gives, for each leaf of sensor noise that is left in the terms, its value at each point.
    """

    factors: Sequence[Sequence[Node]]  # share, exponent, share, exponent, ...
    noises: Sequence[Noise] = ()
    columns: Mapping[Node, np.ndarray] = field(default_factory=dict)
    has_atoms: bool = False

    @staticmethod
    def of_logarithm(logarithm: Node) -> "Formula":
        return Formula([[as_node(1), logarithm]])

    @property
    def nodes(self) -> list[Node]:
        return [node for factor in self.factors for node in factor]

    @property
    def points(self) -> int:
        return max(map(len, self.columns.values()), default=1)

    def noise_of(self, question: Node) -> Noise:
        return self.noises[-1 - question.operands[1].value]

    def substituted(self, replacements: Mapping[Node, Node | float]) -> "Formula":
        nodes = iter(substitute(self.nodes, replacements))
        return replace(self, factors=[[next(nodes) for _ in factor] for factor in self.factors])

    def masked(self, flags: Sequence[Node]) -> "Formula":
        """With a factor for each component, which is 1 if that is missing."""
        factors = [
            [apply("where", flag, float(at == 0), node) for at, node in enumerate(factor)]
            for flag, factor in zip(flags, self.factors, strict=True)
        ]
        return replace(self, factors=factors)

    def logarithm(self, values: Mapping[str, Any]) -> np.ndarray:
        """Each leaf in `values` is a number or an array (N, 1). The result is (N,), or (1,)."""
        values = {**values, SENSOR_NOISE: {each.value: column for each, column in self.columns.items()}}
        questions = questions_in(self.nodes)
        points = evaluate([question.operands[0] for question in questions], values)
        with np.errstate(all="ignore"):
            answers = {}
            for index, (question, point) in enumerate(zip(questions, points, strict=True)):
                answers[question] = leaf(SENSOR_NOISE, -1 - index)
                values[SENSOR_NOISE][-1 - index] = _IN_NUMPY[question.operation](
                    self.noise_of(question), point
                )
            result = np.zeros(1)
            for factor in self.substituted(answers).factors:
                found = np.array(np.broadcast_arrays(*evaluate(factor, values), np.zeros((1, self.points))))
                shares, exponents = found[:-1:2], found[1::2]
                counts = (shares > 0) & (shares < np.inf) & (exponents > -np.inf)
                logs = np.where(counts, np.log(shares) + exponents, -np.inf)
                result = result + logsumexp(logs, axis=(0, 2)) - np.log(self.points)
        return result
