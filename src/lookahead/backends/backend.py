"""What a backend is: a way to compile p(z | previous state) for a model and one of its sensors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from lookahead.arguments import state_matrix, whole_number
from lookahead.errors import MAX_PARTICLES, LookaheadError
from lookahead.model import LikelihoodView, Model, View, view_of, view_without
from lookahead.native.compiler import Kernel, inline
from lookahead.native.lanes import BLOCK, WIDTH, Doubles, load, shifted, store
from lookahead.native.random import stream
from lookahead.native.rowwise import usable
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.formula.branches import has_branches
from lookahead.program.inputs import Inputs, Missing

KEPT_VIEWS = 16  # with components missing, of each filter or bound backend


class Lookahead(Struct):
    """States are stored block after block, each block as one row for each component."""

    prepare: Routine  # (lookahead, all states, count, key), once a step; or 0
    densities: Routine  # (lookahead, one block of states, out, count, first, key)


@inline
def fill_densities(
    lookahead: Lookahead,
    states: Doubles,
    size: int,
    out: Doubles,
    count: int,
    first: int,
    last: int,
    key: int,
) -> None:
    """The densities of the particles from `first` up to `last`, of `count` in all."""
    if lookahead.prepare:
        call(lookahead.prepare, lookahead, states, count, key)
    for start in range(first, last, BLOCK):
        block, own = shifted(states, start * size), min(BLOCK, last - start)
        call(lookahead.densities, lookahead, block, shifted(out, start), own, start, key)
        for lane in range(start, start + own, WIDTH):
            store(out, lane, usable(load(out, lane)))


class Backend(ABC):
    name: ClassVar[str]
    # Whether a masked view's density is the marginal one. If not, it is off by a factor, and can only steer.
    _masks_exactly: ClassVar[bool] = True
    _weighs_by_formula: ClassVar[bool] = True  # if not, it works on the sensor's own graph

    def _check(self, view: View) -> None:
        if isinstance(view, LikelihoodView) and not self._weighs_by_formula:
            raise LookaheadError(
                f"the backend {self.name} needs a Sensor's noise, which a Likelihood lacks: "
                "use 'auto', 'quadrature', 'monte_carlo' or 'pointwise'"
            )

    @abstractmethod
    def _compile(self, view: View, inputs: Inputs) -> Lookahead: ...

    def bind(self, model: Model, sensor: str | None = None) -> "BoundBackend":
        """`predictive_likelihood` as a function that is ready to be called many times, by one thread."""
        whole = view_of(model, sensor)
        self._check(whole)
        has_atoms = whole.formula and whole.formula.has_atoms
        if has_atoms and has_branches(whole.outputs) and not self._weighs_by_formula:
            raise LookaheadError(
                f"the backend {self.name} gives densities, but some readings of this sensor have a "
                "probability: use 'auto', 'quadrature' or 'monte_carlo'"
            )
        bind_part = lru_cache(KEPT_VIEWS)(self._bind)

        def without(missing: Missing) -> BoundBackend:
            return bind_part((self._masks_exactly and whole.masked) or view_without(whole, missing))

        return self._bind(whole, without)

    def _bind(self, view: View, without: "Callable[[Missing], BoundBackend] | None" = None) -> "BoundBackend":
        inputs = view.new_inputs()
        return BoundBackend(self._compile(view, inputs), view.state_size, inputs, without)


class _Batch(Struct):
    lookahead: Lookahead
    count: int
    size: int
    given: Doubles  # (N, size)
    blocks: Doubles
    out: Doubles


@Kernel
def _evaluate_batch(batch: _Batch, seed: int) -> None:
    count, size, given = batch.count, batch.size, batch.given
    for start in range(0, count, BLOCK):
        own = min(BLOCK, count - start)
        for component in range(size):
            target = shifted(batch.blocks, start * size + component * BLOCK)
            source = shifted(given, start * size + component)
            if size == 1:
                for lane in range(0, own, WIDTH):
                    store(target, lane, load(source, lane))
            else:
                for lane in range(own):
                    target[lane] = source[lane * size]
            for lane in range(own, own + -own % WIDTH):
                target[lane] = target[0]
    fill_densities(batch.lookahead, batch.blocks, size, batch.out, count, 0, count, stream(seed, 0))


class BoundBackend:
    def __init__(
        self,
        lookahead: Lookahead,
        state_size: int,
        inputs: Inputs,
        without: "Callable[[Missing], BoundBackend] | None" = None,
    ) -> None:
        self._without = without
        self._batch, self._inputs = _Batch(lookahead=lookahead, size=state_size), inputs
        self._run = _evaluate_batch.bound(self._batch.address)
        self._given = self._out = np.empty((0, state_size))

    def __call__(
        self,
        states: Any,
        z: Any,
        k: int = 1,
        dt: float = 1.0,
        control: Any = (),
        context: Any = (),
        seed: int = 0,
    ) -> np.ndarray:
        """States (N, d) to densities (N,). A state for which the model gives NaN has density 0."""
        bound = self
        if missing := self._inputs.set(k, dt, control, context, z):
            if all(missing):
                return np.ones(len(state_matrix(states, self._batch.size)))
            assert self._without, "a device is told what is missing through its program's inputs"
            bound = self._without(missing)
            bound._inputs.take(self._inputs, missing)
        return bound._densities(states, seed)

    def _densities(self, states: Any, seed: int) -> np.ndarray:
        if type(states) is not np.ndarray or states.shape != self._given.shape or not len(states):
            states = state_matrix(states, self._batch.size)
            self._allocate(whole_number("the number of states", len(states), 0, MAX_PARTICLES))
        self._given[...] = states
        self._run(seed)
        return self._out.copy()

    def _allocate(self, count: int) -> None:
        batch, blocks = self._batch, -(-count // BLOCK)
        batch.given, batch.blocks, batch.out = (
            rows(blocks * batch.size),
            rows(blocks * batch.size),
            rows(blocks),
        )
        self._given = batch.given.reshape(-1, batch.size)[:count]
        self._out, batch.count = batch.out.reshape(-1)[:count], count
