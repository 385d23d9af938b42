"""Our own filters on the benchmark system."""

from __future__ import annotations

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
    pf, rows = build_filter(method, particles, seed), list(observations[:, None])
    return lambda: np.array([pf.step(z).mean[0] for z in rows])


CONTENDERS = [
    Contender(OURS, str(method), partial(_prepare, method), ladder) for method, ladder in _LADDERS.items()
]
