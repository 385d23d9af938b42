"""Accuracy, global localisation, kidnapping and rewinding on a robot's log.

    python benchmarks/localisation.py FOLDER --config plaza --bound 1.05

FOLDER holds odometry.csv, ranges.csv, beacons.csv and truth.csv. The truth only scores.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.models.planar import compose, relative
from lookahead.settings.files import parse_assignments
from lookahead.tables.table import read_beacons, read_table

ALLOWED_SECONDS = 30.0  # of driving, to find the robot
HELD_SECONDS = 5.0  # of driving, for which the error must then stay within the bound
DRIVING_SPEED = 0.05
TRIAL_SECONDS = 70.0


class Log:
    def __init__(self, folder):
        def columns(name, *names):
            table = read_table(folder / f"{name}.csv", names)
            return [table.texts(each) if each == "beacon" else table.numbers(each).tolist() for each in names]

        odometry = [
            Event(time, pose, "odometry")
            for time, *pose in zip(*columns("odometry", "time", "x", "y", "yaw"), strict=True)
        ]
        ranges = [
            Event(time, (distance,), "ranges", beacon)
            for time, beacon, distance in zip(*columns("ranges", "time", "beacon", "range"), strict=True)
        ]
        self.events = sorted(odometry + ranges, key=lambda event: event.time)
        self.start, self.end = self.events[0].time, self.events[-1].time
        self.beacons = read_beacons(folder / "beacons.csv")
        self._truth = np.array(columns("truth", "time", "x", "y"))
        self._times, x, y = np.array([(each.time, *each.values[:2]) for each in odometry]).T
        gaps = np.diff(self._times)
        self._driven = np.cumsum([0, *(gaps * (np.hypot(np.diff(x), np.diff(y)) > DRIVING_SPEED * gaps))])

    def between(self, start, end):
        return [event for event in self.events if start <= event.time < end]

    def place(self, times):
        return np.transpose([np.interp(times, self._truth[0], axis) for axis in self._truth[1:]])

    def driven(self, times):
        return np.interp(times, self._times, self._driven)


def track(log, settings, events, skipped=0.0):
    """The estimator, and each step's time and error. `skipped` leads from the stamps to the log's time."""
    steps = []
    estimator = Estimator(settings, on_settled=steps.append)
    for event in events:
        estimator.feed(event)
    estimator.finish()
    times = np.array([step.time for step in steps]) + skipped
    return estimator, times, np.hypot(*([step.estimate.mean[:2] for step in steps] - log.place(times)).T)


def seconds_to_find(log, times, errors, start, bound):
    """Of driving, until the error is within the bound and stays there."""
    errors, driven = errors[times >= start], log.driven(times[times >= start]) - log.driven(start)
    for index in np.flatnonzero((errors < bound) & (driven <= driven[-1] - HELD_SECONDS)):
        if errors[index : driven.searchsorted(driven[index] + HELD_SECONDS) + 1].max() < bound:
            return driven[index]
    return math.inf


def accuracy(log, runs):
    started = perf_counter()
    results = [track(log, settings, log.events) for settings in runs]
    speed = (log.end - log.start) * len(runs) / (perf_counter() - started)
    rmse = [np.sqrt(np.mean(errors**2)) for _, _, errors in results]
    summaries = [estimator.summary() for estimator, _, _ in results]
    method = "/".join(str(summaries[0][part]) for part in ("filter", "backend", "proposal"))
    return (
        f"{method}: RMSE {np.median(rmse):.4f} m ({min(rmse):.4f} to {max(rmse):.4f}), "
        f"{sum(summary['resets'] for summary in summaries)} resets, "
        f"log-evidence {np.median([summary['log_evidence'] for summary in summaries]):.0f}, "
        f"{speed:.0f} x real time"
    )


def searched_from(log, settings, start, bound):
    lost = settings.updated({"initial_pose": []})
    _, times, errors = track(log, lost, log.between(start, start + TRIAL_SECONDS))
    return seconds_to_find(log, times, errors, start, bound)


def kidnapped(log, settings, rng, bound):
    """Joins two parts of the log so that neither the stamps nor the odometry show the leap between them."""
    while True:
        lifted, dropped = log.start + rng.uniform(40, 80), rng.uniform(log.start, log.end - TRIAL_SECONDS)
        if math.dist(*log.place([lifted, dropped])) > 5 * bound:
            break
    before, after = log.between(log.start, lifted), log.between(dropped, dropped + TRIAL_SECONDS)
    last, first = (
        next(each.values for each in part if each.input == "odometry") for part in (reversed(before), after)
    )
    skipped = dropped - lifted

    def joined(event):
        if event.input == "ranges":
            return replace(event, time=event.time - skipped)
        return Event(event.time - skipped, compose(last, relative(first, event.values)), "odometry")

    _, times, errors = track(log, settings, before + list(map(joined, after)), skipped)
    return seconds_to_find(log, times, errors, dropped, bound)


def rewinding(log, settings):
    delays = 0.5 + np.random.default_rng(0).uniform(0, 0.4, len(log.events))
    arrivals = [
        each.time + delay * (each.input == "ranges") for each, delay in zip(log.events, delays, strict=True)
    ]
    ordered = track(log, settings, log.events)[0]
    shuffled = track(log, settings, [log.events[index] for index in np.argsort(arrivals, kind="stable")])[0]
    same = all(map(np.array_equal, ordered.particles(), shuffled.particles()))
    summary = shuffled.summary()
    return f"the same particles: {same}, after {summary['rewinds']} rewinds and {summary['dropped']} drops"


def found(seconds):
    count = sum(each <= ALLOWED_SECONDS for each in seconds)
    return f"{count} of {len(seconds)} found; median {np.median(seconds):.1f} s, worst {max(seconds):.1f} s"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--config", required=True)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument(
        "--bound", type=float, required=True, help="the error, in metres, that counts as found"
    )
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", help="the first words of the parts to run")
    arguments = parser.parse_args()

    log, bound = Log(arguments.folder), arguments.bound
    base = load_settings(arguments.config, {"beacons": log.beacons, **parse_assignments(arguments.set)})
    runs = [base.updated({"random_seed": seed}) for seed in range(arguments.seeds)]
    starts = np.linspace(log.start + 30, log.end - TRIAL_SECONDS, len(runs))
    bootstrap = {"filter": "bootstrap", "backend": "auto", "proposal": "auto"}
    parts = {
        "tracking as configured": lambda: accuracy(log, runs),
        "control with a bootstrap filter": lambda: accuracy(log, [each.updated(bootstrap) for each in runs]),
        "start with no pose": lambda: found([searched_from(log, each, log.start, bound) for each in runs]),
        "midway start with no pose": lambda: found(
            [searched_from(log, each, start, bound) for each, start in zip(runs, starts, strict=True)]
        ),
        "kidnapping": lambda: found(
            [kidnapped(log, each, np.random.default_rng(seed), bound) for seed, each in enumerate(runs)]
        ),
        "delayed ranges": lambda: rewinding(log, runs[0]),
    }
    Estimator(base).compile()
    for title, measure in parts.items():
        if not arguments.only or title.split()[0] in arguments.only:
            print(f"{title}: {measure()}", flush=True)


if __name__ == "__main__":
    main()
