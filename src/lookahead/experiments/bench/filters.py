"""Time per step against distance from the exact posterior mean, for our filters and the peers'."""

from __future__ import annotations

import importlib
import sys
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from lookahead.experiments.bench import our_filters
from lookahead.experiments.bench.contender import NO_PARTICLES, Contender
from lookahead.experiments.bench.our_filters import OURS
from lookahead.experiments.bench.track import Track
from lookahead.experiments.paper.methods import BOOTSTRAP, OPTIMAL
from lookahead.experiments.paper.statistics import Crossing, cost_to_reach
from lookahead.experiments.paper.tables import Table

TARGET_DISTANCE = 0.5
GUIDED_PARTICLES = 100
BOOTSTRAP_PARTICLES = (1000, 100_000)
MAX_SEEDS = 20
# Each has a module peer_<name> here.
PEERS = {
    "particles": "pip install --no-deps particles && pip install joblib scikit-learn",
    "stonesoup": "pip install stonesoup",
}


class Point(NamedTuple):
    particles: int
    seeds: int
    distance: float
    microseconds: float


Curves = Mapping[tuple[str, str], list[Point]]


def bench_filters(track: Track, quick: bool) -> list[Table]:
    peers, peer_note = installed_peers()
    contenders = [*our_filters.CONTENDERS, *peers]
    curves: dict[tuple[str, str], list[Point]] = {}
    for contender in contenders:
        print(f"  {contender.library}: {contender.name}", file=sys.stderr)
        key = (contender.library, contender.name)
        if key == (OURS, str(BOOTSTRAP)):  # The baseline of the optimal proposal has the furthest to go.
            goal, patience = min(TARGET_DISTANCE, _guided(curves).distance), 12.0
        else:
            goal, patience = (0.0, 2.0) if contender.library == OURS else (TARGET_DISTANCE / 2, 8.0)
        curves[key] = climb(contender, track, goal, patience / 400 if quick else patience)
    rows = [
        {"library": library, "filter": name, **point._asdict()}
        for (library, name), points in curves.items()
        for point in points
    ]
    return [
        time_to_target(curves, f"On {len(track.observations)} steps of {track.name}. {peer_note}"),
        _optimal_against_bootstrap(curves),
        _bootstraps(track, [each for each in contenders if each.name == str(BOOTSTRAP)], 1 if quick else 5),
        Table("filters", rows),
    ]


def installed_peers() -> tuple[list[Contender], str]:
    """The installed peers' filters, and a sentence on which peers those are."""
    contenders, notes = [], []
    for library, command in PEERS.items():
        try:
            contenders += importlib.import_module(f"lookahead.experiments.bench.peer_{library}").CONTENDERS
            notes.append(f"`{library}` is version {version(library)}.")
        except ImportError as error:
            notes.append(f"`{library}` was not measured ({error}): `{command}`.")
    return contenders, " ".join(notes)


def climb(contender: Contender, track: Track, goal: float, patience: float) -> list[Point]:
    """Add particles until the filter is within `goal`, or one run would take five times the patience.

    `patience` is the CPU seconds after which a particle count gets no further seed.
    """
    contender.prepare(track.observations[:5], contender.ladder[0], 0)()  # Compiles.
    points: list[Point] = []
    for particles in contender.ladder:
        if points:
            last = points[-1]
            expected = last.microseconds * 1e-6 * len(track.observations) * particles / last.particles
            if last.distance <= goal or expected > 5 * patience:
                break
        seconds: list[float] = []
        distances = []
        while len(seconds) < MAX_SEEDS and sum(seconds) < patience:
            spent, means = _timed(contender, track.observations, particles, seed=len(seconds))
            seconds.append(spent)
            distances.append(np.sqrt(np.mean((means - track.exact_means) ** 2)))
        step = float(np.median(seconds)) / len(track.observations) * 1e6
        points.append(Point(particles, len(seconds), float(np.median(distances)), step))
    return points


def time_to_target(curves: Curves, note: str) -> Table:
    reached = {
        key: _reach(points, TARGET_DISTANCE)
        for key, points in curves.items()
        if points[0].particles not in NO_PARTICLES
    }
    best = min(step.value for (library, _), (_, step) in reached.items() if library == OURS)
    rows = []
    for (library, name), points in curves.items():
        particles, step = reached.get((library, name), (None, None))
        rows.append(
            {
                "library": library,
                "filter": name,
                "closest measured": min(point.distance for point in points),
                "particles": particles,
                "µs a step": step,
                "times our best": step and step.times(1 / best),
            }
        )
    title = f"What it takes to come within {TARGET_DISTANCE} of the exact posterior mean"
    return Table("time_to_target", rows, title, note)


def _timed(contender: Contender, observations: np.ndarray, count: int, seed: int) -> tuple[float, np.ndarray]:
    run = contender.prepare(observations, count, seed)
    started = time.thread_time()
    means = run()
    return time.thread_time() - started, means


def _guided(curves: Curves) -> Point:
    """The optimal proposal at the most particles measured, up to `GUIDED_PARTICLES`."""
    return [point for point in curves[OURS, str(OPTIMAL)] if point.particles <= GUIDED_PARTICLES][-1]


def _reach(points: list[Point], distance: float) -> tuple[Crossing, Crossing]:
    """The particles, and the microseconds a step, that bring a filter within `distance`."""
    particles, _, distances, microseconds = np.transpose(points)
    return cost_to_reach(particles, distances, distance), cost_to_reach(microseconds, distances, distance)


def _optimal_against_bootstrap(curves: Curves) -> Table:
    guided = _guided(curves)
    particles, step = _reach(curves[OURS, str(BOOTSTRAP)], guided.distance)
    row = {
        "distance": guided.distance,
        "optimal: particles": guided.particles,
        "optimal: µs a step": guided.microseconds,
        "bootstrap: particles": particles,
        "bootstrap: µs a step": step,
        "speed-up": step.times(1 / guided.microseconds),
    }
    title = "The optimal proposal against our compiled bootstrap filter, equally close"
    return Table("optimal_against_bootstrap", [row], title)


def _bootstraps(track: Track, contenders: list[Contender], rounds: int) -> Table:
    """The libraries take turns, so that a slow moment of the machine falls on all of them."""
    rows = []
    for count in BOOTSTRAP_PARTICLES:
        observations = track.observations[: 5_000_000 // count]
        turns = [
            [_timed(each, observations, count, seed)[0] for each in contenders] for seed in range(rounds)
        ]
        steps = np.median(turns, axis=0) / len(observations) * 1e6
        rows += [
            {"particles": count, "library": each.library, "µs a step": step, "times ours": step / steps[0]}
            for each, step in zip(contenders, steps, strict=True)
        ]
    return Table("bootstrap_filters", rows, "Bootstrap filters at equal particle counts")
