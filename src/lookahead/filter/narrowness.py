"""Notices a cloud that is far too narrow for its own errors, and so a covariance that cannot be believed.

There are three signs: most readings lie far out, the weight falls on one or two particles, or a component
that no noise renews is down to one value.
"""

import numpy as np

from lookahead.filter.particles import SURPRISE, TOO_NARROW
from lookahead.model import Model, motion_graph
from lookahead.native.compiler import inline
from lookahead.native.lanes import WIDTH, Doubles, counting, lane_sum, load, row, splat, where
from lookahead.noise import Discrete
from lookahead.program.graph import MOTION_NOISE, NOT_SMOOTH, STATE, leaves_in, ordered
from lookahead.program.likelihood import SensorDensity

ADVICE = "its covariance is far too small for its errors. Check the noise settings, or use more particles"
_MEMORY, _MOSTLY = 8, 0.7  # readings, and the share of them that must surprise
_FAR = 3.0  # standard deviations


def can_freeze(model: Model) -> np.ndarray:
    """For each component, whether it is uncertain and yet only ever moves by a smooth rule of its own."""
    return np.array(
        [
            [each.value for each in leaves_in([moved], STATE, MOTION_NOISE)] == [axis]
            and not leaves_in([moved], MOTION_NOISE)
            and not isinstance(model.prior[name], Discrete)
            and not any(node.operation in NOT_SMOOTH for node in ordered([moved]))
            for axis, (name, moved) in enumerate(zip(model.names, motion_graph(model, False), strict=True))
        ],
        dtype=np.int64,
    )


@inline
def lies_far_out(likelihood: SensorDensity, residuals: int, count: int) -> bool:
    """The reading, from the block of particles that has just been weighed."""
    for index in range(residuals):
        noise, total, squares = likelihood.noises[index], splat(0.0), splat(0.0)
        for lane in range(0, count, WIDTH):
            miss = where(
                counting(lane) < count,
                load(row(likelihood.evaluator.outputs, index), lane) - noise.centre,
                0.0,
            )
            total, squares = total + miss, squares + miss * miss
        mean = lane_sum(total) / count
        if mean * mean > _FAR**2 * (lane_sum(squares) / count - mean * mean + noise.scale**2):
            return True
    return False


@inline
def note_surprise(results: Doubles, is_surprised: bool, has_collapsed: bool) -> None:
    results[SURPRISE] += (is_surprised - results[SURPRISE]) / _MEMORY
    results[TOO_NARROW] = has_collapsed or results[SURPRISE] > _MOSTLY
