"""The lookahead by deterministic arithmetic on distributions, as the paper does it.

This is an independent emulation, not Signaloid's hardware or software. docs/methods.md has its rules.
"""

from dataclasses import dataclass

from lookahead.backends.backend import Backend, Lookahead
from lookahead.backends.uxhw.assembly import compile_program
from lookahead.backends.uxhw.program import checked_size, program_of
from lookahead.model import View
from lookahead.program.inputs import Inputs


@dataclass(frozen=True)
class UxHw(Backend):
    """`size` is the number of atoms in a distribution: a power of two from 8 to 1024."""

    size: int = 8
    name = "uxhw"
    _weighs_by_formula = False
    _masks_exactly = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", checked_size(self.size))

    def _compile(self, view: View, inputs: Inputs) -> Lookahead:
        return compile_program(program_of(view, self.size), inputs)
