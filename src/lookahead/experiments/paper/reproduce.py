"""Run a plan's experiments, and write the tables and figures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lookahead.evaluation.parallel import parallel_map
from lookahead.experiments.paper import filter_tables, likelihood_tables, plots
from lookahead.experiments.paper.filtering import STEPS, score_filter
from lookahead.experiments.paper.likelihood import score_likelihood
from lookahead.experiments.paper.plan import JOURNAL_FILE, Plan
from lookahead.experiments.paper.tables import publish


def reproduce(plan: Plan, folder: Path, workers: int | None = None, scheduler: str | None = None) -> str:
    """Fill `folder`, going on from what its journal holds, and return the Markdown report."""

    def run(label: str, function: Callable[[Any], Any], tasks: Sequence[Any]) -> dict[Any, Any]:
        results = parallel_map(
            function, tasks, workers=workers, scheduler=scheduler, journal=folder / JOURNAL_FILE, label=label
        )
        return dict(zip(tasks, results, strict=True))

    errors = run("1/4 Table I", score_likelihood, plan.table_tasks())
    zeros = run("2/4 false zeros", score_likelihood, plan.false_zero_tasks())
    trials = {
        (task.method, task.particles): {measure: np.array(values) for measure, values in scores.items()}
        for task, scores in run("3/4 filters", score_filter, plan.filter_tasks()).items()
    }
    sweep = run("4/4 sweep", score_likelihood, plan.sweep_tasks())
    tables = [
        likelihood_tables.table_one(errors),
        likelihood_tables.equal_speed_errors(plan, errors),
        filter_tables.rmse_gains(plan, trials),
        filter_tables.ess_and_resets(plan, trials),
        likelihood_tables.false_zeros(zeros),
        filter_tables.controls(trials),
        likelihood_tables.sweep_summary(sweep),
        likelihood_tables.sweep_wins(plan, sweep),
        likelihood_tables.tidy_scores("table_1_errors", errors),
        likelihood_tables.error_distribution(errors),
        likelihood_tables.tidy_scores("figure_5a", zeros),
        likelihood_tables.tidy_scores("sweep", sweep),
        filter_tables.tidy_trials(trials),
    ]
    figures = {
        "figure_3a": plots.error_distributions(plan, errors),
        "figure_3b": plots.filter_measure(plan, trials, "rmse"),
        "figure_3c": plots.filter_measure(plan, trials, "ess"),
        "figure_5a": plots.false_zeros(plan, zeros),
        "figure_5b": plots.filter_measure(plan, trials, "resets"),
        "sweep": plots.sweep(sweep),
    }
    return publish(folder, "report.md", _heading(plan), tables, figures)


def _heading(plan: Plan) -> str:
    counts = plan.counts
    return (
        f"# The paper, reproduced\n\nSeed {plan.seed}. {counts.instances} instances with {counts.repeats} "
        f"repeats of each M; {counts.trials} trials of {STEPS} steps; in the sweep, {counts.sweep_instances} "
        f"instances a setting with {counts.sweep_repeats} repeats. On this CPU, sizes 8 to 64 take as long "
        f"as M = {', '.join(map(str, plan.local_draws))}. ± is a 95% confidence interval."
    )
