"""A step of examples/terrain.py with the defaults, against a vectorised numpy bootstrap filter.

Run it with `python benchmarks/terrain.py`. Both have 1,000 particles, resample systematically below half the
effective size, and give a mean, a covariance and the evidence in each step.
They take turns on the same flights.
"""

import math
import runpy
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from lookahead import ParticleFilter

example = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/terrain.py")))
PARTICLES, FLIGHTS, SETTLED = 1000, 100, 50


def cell_coefficients(heights):
    """(cells, 4), so that one read of adjacent memory gives a cell's whole bilinear form."""
    corner, along_x, along_y = heights[:-1, :-1], np.diff(heights, axis=0), np.diff(heights, axis=1)
    return np.stack([corner, along_x[:, :-1], along_y[:-1], np.diff(along_x, axis=1)], axis=-1).reshape(-1, 4)


def numpy_filter(coefficients, side, seed, flight):
    """Works in place and in units of cells, with numpy's quickest generator and no logarithm of a weight."""
    rng, spacing = np.random.Generator(np.random.SFC64(seed)), example.SPACING
    x = rng.normal(np.reshape(example.START, (2, 1)), example.START_STD, (2, PARTICLES)) / spacing
    weights, work, indices = np.full(PARTICLES, 1 / PARTICLES), np.empty_like(x), np.arange(PARTICLES)
    strides, edges, log_evidence = np.array([side - 1.0, 1.0]), np.zeros(PARTICLES + 1, dtype=np.intp), 0.0
    for (east, north), _, reading in flight:
        rng.standard_normal(out=work)
        work *= example.DRIFT_STD / spacing
        x += work
        x[0] += east / spacing
        x[1] += north / spacing
        np.minimum(np.maximum(x, 0.0, out=work), side - 1.000001, out=work)
        cells = np.floor(work)
        work -= cells
        corner, along_x, along_y, twist = coefficients.take(strides.dot(cells).astype(np.intp), axis=0).T
        miss = twist * work[1]
        miss += along_x
        miss *= work[0]
        miss += along_y * work[1]
        miss += corner
        miss -= reading[0]
        miss *= miss
        miss *= -0.5 / example.HEIGHT_STD**2
        weights *= np.exp(miss, out=miss)
        total = weights.sum()
        if total < 1e-300:  # no particle explains the reading
            weights[:], total = 1e-300 / PARTICLES, 1e-300
        weights *= 1 / total
        log_evidence += math.log(total / (example.HEIGHT_STD * math.sqrt(math.tau)))
        mean = x.dot(weights)
        np.subtract(x, mean[:, None], out=work)
        yield mean * spacing, (work * weights).dot(work.T) * spacing**2, log_evidence
        if weights.dot(weights) > 2 / PARTICLES:
            edges[1:] = weights.cumsum() * PARTICLES + rng.random()
            edges[-1] = PARTICLES
            x = x.take(indices.repeat(edges[1:] - edges[:-1]), axis=1)
            weights.fill(1 / PARTICLES)


def by_run(pf, readings, velocities):
    track = pf.run(readings, controls=velocities)
    yield from zip(track.means, track.covariances, track.log_fits, strict=True)


def by_steps(pf, flight):
    for velocity, _, reading in flight:
        estimate = pf.step(reading, control=velocity)
        yield estimate.mean, estimate.covariance, estimate.log_evidence


def main():
    heights = example.hills()
    model, coefficients = example.terrain_model(heights), cell_coefficients(heights)
    seconds, errors = defaultdict(list), defaultdict(list)
    for seed in range(FLIGHTS):
        flight = list(example.flight(model, seed))
        pf = ParticleFilter(model, PARTICLES, seed=seed)
        start, (velocities, _, readings) = pf.snapshot(), map(np.array, zip(*flight, strict=True))
        pf.run(readings[:1], controls=velocities[:1])  # loads the kernels
        runs = {
            "step": by_steps(pf, flight),
            "run": by_run(pf, readings, velocities),
            "numpy": numpy_filter(coefficients, len(heights), seed, flight),
        }
        for name, run in runs.items():
            pf.restore(start)
            started = time.thread_time()
            means = [mean for mean, _, _ in run]
            seconds[name].append((time.thread_time() - started) / len(flight))
            misses = np.subtract(means, [position for _, position, _ in flight])[SETTLED:]
            errors[name].append(np.sqrt(2 * np.mean(misses**2)))
    print(pf.method())
    for name in seconds:
        print(
            f"{name:10} {1e6 * np.median(seconds[name]):6.1f} µs a step; RMSE of a flight: "
            f"median {np.median(errors[name]):.2f} m, mean {np.mean(errors[name]):.2f} m"
        )
    for name in ("step", "run"):
        print(f"numpy over {name}: {np.median(np.divide(seconds['numpy'], seconds[name])):.2f}")


if __name__ == "__main__":
    main()
