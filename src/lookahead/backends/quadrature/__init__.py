"""The lookahead by numerical integration. The model's graph decides which of four methods does it."""

from dataclasses import dataclass

from lookahead.arguments import whole_number
from lookahead.backends.backend import Backend, Lookahead
from lookahead.backends.pointwise import Pointwise
from lookahead.backends.quadrature.cells import compile_cells
from lookahead.backends.quadrature.fixed_nodes import compile_fixed_nodes, needs_fixed_nodes
from lookahead.backends.quadrature.gauss_newton import is_linear_gaussian
from lookahead.backends.quadrature.modes import compile_modes
from lookahead.backends.quadrature.shared_nodes import can_share_nodes, compile_shared_nodes
from lookahead.model import View
from lookahead.program.inputs import Inputs

_NODES_A_CELL = 16


@dataclass(frozen=True)
class Quadrature(Backend):
    """`nodes` is the order of the Gauss rule on shared cells; `cells`, the refinements for each particle."""

    nodes: int = 4
    cells: int = 32
    name = "quadrature"

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", whole_number("nodes", self.nodes, 1, 64))
        object.__setattr__(self, "cells", whole_number("cells", self.cells, 2, 4096))

    def _compile(self, view: View, inputs: Inputs, for_proposal: bool = False) -> Lookahead:
        if not view.directions:
            return Pointwise()._compile(view, inputs)
        if needs_fixed_nodes(view) and not for_proposal:
            return compile_fixed_nodes(view, inputs, _NODES_A_CELL * self.cells)
        if len(view.directions) > 1 or is_linear_gaussian(view):
            return compile_modes(view, inputs)
        cells = compile_cells(view, inputs, self.cells)
        if can_share_nodes(view):
            return compile_shared_nodes(view, inputs, self.nodes, cells, for_proposal)
        return cells
