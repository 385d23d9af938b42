"""A user's random walks, seen through counts, through a stated normal likelihood, and through dropouts."""

import numpy as np
from scipy.special import gammaln

from lookahead import Likelihood, Model, Motion, Normal, Sensor, Uniform


def walk(sensor):
    return Model(
        {"level": Normal(0, 1)}, Motion(lambda x, v, step: [x[0] + v[0]], [Normal(0, 0.2)]), {"z": sensor}
    )


def counts():
    return walk(Likelihood(lambda x, z, step: z[0] * (2 + x[0]) - np.exp(2 + x[0]) - gammaln(z[0] + 1), 1))


def pair():
    return walk(Likelihood(lambda x, z, step: -0.5 * ((z[0] - x[0]) ** 2 + (z[1] - x[0]) ** 2) / 0.3**2, 2))


def dropouts():
    noise = [Uniform(0, 1), Normal(0, 0.3)]
    return walk(Sensor(lambda x, n, step: [np.where(n[0] < 0.1, -99.0, x[0] + n[1])], noise))
