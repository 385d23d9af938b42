"""Runs a log through the `Estimator` that the live node runs, and scores the result."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.health import unmounted_note
from lookahead.estimator.outcome import Outcome
from lookahead.evaluation.estimate_files import ESTIMATES, SMOOTHED, TRAJECTORY, EstimateFiles
from lookahead.evaluation.metrics import Metrics, Score, key_of
from lookahead.evaluation.report.chart import Points
from lookahead.evaluation.report.replay_report import replay_report
from lookahead.evaluation.results_folder import ResultsFolder, printable, to_json
from lookahead.evaluation.summary import FORMAT_VERSION, SUMMARY
from lookahead.filter.narrowness import ADVICE
from lookahead.models.planar import POSE_NAMES
from lookahead.recordings.log import Log, open_log
from lookahead.recordings.truth import Truth, read_truth
from lookahead.settings.schema import Settings

REPORT = "report.html"
RESULT_NAMES = (ESTIMATES, SMOOTHED, TRAJECTORY, REPORT, SUMMARY)
NO_TRUTH = "none"
_OFTEN = 0.01  # of the steps: a source that is distrusted in more is worth a warning


@dataclass(frozen=True)
class Source:
    """What to replay. `truth` is a file, a topic or NO_TRUTH; None takes what the log holds."""

    path: Path
    truth: str | None = None
    allow_missing: bool = False


def replay(
    source: Source,
    settings: Settings,
    results: ResultsFolder | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    smooth: bool = False,
    judges: bool = True,
) -> dict[str, Any]:
    """Returns the summary, and writes RESULT_NAMES into `results`."""
    started = time.perf_counter()
    with open_log(source.path) as log:
        settings = _seeded(log.complete(settings))
        estimator = Estimator(settings, on_settled=lambda step: collector.add(step), smooths=smooth)
        events = log.events(estimator, source.allow_missing)
        truth = _truth(log, source, estimator)
        score = Score(truth, estimator.names, estimator.model.angles) if truth else None
        files = EstimateFiles(results, estimator.names) if results else None
        collector = _Collector(Metrics(estimator.names, score), files, keeps=smooth)
        estimator.compile()
        for event in events:
            estimator.feed(event)
            on_progress(log.progress)
        estimator.finish()
        collector.close_instant()
    summary = {
        "format_version": FORMAT_VERSION,
        "input": str(source.path),
        "truth": truth.source if truth else None,
        **estimator.summary(),
        **collector.metrics.figures(),
        "wall_seconds": time.perf_counter() - started,
        "random_seed": settings["random_seed"],
        "settings": dict(settings),
    }
    del summary["waiting"]  # nothing waits once the log has ended
    smoothed = _smoothed(estimator, collector.steps, truth, results) if smooth and collector.steps else None
    if smoothed:
        summary["smoothed"] = smoothed.score.figures() if smoothed.score else {"rmse": None, "scored": 0}
    summary["warnings"] = [*log.warnings, *_doubts(summary, estimator.drop_details)]
    if judges:
        verdict = estimator.verdict()
        summary["verdict"] = {
            "trusted": verdict.is_trusted,
            "text": verdict.text,
            "cause": verdict.cause or None,
        }
    if results:
        scan = _last_scan(estimator, collector.latest)
        results.open(REPORT).write(replay_report(summary, collector.metrics, estimator.map, scan, smoothed))
        results.open(SUMMARY).write(to_json(summary, indent=1) + "\n")
    return summary


class _Collector:
    """Hands each step to the metrics and the files, and the last of each instant once more."""

    def __init__(self, metrics: Metrics, files: EstimateFiles | None, keeps: bool = False) -> None:
        self.metrics, self._files, self._keeps = metrics, files, keeps
        self.steps: list[Outcome] = []
        self.latest: dict[str, Outcome] = {}  # of each input, the most recent last
        self._last: tuple[Outcome, list[float]] | None = None

    def add(self, step: Outcome) -> None:
        if self._last and key_of(self._last[0]) != key_of(step):
            self.close_instant()
        deviations = np.sqrt(np.maximum(step.estimate.covariance.diagonal(), 0.0)).tolist()
        self._last = step, deviations
        self.latest.pop(step.input, None)
        self.latest[step.input] = step
        self.metrics.add_step(step)
        if self._keeps:
            self.steps.append(step)
        if self._files:
            self._files.add_step(step, deviations)

    def close_instant(self) -> None:
        if self._last:
            self.metrics.add_instant(*self._last)
            if self._files:
                self._files.add_instant(self._last[0])


def _smoothed(
    estimator: Estimator, steps: list[Outcome], truth: Truth | None, results: ResultsFolder | None
) -> Metrics:
    """Each step again, with the state that the whole log shows. Its other columns stay the filter's."""
    names, summaries = estimator.names, estimator.smoothed()
    score = Score(truth, names, estimator.model.angles) if truth else None
    collector = _Collector(
        Metrics(names, score), EstimateFiles(results, names, SMOOTHED) if results else None
    )
    for step in steps:
        values = summaries[step.moves]
        collector.add(
            replace(
                step, estimate=replace(step.estimate, mean=values[0], mode=values[1], covariance=values[2:])
            )
        )
    collector.close_instant()
    return collector.metrics


def _last_scan(estimator: Estimator, latest: dict[str, Outcome]) -> Points:
    """The ends of its beams in the map's frame, from the pose at that scan: other readings may follow it."""
    lidars = {source.name for source in estimator.inputs if source.use == "scan"}
    scans, ends = [step for step in latest.values() if step.input in lidars], estimator.last_scan
    if ends is None or not scans:
        return np.empty((0, 2))
    x, y, yaw = (scans[-1].estimate.mode[estimator.names.index(name)] for name in POSE_NAMES)
    placed = complex(x, y) + np.exp(1j * yaw) * (ends @ (1, 1j))
    return np.column_stack([placed.real, placed.imag])


def _seeded(settings: Settings) -> Settings:
    """A run without a seed gets one, so that its summary is enough to repeat it."""
    if settings["random_seed"] >= 0:
        return settings
    return settings.updated({"random_seed": secrets.randbits(31)})


def _truth(log: Log, source: Source, estimator: Estimator) -> Truth | None:
    if source.truth == NO_TRUTH:
        return None
    if source.truth is not None and Path(source.truth).is_file():
        return read_truth(Path(source.truth), estimator.names)
    return log.truth(estimator.names, source.truth)


def _doubts(summary: dict[str, Any], drop_details: list[str]) -> list[str]:
    doubts = [
        f"{count} dropped from {name}: {reason}"
        for name, reasons in summary["drops"].items()
        for reason, count in reasons.items()
    ]
    if not summary["steps"]:
        causes = "".join(f"; {each}" for each in [*doubts, *map(printable, drop_details)])
        raise LookaheadError(f"{summary['input']} gave no usable measurement{causes}")
    if lost := summary["lost_steps"]:
        ending = ", and still is at the end" if summary["lost"] else ""
        doubts.append(
            f"the track was lost in {lost} of {summary['steps']} steps{ending}: see the column `lost`"
        )
    often = {
        name: count for name, count in summary["distrusted"].items() if count > _OFTEN * summary["steps"]
    }
    doubts += [f"{count} readings of {name} were distrusted" for name, count in sorted(often.items())]
    if (narrow := summary["too_narrow"]) > _OFTEN * summary["steps"]:
        doubts.append(f"the cloud was too narrow in {narrow} of {summary['steps']} steps: {ADVICE}")
    doubts += [unmounted_note(*each) for each in summary["unmounted"].items()]
    if restarts := summary["restarts"]:
        doubts.append(f"the log's clock went back, and the filter started again: {restarts} in all")
    if invalid := summary["invalid_particles"]:
        doubts.append(f"the model gave NaN for {invalid} particles, which got no weight")
    if summary["truth"] and not summary["scored"]:
        doubts.append(f"not scored: {summary['truth']} shares no time, or no component, with the estimates")
    return doubts
