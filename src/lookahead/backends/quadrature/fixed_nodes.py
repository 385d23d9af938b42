"""Any likelihood and transition noise: the mean over fixed nodes, which a narrow sensor can slip between."""

import numpy as np

from lookahead.backends.backend import Lookahead
from lookahead.model import View
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import WIDTH, Doubles, load, row
from lookahead.native.rowwise import add, fill
from lookahead.native.structs import call, rows
from lookahead.noise import Discrete
from lookahead.program.evaluator import PREPARE, evaluate
from lookahead.program.formula.points import columns_of
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import SensorDensity


class _Nodes(Lookahead):
    likelihood: SensorDensity
    directions: int
    count: int
    values: Doubles  # (directions, count)
    weights: Doubles
    work: Doubles


def needs_fixed_nodes(view: View) -> bool:
    """The other methods need the sensor's solutions, and a transition noise that has a density."""
    return view.formula is not None or has_discrete_motion(view)


def has_discrete_motion(view: View) -> bool:
    return any(isinstance(noise, Discrete) for noise in view.directions.values())


def compile_fixed_nodes(view: View, inputs: Inputs, count: int) -> Lookahead:
    columns = columns_of(list(view.directions.values()), 1 << (count - 1).bit_length())
    nodes, places = np.unique([column.value for column in columns], axis=1, return_inverse=True)
    weights = np.bincount(places.reshape(-1), np.prod([column.weight for column in columns], axis=0))
    return _Nodes(
        densities=_average,
        likelihood=view.compile_ahead(inputs),
        directions=len(columns),
        count=len(weights),
        values=np.ascontiguousarray(nodes),
        weights=weights / weights.sum(),
        work=rows(1),
    )


@Kernel
def _average(plan: _Nodes, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    likelihood = plan.likelihood
    evaluate(likelihood.evaluator, PREPARE, states, count)
    fill(out, 0.0, count)
    for node in range(plan.count):
        for index in range(plan.directions):
            fill(row(likelihood.evaluator.varying, index), plan.values[index * plan.count + node], count)
        fill(plan.work, 0.0, count)
        call(likelihood.add_density, likelihood, states, plan.work, count)
        for lane in range(0, count, WIDTH):
            add(out, lane, plan.weights[node] * load(plan.work, lane))
