"""Turns `backend` and `proposal` into what runs for one sensor. docs/choosing.md has the reasons."""

from dataclasses import dataclass, field
from typing import Any

from lookahead.arguments import one_of
from lookahead.backends import BACKENDS
from lookahead.backends.backend import Backend
from lookahead.backends.quadrature import Quadrature
from lookahead.backends.quadrature.fixed_nodes import has_discrete_motion, needs_fixed_nodes
from lookahead.backends.quadrature.gauss_newton import is_linear_gaussian
from lookahead.errors import LookaheadError
from lookahead.model import LikelihoodView, View
from lookahead.noise import Discrete

PROPOSALS = "auto", "transition", "optimal", "kalman"


@dataclass(frozen=True)
class Method:
    filter: str
    backend: str | None
    proposal: str
    reason: str = field(default="", compare=False)  # why `auto` chose it


def checked(backend: Any, proposal: Any) -> tuple[Backend | str | None, str]:
    """A backend's name stands for that backend at its defaults."""
    if isinstance(backend, str) and one_of("backend", backend, ("auto", *BACKENDS)) != "auto":
        backend = BACKENDS[backend]()
    if not isinstance(backend, Backend | str | None):
        raise LookaheadError(
            f"backend must be 'auto', None or a backend such as UxHw(size=8), not {backend!r}"
        )
    proposal = "transition" if proposal is None else proposal
    if proposal == "kalman" and backend != "auto":
        raise LookaheadError("Gaussian particles have a lookahead of their own: leave backend at 'auto'")
    return backend, one_of("proposal", proposal, PROPOSALS)


def guidance_pays(view: View) -> bool:
    if not view.directions or needs_fixed_nodes(view):
        return False
    # One number a step leaves a posterior that is wide in the other directions: particle count decides.
    return len(view.directions) == 1 or len(view.outputs) > 1 or is_linear_gaussian(view)


Choice = tuple[Backend | None, Method]


def choose(view: View, backend: Backend | str | None, proposal: str) -> Choice:
    is_discrete = has_discrete_motion(view) or any(isinstance(each, Discrete) for each in view.sensor.noise)
    if proposal == "optimal" and view.directions and (is_discrete or isinstance(view, LikelihoodView)):
        raise LookaheadError(
            "the optimal proposal takes neither a Likelihood nor discrete noise: use proposal='auto'"
        )
    if isinstance(backend, Backend):
        backend._check(view)
    if isinstance(backend, str):
        backend = Quadrature() if proposal == "optimal" or guidance_pays(view) else None
    if proposal == "auto":
        proposal = "optimal" if backend and guidance_pays(view) else "transition"
    return backend, Method(
        "auxiliary" if backend else "bootstrap", backend.name if backend else None, proposal
    )
