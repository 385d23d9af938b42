"""Names for the product's backends and filters that can travel to a worker and stand in a table."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from lookahead.backends import MonteCarlo, Pointwise, Quadrature, UxHw, VarSum
from lookahead.experiments.paper.system import Setting
from lookahead.model import Model
from lookahead.models.gss import gss

SAMPLINGS = {"monte_carlo": "fresh", "monte_carlo_shared": "shared", "monte_carlo_stratified": "stratified"}


@dataclass(frozen=True)
class Method:
    """`size` is eta for `uxhw`, M for Monte Carlo, and 0 for the rest."""

    name: str
    size: int = 0
    proposal: str = "transition"

    def __str__(self) -> str:
        sized = f"{self.name} {self.size}" if self.size else self.name
        return sized if self.proposal == "transition" else f"{sized} + {self.proposal}"

    @property
    def is_random(self) -> bool:
        return self.name in SAMPLINGS

    def backend(self) -> Any:
        if self.is_random:
            return MonteCarlo(draws=self.size, sampling=SAMPLINGS[self.name])
        if self.name == "uxhw":
            return UxHw(size=self.size)
        if self.name == "bootstrap":
            return None
        return {"pointwise": Pointwise, "varsum": VarSum, "quadrature": Quadrature}[self.name]()


BOOTSTRAP = Method("bootstrap")
QUADRATURE = Method("quadrature")
OPTIMAL = Method("quadrature", proposal="optimal")


def uxhw(size: int) -> Method:
    return Method("uxhw", size)


def monte_carlo(draws: int) -> Method:
    return Method("monte_carlo", draws)


@cache
def model_of(setting: Setting) -> Model:
    return gss(**asdict(setting))
