"""estimates.csv or smoothed.csv, and trajectory.tum, written a row at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lookahead.estimator.outcome import Outcome
from lookahead.evaluation.metrics import key_of
from lookahead.evaluation.results_folder import ResultsFolder, SpreadsheetWriter

ESTIMATES, SMOOTHED, TRAJECTORY = "estimates.csv", "smoothed.csv", "trajectory.tum"


class EstimateFiles:
    def __init__(self, results: ResultsFolder, names: Sequence[str], table: str = ESTIMATES) -> None:
        self._names = names
        self._table = SpreadsheetWriter(results.open(table))
        self._trajectory = (
            results.open(TRAJECTORY) if table == ESTIMATES and "x" in names and "y" in names else None
        )
        # Programs know the released columns by their places, so those of a later state come last.
        is_late = [name == "range_bias" for name in names] * 3
        self._order = sorted(range(len(is_late)), key=is_late.__getitem__)
        self._early = is_late.count(False)
        self._timed: bool | None = None  # the first step shows

    def add_step(self, step: Outcome, deviations: Sequence[float]) -> None:
        if self._timed is None:
            self._write_header(timed=step.time is not None)
        estimate = step.estimate
        first, second = (step.time, [step.k]) if self._timed else (step.k, [])
        state = (*estimate.mean.tolist(), *deviations, *estimate.mode.tolist())
        health = float(estimate.ess), float(estimate.log_evidence), int(estimate.was_reset), int(step.outlier)
        self._write(first, state, (*health, step.input, step.source, *second, int(step.lost)))

    def add_instant(self, step: Outcome) -> None:
        if self._trajectory is not None:
            state = dict(zip(self._names, step.estimate.mean.tolist(), strict=True))
            half = state.get("yaw", 0.0) / 2
            pose = (state["x"], state["y"], state.get("z", 0.0), 0.0, 0.0, math.sin(half), math.cos(half))
            self._trajectory.write(f"{float(key_of(step))!r} {' '.join(map(repr, pose))}\n")

    def _write_header(self, timed: bool) -> None:
        self._timed = timed
        per_component = [f"{prefix}{name}" for prefix in ("", "std_", "mode_") for name in self._names]
        rest = ("ess", "log_evidence", "was_reset", "outlier", "input", "source", *["k"] * timed, "lost")
        self._write("time" if timed else "k", per_component, rest)

    def _write(self, first: object, state: Sequence[object], rest: Sequence[object]) -> None:
        state = [state[index] for index in self._order]
        self._table.write([first, *state[: self._early], *rest, *state[self._early :]])
