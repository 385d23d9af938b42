"""Replays one log under a grid of settings and seeds, and ranks the settings."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.special import stdtrit

from lookahead.errors import LookaheadError
from lookahead.estimator.config import overridden
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.estimator.setup.user_code import code_file
from lookahead.evaluation.parallel import parallel_map
from lookahead.evaluation.replay import Source, replay
from lookahead.recordings.bags.files import find_bag
from lookahead.recordings.log import open_log
from lookahead.settings.files import read_yaml
from lookahead.settings.schema import Settings

FORMAT_VERSION = 1
MAX_RUNS = 100_000
_AVERAGED = ("rmse", "log_evidence", "resets", "steps", "dropped", "mean_ess")
_METHOD = ("filter", "backend", "proposal")


@dataclass(frozen=True)
class Candidate:
    """One point of the grid, and the figures of its run with each seed."""

    choice: Mapping[str, Any]
    settings: Settings
    runs: Sequence[Mapping[str, Any]]

    def values(self, figure: str) -> list[float]:
        return [math.nan if run[figure] is None else run[figure] for run in self.runs]

    def mean(self, figure: str) -> float:
        return sum(self.values(figure)) / len(self.runs)


@dataclass(frozen=True)
class Comparison:
    criterion: str  # "rmse" or "log_evidence"
    ranked: Sequence[Candidate]
    seeds: Sequence[int]
    warnings: Sequence[str]

    def summary(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "ranked_by": self.criterion, "seeds": self.seeds}
        return {**head, "warnings": self.warnings, "ranking": self.rows()}

    def rows(self) -> list[dict[str, Any]]:
        best = self.ranked[0].values(self.criterion)
        rows = []
        for place, candidate in enumerate(self.ranked, 1):
            values = candidate.values(self.criterion)
            low, high = confidence_interval(values)
            # The same seeds ran under every setting, so the differences are paired.
            behind = confidence_interval([value - other for value, other in zip(values, best, strict=True)])
            rows.append({
                "rank": place,
                "settings": dict(candidate.choice),
                "method": " / ".join(filter(None, (candidate.runs[0][part] for part in _METHOD))),
                **{figure: candidate.mean(figure) for figure in _AVERAGED},
                "low": low,
                "high": high,
                "tied_with_best": place == 1 or behind[0] <= 0 <= behind[1],
                "step_seconds": statistics.median(run["step_seconds"]["p50"] for run in candidate.runs),
            })  # fmt: skip
        return rows


def confidence_interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's 95% interval of the mean; NaN for one value, or if any is not finite."""
    if len(values) < 2 or not all(map(math.isfinite, values)):
        return math.nan, math.nan
    half = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    return statistics.fmean(values) - half, statistics.fmean(values) + half


def rank(candidates: Sequence[Candidate]) -> tuple[str, list[Candidate]]:
    """By RMSE where there is truth. Otherwise by log-evidence, with every setting that reset last."""
    if any(not math.isnan(candidate.mean("rmse")) for candidate in candidates):
        return "rmse", sorted(candidates, key=lambda each: _worst_if_nan(each.mean("rmse")))
    # A total over fewer measurements is no evidence of a better fit, so dropping more never wins.
    return "log_evidence", sorted(
        candidates,
        key=lambda each: (
            each.mean("resets"),
            each.mean("dropped"),
            _worst_if_nan(-each.mean("log_evidence")),
        ),
    )


def compare(
    source: Source,
    base: Settings,
    grid: Mapping[str, Sequence[Any]],
    seed_count: int,
    **parallel_options: Any,
) -> Comparison:
    """`parallel_options` are those of `parallel_map`."""
    if "random_seed" in grid:
        raise LookaheadError("random_seed cannot be in the grid: --seeds gives the number of seeds")
    if not 1 <= (total := seed_count * math.prod(map(len, grid.values()))) <= MAX_RUNS:
        raise LookaheadError(f"the grid and seeds make {total} runs; from 1 to {MAX_RUNS} are possible")
    with open_log(source.path) as log:
        base = log.complete(base)
    points, warnings = _valid_points(base, grid)
    seeds = range(first := max(base["random_seed"], 0), first + seed_count)
    shared = {
        "path": str(source.path.resolve()),
        "truth": _absolute(source.truth),
        "allow_missing": source.allow_missing,
        "modified": _modified(source, base),
    }
    tasks = [
        {**shared, "settings": {**settings, "random_seed": seed}} for _, settings in points for seed in seeds
    ]
    runs = parallel_map(run_task, tasks, **parallel_options)
    candidates = [
        Candidate(choice, settings, runs[index * seed_count : (index + 1) * seed_count])
        for index, (choice, settings) in enumerate(points)
    ]
    criterion, ranked = rank(candidates)
    warnings += [*log.warnings, *ranked[0].runs[0]["warnings"]]
    if criterion == "log_evidence" and ranked[0].mean("resets"):
        warnings.append("every setting had resets, so they are ranked by how many: try wider noise")
    return Comparison(criterion, ranked, list(seeds), list(dict.fromkeys(warnings)))


def run_task(task: Mapping[str, Any]) -> dict[str, Any]:
    source = Source(Path(task["path"]), task["truth"], task["allow_missing"])
    summary = replay(source, ESTIMATOR.resolve(task["settings"]), judges=False)
    return {name: summary[name] for name in (*_AVERAGED, *_METHOD, "step_seconds", "warnings")}


def _valid_points(
    base: Settings, grid: Mapping[str, Sequence[Any]]
) -> tuple[list[tuple[dict[str, Any], Settings]], list[str]]:
    """A bad value is an error; good values that do not go together are left out, with the reason."""
    converted = {
        name: [base.schema.find(name).convert(value) for value in values] for name, values in grid.items()
    }
    points, refusals = [], []
    for values in itertools.product(*converted.values()):
        choice = dict(zip(grid, values, strict=True))
        try:
            settings = overridden(base, choice)
            Estimator(settings)
        except LookaheadError as error:
            refusals.append(f"left out {describe(choice)}: {error}")
        else:
            points.append((choice, settings))
    if not points:
        raise LookaheadError(f"no point of the grid is valid; {refusals[0]}")
    return points, refusals


def describe(choice: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={list(v) if isinstance(v, tuple) else v}" for name, v in choice.items())


def _worst_if_nan(cost: float) -> float:
    return math.inf if math.isnan(cost) else cost


def _absolute(truth: str | None) -> str | None:
    return str(Path(truth).resolve()) if truth and Path(truth).is_file() else truth


def _modified(source: Source, settings: Settings) -> list[int]:
    """Part of each task, so that a resumed comparison never reuses runs of files that have changed."""
    files = [source.path]
    for folder in filter(Path.is_dir, dict.fromkeys([source.path, find_bag(source.path) or source.path])):
        files += sorted(folder.iterdir())
    named = [source.truth, *map(code_file, (settings["model"], *settings["parts"]))]
    named += [settings[each.name] for each in settings.schema if each.opens == "file"]
    if settings["map"]:
        map_file = Path(settings["map"]).expanduser()
        named.append(str(map_file.parent / str(read_yaml(map_file).get("image"))))
    files += [Path(name) for name in named if name]
    return [file.stat().st_mtime_ns for file in files if file.is_file() and not file.name.startswith(".")]
