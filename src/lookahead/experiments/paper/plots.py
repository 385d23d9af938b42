"""The paper's figures, drawn from our results."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.experiments.paper import published
from lookahead.experiments.paper.filter_tables import Trials
from lookahead.experiments.paper.filtering import EXACT
from lookahead.experiments.paper.likelihood import ERROR_GRID
from lookahead.experiments.paper.likelihood_tables import Scores, sweep_errors
from lookahead.experiments.paper.methods import BOOTSTRAP, OPTIMAL, Method, monte_carlo, uxhw
from lookahead.experiments.paper.plan import Plan
from lookahead.experiments.paper.statistics import mean_interval
from lookahead.experiments.paper.system import OBSERVATION_SCALES

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#666666"
)  # fmt: skip


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise LookaheadError("plots need matplotlib: pip install 'lookahead_pf[plots]'")


def new_figure(panels: int, width: float, height: float, **options: Any) -> tuple[Any, Any]:
    """A figure with one row of axes, which needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False, **options)[0]
    for axis in axes:
        axis.grid(alpha=0.25)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_below(axis: Any) -> None:
    axis.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)


def error_distributions(plan: Plan, scores: Scores) -> Any:
    shares = {task.method: score["ecdf"] for task, score in scores.items()}
    figure, panels = _by_size(plan, "Figure 3A: distribution of the absolute error", "share of instances")
    for axis, methods in panels:
        for method, style in methods:
            axis.semilogx(ERROR_GRID, shares[method], **style)
        axis.set(xlabel="absolute error", xlim=(1e-5, 1))
        legend_below(axis)
    return figure


def false_zeros(plan: Plan, scores: Scores) -> Any:
    shares = {
        (task.method, task.setting.observation_scale): each["false_zeros"] for task, each in scores.items()
    }
    figure, panels = _by_size(plan, "Figure 5a: false zeros", "% of positive instances")
    for axis, methods in panels:
        for method, style in methods:
            values = [100 * np.mean(shares[method, width]) for width in OBSERVATION_SCALES]
            axis.plot([f"{width:g}" for width in OBSERVATION_SCALES], values, marker="o", **style)
        axis.set_xlabel("width of the observation noise")
        legend_below(axis)
    return figure


def filter_measure(plan: Plan, trials: Trials, measure: str) -> Any:
    title, label, scale = {
        "rmse": ("Figure 3B: RMSE", "RMSE", 1),
        "ess": ("Figure 3C: effective sample size", "ESS, % of the particles", 100),
        "resets": ("Figure 5b: resets", "% of steps", 100),
    }[measure]
    figure, panels = _by_size(plan, f"{title}, with 95% confidence intervals", label)
    controls = [(BOOTSTRAP, {"color": GREY, "label": "bootstrap"})]
    if measure != "ess":  # Near 100%, it would flatten the rest.
        controls.append((OPTIMAL, {"color": GREEN, "label": "optimal proposal"}))
    for axis, methods in panels:
        for shift, (method, style) in enumerate([*methods, *controls], start=-2):
            intervals = [
                mean_interval(scale * trials[method, count][measure]) for count in published.PARTICLES
            ]
            axis.errorbar(
                np.add(published.PARTICLES, 9 * shift), *np.transpose(intervals), marker=".", **style
            )
        if measure == "rmse":
            axis.axhline(trials[EXACT, 0]["rmse"].mean(), color="black", linestyle=":", label="exact filter")
        axis.set(xlabel="particles", xticks=published.PARTICLES)
        legend_below(axis)
    return figure


def sweep(scores: Scores) -> Any:
    groups = sweep_errors(scores)
    figure, axes = new_figure(len(groups), 10, 3.8, sharey=True)
    figure.suptitle("The sweep: mean error over the settings; a band spans the best and the worst")
    for axis, (scales, group) in zip(axes, groups.items(), strict=True):
        for name, colour in [("uxhw", BLUE), ("monte_carlo", ORANGE)]:
            sizes = [method.size for method in group if method.name == name]
            errors = np.array([group[Method(name, size)].mean(axis=1) for size in sizes])
            axis.loglog(sizes, errors.mean(axis=1), marker=".", color=colour, label=name)
            axis.fill_between(sizes, errors.min(axis=1), errors.max(axis=1), color=colour, alpha=0.15, lw=0)
        for name, colour in [("pointwise", GREY), ("varsum", PINK)]:
            axis.axhline(group[Method(name)].mean(), color=colour, linestyle="--", label=name)
        axis.set(title=f"scales: {scales} ({len(errors[0])} settings)", xlabel="size (eta) or draws (M)")
    axes[0].set_ylabel("mean absolute error")
    axes[0].legend(fontsize=8)
    return figure


def _by_size(plan: Plan, title: str, label: str) -> tuple[Any, list[tuple[Any, list[Any]]]]:
    """A panel for each size, with the methods that it compares and how to draw them."""
    figure, axes = new_figure(len(published.DEVICE_SIZES), 12, 4.2, sharey=True)
    figure.suptitle(title)
    axes[0].set_ylabel(label)
    panels = []
    for axis, size in zip(axes, published.DEVICE_SIZES, strict=True):
        axis.set_title(f"eta = {size}")
        methods = [(uxhw(size), {"color": BLUE, "label": "uxhw"})]
        for (where, draws), colour in zip(plan.rivals.items(), (ORANGE, RED), strict=True):
            methods.append(
                (monte_carlo(draws[size]), {"color": colour, "label": f"M = {draws[size]} ({where})"})
            )
        panels.append((axis, methods))
    return figure, panels
