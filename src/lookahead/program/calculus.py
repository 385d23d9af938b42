"""Derivatives and linear algebra on expression graphs."""

import math
from collections.abc import Collection, Sequence

from lookahead.program.graph import Node, apply, as_node, ordered, total
from lookahead.program.special import digamma


def derivative(roots: Sequence[Node], variable: Node) -> list[Node]:
    """Rounding counts as the identity: what matters to a proposal is the slope of the staircase."""
    zero = as_node(0)
    slopes = {variable: as_node(1)}
    for node in ordered(roots):
        if node.operands and variable in node.leaves:
            slopes[node] = _slope(node, [slopes.get(operand, zero) for operand in node.operands])
    return [slopes.get(root, zero) for root in roots]


def _slope(node: Node, slopes: list[Node]) -> Node:
    a, b, da, db = node.operands[0], node.operands[-1], slopes[0], slopes[-1]
    rules = {
        "add": lambda: da + db,
        "subtract": lambda: da - db,
        "multiply": lambda: da * b + a * db,
        "divide": lambda: (da - node * db) / b,
        "negative": lambda: -da,
        "absolute": lambda: signed(da, a),
        "sqrt": lambda: da * (0.5 / apply("maximum", node, 1e-150)),
        "exp": lambda: da * node,
        "log": lambda: da / a,
        "sin": lambda: da * apply("cos", a),
        "cos": lambda: -(da * apply("sin", a)),
        "tanh": lambda: da * (1 - node * node),
        "arctan2": lambda: (da * b - a * db) / (a * a + b * b),
        "power": lambda: da * b * apply("power", a, b - 1) + db * node * apply("log", a),
        "minimum": lambda: apply("where", apply("less", a, b), da, db),
        "maximum": lambda: apply("where", apply("less", b, a), da, db),
        "floor": lambda: da,
        "remainder": lambda: da - db * apply("floor", a / b),
        "less": lambda: as_node(0),
        "where": lambda: apply("where", a, slopes[1], db),
        "less_equal": lambda: as_node(0),
        **dict.fromkeys(("lookup", "search", "cell"), lambda: as_node(0)),
        "rint": lambda: da,
        "log1p": lambda: da / (1 + a),
        "expm1": lambda: da * apply("exp", a),
        "logaddexp": lambda: _share(a, da, node) + _share(b, db, node),
        "gammaln": lambda: da * digamma(a),
        "erf": lambda: da * (2 / math.sqrt(math.pi)) * apply("exp", -(a * a)),
        "erfc": lambda: da * (-2 / math.sqrt(math.pi)) * apply("exp", -(a * a)),
        "log_ndtr": lambda: da * apply("exp", -0.5 * a * a - node) / math.sqrt(math.tau),
        "i0e": lambda: da * (apply("i1e", a) - signed(node, a)),
        "i1e": lambda: da * (apply("i0e", a) - signed(node, a) - apply("where", a, node / a, 0.5)),
    }
    return rules[node.operation]()


def signed(value: Node, by: Node) -> Node:
    """The value, negated where `by` is negative."""
    return apply("where", apply("less", by, 0), -value, value)


def _share(term: Node, slope: Node, log_sum: Node) -> Node:
    """A term of -inf adds nothing, whatever its own slope."""
    return apply("where", apply("less", -math.inf, term), slope * apply("exp", term - log_sum), 0)


def is_affine(roots: Sequence[Node], variables: Collection[Node]) -> bool:
    for node in ordered(roots):
        varies = [not operand.leaves.isdisjoint(variables) for operand in node.operands]
        linear = (
            node.operation in ("add", "subtract", "negative")
            or (node.operation == "multiply" and not all(varies))
            or (node.operation == "divide" and not varies[1])
            or (node.operation == "where" and not varies[0])
        )
        if any(varies) and not linear:
            return False
    return True


def cholesky_of_product(factor: Sequence[Sequence[Node]]) -> list[list[Node]]:
    """The rows of the lower triangular L with L L' = factor factor', each up to its diagonal."""
    lower: list[list[Node]] = []
    for own in factor:
        entries: list[Node] = []
        lower.append(entries)
        for other, solved in zip(factor, lower, strict=False):
            rest = total(a * b for a, b in zip(own, other, strict=True))
            rest -= total(a * b for a, b in zip(entries, solved, strict=False))
            on_diagonal = solved is entries
            entries.append(
                apply("sqrt", apply("maximum", rest, 1e-200)) if on_diagonal else rest / solved[-1]
            )
    return lower
