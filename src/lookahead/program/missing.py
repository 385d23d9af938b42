"""Graphs that learn at run time which components of an observation are missing.

Each component has a *flag*, an input that is 1 if it is missing. Its z is then 0, and its factor in the
likelihood is 1, so what is left is the marginal likelihood of the others.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lookahead.noise import Noise, Normal
from lookahead.program.compiled_noise import compiled_density
from lookahead.program.graph import Node, apply, parameter
from lookahead.program.inversion import Inverse

STAND_IN = Normal(0, math.tau**-0.5)  # what a missing component reads: its density at 0 is 1


def masked_inverse(inverse: Inverse, flags: Sequence[Node]) -> Inverse:
    """For components with noise of their own. A missing one rests at a point, and its scale undoes that."""
    solutions = []
    for solution, flag in zip(inverse.solutions, flags, strict=True):
        point, density = resting_point(solution.noise)
        solutions.append(
            replace(
                solution,
                residual=apply("where", flag, parameter(point), solution.residual),
                scale=apply("where", flag, parameter(1 / density), solution.scale),
                width=apply("where", flag, 0, solution.width),
            )
        )
    return replace(inverse, solutions=tuple(solutions))


@lru_cache(maxsize=256)
def resting_point(noise: Noise) -> tuple[float, float]:
    """A likely value, and its density. The scores avoid a table's knots, at which the density jumps."""
    points = noise.at_score(np.array([0.1, -0.1, 0.7, -0.7, 1.3, -1.3]))
    densities = compiled_density(noise, points)
    return float(points[densities.argmax()]), float(densities.max())
