"""Our own filters on the benchmark system."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

from lookahead.experiments.bench.contender import BLIND_LADDER, GUIDED_LADDER, Contender, Run
from lookahead.experiments.paper.methods import (
    BOOTSTRAP,
    OPTIMAL,
    QUADRATURE,
    Method,
    model_of,
    monte_carlo,
    uxhw,
)
from lookahead.experiments.paper.system import FILTER_SETTING
from lookahead.filter import ParticleFilter

OURS = "lookahead"

_AUXILIARY = (Method("pointwise"), Method("varsum"), monte_carlo(20), uxhw(8), QUADRATURE)
_LADDERS = {
    OPTIMAL: GUIDED_LADDER,
    Method("uxhw", 8, "optimal"): GUIDED_LADDER,
    BOOTSTRAP: BLIND_LADDER,
    **dict.fromkeys(_AUXILIARY, BLIND_LADDER[:4]),
}


def build_filter(method: Method, particles: int, seed: int = 0, threads: int = 1) -> ParticleFilter:
    """Our filter at its defaults, compiled."""
    pf = ParticleFilter(
        model_of(FILTER_SETTING),
        particles=particles,
        backend=method.backend(),
        proposal=method.proposal,
        seed=seed,
        threads=threads,
    )
    pf.compile()
    return pf


def _prepare(method: Method, observations: np.ndarray, particles: int, seed: int) -> Run:
    """The whole track in one call, as `particles` takes it too."""
    pf = build_filter(method, particles, seed)

    def run() -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the filter's cloud is too narrow")  # the ladder starts low
            return pf.run(observations).means[:, 0]

    return run


CONTENDERS = [
    Contender(OURS, str(method), partial(_prepare, method), ladder) for method, ladder in _LADDERS.items()
]
