import numpy as np
import pytest
from scipy import special

from lookahead.native.lanes import BLOCK
from lookahead.program.calculus import derivative
from lookahead.program.graph import INPUT, STATE, evaluate, leaves
from lookahead.program.tracing import trace

UNARY = [special.gammaln, special.gamma, special.digamma, special.erf, special.erfc, special.ndtr]
UNARY += [special.log_ndtr, special.expit, special.logit, special.log_expit, special.i0e, special.i1e]
UNARY += [special.i0, special.i1, np.log1p, np.expm1]
BINARY = [np.logaddexp, special.xlogy, special.xlog1py]


def everything(x, v=None, step=None):
    values = [function(x[0]) for function in UNARY] + [function(*x) for function in BINARY]
    return [*values, np.logaddexp.reduce(np.stack([x[0], x[1], x[0] - np.inf]))]


def graph_of(function):
    return trace(function, leaves(STATE, 2), [], leaves(INPUT, 2), 0)


def test_special_functions_match_scipy(compiled):
    sizes = [*np.geomspace(1e-12, 600, 50), 0.5, 1, 2, 7.9, 8, 30.5, 1e5, 1e200, np.inf]
    x = np.zeros((2, BLOCK))
    x[0, : 2 * len(sizes) + 1] = [*sizes, *np.negative(sizes), np.nan]
    x[1] = np.random.default_rng(0).permutation(x[0])
    x[1, -5:] = [0, -1, np.nan, np.inf, -np.inf]
    x[1, np.isinf(x[0])] = x[0, np.isinf(x[0])]
    with np.errstate(all="ignore"):
        expected = np.array(everything(x))
    # scipy's versions differ among themselves about Bessel functions and gammas at infinity.
    usable = np.isfinite(x[0]) | (np.arange(len(expected)) >= 14)[:, None]
    usable[2] &= ~((x[0] < 0) & (x[0] > -1e-3))  # digamma's reflection loses digits next to its pole
    nodes = graph_of(everything)
    for found in (np.array(evaluate(nodes, {STATE: x})), compiled(nodes, x)):
        for index, kept in enumerate(usable):
            np.testing.assert_allclose(
                found[index, kept], expected[index, kept], 1e-10, 1e-300, True, str(index)
            )


@pytest.mark.parametrize("x", [(0.3, 2.0), (0.9, 0.1), (-0.4, 3.0), (11.5, 0.7)])
def test_their_derivatives_match_finite_differences(x):
    def function(x, v=None, step=None):
        return [*everything(x), special.betaln(x[0] + 1, x[1]), np.i0(x[0])]

    nodes = graph_of(function)
    for state, nudge in zip(leaves(STATE, 2), np.eye(2) * 1e-6, strict=True):
        with np.errstate(all="ignore"):
            difference = np.subtract(function(x + nudge), function(x - nudge)) / 2e-6
        found, defined = np.array(evaluate(derivative(nodes, state), {STATE: x})), np.isfinite(difference)
        assert found[defined] == pytest.approx(difference[defined], rel=1e-5, abs=1e-7)
