"""A traced function that pickles as its graph: a lambda then travels too, with the constants that it had."""

from collections.abc import Sequence
from typing import Any

from lookahead.program.graph import INPUT, LEAVES, STATE, Node, leaf, ordered, substitute
from lookahead.program.tracing import Traced, name_of


class Recorded:
    """It stands for `function(x, second, step)`, whose second argument was leaves of the kind `second`."""

    def __init__(self, function: Any, outputs: Sequence[Node], second: str) -> None:
        self.__name__, self._outputs, self._second = name_of(function), outputs, second

    def __call__(self, x: Any, second: Any, step: Any) -> list[Traced]:
        given = {STATE: x, self._second: second, INPUT: [step.k, step.dt, *step.control, *step.context]}
        replacements = {
            leaf(kind, at): each.node for kind, values in given.items() for at, each in enumerate(values)
        }
        return [Traced(node) for node in substitute(self._outputs, replacements)]

    def __getstate__(self) -> Any:
        places = {node: index for index, node in enumerate(ordered(self._outputs))}
        nodes = [(node.operation, [places[each] for each in node.operands], node.value) for node in places]
        return self.__name__, self._second, nodes, [places[output] for output in self._outputs]

    def __setstate__(self, state: Any) -> None:
        self.__name__, self._second, listed, outputs = state
        nodes: list[Node] = []
        for operation, operands, value in listed:
            is_leaf = operation in LEAVES  # which are known by identity
            nodes.append(
                leaf(operation, value)
                if is_leaf
                else Node(operation, tuple(nodes[at] for at in operands), value)
            )
        self._outputs = [nodes[at] for at in outputs]
