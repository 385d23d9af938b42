"""Table I, figures 3A and 5a, and the sweep, from the scores of the likelihood tasks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import ndtri

from lookahead.experiments.paper import published
from lookahead.experiments.paper.likelihood import ERROR_GRID, LikelihoodTask
from lookahead.experiments.paper.methods import Method, monte_carlo, uxhw
from lookahead.experiments.paper.plan import Plan
from lookahead.experiments.paper.statistics import Interval, cost_to_reach, mean_interval
from lookahead.experiments.paper.system import OBSERVATION_SCALES, Setting
from lookahead.experiments.paper.tables import Table

Scores = Mapping[LikelihoodTask, Mapping[str, Any]]


def table_one(scores: Scores) -> Table:
    by_method = {task.method: score for task, score in scores.items()}
    draws = sorted(method.size for method in by_method if method.is_random)
    repeats = np.array([by_method[monte_carlo(count)]["errors"] for count in draws])
    means = repeats.mean(axis=1)
    worst = means + ndtri(0.99) * repeats.std(axis=1, ddof=1)
    # One draw's standard deviation on each instance, from the M at which estimates are most nearly normal.
    spread = np.array(by_method[monte_carlo(draws[-1])]["instance_errors"]) * np.sqrt(draws[-1])
    rows = []
    for size in published.SIZES:
        (error,) = by_method[uxhw(size)]["errors"]
        misses = np.array(by_method[uxhw(size)]["instance_errors"])[spread > 0]
        with np.errstate(divide="ignore"):
            each = np.median((ndtri(0.995) * spread[spread > 0] / misses) ** 2)
        pooled = cost_to_reach(draws, worst, error, extrapolate=True)
        latency = published.DEVICE_MILLISECONDS.get(size)
        speed_up = latency and pooled.times(published.DEVICE_MILLISECONDS_PER_DRAW / latency)
        rows.append(
            {
                "eta": size,
                "mean error": error,
                "M of equal mean error": cost_to_reach(draws, means, error, extrapolate=True),
                "EqMCp99": pooled,
                "paper's EqMCp99": published.EQMC_P99.get(size),
                "device speed-up": speed_up,
                "paper's speed-up": published.SPEED_UP.get(size),
                "median EqMCp99 of one instance": float(each),
            }
        )
    note = (
        "EqMCp99 is the M whose mean absolute error over the instances is below that eta's in 99% of "
        "repeats (normal approximation). The last column asks the same of each instance alone, and is "
        f"calculated from the measured spread, not run. Past M = {draws[-1]:,} the error is taken to fall "
        "as 1/sqrt(M). The device speed-up uses the paper's latencies; we have no device."
    )
    return Table("table_1", rows, "Table I: the Monte Carlo draws that match each size", note)


def error_distribution(scores: Scores) -> Table:
    rows = [
        {"method": task.method.name, "size": task.method.size, "error": error, "share at or below": share}
        for task, score in scores.items()
        for error, share in zip(ERROR_GRID.tolist(), score["ecdf"], strict=True)
    ]
    return Table("figure_3a", rows)


def equal_speed_errors(plan: Plan, scores: Scores) -> Table:
    by_method = {task.method: score for task, score in scores.items()}
    rows = []
    for where, rivals in plan.rivals.items():
        for size, draws in rivals.items():
            ours, theirs = by_method[uxhw(size)], by_method[monte_carlo(draws)]
            lead = np.array(ours["ecdf"]) - theirs["ecdf"]
            rows.append(
                {
                    "equally fast on": where,
                    "eta": size,
                    "M": draws,
                    "uxhw mean error": ours["errors"][0],
                    "Monte Carlo mean error": mean_interval(theirs["errors"]),
                    "uxhw's greatest lead, points": 100 * lead.max(),
                    "its greatest lag, points": 100 * abs(min(lead.min(), 0.0)),
                }
            )
    note = "Lead and lag are the widest gaps between the two distribution functions of the absolute error."
    return Table("equal_speed_errors", rows, "Figure 3A: error at equal speed", note)


def false_zeros(scores: Scores) -> Table:
    shares = {
        (task.method, task.setting.observation_scale): each["false_zeros"] for task, each in scores.items()
    }
    rows = [
        {
            "method": str(method),
            **{
                f"width {width:g}": mean_interval(100 * np.array(shares[method, width]))
                for width in OBSERVATION_SCALES
            },
            "paper, width 0.05": published.FALSE_ZEROS.get(str(method)),
        }
        for method in dict.fromkeys(task.method for task in scores)
    ]
    return Table("false_zeros", rows, "Figure 5a: false zeros, per cent of the instances with positive truth")


def tidy_scores(name: str, scores: Scores) -> Table:
    rows = [
        {
            **asdict(task.setting),
            "method": task.method.name,
            "size": task.method.size,
            "instances": task.instances,
            "repeats": len(score["errors"]),
            "mean error": mean_interval(score["errors"]),
            "false zeros": mean_interval(score["false_zeros"]),
        }
        for task, score in scores.items()
    ]
    return Table(name, rows)


def sweep_errors(scores: Scores) -> dict[str, dict[Method, np.ndarray]]:
    """Each method's mean error (settings, repeats), split as the paper splits its claim."""
    groups: dict[str, dict[Method, list[list[float]]]] = {}
    for task, score in scores.items():
        groups.setdefault(_group(task.setting), {}).setdefault(task.method, []).append(score["errors"])
    return {name: {key: np.array(rows) for key, rows in group.items()} for name, group in groups.items()}


def sweep_summary(scores: Scores) -> Table:
    groups = sweep_errors(scores)
    rows = [
        {"method": str(method), **{name: _pooled(group[method]) for name, group in groups.items()}}
        for method in dict.fromkeys(task.method for task in scores)
    ]
    return Table("sweep_summary", rows, "The sweep: mean absolute error over the noise settings")


def sweep_wins(plan: Plan, scores: Scores) -> Table:
    groups = sweep_errors(scores)
    rows = []
    for size in published.DEVICE_SIZES:
        rivals = {
            f"equally fast M, {where}": monte_carlo(draws[size]) for where, draws in plan.rivals.items()
        }
        rivals |= {name: Method(name) for name in ("pointwise", "varsum")}
        for name, group in groups.items():
            ours = group[uxhw(size)][:, 0]
            wins = {key: int((ours < group[rival].mean(axis=1)).sum()) for key, rival in rivals.items()}
            rows.append({"scales": name, "settings": len(ours), "eta": size, **wins})
    rows.sort(key=lambda row: str(row["scales"]), reverse=True)
    return Table("sweep_wins", rows, "The sweep: settings in which uxhw has the lower mean error")


def _group(setting: Setting) -> str:
    wider = setting.transition_scale > setting.observation_scale
    return "transition > observation" if wider else "transition <= observation"


def _pooled(errors: np.ndarray) -> Interval:
    return mean_interval(errors.mean(axis=0))
