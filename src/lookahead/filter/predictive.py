"""The lookahead on its own, outside a filter."""

import secrets
from collections.abc import Callable
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from lookahead.arguments import state_matrix, whole_number
from lookahead.backends.backend import Backend, BoundBackend
from lookahead.backends.quadrature import Quadrature
from lookahead.backends.quadrature.fixed_nodes import needs_fixed_nodes
from lookahead.errors import LookaheadError
from lookahead.filter.method import checked
from lookahead.model import Model, View, checked_model, view_of

_KEPT_UP_TO = 2**17  # numbers in a batch; the buffers of a larger one are not held on to


def predictive_likelihood(
    model: Model,
    states: Any,
    z: Any,
    backend: Any = "auto",
    *,
    sensor: str | None = None,
    k: int = 1,
    dt: float = 1.0,
    control: Any = (),
    context: Any = (),
    seed: int | None = None,
) -> np.ndarray:
    """p(z | previous state), from states (N, d) to densities (N,). k is the step of the observation."""
    if not isinstance(backend, Backend):
        backend, _ = checked(backend, "auto")
        if backend is None:
            raise LookaheadError(
                "the bootstrap filter has no predictive likelihood: name a backend, or 'auto'"
            )
    key = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, 2**128) % (2**63 - 1)
    states = state_matrix(states, len(checked_model(model).names))
    bind = _bound if states.size <= _KEPT_UP_TO else _bound.__wrapped__

    def by(chosen: Backend) -> np.ndarray:
        return bind(chosen, model, sensor, get_ident())(states, z, k, dt, control, context, key)

    if isinstance(backend, Backend):
        return by(backend)
    view = view_of(model, sensor)
    return _refined(by, view) if view.directions and needs_fixed_nodes(view) else by(Quadrature())


def _refined(by: Callable[[Backend], np.ndarray], view: View) -> np.ndarray:
    """Fixed nodes can miss a narrow sensor, so their number grows until the answer stays."""
    is_costly = view.formula and view.formula.columns
    coarse, *finer = (16, 64, 256, 1024) if is_costly else (256, 1024, 4096)
    found = by(Quadrature(cells=coarse))
    for cells in finer:
        before, found = found, by(Quadrature(cells=cells))
        if np.allclose(before, found, rtol=0.02, atol=1e-9 + 1e-4 * found.max(initial=0)):
            return found
    raise LookaheadError(
        "the likelihood is too narrow to be integrated over the motion's noise to within 2%: "
        "name a backend, such as MonteCarlo(draws=1_000_000), to take its estimate"
    )


@lru_cache(maxsize=16)
def _bound(backend: Backend, model: Model, sensor: str | None, thread: int) -> BoundBackend:
    """Binding takes longer than a thousand likelihoods. Each thread needs buffers of its own."""
    return backend.bind(model, sensor)
