"""Solves a sensor for its noise, which gives p(z | x) a formula.

Each component of z is solved for one noise source, and has a *solution*: the density of z is that of the
source at its `residual`, times `scale`. Sources that are left over are *pushed* through the sensor on a grid,
which is good enough to steer by. Unless `is_exact`, the weights come from formula/.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from lookahead.noise import Noise, Normal, Uniform
from lookahead.program.calculus import cholesky_of_product, derivative, is_affine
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
    leaves,
    leaves_in,
    ordered,
    parameter,
    substitute,
    total,
    wrap,
)

# Stands in where a component has no source to solve for. Its width only has to exceed rounding errors.
EXACT = Uniform(-1e-9, 1e-9)
_TARGET = leaf(OBSERVED, -1)


@dataclass(frozen=True)
class Solution:
    """A quantised component allows its source an interval of `width` around the residual; others have 0."""

    source: Node
    noise: Noise
    residual: Node
    scale: Node
    width: Node


@dataclass(frozen=True)
class Inverse:
    solutions: tuple[Solution, ...]  # one for each component of z
    pushed: Mapping[Node, Noise]

    @property
    def is_pointwise(self) -> bool:
        """Whether the likelihood is a product of noise densities, each at one point."""
        return not self.pushed and all(solution.width.is_number(0) for solution in self.solutions)

    @property
    def terms(self) -> list[Node]:
        """All residuals, then all scales, then all widths."""
        return [getattr(each, name) for name in ("residual", "scale", "width") for each in self.solutions]

    def substituted(self, replacements: Mapping[Node, Node | float]) -> "Inverse":
        terms, size = substitute(self.terms, replacements), len(self.solutions)
        solutions = (
            Solution(each.source, each.noise, *terms[at::size]) for at, each in enumerate(self.solutions)
        )
        return replace(self, solutions=tuple(solutions))


def invert(outputs: Sequence[Node], noises: Sequence[Noise], angles: Collection[int]) -> Inverse:
    sources = dict(zip(leaves(SENSOR_NOISE, len(noises)), noises, strict=True))
    outputs, sources = _whitened(_with_floors(outputs), sources)
    found: dict[int, Solution] = {}
    for index in sorted(range(len(outputs)), key=lambda each: len(leaves_in([outputs[each]], SENSOR_NOISE))):
        [output] = substitute([outputs[index]], {each.source: each.residual for each in found.values()})
        target, own = leaf(OBSERVED, index), leaves_in([output], SENSOR_NOISE)[::-1]
        if index in angles:
            [quiet] = substitute([output], dict.fromkeys(own, 0.0))
            target = quiet + wrap(target - quiet)
        elsewhere = leaves_in(outputs[:index] + outputs[index + 1 :], SENSOR_NOISE)
        solved = [_solve(output, source, sources[source], target) for source in own]
        # An interval cannot be substituted into another component.
        usable = [
            each for each in solved if each and (each.width.is_number(0) or each.source not in elsewhere)
        ]
        usable.sort(key=partial(_preference, output))
        solution = usable[0] if usable else _exact(output, leaf(SENSOR_NOISE, len(sources) + index), target)
        earlier = Inverse(tuple(found.values()), {}).substituted({solution.source: solution.residual})
        found = dict(zip(found, earlier.solutions, strict=True)) | {index: solution}
    inverse = Inverse(tuple(found[index] for index in range(len(outputs))), {})
    return replace(inverse, pushed={each: sources[each] for each in leaves_in(inverse.terms, SENSOR_NOISE)})


def is_exact(inverse: Inverse, outputs: Sequence[Node]) -> bool:
    """Whether every source was solved for, in a way that holds at every state."""
    return not inverse.pushed and all(
        not solution.width.is_number(0) if solution.noise is EXACT else not _can_be_quiet(output)
        for solution, output in zip(inverse.solutions, outputs, strict=True)
    )


def _can_be_quiet(output: Node) -> bool:
    """Whether a switch can turn all of its noise off."""
    quiet: dict[Node, bool] = {}
    vanishes: dict[Node, bool] = {}  # whether it can be exactly 0 over a range of states
    for node in ordered([output]):
        name, parts = node.operation, node.operands[1:] if node.operation == "where" else node.operands
        either = any if name in ("where", "multiply", "minimum", "maximum") else all
        vanishes[node] = (
            name in DISCRETE or node.is_number(0) or (bool(parts) and either(map(vanishes.get, parts)))
        )
        if name == "subtract" and parts[0].is_number(1):  # the negation of a truth
            vanishes[node] = vanishes[parts[1]]
        quiet[node] = name != SENSOR_NOISE and (any if name == "where" else all)(map(quiet.get, parts))
        quiet[node] |= name == "multiply" and any(quiet[each] and vanishes[each] for each in parts)
    return quiet[output]


def _with_floors(outputs: Sequence[Node]) -> list[Node]:
    """`rint` differs from a floor only at ties, which have no probability."""
    while found := [node for node in ordered(outputs) if node.operation == "rint"]:
        outputs = substitute(outputs, {each: apply("floor", each.operands[0] + 0.5) for each in found})
    return list(outputs)


def _preference(output: Node, solution: Solution) -> tuple[bool, bool, float]:
    """A density before an interval; and the widest source, since it smooths the grid of the others."""
    slope = solution.scale.value if solution.scale.operation == CONSTANT else 1.0
    return (
        not solution.width.is_number(0),
        not is_affine([output], [solution.source]),
        slope / solution.noise.spread,
    )


def has_own_noise(outputs: Sequence[Node]) -> bool:
    """Whether no two components share a source."""
    used = [source for output in outputs for source in leaves_in([output], SENSOR_NOISE)]
    return len(used) == len(set(used))


def has_normal_noise(outputs: Sequence[Node], noises: Mapping[Node, Noise]) -> bool:
    """Whether the noise adds up to a normal vector, with enough sources to have a density."""
    used = leaves_in(outputs, SENSOR_NOISE)
    return (
        len(used) >= len(outputs)
        and all(leaves_in([output], SENSOR_NOISE) for output in outputs)
        and all(isinstance(noises[source], Normal) for source in used)
        and is_affine(outputs, used)
    )


def _whitened(outputs: list[Node], sources: dict[Node, Noise]) -> tuple[list[Node], dict[Node, Noise]]:
    """Normal sources that enter linearly add up to a normal vector: one source a component will do."""
    used = leaves_in(outputs, SENSOR_NOISE)
    triangular = len(used) == len(outputs) and all(
        len(leaves_in(outputs[:count], SENSOR_NOISE)) == count for count in range(1, len(outputs))
    )
    if triangular or not has_normal_noise(outputs, sources):
        return outputs, sources
    columns = [
        [slope * parameter(sources[each].spread) for slope in derivative(outputs, each)] for each in used
    ]
    centres = substitute(outputs, {each: sources[each].mean for each in used})
    white = leaves(SENSOR_NOISE, len(outputs))
    lower = cholesky_of_product(list(zip(*columns, strict=True)))
    mixed = [total(entry * source for entry, source in zip(line, white, strict=False)) for line in lower]
    return [a + b for a, b in zip(centres, mixed, strict=True)], dict.fromkeys(white, Normal(0, 1))


def _exact(output: Node, source: Node, target: Node) -> Solution:
    for node in reversed(ordered([output])):
        if node.operation == "floor":
            [widened] = substitute([output], {node: apply("floor", node.operands[0] + source)})
            [outside] = substitute([output], {node: source})
            solution = _solve(widened, source, EXACT, target)
            if solution and leaves_in([outside], STATE, SENSOR_NOISE) == [source]:
                return solution
    return Solution(source, EXACT, target - output, as_node(1), as_node(0))


def _solve(node: Node, source: Node, noise: Noise, target: Node) -> Solution | None:
    """Undoes one operation after another, from the outside in. `ends` is a point, or an interval."""
    ends, possible = [_TARGET], as_node(1)
    while not is_affine([node], [source]):
        inner = [operand for operand in node.operands if source in operand.leaves]
        if len(inner) != 1:
            return None
        if node.operation == "floor" and len(ends) == 1:
            step = apply("floor", ends[0] + 0.5)
            if leaves_in(ends, STATE, SENSOR_NOISE):  # else a z off the grid is rounded to it
                possible *= apply("less", abs(ends[0] - step), 1e-6)
            ends = [step, step + 1]
        else:
            if node.operation in ("exp", "sqrt", "power"):
                possible *= apply("less", 0, apply("maximum", ends[0], ends[-1]))
                ends = [apply("maximum", end, 1e-300) for end in ends]
            undone = [_undo(node, inner[0] is node.operands[0], end) for end in ends]
            if None in undone:
                return None
            ends = [end for end in undone if end]
        node = inner[0]
    [offset], [slope] = substitute([node], {source: 0.0}), derivative([node], source)
    values = [(end - offset) / slope for end in ends]
    if len(ends) == 2:
        width = abs(values[1] - values[0])
        terms = [(values[0] + values[1]) * 0.5, possible * width, width]
    else:
        terms = [values[0], possible * abs(derivative(values, _TARGET)[0]), as_node(0)]
    return Solution(source, noise, *substitute(terms, {_TARGET: target}))


def _undo(node: Node, is_first: bool, result: Node) -> Node | None:
    """The operand of `node` that gives `result`, the other one being known."""
    other = node.operands[-1] if is_first else node.operands[0]
    if node.operation == "power" and is_first and other.value is not None and other.value % 1 == 0:
        return None  # a whole power also takes a negative base
    rules = {
        "add": lambda: result - other,
        "subtract": lambda: result + other if is_first else other - result,
        "multiply": lambda: result / other,
        "divide": lambda: result * other if is_first else other / result,
        "negative": lambda: -result,
        "exp": lambda: apply("log", result),
        "log": lambda: apply("exp", result),
        "sqrt": lambda: result * result,
        "tanh": lambda: apply("log", (1 + result) / (1 - result)) * 0.5,
        "power": lambda: (
            apply("power", result, 1 / other) if is_first else apply("log", result) / apply("log", other)
        ),
    }
    return rules[node.operation]() if node.operation in rules else None
