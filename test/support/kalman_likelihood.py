"""x' = keep * x + drift + motion * v and z = x + sensor * n, with its exact maximum likelihood."""

import math

import numpy as np
from scipy.optimize import approx_fprime, minimize


def simulate(seed, motion=0.5, sensor=1.0, keep=0.9, drift=0.0, steps=300):
    rng = np.random.default_rng(seed)
    state, series = rng.normal(), []
    for _ in range(steps):
        state = keep * state + drift + motion * rng.normal()
        series.append(state + sensor * rng.normal())
    return series


def log_fits(series, motion=0.5, sensor=1.0, keep=0.9, drift=0.0):
    motion, sensor, keep, drift = map(float, (motion, sensor, keep, drift))
    mean, variance, fits = 0.0, 1.0, []
    for z in series:
        mean, variance = keep * mean + drift, keep**2 * variance + motion**2
        spread = variance + sensor**2
        fits.append(-((z - mean) ** 2 / spread + math.log(math.tau * spread)) / 2)
        mean, variance = mean + variance / spread * (z - mean), variance * sensor**2 / spread
    return fits


def log_likelihood(*arguments, **named):
    return sum(log_fits(*arguments, **named))


def exact_fit(series, **start):
    """The values of the arguments that are named, and their errors from the observed information."""

    def cost(values):
        return -log_likelihood(series, **dict(zip(start, values, strict=True)))

    best = minimize(cost, list(start.values()), method="Nelder-Mead", tol=1e-7).x
    hessian = np.atleast_2d(approx_fprime(best, lambda at: approx_fprime(at, cost, 1e-4), 1e-4))
    errors = np.sqrt(np.linalg.inv(hessian).diagonal())
    return dict(zip(start, best, strict=True)), dict(zip(start, errors, strict=True))
