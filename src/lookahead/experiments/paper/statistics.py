"""Confidence intervals, and reading a value off a measured curve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    """A value and the half-width of its 95% confidence interval."""

    value: float
    margin: float


class Crossing(NamedTuple):
    """A cost read off a measured curve. The caveat is empty if it lies between two measured points."""

    value: float
    caveat: str = ""

    def times(self, factor: float) -> Crossing:
        return Crossing(self.value * factor, self.caveat)


def mean_interval(samples: ArrayLike) -> Interval:
    """Student's interval. One sample stands for a deterministic result, which has no margin."""
    samples = np.asarray(samples, dtype=float)
    count = len(samples)
    margin = stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count) if count > 1 else 0.0
    return Interval(float(samples.mean()), float(margin))


def gain_interval(ours: ArrayLike, theirs: ArrayLike) -> Interval:
    """The mean over rows of 1 - mean(ours) / mean(theirs), for (rows, trials) paired by trial.

    The margin is the delta method's, with each trial as one sample however many rows share it.
    """
    ours, theirs = np.atleast_2d(np.asarray(ours, float)), np.atleast_2d(np.asarray(theirs, float))
    scale = theirs.mean(axis=1, keepdims=True)
    ratio = ours.mean(axis=1, keepdims=True) / scale
    return mean_interval((1 - ratio - (ours - ratio * theirs) / scale).mean(axis=0))


def cost_to_reach(costs: ArrayLike, errors: ArrayLike, target: float, extrapolate: bool = False) -> Crossing:
    """The cost at which the error first falls to `target`, for rising costs, on log-log axes.

    If it never does, the last cost is a lower bound; `extrapolate` takes the error to go on falling as
    1/sqrt(cost), as that of independent draws does.
    """
    costs, errors = np.asarray(costs, dtype=float), np.asarray(errors, dtype=float)
    if not (errors <= target).any():
        last = float(costs[-1])
        if extrapolate:
            return Crossing(last * float(errors[-1] / target) ** 2, "extrapolated")
        return Crossing(last, "or more")
    first = int(np.argmax(errors <= target))
    pair = [first, max(first - 1, 0)]
    return Crossing(float(np.exp(np.interp(np.log(target), np.log(errors[pair]), np.log(costs[pair])))))
