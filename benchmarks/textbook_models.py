"""Textbook filtering problems. Each is written once, and serves as our model and as a Kalman filter's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from lookahead import Mixture, Model, Motion, Normal, Sensor, Uniform


class Problem(NamedTuple):
    """`move(x, v, k)` and `sense(x, n, k)` take lists. A Kalman filter knows each noise by its moments."""

    prior: list
    move: Callable
    pushes: list
    sense: Callable
    noises: list
    scored: tuple = (0, 1)
    angles: tuple = ()  # among the readings
    steps: int = 60
    kalman: dict = {}  # noqa: RUF012 - what a Kalman filter's user would write instead, where it must differ

    def model(self):
        sensor = Sensor(lambda x, n, step: self.sense(x, n, step.k), self.noises, angles=self.angles)
        motion = Motion(lambda x, v, step: self.move(x, v, step.k), self.pushes)
        return Model({f"x{index}": each for index, each in enumerate(self.prior)}, motion, {"z": sensor})


def normals(*spreads, means=None):
    return [Normal(mean, spread) for mean, spread in zip(means or [0] * len(spreads), spreads, strict=True)]


def cruise(x, v, k):
    return [x[0] + x[2] + v[0] / 2, x[1] + x[3] + v[1] / 2, x[2] + v[0], x[3] + v[1]]


def position(x, n, k):
    return [x[0] + n[0], x[1] + n[1]]


def radar(x, n, k):
    return [np.hypot(x[0], x[1]) + n[0], np.arctan2(x[1], x[0]) + n[1]]


def bearing_from_a_ship(x, n, k):
    return [np.arctan2(x[1] - 300 * np.sin(k / 10), x[0] - 20 * k) + n[0]]


def one_range(x, n, k):
    return [np.hypot(x[0] - 200 * np.cos(2 * np.pi * k / 3), x[1] - 200 * np.sin(2 * np.pi * k / 3)) + n[0]]


def turn(x, v, k):
    rate = x[4]
    along, across = 1 - rate**2 / 6 + rate**4 / 120, rate / 2 - rate**3 / 24  # sin w / w, (1 - cos w) / w
    cos, sin = np.cos(rate), np.sin(rate)
    return [
        x[0] + along * x[2] - across * x[3] + v[0] / 2,
        x[1] + across * x[2] + along * x[3] + v[1] / 2,
        cos * x[2] - sin * x[3] + v[0],
        sin * x[2] + cos * x[3] + v[1],
        rate + v[2],
    ]


def re_enter(x, v, k):
    """Julier and Uhlmann (2004), in km, over 1 s."""
    east, north, vx, vy, shape = x
    for _ in range(2):
        radius = np.hypot(east, north)
        drag = -0.59783 * np.exp(shape + (6374 - radius) / 13.406) * np.hypot(vx, vy)
        gravity = -3.986e5 / radius**3
        east, north = east + vx / 2, north + vy / 2
        vx, vy = vx + (drag * vx + gravity * east) / 2, vy + (drag * vy + gravity * north) / 2
    return [east, north, vx + v[0], vy + v[1], shape + v[2]]


def lorenz(x, v, k):
    a, b, c = x
    for _ in range(8):
        a, b, c = a + 0.1 * (b - a), b + 0.01 * (a * (28 - c) - b), c + 0.01 * (a * b - 8 / 3 * c)
    return [a + v[0], b + v[1], c + v[2]]


def swing(x, v, k):
    speed = x[1] - 0.49 * np.sin(x[0]) + v[0]
    return [x[0] + 0.05 * speed, speed]


def grow(x, v, k):
    return [x[0] / 2 + 25 * x[0] / (1 + x[0] ** 2) + 8 * np.cos(1.2 * k) + v[0]]


def switch(x, v, k):
    """A target that cruises or manoeuvres, as a Markov chain has it."""
    regime = np.where(v[2] < np.where(x[4] > 0.5, 0.8, 0.05), 1.0, 0.0)
    push = 0.05 + 3 * regime
    return [*cruise(x, [push * v[0], push * v[1]], k), regime]


OUTLIERS = Mixture([Normal(0, 1), Normal(0, 30)], [0.9, 0.1])
PROBLEMS = {
    "linear, vague prior": Problem(
        normals(1e3, 1e3, 30, 30), cruise, normals(0.5, 0.5), position, normals(0.5, 0.5)
    ),
    "range and bearing": Problem(
        normals(300, 300, 5, 5, means=[1500, 500, 0, 0]),
        cruise,
        normals(0.3, 0.3),
        radar,
        normals(1, 0.05),
        angles=(1,),
    ),
    "bearings only": Problem(
        normals(500, 500, 3, 3, means=[1000, 2000, 0, 0]),
        cruise,
        normals(0.05, 0.05),
        bearing_from_a_ship,
        normals(0.01),
        angles=(0,),
    ),
    "one range a step": Problem(
        normals(60, 60, 0.5, 0.5), cruise, normals(0.5, 0.5), one_range, normals(0.05)
    ),
    "coordinated turn": Problem(
        normals(10, 10, 3, 3, 0.02, means=[1000, 1000, 300, 0, -0.05]),
        turn,
        normals(0.3, 0.3, 0.013),
        radar,
        normals(10, 0.0032),
        angles=(1,),
    ),
    "re-entry": Problem(
        normals(1e-3, 1e-3, 1e-3, 1e-3, 0.5, means=[6500.4, 349.14, -1.8093, -6.7967, 0]),
        re_enter,
        normals(0.005, 0.005, 0.001),
        lambda x, n, k: radar([x[0] - 6374, x[1]], n, k),
        normals(1e-3, 0.017),
        angles=(1,),
    ),
    "Lorenz 63": Problem(
        normals(4, 4, 4, means=[-6, -6, 24]),
        lorenz,
        normals(0.1, 0.1, 0.1),
        lambda x, n, k: [x[0] + n[0]],
        normals(2),
        (0, 1, 2),
    ),
    "pendulum": Problem(
        normals(0.3, 0.3, means=[1.5, 0]),
        swing,
        normals(0.03),
        lambda x, n, k: [np.sin(x[0]) + n[0]],
        normals(0.3),
        (0,),
    ),
    "stochastic volatility": Problem(
        normals(0.8),
        lambda x, v, k: [0.97 * x[0] + v[0]],
        normals(0.2),
        lambda x, n, k: [np.exp(x[0] / 2) * n[0]],
        normals(1),
        (0,),
        # Harvey, Ruiz and Shephard (1994): the logarithm of the squared reading is linear in the state.
        kalman={
            "sense": lambda x, n, k: [x[0] + n[0]],
            "noises": [Normal(-1.27, 2.22)],
            "read": lambda z: np.log(z**2),
        },
    ),
    "switching regimes": Problem(
        [*normals(10, 10, 2, 2), 0],
        switch,
        [*normals(1, 1), Uniform(0, 1)],
        position,
        normals(2, 2),
        kalman={"prior": normals(10, 10, 2, 2), "move": cruise, "pushes": normals(1.37, 1.37)},
    ),
    "outliers": Problem(normals(10, 10, 2, 2), cruise, normals(0.3, 0.3), position, [OUTLIERS] * 2),
    "Student's t noise": Problem(
        normals(10, 10, 2, 2), cruise, [stats.t(3, scale=0.2)] * 2, position, [stats.t(3)] * 2
    ),
    "growth model": Problem(
        normals(2), grow, normals(3), lambda x, n, k: [x[0] ** 2 / 20 + n[0]], normals(1), (0,)
    ),
}
