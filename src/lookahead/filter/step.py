"""The filter's step in plain numpy, to be read. kernel.py computes the same, and is tested against this.

The symbols are the paper's: x is the state, z the observation, w a weight, q the proposal's density, and m
the lookahead. m is 1 in the bootstrap filter, p(z | the noise-free prediction) in the auxiliary filter, and
p(z | x_{k-1}) in the predictive-lookahead one. The defaults are the paper's filters.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

Array = np.ndarray


def step(
    x: Array,  # (N, d): x_{k-1}
    log_w: Array,  # (N,): the weights sum to 1
    lookahead: Callable[[Array], Array],  # x_{k-1} to m
    propose: Callable[[Array], tuple[Array, Array]],  # x_{k-1} to a draw x_k, and log p(x_k | x_{k-1}) / q
    log_likelihood: Callable[[Array], Array],  # x_k to log p(z | x_k)
    offset: float,  # a uniform draw from (0, 1)
    uniform_share: float = 0.0,
    resample_below: float = 1.0,
) -> tuple[Array, Array, float]:
    """Returns x_k, its log weights, and log p(z | the past), which is -inf after a reset."""
    count, w = len(x), np.exp(log_w)

    # Look ahead. The uniform share keeps a particle whose m is falsely zero in the draw.
    m = lookahead(x)
    m = (1 - uniform_share) * m / (w @ m) + uniform_share if w @ m > 0 else np.ones(count)

    # Select: resample by w m, systematically, and divide m out of the weight.
    chances = w * m
    ess = chances.sum() ** 2 / (chances @ chances) / count
    if ess < resample_below or resample_below >= 1:
        parents = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(count) + offset) / count)
        x, log_w = x[parents], -np.log(count * m[parents])

    # Move and weigh: in all, the weight is p(z | x_k) p(x_k | x_{k-1}) / (m q).
    x, log_ratio = propose(x)
    log_w = log_w + log_ratio + log_likelihood(x)

    # Conclude: normalise, or reset to equal weights if every weight is zero.
    log_fit = float(logsumexp(log_w))
    log_w = log_w - log_fit if log_fit > -np.inf else np.full(count, -np.log(count))
    return x, log_w, log_fit
