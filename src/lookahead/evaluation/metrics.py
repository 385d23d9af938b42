"""Running figures of a replay, and thinned series to draw, in memory that does not grow with the log."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.outcome import Outcome
from lookahead.recordings.truth import Truth, difference

_TIME_BINS_PER_E_FOLD = 50  # so a quantile of the step time is right to 1%
_MOST_ROWS, _FEWEST_ROWS = 0.9, 20  # of a truth that was made for the measurements' own stamps


class Thinned:
    """Between `size` and twice that many rows, each the most salient of an equal run of those added."""

    def __init__(self, size: int = 1000) -> None:
        self._size, self._stride, self._added = size, 1, 0
        self._kept: list[tuple[float, tuple[float, ...]]] = []

    def add(self, *row: float, salience: float = 0.0) -> None:
        if self._added % self._stride == 0:
            if len(self._kept) == 2 * self._size:
                pairs = zip(self._kept[::2], self._kept[1::2], strict=True)
                self._kept = [second if second[0] > first[0] else first for first, second in pairs]
                self._stride *= 2
            self._kept.append((salience, row))
        elif salience > self._kept[-1][0]:
            self._kept[-1] = (salience, row)
        self._added += 1

    def rows(self, width: int = 2) -> NDArray[np.float64]:
        return np.array([row for _, row in self._kept], dtype=float).reshape(-1, width)


@dataclass
class Spread:
    """The mean and root mean square of a signed quantity."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    series: Thinned = field(default_factory=Thinned)

    def add(self, value: float) -> None:
        self.count, self.total, self.squares = (
            self.count + 1,
            self.total + value,
            self.squares + value * value,
        )

    def figures(self) -> dict[str, float]:
        return {
            "count": self.count,
            "mean": self.total / self.count,
            "rms": math.sqrt(self.squares / self.count),
        }


def key_of(step: Outcome) -> float:
    return step.k if step.time is None else step.time


class Errors:
    """RMSE is over the position if the state has one, else over all that is known."""

    def __init__(self, truth: Truth, names: Sequence[str], angles: Sequence[str]) -> None:
        self._names, self._angles = names, angles
        known = [name for name in names if name in truth.names]
        planar = "x" in known and "y" in known
        self.components = [name for name in known if name in ("x", "y", "z")] if planar else known
        self.errors: dict[str, Spread] = defaultdict(Spread)
        self._distance = Spread()
        self._inside = 0

    def add(self, step: Outcome, deviations: Sequence[float], true: Mapping[str, float]) -> None:
        errors = {}
        for name, mean, deviation in zip(self._names, step.estimate.mean.tolist(), deviations, strict=True):
            if name in true:
                errors[name] = error = difference(mean, true[name], name in self._angles), deviation
                self.errors[name].add(error[0])
                self.errors[name].series.add(key_of(step), *error, salience=abs(error[0]))
        if self.components and all(name in errors for name in self.components):
            self._distance.add(math.hypot(*(errors[name][0] for name in self.components)))
            self._inside += all(abs(errors[name][0]) <= 3 * errors[name][1] for name in self.components)

    def figures(self) -> dict[str, Any]:
        if not (scored := self._distance.count):
            return {"rmse": None, "scored": 0}
        return {
            "rmse": self._distance.figures()["rms"],
            "scored": scored,
            "rmse_of": self.components,
            "within_3_sigma": self._inside / scored,
            "errors": {name: spread.figures() for name, spread in self.errors.items()},
        }


class Score:
    """Error against truth, which is interpolated unless it was made for some of the estimates' own stamps.

    Such a truth, as from mapping, skips measurements, and a straight line across them is no truth.
    """

    def __init__(self, truth: Truth, names: Sequence[str], angles: Sequence[str]) -> None:
        self._truth, self._angles = truth, angles
        self._everywhere, self._at_rows = Errors(truth, names, angles), Errors(truth, names, angles)
        self._met = np.zeros(len(truth.keys), dtype=bool)
        self._first, self._last = math.inf, -math.inf

    def add(self, step: Outcome, deviations: Sequence[float]) -> dict[str, float]:
        """Returns the truth at this step."""
        key = step.k if self._truth.by_step else key_of(step)
        self._first, self._last = min(self._first, key), max(self._last, key)
        true = self._truth.at(key, self._angles)
        self._everywhere.add(step, deviations, true)
        if (row := self._truth.row_at(key)) is not None:
            self._met[row] = True
            self._at_rows.add(step, deviations, self._truth.at(self._truth.keys.item(row)))
        return true

    def chosen(self) -> Errors:
        met, keys = np.count_nonzero(self._met), self._truth.keys
        passed = np.count_nonzero((keys >= self._first) & (keys <= self._last))
        skips = 0 < self._at_rows.figures()["scored"] < self._everywhere.figures()["scored"]
        return self._at_rows if skips and met >= max(_MOST_ROWS * passed, _FEWEST_ROWS) else self._everywhere

    def figures(self) -> dict[str, Any]:
        if self.chosen() is self._everywhere:
            return self._everywhere.figures()
        return {**self._at_rows.figures(), "rmse_interpolated": self._everywhere.figures()["rmse"]}


class Metrics:
    """Takes every settled step, and separately the last step of each instant."""

    def __init__(self, names: Sequence[str], score: Score | None) -> None:
        self.names, self.score = names, score
        self.planar = "x" in names and "y" in names
        self.timed = False
        self.track, self.ess, self.resets = Thinned(), Thinned(), Thinned()
        self.lost = Thinned()
        self.evidence, self.fit, self.seconds = Thinned(), Thinned(), Thinned()
        self.residuals: dict[tuple[str, str, int], Spread] = defaultdict(Spread)  # input, source, component
        self._drawn = [names.index(name) for name in (("x", "y") if self.planar else names[:1])]
        self._ess, self._fit = Spread(), Spread()
        self._outliers = self._lost = 0
        self._durations: Counter[int] = Counter()

    def add_step(self, step: Outcome) -> None:
        key, estimate = key_of(step), step.estimate
        self.timed = step.time is not None
        self._ess.add(estimate.ess)
        self.ess.add(key, estimate.ess, salience=-estimate.ess)
        self.evidence.add(key, estimate.log_evidence)
        self.seconds.add(key, step.seconds, salience=step.seconds)
        self._durations[round(math.log(max(step.seconds, 1e-9)) * _TIME_BINS_PER_E_FOLD)] += 1
        self._outliers += step.outlier
        self._lost += step.lost
        if estimate.was_reset:
            self.resets.add(key, 0.0)
        if step.observed and math.isfinite(estimate.log_fit):
            self._fit.add(estimate.log_fit)
            self.fit.add(key, estimate.log_fit, salience=-estimate.log_fit)
        for index, residual in enumerate(step.residual):
            if math.isfinite(residual):
                spread = self.residuals[step.input, step.source, index]
                spread.add(residual)
                spread.series.add(key, residual)

    def add_instant(self, step: Outcome, deviations: Sequence[float]) -> None:
        """`step` is the last with its stamp, and so the estimate for that instant."""
        true: Mapping[str, float] = self.score.add(step, deviations) if self.score else {}
        estimated = (key_of(step), *(step.estimate.mean.item(index) for index in self._drawn))
        self.track.add(*estimated, *(true.get(self.names[i], math.nan) for i in self._drawn), step.lost)
        if step.lost:
            self.lost.add(*estimated)

    def figures(self) -> dict[str, Any]:
        residuals = [
            {"input": name, "source": source, "component": index, **spread.figures()}
            for (name, source, index), spread in sorted(self.residuals.items())
        ]
        return {
            **(self.score.figures() if self.score else {"rmse": None, "scored": 0}),
            "outliers": self._outliers,
            "lost_steps": self._lost,
            "mean_ess": self._ess.figures()["mean"] if self._ess.count else None,
            "mean_log_fit": self._fit.figures()["mean"] if self._fit.count else None,
            "step_seconds": {
                "p50": self._duration(0.5),
                "p99": self._duration(0.99),
                "max": self._duration(1),
            },
            "residuals": residuals,
        }

    def _duration(self, share: float) -> float | None:
        remaining = share * self._durations.total()
        for level, count in sorted(self._durations.items()):
            if (remaining := remaining - count) <= 0:
                return math.exp(level / _TIME_BINS_PER_E_FOLD)
        return None
