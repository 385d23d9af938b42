"""Time against error for each way to get the predictive likelihood, on Table I's instances."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lookahead.experiments.paper import published
from lookahead.experiments.paper.likelihood import (
    ALL_INSTANCES,
    BATCH,
    LikelihoodTask,
    likelihood_seconds,
    score_likelihood,
)
from lookahead.experiments.paper.methods import QUADRATURE, SAMPLINGS, Method, monte_carlo, uxhw
from lookahead.experiments.paper.statistics import cost_to_reach
from lookahead.experiments.paper.system import TABLE_SETTING
from lookahead.experiments.paper.tables import Table

FINE_ERROR = 1e-3
LADDER = tuple(2**power for power in range(2, 15))


class Point(NamedTuple):
    error: float
    nanoseconds: float


def bench_backends(quick: bool) -> list[Table]:
    """The draws that match an error are read off a ladder, and then measured like everything else."""
    count = ALL_INSTANCES // 10 if quick else ALL_INSTANCES
    sizes = published.DEVICE_SIZES if quick else published.SIZES
    curves = [Method("pointwise"), Method("varsum"), *map(uxhw, sizes), QUADRATURE]
    curves += [Method(name, draws) for name in SAMPLINGS for draws in LADDER]
    errors = _errors(curves, count)

    def matching(name: str, error: float) -> Method:
        ladder = [errors[Method(name, draws)] for draws in LADDER]
        return Method(name, round(cost_to_reach(LADDER, ladder, error, extrapolate=True).value))

    matches = {
        size: [matching(name, errors[uxhw(size)]) for name in SAMPLINGS] for size in published.DEVICE_SIZES
    }
    fine = [matching(name, FINE_ERROR) for name in SAMPLINGS]
    quoted = [monte_carlo(published.EQMC_P99[size]) for size in published.DEVICE_SIZES]
    errors |= _errors(fine, count // 10)
    errors |= _errors([*(rival for rivals in matches.values() for rival in rivals), *quoted], count)
    seconds = likelihood_seconds(list(errors), rounds=1 if quick else 7)
    points = {method: Point(errors[method], seconds[method] * 1e9) for method in errors}
    return [
        _equal_error(matches, points),
        _paper_draws(points),
        _quadrature([quoted[-1], *fine], points),
        _deterministic(curves, points, count),
        Table(
            "backends",
            [{"method": each.name, "size": each.size, **points[each]._asdict()} for each in curves],
        ),
    ]


def _errors(methods: Iterable[Method], count: int) -> dict[Method, float]:
    # Fresh draws are repeated in the vector lanes of one call, at no cost.
    tasks = {
        each: LikelihoodTask(TABLE_SETTING, each, count, 8 if each.name == "monte_carlo" else 1)
        for each in methods
    }
    return {method: float(np.mean(score_likelihood(task)["errors"])) for method, task in tasks.items()}


def _equal_error(matches: Mapping[int, list[Method]], points: Mapping[Method, Point]) -> Table:
    rows = [
        {
            "Monte Carlo draws": SAMPLINGS[rivals[index].name],
            "eta": size,
            "uxhw error": points[uxhw(size)].error,
            "M": rivals[index].size,
            "its error": points[rivals[index]].error,
            "its ns": points[rivals[index]].nanoseconds,
            "uxhw's speed-up": points[rivals[index]].nanoseconds / points[uxhw(size)].nanoseconds,
        }
        for index in range(len(SAMPLINGS))
        for size, rivals in matches.items()
    ]
    note = "Below 1, Monte Carlo is the faster. Fresh draws, for each particle, are the paper's baseline."
    return Table("equal_error", rows, "uxhw against Monte Carlo at equal mean error", note)


def _paper_draws(points: Mapping[Method, Point]) -> Table:
    rows = []
    for size in published.DEVICE_SIZES:
        rival = monte_carlo(published.EQMC_P99[size])
        rows.append(
            {
                "eta": size,
                "M": rival.size,
                "its error": points[rival].error,
                "uxhw's speed-up": points[rival].nanoseconds / points[uxhw(size)].nanoseconds,
                "on the paper's device": published.SPEED_UP[size],
            }
        )
    return Table("paper_draws", rows, "uxhw against fresh Monte Carlo at the paper's EqMCp99 draws")


def _quadrature(rivals: list[Method], points: Mapping[Method, Point]) -> Table:
    rows = [
        {
            "Monte Carlo draws": SAMPLINGS[rival.name],
            "M": rival.size,
            "its error": points[rival].error,
            "its ns": points[rival].nanoseconds,
            "quadrature's speed-up": points[rival].nanoseconds / points[QUADRATURE].nanoseconds,
        }
        for rival in rivals
    ]
    note = f"The first row is the paper's largest M for the device; the others are sized for {FINE_ERROR:g}, "
    note += "and their errors are checked on a tenth of the instances."
    return Table("quadrature", rows, "quadrature against Monte Carlo", note)


def _deterministic(methods: list[Method], points: Mapping[Method, Point], count: int) -> Table:
    rows = [
        {"backend": str(method), "mean error": points[method].error, "ns": points[method].nanoseconds}
        for method in methods
        if not method.is_random
    ]
    note = (
        f"Errors are over {count} instances. Times are for one likelihood in a batch of {BATCH}, on one core."
    )
    return Table("deterministic_backends", rows, "The deterministic backends", note)
