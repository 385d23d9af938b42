"""Ways to move a particle. The optimal proposal draws from the integrand of a quadrature method."""

from typing import Any

import numpy as np

from lookahead.backends.quadrature import Quadrature
from lookahead.backends.quadrature.cells import Cells
from lookahead.backends.quadrature.modes import FactoredModes
from lookahead.backends.quadrature.shared_nodes import SharedNodes
from lookahead.model import View
from lookahead.program.inputs import Inputs
from lookahead.proposals.gaussian import gaussian_proposal
from lookahead.proposals.own_cells import own_cells_proposal
from lookahead.proposals.proposal import Proposal
from lookahead.proposals.shared_cells import shared_cells_proposal

__all__: list[str] = []


def compile_optimal(view: View, inputs: Inputs, quadrature: Quadrature, blind: float) -> Proposal:
    method = quadrature._compile(view, inputs, for_proposal=True)
    common: dict[str, Any] = {
        "blind": blind,
        "sources": np.array([source.value for source in view.directions], dtype=np.int64),
    }
    if isinstance(method, SharedNodes):
        return shared_cells_proposal(method, own_cells_proposal(method.fallback, **common), **common)
    if isinstance(method, Cells):
        return own_cells_proposal(method, **common)
    if isinstance(method, FactoredModes):
        return gaussian_proposal(method, **common)
    return Proposal()  # no noise reaches the observation, so the transition is optimal
