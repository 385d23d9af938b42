"""What a reproduction runs. The plan is stored, so that a resumed run asks the very same questions."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.evaluation.results_folder import ResultsFolder
from lookahead.experiments.paper import published
from lookahead.experiments.paper.filtering import EXACT, FilterTask
from lookahead.experiments.paper.likelihood import ALL_INSTANCES, LikelihoodTask, likelihood_seconds
from lookahead.experiments.paper.methods import BOOTSTRAP, OPTIMAL, QUADRATURE, Method, monte_carlo, uxhw
from lookahead.experiments.paper.system import ALL_SETTINGS, OBSERVATION_SCALES, TABLE_SETTING, Setting

PLAN_FORMAT = 1
PLAN_FILE = "plan.json"
JOURNAL_FILE = "journal.jsonl"

CONTROLS = (Method("pointwise"), Method("varsum"), QUADRATURE)
FILTER_CONTROLS = (BOOTSTRAP, *CONTROLS, Method("uxhw", 8, "optimal"), OPTIMAL)


@dataclass(frozen=True)
class Counts:
    instances: int
    repeats: int
    trials: int
    sweep_instances: int
    sweep_repeats: int


# 2730 instances for each of 108 settings are the 294,840 evaluation points that the paper counts.
COUNTS = {
    "quick": Counts(instances=732, repeats=8, trials=4, sweep_instances=8, sweep_repeats=2),
    "default": Counts(ALL_INSTANCES, repeats=200, trials=100, sweep_instances=2730, sweep_repeats=16),
    "paper": Counts(
        ALL_INSTANCES, repeats=1000, trials=100, sweep_instances=ALL_INSTANCES, sweep_repeats=1000
    ),
}


@dataclass(frozen=True)
class Plan:
    """`local_draws` are the M that take as long on this machine as each of the device's sizes."""

    counts: Counts
    seed: int
    local_draws: tuple[int, ...]

    @property
    def rivals(self) -> dict[str, dict[int, int]]:
        """The equal-speed M for each size, by where the speeds are equal."""
        local = dict(zip(published.DEVICE_SIZES, self.local_draws, strict=True))
        return {"device": published.EQUAL_SPEED_DRAWS, "CPU": local}

    @property
    def rival_draws(self) -> list[int]:
        return sorted({*published.EQUAL_SPEED_DRAWS.values(), *self.local_draws})

    def table_tasks(self) -> list[LikelihoodTask]:
        quoted = [published.EQMC_P99[size] for size in (*published.DEVICE_SIZES, 256)]
        methods = _methods(published.SIZES, sorted({*self.rival_draws, *published.DRAWS, *quoted}))
        return [self._task(TABLE_SETTING, method, detailed=True) for method in methods]

    def false_zero_tasks(self) -> list[LikelihoodTask]:
        settings = [Setting(observation_scale=width) for width in OBSERVATION_SCALES]
        methods = _methods(published.DEVICE_SIZES, self.rival_draws)
        return [self._task(setting, method, detailed=False) for setting in settings for method in methods]

    def sweep_tasks(self) -> list[LikelihoodTask]:
        methods = _methods(published.SIZES, sorted({*self.rival_draws, *published.DRAWS}))
        return [
            LikelihoodTask(setting, method, self.counts.sweep_instances, self.counts.sweep_repeats, self.seed)
            for setting in ALL_SETTINGS
            for method in methods
        ]

    def filter_tasks(self) -> list[FilterTask]:
        methods = [*map(uxhw, published.DEVICE_SIZES), *map(monte_carlo, self.rival_draws), *FILTER_CONTROLS]
        pairs = [(EXACT, 0), *((method, count) for method in methods for count in published.PARTICLES)]
        return [FilterTask(method, count, self.counts.trials, self.seed) for method, count in pairs]

    def _task(self, setting: Setting, method: Method, detailed: bool) -> LikelihoodTask:
        return LikelihoodTask(
            setting, method, self.counts.instances, self.counts.repeats, self.seed, detailed
        )


def open_plan(
    folder: Path, counts: Counts, seed: int, local_draws: Sequence[int] | None, overwrite: bool
) -> Plan:
    """The plan that `folder` was started with, if it is the one asked for; a new one if there is none."""
    path = folder / PLAN_FILE
    if path.exists() and not overwrite:
        stored = _read_plan(path)
        if stored != Plan(counts, seed, tuple(local_draws or stored.local_draws)):
            raise LookaheadError(
                f"{folder} holds a run with other counts, draws or seed: choose another --out, "
                "or add --overwrite to start again"
            )
        return stored
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise LookaheadError(f"{folder} holds other files: choose another --out, or add --overwrite")
    with ResultsFolder(folder, [JOURNAL_FILE, PLAN_FILE], overwrite=True) as results:
        plan = Plan(counts, seed, tuple(local_draws or _equally_fast_draws()))
        json.dump({"format": PLAN_FORMAT, **asdict(plan)}, results.open(PLAN_FILE), indent=2)
    return plan


def _read_plan(path: Path) -> Plan:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        draws = tuple(int(count) for count in stored["local_draws"])
        if stored["format"] == PLAN_FORMAT and len(draws) == len(published.DEVICE_SIZES):
            return Plan(Counts(**stored["counts"]), stored["seed"], draws)
    except (ValueError, KeyError, TypeError):
        pass
    raise LookaheadError(f"{path} is not a plan that this version can resume: add --overwrite to start again")


def _equally_fast_draws() -> list[int]:
    ladder = [2**power for power in range(14)]
    seconds = likelihood_seconds([*map(uxhw, published.DEVICE_SIZES), *map(monte_carlo, ladder)])
    rising = np.maximum.accumulate([seconds[monte_carlo(draws)] for draws in ladder])
    return [round(float(np.interp(seconds[uxhw(size)], rising, ladder))) for size in published.DEVICE_SIZES]


def _methods(sizes: Sequence[int], draws: Sequence[int]) -> list[Method]:
    return [*map(uxhw, sizes), *map(monte_carlo, draws), *CONTROLS]
