"""The observations that every benchmarked filter meets, with their exact posterior mean."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lookahead.experiments.paper.system import FILTER_SETTING, simulate
from lookahead.experiments.paper.truth import exact_filter
from lookahead.tables.table import read_table


class Track(NamedTuple):
    name: str
    observations: np.ndarray
    exact_means: np.ndarray


def load_track(path: Path | None, steps: int) -> Track:
    """At most `steps` observations from the `z` column of a CSV file, or from a simulation."""
    if path is None:
        name, observations = "a simulated track", simulated_observations(steps)
    else:
        name, observations = path.name, _read_observations(path)[:steps]
    return Track(name, observations, exact_filter(observations).mean)


def simulated_observations(steps: int) -> np.ndarray:
    return simulate(FILTER_SETTING, steps, np.random.default_rng(0))[1]


def _read_observations(path: Path) -> np.ndarray:
    table = read_table(path, ["z"])
    observations = table.numbers("z")
    if not len(table):
        raise table.header_error("there are no rows below the header")
    if not np.isfinite(observations).all():
        raise table.error(table.lines[np.argmin(np.isfinite(observations))], "every step needs a finite z")
    if "k" not in table:
        return observations
    steps = table.numbers("k")
    if not np.array_equal(np.sort(steps), np.arange(1, len(table) + 1)):
        raise table.header_error("k must count the steps from 1, with none missing")
    return observations[np.argsort(steps)]
