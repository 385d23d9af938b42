"""The lookahead of the classic auxiliary filter: the likelihood where the state would go without noise."""

from dataclasses import dataclass

from lookahead.backends.backend import Backend, Lookahead
from lookahead.model import View
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import Doubles
from lookahead.native.rowwise import fill
from lookahead.native.structs import call
from lookahead.program.evaluator import PREPARE, evaluate
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import SensorDensity


class _Point(Lookahead):
    likelihood: SensorDensity


@dataclass(frozen=True)
class Pointwise(Backend):
    name = "pointwise"

    def _compile(self, view: View, inputs: Inputs) -> Lookahead:
        likelihood = view.compile_ahead(inputs)
        for values, noise in zip(likelihood.evaluator.varying, view.directions.values(), strict=False):
            values[:] = noise.centre
        return _Point(densities=_at_the_mean, likelihood=likelihood)


@Kernel
def _at_the_mean(plan: _Point, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    evaluate(plan.likelihood.evaluator, PREPARE, states, count)
    fill(out, 0.0, count)
    call(plan.likelihood.add_density, plan.likelihood, states, out, count)
