"""Scalar sensors drawn at random, and a check of a likelihood against the model's own simulation."""

import numpy as np
import scipy.stats as st

from lookahead import Discrete, Laplace, Model, Motion, Normal, Sensor, Uniform

DRAWS = 200_000


def walk(function, noise, angles=()):
    motion = Motion(lambda x, v, step: x + v, [Normal()])
    return Model({"x": Normal()}, motion, {"z": Sensor(function, noise, angles=angles)})


def random_model(seed):
    """A noisy reading of the state, put through one to three further steps. Also the steps' names."""
    rng, noises = np.random.default_rng(seed), []

    def source(noise=None):
        scale = 10 ** rng.uniform(-1, 0.3)
        usual = [Normal(0, scale), Laplace(0, scale), Uniform(-scale, scale), st.logistic(0, scale)]
        noises.append(noise or usual[rng.integers(4)])
        return len(noises) - 1

    def stage(name):
        a, b, p = rng.uniform(-1.5, 0), rng.uniform(0.3, 1.5), rng.uniform(0.1, 0.5)
        i, u, d = source(), source(Uniform(0, 1)), source(Discrete([-1, 0, 2], [1, 3, 1]))
        return {
            "noise": lambda y, x, n: y + n[i],
            "gain": lambda y, x, n: y * (1 + 0.3 * n[i]),
            "scale": lambda y, x, n: a * y + b,
            "square": lambda y, x, n: y * y,
            "abs": lambda y, x, n: abs(y),
            "clip": lambda y, x, n: np.clip(y, a, b),
            "floor": lambda y, x, n: b * np.floor(y / b),
            "round": lambda y, x, n: np.round(y),
            "clutter": lambda y, x, n: np.where(n[u] < p, 3 * n[i], y),
            "dropout": lambda y, x, n: np.where(n[u] < p + 0.1 * np.tanh(x), -1.0, y),
            "outlier": lambda y, x, n: y + np.where(n[u] < p, 3.0, 0.5) * n[i],
            "threshold": lambda y, x, n: np.where(y > a, y, 0.0),
            "detected": lambda y, x, n: np.where(x + n[i] > a, y, b),
            "jump": lambda y, x, n: y + n[d],
        }[name]

    kinds = "noise gain scale square abs clip floor round clutter dropout outlier threshold detected jump"
    names = ["noise", *rng.choice(kinds.split(), rng.integers(1, 4)).tolist()]
    stages = [stage(name) for name in names]

    def sense(x, n, step):
        y = x[0]
        for each in stages:
            y = each(y, x[0], n)
        return [y]

    return walk(sense, noises), names


def mismatch(model, x, likelihood, bins=8, nodes=150):
    """The worst miss of an atom's or a bin's mass, in units of 2% plus four standard errors."""
    readings = model.observe(np.full((DRAWS, 1), x), np.random.default_rng(0))[:, 0]
    values, counts = np.unique(readings, return_counts=True)
    is_atom = counts > 3
    found, seen = [*likelihood(values[is_atom][:40])], [*counts[is_atom][:40] / DRAWS]
    rest = values[counts == 1]
    if len(rest) > DRAWS / 100:
        # The nodes are denser where the readings are, so that a peak is resolved.
        edges = np.quantile(rest, np.linspace(0.01, 0.99, bins * nodes + 1))
        parts = np.linspace(edges[:-1], edges[1:], 9)[1::2].T
        masses = likelihood(parts.ravel()).reshape(parts.shape).mean(axis=1) * np.diff(edges)
        # Across a gap in the support, the nodes say nothing of the mass at its edges.
        is_even = np.diff(edges) < 20 * np.median(np.diff(edges).reshape(bins, -1), axis=1).repeat(nodes)
        found += [*(masses * is_even).reshape(bins, -1).sum(axis=1)]
        seen += [*(np.histogram(rest, edges)[0] * is_even).reshape(bins, -1).sum(axis=1) / DRAWS]
    found, seen = np.array(found), np.array(seen)
    return np.max(np.abs(found - seen) / (0.02 * seen + 4 * np.sqrt(np.maximum(seen, found) / DRAWS)))
