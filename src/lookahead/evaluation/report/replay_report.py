"""The report of one replay."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

import numpy as np

from lookahead.evaluation.metrics import Metrics
from lookahead.evaluation.report import page
from lookahead.evaluation.report.chart import COLOURS, GREY, RED, Points, Series, chart
from lookahead.evaluation.report.map_picture import map_picture
from lookahead.maps.occupancy import OccupancyMap

_PALE_RED = "#f2b999"
_HALF_TURN = 2.8  # radians, near enough
_MOST_DOTS = 20_000  # in all the charts of residuals
_MOST_BEAMS = 2000
_MOST_CHARTS = 12  # of one kind; the tables list everything


def headline(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The figures that both the terminal and the report begin with."""
    method = (summary[part] for part in ("filter", "backend", "proposal"))
    return {
        "method": " / ".join(part for part in method if part),
        "particles": summary["particles"],
        "steps": summary["steps"],
        "RMSE": summary["rmse"],
        **({"smoothed RMSE": summary["smoothed"]["rmse"]} if "smoothed" in summary else {}),
        **({"scored at": f"{summary['scored']} truth rows"} if "rmse_interpolated" in summary else {}),
        "log-evidence": summary["log_evidence"],
        "mean ESS": summary["mean_ess"],
        "resets": summary["resets"],
        "dropped": summary["dropped"],
    }


def replay_report(
    summary: Mapping[str, Any],
    metrics: Metrics,
    grid: OccupancyMap | None,
    scan: Points,
    smoothed: Metrics | None = None,
) -> str:
    """`scan` (n, 2) holds the ends of one scan's beams in the map's frame, and may be empty."""
    report, figures = _Report(summary, metrics), headline(summary)
    drops = [
        (name, why, count) for name, reasons in summary["drops"].items() for why, count in reasons.items()
    ]
    return page.page(
        f"Replay of {Path(summary['input']).resolve().name}",
        [
            page.verdict(summary["verdict"]["text"], summary["verdict"]["trusted"]),
            page.paragraph(
                f"Filter, backend and proposal: {figures.pop('method')}, as {summary['why']}. "
                f"Seed: {summary['random_seed']}."
            ),
            page.figures(figures),
            page.warnings(summary["warnings"]),
            page.section(
                "Track",
                f"The estimate's mean. Truth: {summary['truth'] or 'none'}.",
                report.track(grid, scan, smoothed),
            ),
            report.errors(),
            page.section(
                "Effective sample size and resets",
                "The share of particles that carry the weight; long logs show the lowest of each stretch.",
                report.ess(),
            ),
            page.section(
                "Fit",
                "How well each measurement was predicted: higher is better. "
                "The running total ends at the first reset.",
                *report.fit(),
            ),
            page.section(
                "Residuals",
                "Measured minus predicted. A mean away from zero points to a bias or a misplaced beacon.",
                *report.residuals(),
            ),
            report.step_time(),
            page.section(
                "Dropped",
                "What did not reach the filter, and why.",
                page.table(("input", "reason", "count"), drops) or page.paragraph("Nothing."),
            ),
            page.settings_table(summary["settings"]),
        ],
    )


class _Report:
    def __init__(self, summary: Mapping[str, Any], metrics: Metrics) -> None:
        self._summary, self._metrics = summary, metrics
        self._track = metrics.track.rows(6 if metrics.planar else 4)
        self._lost = metrics.lost.rows(3 if metrics.planar else 2)
        self._origin = self._track[0, 0] if metrics.timed else 0.0
        self._axis = f"seconds since {self._origin:.3f}" if metrics.timed else "step k"

    def track(self, grid: OccupancyMap | None, scan: Points, smoothed: Metrics | None) -> str:
        rows = self._track
        better = smoothed.track.rows(rows.shape[1]) if smoothed else rows[:0]
        if not self._metrics.planar:
            truth, mean = self._timed(rows[:, [0, 2]]), self._timed(rows)
            lines = [Series("truth", truth, colour=COLOURS[1]), Series("estimate", mean)]
            lines.append(Series("smoothed", self._timed(better), colour=COLOURS[4]))
            return chart(lines, self._axis, self._metrics.names[0], 300)
        settings = self._summary["settings"]
        beacons = {name[8:]: at[:2] for name, at in settings.items() if name.startswith("beacons.")}
        # No line joins the places before and after a loss: the robot did not drive there.
        found = [np.array(list(stretch)) for lost, stretch in groupby(rows, lambda row: row[-1]) if not lost]
        lines = [
            Series("truth", rows[:, 3:5], colour=COLOURS[1]),
            *(Series("" if index else "estimate", each[:, 1:3]) for index, each in enumerate(found)),
            Series("smoothed", better[:, 1:3], colour=COLOURS[4]),
            Series("lost", self._lost[:, 1:], "dots", RED),
            Series("last scan", scan[:: 1 + len(scan) // _MOST_BEAMS], "dots", COLOURS[3]),
            Series("start", (found[0] if found else rows)[:1, 1:3], "marks", COLOURS[2]),
            Series("beacon", np.reshape(list(beacons.values()), (-1, 2)), "marks", GREY, list(beacons)),
        ]
        picture = map_picture(grid, np.vstack([rows[:, 1:3], rows[:, 3:5], scan])) if grid else None
        return chart(lines, "x", "y", 680 if picture else 520, equal_scales=True, picture=picture)

    def errors(self) -> str:
        if not self._metrics.score or not self._summary["scored"]:
            return ""
        charts = []
        for name, spread in list(self._metrics.score.chosen().errors.items())[:_MOST_CHARTS]:
            rows = spread.series.rows(3)
            band = self._timed(rows[:, [0, 2]]) * (1, 3)
            reach = max(np.abs(rows[:, 1]).max(), np.quantile(band[:, 1], 0.98))
            lines = [Series("3 sigma", band, "band", COLOURS[4]), Series("error", self._timed(rows))]
            charts.append(
                chart([self._while_lost(), *lines], self._axis, f"error in {name}", 190, (-reach, reach))
            )
        inside, scored, names = (self._summary[key] for key in ("within_3_sigma", "scored", "rmse_of"))
        explanation = (
            f"Estimate minus truth. {inside:.1%} of {scored} estimates are inside the band in "
            f"{' and '.join(names)}. Long logs show the worst of each stretch."
        )
        if self._summary["errors"].get("yaw", {}).get("rms", 0) > _HALF_TURN:
            explanation += " The truth's yaw is half a turn from the estimate's: check its convention."
        return page.section("Error", explanation, *charts)

    def ess(self) -> str:
        resets = Series("reset", self._timed(self._metrics.resets.rows()), "rules", RED)
        ess = Series("ESS", self._timed(self._metrics.ess.rows()))
        return chart([self._while_lost(), ess, resets], self._axis, "ESS", 190, (0, 1))

    def fit(self) -> Iterator[str]:
        yield chart(
            [Series("", self._timed(self._metrics.fit.rows()), "dots")], self._axis, "log p(z | past)", 190
        )
        yield chart([Series("", self._timed(self._metrics.evidence.rows()))], self._axis, "log-evidence", 190)

    def residuals(self) -> Iterator[str]:
        columns = ("input", "source", "component", "count", "mean", "rms")
        yield page.table(columns, [[row[column] for column in columns] for row in self._summary["residuals"]])
        stride = 1 + sum(len(each.series.rows()) for each in self._metrics.residuals.values()) // _MOST_DOTS
        ordered = sorted(self._metrics.residuals.items(), key=lambda item: (item[0][::2], item[0][1]))
        for _, ((name, index), group) in zip(
            range(_MOST_CHARTS), groupby(ordered, key=lambda item: item[0][::2]), strict=False
        ):
            dots = [
                Series(key[1], self._timed(spread.series.rows()[::stride]), "dots", colour)
                for (key, spread), colour in zip(group, cycle(COLOURS))
            ]
            yield chart(dots, self._axis, f"{name}[{index}]")

    def step_time(self) -> str:
        times = {name: 1e3 * seconds for name, seconds in self._summary["step_seconds"].items()}
        explanation = "Median {p50:.3g} ms, 99th percentile {p99:.3g} ms, worst {max:.3g} ms.".format(**times)
        dots = Series("", self._timed(self._metrics.seconds.rows()) * (1, 1e3), "dots")
        return page.section(
            "Step time", explanation, chart([dots], self._axis, "ms", 190, (0, 3 * times["p99"]))
        )

    def _while_lost(self) -> Series:
        return Series("lost", self._timed(self._lost) * (1, 0), "rules", _PALE_RED)

    def _timed(self, rows: Points) -> Points:
        return rows[:, :2] - (self._origin, 0.0)
