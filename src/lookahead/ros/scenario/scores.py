"""Join one estimator's estimates with the truth, and say how it did."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_TOTALS = ("particles", "steps", "resets", "dropped", "coprocessor_steps", "fallback_steps")
_PLOTTED = 400  # points
_COLUMNS = {
    "estimator": "{}",
    "filter": "{}",
    "backend": "{}",
    "proposal": "{}",
    "particles": "{}",
    "steps": "{}",
    "rmse": "{:.4g}",
    "ess": "{:.3f}",
    "resets": "{}",
    "dropped": "{}",
    "fallback_steps": "{}",
    "latency_ms": "{:.2f}",
}


def key_of(message: Any, by_step: bool) -> int:
    """What pairs a truth with its estimate: the step, or else the stamp to the nearest 10 microseconds."""
    stamp = message.header.stamp
    return int(message.k if by_step else stamp.sec * 10**5 + round(stamp.nanosec / 10**4))


class Score:
    """A later estimate for the same moment, as follows a rewind, replaces the earlier one."""

    def __init__(self, estimator: str) -> None:
        self.estimator = estimator
        self.last: Any = None
        self.rows: dict[int, tuple[float, ...]] = {}  # ESS, latency, then the mean

    def add(self, estimate: Any, by_step: bool) -> None:
        self.last = estimate
        self.rows[key_of(estimate, by_step)] = (estimate.ess, estimate.latency, *estimate.mean)

    def summary(self, names: Sequence[str], truth: Mapping[int, Sequence[float]]) -> dict[str, Any]:
        """The error is that of the position if the state has x and y, else of all that the truth has."""
        last, rows = self.last, np.array(list(self.rows.values()))
        scored = [name for name in names if name in last.names]
        if "x" in scored and "y" in scored:
            scored = [name for name in ("x", "y", "z") if name in scored]
        paired = truth.keys() & self.rows.keys() if scored else ()
        keys = sorted(key for key in paired if all(map(math.isfinite, truth[key])))
        true = np.array([[truth[key][names.index(name)] for name in scored] for key in keys])
        estimated = np.array(
            [[self.rows[key][2 + last.names.index(name)] for name in scored] for key in keys]
        )
        shown = slice(None, None, max(1, len(keys) // _PLOTTED)) if len(scored) > 1 else slice(-60, None)
        return {
            "estimator": self.estimator,
            "filter": last.filter,
            "backend": last.backend or None,
            "proposal": last.proposal,
            **{name: getattr(last, name) for name in _TOTALS},
            "scored": len(keys),
            "rmse": float(np.sqrt(np.mean(np.sum((estimated - true) ** 2, axis=1)))) if keys else None,
            "log_evidence": last.log_evidence if math.isfinite(last.log_evidence) else None,
            "ess": float(rows[:, 0].mean()),
            "latency_ms": float(np.median(rows[:, 1]) * 1e3),
            "latency_p99_ms": float(np.quantile(rows[:, 1], 0.99) * 1e3),
            "track": {"names": scored, "truth": true[shown].tolist(), "estimate": estimated[shown].tolist()},
        }


def table(summaries: Sequence[Mapping[str, Any]]) -> str:
    rows = [[name.replace("fallback_steps", "fallbacks") for name in _COLUMNS]]
    for summary in summaries:
        rows.append(["-" if summary[n] is None else form.format(summary[n]) for n, form in _COLUMNS.items()])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
