"""A user's own planar robot: moved by odometry steps, by speeds, or only diffusing."""

import numpy as np

from lookahead import Model, Motion, Normal, Sensor


def model(controls=3):
    def move(x, v, step):
        forward, left, turn = step.control if controls == 3 else (0, 0, 0)
        if controls == 2:
            forward, turn = step.control * step.dt
        cos, sin = np.cos(x[2]), np.sin(x[2])
        return (
            x
            + np.stack([cos * forward - sin * left, sin * forward + cos * left, turn + 0 * cos])
            + v * step.dt**0.5
        )

    sensor = Sensor(lambda x, n, step: x[:2] + n, [Normal(0, 0.1)] * 2)
    prior = {"x": Normal(0, 1), "y": Normal(0, 1), "yaw": Normal(0, 1)}
    noise = [Normal(0, 0.05 if controls else 1)] * 3
    return Model(prior, Motion(move, noise, controls), {"place": sensor}, angles=["yaw"])
