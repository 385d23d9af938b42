"""The shipped configs on real UWB and GNSS logs.

    python benchmarks/outdoors.py FOLDER [--set NAME=VALUE] [--only hanyang comma husky berlin]

FOLDER holds hanyang_los, comma, husky and berlin. The truth only scores.
"""

import argparse
import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.recordings.log import open_log
from lookahead.settings.files import parse_assignments

COMMA = {
    "inputs.odometry": {
        "file": "wheels.csv",
        "use": "twist",
        "columns": ["rear_left+rear_right"],
        "factor": [0.5],
    },
    "inputs.imu": {"file": "gyro.csv", "columns": ["down"], "factor": [-1.0]},
    "gnss.datum": [37.721000009, -122.472299089],
}
PHONE, RECEIVER = {"inputs.gnss.file": "gnss_phone.csv"}, {"gnss.noise": 1.0}
HUSKY = {"inputs.odometry.topic": "/husky_velocity_controller/odom"}
WITHHELD, GIVEN = 20.0, 20.0  # seconds, in turn


def filtered(path, config, changes, keeps=lambda event: True):
    steps = []
    with open_log(path) as log:
        settings = log.complete(load_settings(config, {"random_seed": 0, **changes}))
        estimator = Estimator(settings, on_settled=steps.append)
        for event in filter(keeps, log.events(estimator, allow_missing=True)):
            estimator.feed(event)
        estimator.finish()
    return steps


def scored(folder, config, changes, after=0.0):
    """Horizontally, at the last reading of each stamp."""
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    steps = {step.time: step for step in filtered(folder, config, changes)}
    times = [time for time in steps if max(min(steps) + after, truth[0, 0]) <= time <= truth[-1, 0]]
    true = np.transpose([np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2)])
    errors = np.array([steps[time].estimate.mean[:2] for time in times]) - true
    deviations = np.sqrt([steps[time].estimate.covariance.diagonal()[:2] for time in times])
    return {
        "RMSE": math.sqrt(2 * np.mean(errors**2)),
        "within 3 deviations": np.mean((np.abs(errors) <= 3 * deviations).all(axis=1)),
        "deviations over errors": math.sqrt(np.mean(deviations**2) / np.mean(errors**2)),
        "lost": np.mean([steps[time].lost for time in times]),
    }


def gaps(bag, changes):
    """How far the first fix after each gap is from where it was expected."""
    first = []

    def keeps(event):
        first[:] = first or [event.time]
        return event.input != "gnss" or (event.time - first[0]) % (GIVEN + WITHHELD) < GIVEN

    steps = filtered(bag, "gps", HUSKY | changes, keeps)
    misses = [
        math.hypot(*later.residual) for step, later in pairwise(steps) if later.time - step.time > WITHHELD
    ]
    return {"gaps": len(misses), "median miss": np.median(misses), "worst": max(misses)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--only", nargs="+", help="the first words of the parts to run")
    arguments = parser.parse_args()
    data, own = arguments.folder, parse_assignments(arguments.set)
    start, example = (
        {"initial_pose": [0.0, 0.0, 1.533]},
        Path(__file__).parents[1] / "examples/pseudoranges.yaml",
    )
    uncalibrated = {"inputs.imu.use": "none", "odometry.scale_error": 0.0, "odometry.yaw_rate_bias": 0.0}
    parts = {
        "hanyang": lambda: scored(data / "hanyang_los", "uwb_tag", own, after=1.0),
        "hanyang with its delay": lambda: scored(
            data / "hanyang_los", "uwb_tag", {"inputs.ranges.delay": 0.18} | own, after=1.0
        ),
        "comma phone": lambda: scored(data / "comma", "gps", COMMA | PHONE | start | own),
        "comma phone, no initial pose": lambda: scored(data / "comma", "gps", COMMA | PHONE | own),
        "comma receiver": lambda: scored(data / "comma", "gps", COMMA | RECEIVER | start | own),
        "comma receiver with its delay": lambda: scored(
            data / "comma", "gps", COMMA | RECEIVER | start | {"inputs.gnss.delay": 0.08} | own
        ),
        "husky wheels and gyro": lambda: gaps(data / "husky/test1.bag", own),
        "husky wheels alone": lambda: gaps(data / "husky/test1.bag", uncalibrated | own),
        "berlin": lambda: scored(data / "berlin", example, own),
    }
    for title, measure in parts.items():
        if not arguments.only or title.split()[0] in arguments.only:
            print(
                f"{title}: {', '.join(f'{name} {value:.3g}' for name, value in measure().items())}",
                flush=True,
            )


if __name__ == "__main__":
    main()
