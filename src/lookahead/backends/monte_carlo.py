"""The lookahead as the mean likelihood over draws of the transition noise."""

from dataclasses import dataclass

from lookahead.arguments import one_of, whole_number
from lookahead.backends.backend import Backend, Lookahead
from lookahead.model import View
from lookahead.native.compiler import Kernel
from lookahead.native.families import Family
from lookahead.native.lanes import BLOCK, WIDTH, Doubles, counting, load, row, shifted, store, where
from lookahead.native.random import one_uniform, stream, uniform
from lookahead.native.rowwise import fill
from lookahead.native.structs import call, rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import PREPARE, evaluate
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import SensorDensity

MAX_DRAWS = 10_000_000


class _Draws(Lookahead):
    likelihood: SensorDensity
    noises: list[Family]
    directions: int
    draws: int
    shared: Doubles  # (directions, stride)
    stride: int


@dataclass(frozen=True)
class MonteCarlo(Backend):
    """`sampling` is `fresh` for each particle, as in the paper; or one set, `shared` or `stratified`."""

    draws: int = 701
    sampling: str = "fresh"
    name = "monte_carlo"

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", whole_number("draws", self.draws, 1, MAX_DRAWS))
        one_of("sampling", self.sampling, ("fresh", "shared", "stratified"))

    def _compile(self, view: View, inputs: Inputs) -> Lookahead:
        routine = "quantile" if self.sampling == "stratified" else "draw"
        plan = _Draws(
            densities=_average,
            likelihood=view.compile_ahead(inputs),
            noises=[compile_noise(noise, routine) for noise in view.directions.values()],
            directions=len(view.directions),
            draws=self.draws,
        )
        if self.sampling != "fresh":
            blocks = -(-self.draws // BLOCK)
            plan.prepare = _draw_shared if self.sampling == "shared" else _draw_stratified
            plan.shared, plan.stride = rows(plan.directions * blocks), blocks * BLOCK
        return plan


@Kernel
def _average(plan: _Draws, states: Doubles, out: Doubles, count: int, first: int, key: int) -> None:
    likelihood, varying = plan.likelihood, plan.likelihood.evaluator.varying
    evaluate(likelihood.evaluator, PREPARE, states, count)
    fill(out, 0.0, count)
    for draw in range(plan.draws):
        for index in range(plan.directions):
            if plan.prepare:
                fill(row(varying, index), plan.shared[index * plan.stride + draw], count)
            else:
                noise, own_key = plan.noises[index], stream(key, draw * plan.directions + index)
                call(noise.draw, noise, own_key, first, row(varying, index), count)
        call(likelihood.add_density, likelihood, states, out, count)
    for lane in range(0, count, WIDTH):
        store(out, lane, load(out, lane) * (1 / plan.draws))


@Kernel
def _draw_shared(plan: _Draws, states: Doubles, count: int, key: int) -> None:
    for index in range(plan.directions):
        noise, values = plan.noises[index], shifted(plan.shared, index * plan.stride)
        for start in range(0, plan.draws, BLOCK):
            call(
                noise.draw,
                noise,
                stream(key, index),
                start,
                shifted(values, start),
                min(BLOCK, plan.draws - start),
            )


@Kernel
def _draw_stratified(plan: _Draws, states: Doubles, count: int, key: int) -> None:
    """A Latin hypercube: each direction has one draw in each stratum, in an order of its own."""
    for index in range(plan.directions):
        noise, values = plan.noises[index], shifted(plan.shared, index * plan.stride)
        for lane in range(0, plan.draws, WIDTH):
            level = (counting(lane) + uniform(stream(key, 2 * index), lane)) * (1 / plan.draws)
            store(values, lane, where(level < 0.5, level, level - 1.0))
        call(noise.quantile, noise, values, values, plan.draws)
        for last in range(plan.draws - 1 if index else 0, 0, -1):
            other = int(one_uniform(stream(key, 2 * index + 1), last) * (last + 1))
            values[last], values[other] = values[other], values[last]
