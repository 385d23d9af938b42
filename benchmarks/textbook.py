"""The defaults on textbook models, beside filterpy's EKF and UKF and a bootstrap filter.

    python benchmarks/textbook.py [--tracks 40] [WORD ...]

Prints the RMSE against the truth, and the microseconds a step. Then the same for a long linear Gaussian run.
"""

import argparse
import warnings
from time import process_time

import numpy as np
from filterpy import kalman
from textbook_models import PROBLEMS

from lookahead import ParticleFilter
from lookahead.angles import wrap


def simulated(problem, model, seed):
    rng, states, readings = np.random.default_rng([seed, 1]), [], []
    x = model.sample_prior(1, rng)
    for k in range(1, problem.steps + 1):
        x = model.move(x, rng, k=k)
        states.append(x[0])
        readings.append(model.observe(x, rng, k=k)[0])
    return np.array(states), np.array(readings)


class Textbook:
    """A problem as a Kalman filter's user has it. The slopes are central differences, in one numpy call."""

    def __init__(self, problem):
        changes = dict(problem.kalman)
        self.read = changes.pop("read", lambda z: z)
        self.problem = problem = problem._replace(**changes)
        (self.mean, self.start), (self.push, self.pushes), (self.noise, self.noises) = (
            np.transpose(
                [
                    (each.mean(), each.var()) if callable(each.mean) else (each.mean, each.variance)
                    for each in own
                ]
            )
            for own in (problem.prior, problem.pushes, problem.noises)
        )
        self.Q = self.spread(problem.move, self.mean, self.push, self.pushes)
        self.R = self.spread(problem.sense, self.mean, self.noise, self.noises)

    @staticmethod
    def slopes(function, point):
        nudges = 1e-6 * np.diag(1 + np.abs(point))
        values = np.array(np.broadcast_arrays(*function(point[:, None] + np.c_[nudges, -nudges])))
        return (values[:, : len(point)] - values[:, len(point) :]) / (2 * nudges.diagonal())

    def spread(self, function, x, centre, variances):
        """The noise is additive in all of these problems."""
        slopes = self.slopes(lambda noise: function(x, noise, 1), centre)
        return slopes * variances @ slopes.T

    def move(self, x, k):
        return np.array(self.problem.move(x, self.push, k))

    def sense(self, x, k):
        return np.array(self.problem.sense(x, self.noise, k))

    def miss(self, first, second):
        difference = first - second
        for index in self.problem.angles:
            difference[index] = wrap(float(difference[index]))
        return difference

    def extended(self, readings):
        own, means = kalman.ExtendedKalmanFilter(len(self.mean), len(self.R)), []
        own.x, own.P, own.Q, own.R = self.mean.copy(), np.diag(self.start), self.Q, self.R
        for k, z in enumerate(self.read(readings), 1):
            own.F, moved = self.slopes(lambda x, k=k: self.move(x, k), own.x), self.move(own.x, k)
            own.predict()
            own.x = moved
            slopes = self.slopes(lambda x, k=k: self.sense(x, k), own.x)
            own.update(z, lambda _, slopes=slopes: slopes, self.sense, hx_args=k, residual=self.miss)
            means.append(own.x)
        return np.array(means)

    def unscented(self, readings):
        size, means = len(self.mean), []
        points = kalman.MerweScaledSigmaPoints(size, alpha=1.0, beta=0.0, kappa=max(3 - size, 0))
        own = kalman.UnscentedKalmanFilter(
            size, len(self.R), 1, self.sense, lambda x, _, k: self.move(x, k), points
        )
        own.x, own.P, own.Q, own.R, own.residual_z = (
            self.mean.copy(),
            np.diag(self.start),
            self.Q,
            self.R,
            self.miss,
        )
        if self.problem.angles:
            own.z_mean = lambda values, weights: (
                values[0] + weights @ [self.miss(each, values[0]) for each in values]
            )
        for k, z in enumerate(self.read(readings), 1):
            own.predict(k=k)
            own.sigmas_f = points.sigma_points(own.x, own.P)  # or the reading would not see the process noise
            own.update(z, k=k)
            means.append(own.x)
        return np.array(means)


def ours(model, **options):
    def run(readings, seed):
        return ParticleFilter(model, seed=seed, **options).run(readings).means

    return run


def row(name, problem, count):
    model, textbook = problem.model(), Textbook(problem)
    tracks = [simulated(problem, model, seed) for seed in range(count)]
    contenders = [
        ours(model),
        lambda readings, _: textbook.extended(readings),
        lambda readings, _: textbook.unscented(readings),
        ours(model, backend=None),
    ]
    errors, cells = [], []
    for run in contenders:
        run(tracks[0][1][:2], 0)
        started = process_time()
        misses = [
            run(z, seed)[:, problem.scored] - x[:, problem.scored] for seed, (x, z) in enumerate(tracks)
        ]
        errors.append(np.sqrt(np.mean(np.square(misses))))
        cells.append(f"{errors[-1]:.3g}, {1e6 * (process_time() - started) / count / problem.steps:.0f}")
    method = ParticleFilter(model).method().filter
    return f"| {name} | {method} | {' | '.join(cells)} | {errors[0] / np.nanmin(errors[1:]):.2f} |"


def linear(steps=10_000):
    problem = PROBLEMS["linear, vague prior"]._replace(steps=steps)
    model, textbook = problem.model(), Textbook(problem)
    _, readings = simulated(problem, model, 0)

    def theirs(smooth):
        own = kalman.KalmanFilter(4, 2)
        own.x, own.P, own.Q, own.R = np.zeros(4), np.diag(textbook.start), textbook.Q, textbook.R
        own.F, own.H = np.eye(4) + np.eye(4, k=2), np.eye(2, 4)
        found = own.batch_filter(readings)[:2]
        return own.rts_smoother(*found)[:2] if smooth else found

    def our(smooth):
        track = ParticleFilter(model).run(readings, smooth=smooth)
        return track.means, track.covariances

    for smooth in (False, True):
        seconds, found = [], []
        for run in (our, our, theirs):
            started = process_time()
            found.append(run(smooth))
            seconds.append(1e6 * (process_time() - started) / steps)
        gap = max(np.abs(a - b).max() for a, b in zip(*found[1:], strict=True))
        print(
            f"linear, smooth={smooth}: {seconds[1]:.1f} us a step, filterpy {seconds[2]:.1f}; "
            f"they differ by {gap:.1g}"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", help="run only the problems whose name has one")
    parser.add_argument("--tracks", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the bootstrap filter says when it collapses
    print(
        "| model | `auto` runs | defaults | EKF | UKF | bootstrap | ours over the best |\n" + "|---" * 7 + "|"
    )
    for name, problem in PROBLEMS.items():
        if not arguments.words or any(word in name for word in arguments.words):
            print(row(name, problem, arguments.tracks), flush=True)
    if not arguments.words or "linear" in arguments.words:
        linear()


if __name__ == "__main__":
    main()
