"""`uxhw` computed elsewhere, and in process whenever that fails."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lookahead.backends.backend import Backend, Lookahead
from lookahead.backends.uxhw import UxHw
from lookahead.backends.uxhw.program import UxProgram, checked_size
from lookahead.model import View
from lookahead.program.inputs import Inputs


class Client(Protocol):
    def load(self, program: UxProgram) -> None:
        """Announces a program, without waiting."""

    def evaluate(
        self, program: UxProgram, states: np.ndarray, inputs: np.ndarray, observation: np.ndarray
    ) -> np.ndarray | None:
        """The densities (N,) of states (N, d), or None if they cannot be had now."""


@dataclass(frozen=True)
class Coprocessor(Backend):
    client: Client
    size: int = 8
    name = "coprocessor"
    _weighs_by_formula = False
    _masks_exactly = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", checked_size(self.size))

    def _compile(self, view: View, inputs: Inputs) -> Lookahead:
        return UxHw(self.size)._compile(view, inputs)
