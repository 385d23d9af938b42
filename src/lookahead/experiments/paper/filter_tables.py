"""Figures 3B, 3C and 5b, from the scores of the filter trials."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from lookahead.experiments.paper import published
from lookahead.experiments.paper.filtering import EXACT
from lookahead.experiments.paper.methods import BOOTSTRAP, Method, monte_carlo, uxhw
from lookahead.experiments.paper.plan import FILTER_CONTROLS, Plan
from lookahead.experiments.paper.statistics import Interval, gain_interval, mean_interval
from lookahead.experiments.paper.tables import Table

# By method and particle count, then by measure: one value for each trial.
Trials = Mapping[tuple[Method, int], Mapping[str, np.ndarray]]


def tidy_trials(trials: Trials) -> Table:
    rows = [
        {
            "method": method.name,
            "size": method.size,
            "proposal": method.proposal,
            "particles": particles,
            "trial": trial,
            **{measure: float(values[trial]) for measure, values in scores.items()},
        }
        for (method, particles), scores in trials.items()
        for trial in range(len(scores["rmse"]))
    ]
    return Table("figures_3b_3c_5b", rows)


def rmse_gains(plan: Plan, trials: Trials) -> Table:
    def rmse(method: Method, particles: int) -> np.ndarray:
        return trials[method, particles]["rmse"]

    ours = [rmse(uxhw(size), count) for size, count in _pairs()]
    rivals = {
        f"gain on M of the {where}, %": [rmse(monte_carlo(draws[size]), count) for size, count in _pairs()]
        for where, draws in plan.rivals.items()
    }
    rivals["gain on bootstrap, %"] = [rmse(BOOTSTRAP, count) for _, count in _pairs()]
    rows: list[dict[str, Any]] = [
        {
            "eta": size,
            "particles": count,
            "RMSE": mean_interval(ours[index]),
            "paper's gain, %": published.RMSE_GAIN.get((size, count)),
            **{name: _percent(gain_interval(ours[index], rival[index])) for name, rival in rivals.items()},
        }
        for index, (size, count) in enumerate(_pairs())
    ]
    wins = {name: sum(row[name].value > 0 for row in rows) for name in rivals}
    means = {name: _percent(gain_interval(ours, rival)) for name, rival in rivals.items()}
    blank = dict.fromkeys(rows[0])
    rows.append({**blank, "eta": "mean", "paper's gain, %": published.MEAN_RMSE_GAIN, **means})
    rows.append({**blank, "eta": "pairs won", "paper's gain, %": published.PAIRS_WON, **wins})
    note = "A gain is how far the RMSE of uxhw lies below that of the other filter, on the same tracks."
    return Table("rmse_gains", rows, "Figure 3B: RMSE against equally fast Monte Carlo", note)


def ess_and_resets(plan: Plan, trials: Trials) -> Table:
    rows = []
    for size, count in _pairs():
        row: dict[str, Any] = {"eta": size, "particles": count}
        for measure, name in [("ess", "ESS"), ("resets", "resets")]:
            for where, draws in plan.rivals.items():
                ours, theirs = trials[uxhw(size), count], trials[monte_carlo(draws[size]), count]
                row[f"{name}, M of the {where}"] = _percent(mean_interval(ours[measure] - theirs[measure]))
        rows.append(row)
    title = "Figures 3C and 5b: uxhw minus equally fast Monte Carlo, in percentage points"
    return Table("ess_and_resets", rows, title, "A step with a reset counts as an ESS of 0.")


def controls(trials: Trials) -> Table:
    methods = [*FILTER_CONTROLS, uxhw(8), monte_carlo(published.EQUAL_SPEED_DRAWS[8])]
    rows = [
        {
            "filter": str(method),
            "particles": count,
            "RMSE": mean_interval(trials[method, count]["rmse"]),
            "distance from exact": mean_interval(trials[method, count]["distance"]),
            "ESS, %": _percent(mean_interval(trials[method, count]["ess"])),
            "resets, %": _percent(mean_interval(trials[method, count]["resets"])),
        }
        for method in sorted(methods, key=lambda method: method.proposal == "optimal")
        for count in (published.PARTICLES[0], published.PARTICLES[-1])
    ]
    exact = {**dict.fromkeys(rows[0]), "filter": "exact", "RMSE": mean_interval(trials[EXACT, 0]["rmse"])}
    note = "The distance is the RMS difference from the exact posterior mean."
    return Table("controls", [*rows, exact], "The controls, and the optimal proposal", note)


def _pairs() -> list[tuple[int, int]]:
    return list(product(published.DEVICE_SIZES, published.PARTICLES))


def _percent(share: Interval) -> Interval:
    return Interval(100 * share.value, 100 * share.margin)
