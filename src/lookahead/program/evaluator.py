"""Compiles a graph to a kernel that evaluates it on rows. This is the only code that depends on the model.

Operands are *fixed* (the particle's state) or *varying* (a draw, an atom, a node of a quadrature). PREPARE
computes all that depends on no varying operand; RUN does the rest, and can be repeated. Numbers never enter
the source, so models that differ only in their constants and tables share a kernel.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import arctan2, cos, exp, log, power, remainder, sin, tanh
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    absolute,
    floor,
    load,
    nearest,
    splat,
    sqrt,
    store,
    where,
)
from lookahead.native.lookup import Entries, lookup, search
from lookahead.native.special import erf, erfc, expm1, gammaln, i0e, i1e, log1p, log_ndtr, logaddexp
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.graph import DISCRETE, INPUT, OBSERVED, STATE, TABLE, Node, ordered
from lookahead.program.inputs import Inputs

PREPARE, RUN = 1, 2

_CODE = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "minimum": "where(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "maximum": "where(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "less": "where({0} < {1}, 1.0, 0.0)",
    "less_equal": "where({0} <= {1}, 1.0, 0.0)",
    "where": "where({0} != 0.0, {1}, {2})",
}
_FUNCTIONS = {"absolute": absolute, "sqrt": sqrt, "exp": exp, "log": log, "sin": sin, "cos": cos}
_FUNCTIONS |= {"tanh": tanh, "arctan2": arctan2, "power": power, "floor": floor, "rint": nearest}
_FUNCTIONS |= {"log1p": log1p, "expm1": expm1, "logaddexp": logaddexp, "gammaln": gammaln}
_FUNCTIONS |= {"erf": erf, "erfc": erfc, "log_ndtr": log_ndtr, "i0e": i0e, "i1e": i1e}
_FUNCTIONS |= {"remainder": remainder, "cell": floor, "lookup": lookup, "search": search}


class Evaluator(Struct):
    code: Routine
    constants: Doubles
    tables: list[Entries]
    inputs: Doubles
    observed: Doubles
    varying: Doubles  # a row for each varying operand
    outputs: Doubles  # a row for each output, then what PREPARE keeps for RUN


@inline
def evaluate(evaluator: Evaluator, stages: int, states: Doubles, count: int) -> None:
    call(evaluator.code, evaluator, stages, states, count)


def compile_graph(outputs: Sequence[Node], varying: Sequence[Node], inputs: Inputs) -> Evaluator:
    """Any node may be named as varying: the graph below it is then left out."""
    source, constants, height = generate(tuple(outputs), tuple(varying))
    return Evaluator(
        code=generated_kernel(source),
        constants=constants,
        tables=[
            Entries(values=each.value, last=len(each.value) - 1)
            for each in _tables(tuple(outputs), tuple(varying))
        ],
        inputs=inputs.given,
        observed=inputs.observed,
        varying=rows(len(varying)),
        outputs=rows(height),
    )


@lru_cache(maxsize=256)
def _tables(outputs: tuple[Node, ...], varying: tuple[Node, ...]) -> list[Node]:
    return [node for node in ordered(outputs, stop_at=varying) if node.operation == TABLE]


@lru_cache(maxsize=256)
def generated_kernel(source: str) -> Kernel:
    names: dict[str, Any] = {"__name__": __name__, "Evaluator": Evaluator, "Doubles": Doubles, **_FUNCTIONS}
    names |= {"load": load, "store": store, "splat": splat, "where": where}
    exec(source, names)  # made of the templates above and of indices, never of a user's text
    return Kernel(names["model"], source)


_SHARED, _FIXED, _VARYING = range(3)


@lru_cache(maxsize=256)
def generate(outputs: tuple[Node, ...], varying: tuple[Node, ...]) -> tuple[str, np.ndarray, int]:
    """The kernel's source, its constants, and the number of rows that it writes."""
    nodes = ordered(outputs, stop_at=varying)
    names = {node: f"t{index}" for index, node in enumerate(nodes)}
    level: dict[Node, int] = {}
    reads: dict[Node, str] = {}
    constants: list[float] = []
    for node in nodes:
        if node in varying:
            level[node], reads[node] = _VARYING, f"load(varying, {varying.index(node) * BLOCK} + lane)"
        elif node.operation == STATE:
            level[node], reads[node] = _FIXED, f"load(states, {node.value * BLOCK} + lane)"
        elif node.operation == TABLE:
            level[node], reads[node] = _SHARED, f"evaluator.tables[{_tables(outputs, varying).index(node)}]"
        elif node.operands:
            level[node] = max(level[operand] for operand in node.operands)
        elif node.leaves:
            array = {INPUT: "inputs", OBSERVED: "observed"}[node.operation]
            level[node], reads[node] = _SHARED, f"splat(evaluator.{array}[{node.value}])"
        else:
            level[node], reads[node] = _SHARED, f"splat(evaluator.constants[{len(constants)}])"
            constants.append(node.value)

    # A product with the reciprocal is quicker than a quotient, but would make floor(49 / 49) zero.
    exact = set(ordered(node for node in nodes if node.operation in DISCRETE | {"remainder"}))
    late = [node for node in nodes if level[node] == _VARYING]
    borrowed = dict.fromkeys(
        operand
        for node in late
        if node not in reads
        for operand in node.operands
        if level[operand] < _VARYING
    )
    kept = [node for node in borrowed if node not in reads]
    written = [*outputs, *kept]
    recalled = {node: f"load(outputs, {(len(outputs) + at) * BLOCK} + lane)" for at, node in enumerate(kept)}

    def stage(flag: int, members: list[Node], given: dict[Node, str], stored: list[int]) -> list[str]:
        before: list[str] = []
        inside: list[str] = []
        for node in members:
            hoisted = level[node] == _SHARED and node not in given.keys() - reads.keys()
            code = given.get(node) or _operation(node, names)
            if node not in given and node.operation == "divide" and not hoisted and node not in exact:
                top, bottom = node.operands
                if level[bottom] == _SHARED and (flag == PREPARE or bottom in reads):
                    before.append(f"over_{names[bottom]} = 1.0 / {names[bottom]}")
                    code = f"{names[top]} * over_{names[bottom]}"
            (before if hoisted else inside).append(f"{names[node]} = {code}")
        inside += [f"store(outputs, {index * BLOCK} + lane, {names[written[index]]})" for index in stored]
        body = [*before, f"for lane in range(0, count, {WIDTH}):", *(f"    {line}" for line in inside)]
        return [f"if stages & {flag}:", *(f"    {line}" for line in body)] if stored else []

    early = [index for index, node in enumerate(written) if level[node] < _VARYING]
    lines = ["varying, outputs = evaluator.varying, evaluator.outputs"]
    lines += stage(PREPARE, ordered(written[index] for index in early), reads, early)
    # numba is quicker to compile a function in which no name is assigned twice.
    names = {node: f"u{index}" for index, node in enumerate(nodes)}
    lines += stage(
        RUN, [*borrowed, *late], reads | recalled, [i for i in range(len(outputs)) if i not in early]
    )
    head = "def model(evaluator: Evaluator, stages: int, states: Doubles, count: int) -> None:"
    return "\n    ".join([head, *lines]) + "\n", np.array(constants, dtype=float), len(written)


def _operation(node: Node, names: dict[Node, str]) -> str:
    operands = [names[operand] for operand in node.operands]
    if node.operation in _FUNCTIONS:
        return f"{node.operation}({', '.join(operands)})"
    return _CODE[node.operation].format(*operands)
