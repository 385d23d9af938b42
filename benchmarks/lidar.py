"""Tracking, global localisation and kidnapping on lidar logs, and what lookahead buys there.

    python benchmarks/lidar.py FOLDER [FOLDER ...]

Each folder holds bag/, map.yaml and truth.csv. The truth gives the first pose, and otherwise only scores.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.planar import compose, relative
from lookahead.recordings.log import open_log
from lookahead.settings.files import parse_assignments

TRUTH_NOISE = 0.03  # metres
FOUND, WRONG = 0.3, 1.0  # metres off
ALLOWED, DRIVEN = 10.0, 15.0  # metres of driving: to find the robot, and in a whole trial


class Run(NamedTuple):
    """A row for each scan that has a truth."""

    rows: np.ndarray  # of the truth
    errors: np.ndarray  # in x and y
    deviations: np.ndarray
    lost: np.ndarray
    lost_scans: int  # among all of them
    seconds: float  # of CPU for each scan, with the odometry between two of them

    @property
    def distances(self):
        return np.hypot(*self.errors.T)

    @property
    def rmse(self):
        return math.sqrt(np.mean(self.distances**2))


class Log:
    def __init__(self, folder, overrides):
        self.name = folder.name
        truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
        self.times, self.poses = truth[:, 0], truth[:, 1:4]
        self.driven = np.cumsum([0, *np.hypot(*np.diff(self.poses[:, :2], axis=0).T)])
        with open_log(folder) as log:
            self.settings = log.complete(load_settings("lidar", overrides))
            estimator = Estimator(self.settings)
            self.events = [
                replace(event, mount=estimator._mount(estimator._by_name["scan"], event.frame))
                if event.input == "scan"
                else event
                for event in log.events(estimator)
            ]

    def between(self, first, last):
        """From one row of the truth to another."""
        start, end = self.times[first] - 1e-4, self.times[last] + 1e-4
        return [event for event in self.events if start <= event.time <= end]

    def after(self, row, metres):
        return min(self.driven.searchsorted(self.driven[row] + metres), len(self.times) - 1)

    def run(self, events, skipped=0.0, **changes):
        """`skipped` leads from the stamps to the log's time."""
        steps = []
        estimator = Estimator(self.settings.updated(changes), on_settled=steps.append)
        estimator.compile()
        started = process_time()
        for event in events:
            estimator.feed(event)
        estimator.finish()
        seconds = (process_time() - started) / len(steps)
        times = np.array([step.time for step in steps]) + skipped
        rows = self.times[:-1].searchsorted(times - 1e-4)
        [known] = np.nonzero(np.abs(self.times[rows] - times) < 1e-4)
        means, variances, lost = (
            np.array([read(steps[index]) for index in known])
            for read in (
                lambda step: step.estimate.mean[:2],
                lambda step: step.estimate.covariance.diagonal()[:2],
                lambda step: step.lost,
            )
        )
        errors = means - self.poses[rows[known], :2]
        return Run(rows[known], errors, np.sqrt(variances), lost, sum(step.lost for step in steps), seconds)


def tracking(log, seeds, **changes):
    events, start = log.between(0, -1), log.poses[0].tolist()
    runs = [log.run(events, initial_pose=start, random_seed=seed, **changes) for seed in range(seeds)]
    errors = np.vstack([run.errors for run in runs])
    deviations = np.hypot(np.vstack([run.deviations for run in runs]), TRUTH_NOISE)
    return (
        f"RMSE {np.median([run.rmse for run in runs]):.4f} m, worst {np.hypot(*errors.T).max():.2f} m, "
        f"{sum(run.lost_scans for run in runs)} scans lost, "
        f"{np.mean((np.abs(errors) <= 3 * deviations).all(axis=1)):.1%} within 3 deviations, "
        f"which are {math.sqrt(np.mean(deviations**2) / np.mean(errors**2)):.1f} times the errors; "
        f"{1e6 * min(run.seconds for run in runs):.0f} us a scan"
    )


def searched(log, row, seed):
    return log.run(log.between(row, log.after(row, DRIVEN)), random_seed=seed), row


def kidnapped(log, row, seed):
    """Joins two parts of the log so that neither the stamps nor the odometry show the leap between them."""
    far = np.hypot(*(log.poses[:, :2] - log.poses[row, :2]).T) > 3.0
    lifted = np.random.default_rng(seed).choice(np.flatnonzero(far & (log.driven > 5.0)))
    first = max(log.driven.searchsorted(log.driven[lifted] - 5.0) - 1, 0)
    before, after = log.between(first, lifted), log.between(row, log.after(row, DRIVEN))
    last, resumed = (
        next(each.values for each in part if each.input == "odometry") for part in (reversed(before), after)
    )
    skipped = log.times[row] - log.times[lifted] - 0.2
    after = [
        replace(event, time=event.time - skipped, values=compose(last, relative(resumed, event.values)))
        if event.input == "odometry"
        else replace(event, time=event.time - skipped)
        for event in after
    ]
    run = log.run(before + after, skipped, initial_pose=log.poses[first].tolist(), random_seed=seed)
    kept = run.rows >= row
    return Run(*(each[kept] for each in run[:4]), *run[4:]), row


def finding(log, trial, count):
    starts = log.driven.searchsorted(np.linspace(0, log.driven[-1] - DRIVEN, count))
    metres, within, wrong, seconds = [], 0, [], []
    for run, row in (trial(log, row, seed) for seed, row in enumerate(starts)):
        driven = log.driven[run.rows] - log.driven[row]
        good = ~run.lost & (run.distances < FOUND)
        metres.append(driven[good.argmax()] if good.any() else math.inf)
        within += run.distances[driven[:-1].searchsorted(ALLOWED)] < FOUND
        wrong.append(np.count_nonzero(~run.lost & (run.distances > WRONG)))
        seconds.append(run.seconds)
    return (
        f"{within} of {count} within {FOUND} m after {ALLOWED:g} m; "
        f"called found after {np.median(metres):.1f} m, at worst {max(metres):.1f} m; "
        f"wrong but not lost in {np.count_nonzero(wrong)} trials, "
        f"for at most {max(wrong)} scans; {1e3 * np.mean(seconds):.1f} ms a scan"
    )


def on_wrong_maps(log, others, count):
    starts = log.driven.searchsorted(np.linspace(0, log.driven[-1] - DRIVEN, count))
    runs = [
        log.run(log.between(row, log.after(row, DRIVEN)), map=other.settings["map"], random_seed=0)
        for other in others
        if other.name.split("_")[0] != log.name.split("_")[0]
        for row in starts
    ]
    return f"lost throughout in {sum(run.lost.all() for run in runs)} of {len(runs)} trials"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--starts", type=int, default=20)
    parser.add_argument("--bootstrap", type=int, nargs="+", default=[100, 1000], metavar="PARTICLES")
    parser.add_argument("--only", nargs="+", help="the first words of the parts to run")
    arguments = parser.parse_args()

    logs = [Log(folder, parse_assignments(arguments.set)) for folder in arguments.folders]
    parts = {
        "tracking": lambda log: tracking(log, arguments.seeds),
        **{
            f"bootstrap with {count} particles": lambda log, count=count: tracking(
                log, arguments.seeds, filter="bootstrap", particles=count, recovery=False
            )
            for count in arguments.bootstrap
        },
        "search with no pose": lambda log: finding(log, searched, arguments.starts),
        "kidnapping": lambda log: finding(log, kidnapped, arguments.starts),
        "wrong maps": lambda log: on_wrong_maps(log, logs, max(arguments.starts // 5, 1)),
    }
    for title, measure in parts.items():
        for log in logs if not arguments.only or title.split()[0] in arguments.only else ():
            print(f"{title}, {log.name}: {measure(log)}", flush=True)


if __name__ == "__main__":
    main()
