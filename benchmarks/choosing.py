"""The figures of docs/choosing.md: error and time a step for each filter, on problems of several kinds.

    python benchmarks/choosing.py [--tracks FOLDER]

A track is a CSV named TRANSITION_SCALE_OBSERVATION_SCALE with the columns z, posterior_mean and log_evidence.
"""

import argparse
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from lookahead import Model, Normal, ParticleFilter, Sensor
from lookahead.backends import MonteCarlo, Pointwise, Quadrature, UxHw, VarSum
from lookahead.experiments.paper.system import FILTER_SETTING, Setting, density, drift, reading, simulate
from lookahead.experiments.paper.truth import exact_filter
from lookahead.filter.particle_filter import quieted
from lookahead.models.gss import gss
from lookahead.models.tag import ANCHORS, tag

BOOTSTRAP, GUIDED, GAUSSIANS = (None, "transition"), (Quadrature(), "optimal"), ("auto", "kalman")


def run(model, method, particles, seed, steps, **options):
    """The estimates, and the median seconds a step. `steps` holds the arguments of each."""
    pf = quieted(ParticleFilter(model, particles, *method, seed, **options))
    pf.compile()
    estimates, stamps = [], [time.perf_counter()]
    for arguments in steps:
        estimates.append(pf.step(*arguments))
        stamps.append(time.perf_counter())
    return estimates, np.median(np.diff(stamps))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def table(title, model, trials, rows):
    """A trial is the steps' arguments, and the values (steps, d) that the first components should have."""
    print(f"\n{title}\n\n| backend | proposal | particles | error | worst | ESS | µs a step |\n{'|---' * 7}|")
    for method, particles, options in rows:
        errors, shares, seconds = [], [], []
        for seed, (steps, truth) in enumerate(trials):
            estimates, median = run(model, method, particles, seed, steps, **options)
            errors.append(np.linalg.norm([each.mean[: truth.shape[1]] for each in estimates] - truth, axis=1))
            shares += [each.ess * (not each.was_reset) for each in estimates]
            seconds.append(median)
        backend = getattr(method[0], "name", "none")
        backend += "".join(f", `{name}={value}`" for name, value in options.items())
        figures = f"{rms(errors):.3g} | {np.max(errors):.3g} | {np.mean(shares):.2f}"
        print(f"| {backend} | {method[1]} | {particles} | {figures} | {np.median(seconds) * 1e6:.0f} |")


def ladder(method, *counts, **options):
    return [(method, count, options) for count in counts]


def grid_means(setting, observations):
    """The posterior means of a point-mass filter, for a sensor that is coarser than its grid."""
    grid, means = np.linspace(-32, 32, 1281), []
    belief = density("gaussian", 5**0.5, grid)
    for k, z in enumerate(observations, start=1):
        held = belief > 1e-30 * belief.max()
        moves = density(
            setting.transition_noise, setting.transition_scale, grid[:, None] - drift(grid[held], k)
        )
        belief = (
            moves
            @ belief[held]
            * density(setting.observation_noise, setting.observation_scale, z - reading(grid))
        )
        belief /= belief.sum()
        means.append(grid @ belief)
    return np.array(means)


def gss_table(title, setting, exact_means, rows):
    trials = []
    for seed in range(20):
        _, observations = simulate(setting, 200, np.random.default_rng(seed))
        trials.append(([([z],) for z in observations.tolist()], exact_means(observations)[:, None]))
    table(title, gss(**asdict(setting)), trials, rows)


def tag_table(title, model, seeds, rows):
    trials, in_turn = [], "range" in model.sensors
    for seed in range(seeds):
        rng = np.random.default_rng([seed, 1])
        state, steps, truth = model.sample_prior(1, rng), [], []
        for k in range(50):
            state, context = model.move(state, rng), ANCHORS[k % 3] if in_turn else ()
            steps.append((model.observe(state, rng, context=context)[0].tolist(), None, 1.0, (), context))
            truth.append(state[0, :2])
        trials.append((steps, np.array(truth)))
    table(title, model, trials, rows)


def one_range_a_step():
    def sense(x, n, step):
        return [np.linalg.norm(x[:2] - step.context) + n[0]]

    return Model(tag().prior, tag().motion, {"range": Sensor(sense, [Normal(0, 0.05)], context=2)})


def convergence(folder):
    counts = (32, 100, 316, 1000)
    print(f"\n| track | distance at {counts} | slope | ESS at 100 | resets | log-evidence |\n{'|---' * 6}|")
    for path in sorted(folder.glob("*.csv")):
        motion, motion_scale, sensor, sensor_scale = path.stem.split("_")
        model = gss(motion, float(motion_scale), sensor, float(sensor_scale))
        rows = np.genfromtxt(path, delimiter=",", names=True)
        steps, distances, resets = [([z],) for z in rows["z"].tolist()], [], 0
        for count in counts:
            runs = [run(model, GUIDED, count, seed, steps)[0] for seed in range(20)]
            distances.append(rms([[each.mean[0] for each in one] - rows["posterior_mean"] for one in runs]))
            resets += sum(each.was_reset for one in runs for each in one)
            if count == 100:
                ess = np.mean([each.ess for one in runs for each in one])
        evidence = np.mean(
            [run(model, GUIDED, 10_000, seed, steps)[0][-1].log_evidence for seed in range(20)]
        )
        slope = np.polyfit(np.log(counts), np.log(distances), 1)[0]
        figures = f"{slope:.2f} | {ess:.3f} | {resets} | {evidence - rows['log_evidence'][-1]:+.2f}"
        print(f"| {path.stem} | {' / '.join(f'{each:.3g}' for each in distances)} | {figures} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tracks", type=Path, help="only measure convergence, on the tracks in this folder")
    if folder := parser.parse_args().tracks:
        return convergence(folder)
    backends = (Pointwise(), VarSum(), MonteCarlo(20), UxHw(8), Quadrature())
    gss_table(
        "A sharp sensor",
        FILTER_SETTING,
        lambda observations: exact_filter(observations).mean,
        ladder(BOOTSTRAP, 1000, 100_000)
        + [((backend, "transition"), 1000, {}) for backend in backends]
        + ladder((None, "optimal"), 100)
        + ladder((UxHw(8), "optimal"), 100)
        + ladder((UxHw(8), "optimal"), 100, uniform_share=0.01)
        + ladder(GUIDED, 16, 100, 1000)
        + ladder(GAUSSIANS, 1000),
    )
    setting = Setting("gaussian", 0.5, "gaussian", 1)
    coarse = ladder(BOOTSTRAP, 100, 1000, 10_000) + ladder(GUIDED, 100, 1000)
    gss_table("A coarse sensor", setting, partial(grid_means, setting), coarse)
    rows = ladder(BOOTSTRAP, 1000, 20_000) + ladder(GUIDED, 50, 1000) + ladder(GAUSSIANS, 1000)
    tag_table("Three ranges, 5 cm", tag(), 200, rows)
    tag_table("One range, 5 cm", one_range_a_step(), 200, rows)


if __name__ == "__main__":
    main()
