"""The lookahead on its own, outside a filter."""

import secrets
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from lookahead.arguments import state_matrix, whole_number
from lookahead.backends.backend import Backend, BoundBackend
from lookahead.backends.quadrature import Quadrature
from lookahead.errors import LookaheadError
from lookahead.filter.method import checked
from lookahead.model import Model, checked_model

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
        backend = Quadrature() if isinstance(backend, str) else backend
    key = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, 2**128) % (2**63 - 1)
    states = state_matrix(states, len(checked_model(model).names))
    bind = _bound if states.size <= _KEPT_UP_TO else _bound.__wrapped__
    return bind(backend, model, sensor, get_ident())(states, z, k, dt, control, context, key)


@lru_cache(maxsize=16)
def _bound(backend: Backend, model: Model, sensor: str | None, thread: int) -> BoundBackend:
    """Binding takes longer than a thousand likelihoods. Each thread needs buffers of its own."""
    return backend.bind(model, sensor)
