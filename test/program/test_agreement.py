"""A traced expression gives what numpy gives, or is refused. docs/library.md lists the exceptions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from lookahead import ModelError
from lookahead.native.lanes import BLOCK
from lookahead.program.graph import INPUT, STATE, evaluate, leaves
from lookahead.program.tracing import trace

AWKWARD = [
    0.0,
    -0.0,
    0.5,
    -0.5,
    1.0,
    -1.0,
    1.5,
    2.5,
    -2.5,
    0.1,
    49.0,
    1e12,
    -1e100,
    1e-100,
    np.inf,
    -np.inf,
    np.nan,
]
PAIRS = np.array(np.meshgrid(AWKWARD, AWKWARD)).reshape(2, -1)

# These round as numpy does, so any nesting of them must agree, also across a jump.
EXACT = [np.negative, np.abs, np.sqrt, np.square, np.floor, np.ceil, np.rint, np.trunc, np.sign, np.isnan]
EXACT += [np.isfinite, np.isinf, np.logical_not, np.invert, np.nan_to_num, lambda x: x.astype(bool)]
EXACT += [lambda x: np.round(x * 1.0, 1), lambda x: np.round(x * 1.0, -1), lambda x: np.floor(x / 49)]
EXACT += [
    lambda x: np.clip(x, -1.0, 2.0),
    lambda x: np.nan_to_num(x, nan=3, posinf=4),
    lambda x: x.astype(float),
]
EXACT_PAIRED = [np.add, np.subtract, np.multiply, np.minimum, np.maximum, np.fmin, np.fmax, np.less, np.equal]
EXACT_PAIRED += [np.less_equal, np.greater, np.greater_equal, np.not_equal, np.logical_and, np.logical_or]
EXACT_PAIRED += [
    np.logical_xor,
    np.bitwise_and,
    np.bitwise_or,
    np.bitwise_xor,
    lambda a, b: np.where(a, b, a),
]
EXACT_PAIRED += [
    lambda a, b, f=f: f(a * 1.0, b) for f in (np.remainder, np.fmod, np.floor_divide, np.heaviside)
]
ROUNDED = [np.exp, np.exp2, np.log, np.log2, np.log10, np.cbrt, np.arctan, np.arcsin, np.arccos, np.sinh]
ROUNDED += [np.cosh, np.tanh, np.arcsinh, np.arccosh, np.arctanh, np.reciprocal]
ROUNDED += [lambda x, power=power: x**power for power in (0, -1, 3, 0.5, -2, 0.3)]


def graph_of(function):
    return trace(lambda x, v, step: function(*x), leaves(STATE, 2), [], leaves(INPUT, 2), 0)


def in_numpy(function, x):
    with np.errstate(all="ignore"):
        return np.array(function(*x), dtype=float)


def check(function, x, compiled=None, rtol=1e-12):
    nodes, expected = graph_of(function), in_numpy(function, x)
    np.testing.assert_allclose(
        np.broadcast_arrays(*evaluate(nodes, {STATE: x}), x[0])[:-1], expected, rtol=rtol
    )
    for start in range(0, x.shape[1] if compiled else 0, BLOCK):
        chosen = np.arange(start, start + BLOCK) % x.shape[1]
        np.testing.assert_allclose(compiled(nodes, x[:, chosen].copy()), expected[:, chosen], rtol=rtol)


expressions = some.recursive(
    some.sampled_from([0, 1]),
    lambda inner: (
        some.tuples(some.sampled_from(EXACT), inner)
        | some.tuples(some.sampled_from(EXACT_PAIRED), inner, inner)
    ),
    max_leaves=6,
)


def value_of(tree, x):
    if isinstance(tree, int):
        return x[tree]
    value = tree[0](*(value_of(branch, x) for branch in tree[1:]))
    # Of a truth value, numpy makes a small integer or a half-precision number.
    return value.astype(float) if isinstance(value, np.ndarray) and value.dtype != bool else value


@settings(max_examples=300, derandomize=True, deadline=None)
@given(tree=expressions)
def test_a_random_expression_agrees_with_numpy_or_is_refused(tree):
    try:
        check(lambda *x: [value_of(tree, x)], PAIRS)
    except ModelError as error:
        assert "truth values" in str(error)
    except TypeError as error:
        assert "boolean" in str(error) or "BoolDType" in str(error)  # numpy itself has no answer


def test_random_expressions_agree_when_compiled(compiled):
    """All in one kernel, since compiling takes longer than checking."""
    rng = np.random.default_rng(0)
    # A product and a sum are rounded once when compiled, so a difference of nearly equal terms may differ.
    paired = [
        each for each in EXACT_PAIRED if each not in (np.add, np.subtract) and "bitwise" not in each.__name__
    ]
    single = [each for each in EXACT if each not in (np.invert, np.negative, np.sign)]

    def pick(choices):
        return choices[rng.integers(len(choices))]

    trees = [(pick(single), (pick(paired), (pick(single), 0), (pick(single), 1))) for _ in range(30)]
    check(lambda *x: [value_of(tree, x) for tree in trees], PAIRS, compiled)


def test_each_exact_function_agrees_when_compiled(compiled):
    def function(a, b):
        values = [each(a > 0 if each is np.invert else a) for each in EXACT]
        return values + [f(a > 0, b < 1) if "bitwise" in f.__name__ else f(a, b) for f in EXACT_PAIRED]

    check(function, PAIRS, compiled)


def test_each_rounded_function_agrees_when_compiled(compiled):
    def function(a, b):
        angle = np.clip(a, -1e6, 1e6)
        paired = [a / b, a**b, np.arctan2(np.where(a, a, 1), b), np.hypot(a, np.clip(a, -3, 3))]
        return [each(a) for each in ROUNDED] + paired + [np.sin(angle), np.cos(angle), np.tan(angle)]

    check(function, PAIRS, compiled, rtol=1e-9)


def test_truth_values_are_counted_and_joined_as_numpy_does():
    def function(a, b):
        both = np.stack([a > 0, b > 0])
        counts = [np.sum(both, axis=0), np.sum([a > 0, b > 0], axis=0), sum(both), np.mean(both, axis=0)]
        mixed = np.stack([a > 0, b > 0, a])
        whole = np.clip(np.nan_to_num(a), -9, 9).astype(int)
        return [*counts, np.any(both, axis=0), np.all(mixed, axis=0), mixed[0] + mixed[1], whole]

    check(function, PAIRS)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, b: (a > 0) + (b > 0), "sum of two truth values"),
        (lambda a, b: ((a > 0) * 2) & (b > 0), "take truth values"),
        (lambda a, b: a.astype(np.float32), "cannot become float32"),
        (lambda a, b: np.nan_to_num(np.array([a, b])), "np.stack"),
        (lambda a, b: np.isnan(np.array([a, b])), "np.stack"),
        (lambda a, b: np.interp(a, [1, 0], [0, 1]), "must not fall"),
        (lambda a, b: np.interp(a, [0, 1], [0]), "a value for each"),
    ],
)
def test_what_would_differ_is_refused(function, words):
    with pytest.raises(ModelError, match=words):
        graph_of(function)


def test_interp_agrees_over_any_table(compiled):
    rng = np.random.default_rng(0)
    uneven, heights = np.sort(rng.normal(size=5000)), rng.normal(size=5000)

    def function(a, b):
        return [
            np.interp(a, uneven, heights),
            np.interp(b, np.linspace(-2.5, 2.5, 5000), heights),
            np.interp(a, [0, 0, 1, 1, 1, 2.5, 2.5], [7, 0, 1, 2, 3, 4, 5]),
            np.interp(b, [-1, 1.5], [2, 3], left=np.nan, right=9),
            np.interp(a, [0.5], [2], right=9),
            np.interp(b, [3, -0.5, 1], [1, 2, 5], period=2.25),
            np.interp(a, [-1, -0.5, 0, 0.5, 1, 1.5, 2], [-np.inf, -np.inf, 1, 2, np.nan, 3, np.inf]),
        ]

    check(function, np.hstack([PAIRS, rng.normal(size=(2, 200))]), compiled, rtol=1e-9)


@pytest.mark.parametrize("a", [-1.0, 0.0, 0.5, 1.0, 1.5, 3.0, np.nan])
def test_interp_takes_traced_knots_and_values(a):
    def function(a, b):
        return [np.interp(a, [0, 1, 1, b], [b, 1, 3, 4])]

    np.testing.assert_allclose(evaluate(graph_of(function), {STATE: np.array([a, 2.0])}), function(a, 2.0))
