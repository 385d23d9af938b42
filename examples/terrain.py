"""An aircraft with no GPS finds itself on a height map, from its velocity and the height of the ground below.

Run it with `python examples/terrain.py`.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from lookahead import Grid, Model, Motion, Normal, ParticleFilter, Sensor

SPACING = 10.0  # m between the map's points
START, START_STD = (2000.0, 5000.0), 100.0  # m
DRIFT_STD, HEIGHT_STD = 3.0, 2.0  # m in a step of 1 s; m


def hills():
    """Heights (1000, 1000) in metres, with x along the first axis. A real map would be read from a file."""
    rough = gaussian_filter(np.random.default_rng(0).normal(size=(1000, 1000)), 15)
    return 500 + 40 * rough / rough.std()


def terrain_model(heights):
    ground = Grid(heights, origin=(0, 0), spacing=SPACING)

    def fly(x, v, step):
        return x + step.control * step.dt + v

    def altimeter(x, n, step):
        return [ground(x[0], x[1]) + n[0]]

    return Model(
        prior={"x": Normal(START[0], START_STD), "y": Normal(START[1], START_STD)},
        motion=Motion(fly, [Normal(0, DRIFT_STD)] * 2, controls=2),
        sensors={"height": Sensor(altimeter, [Normal(0, HEIGHT_STD)])},
    )


def flight(model, seed, steps=200):
    """Each step's velocity, true position and reading, on a weaving course."""
    rng = np.random.default_rng(seed)
    position = model.sample_prior(1, rng)
    for k in range(steps):
        velocity = (30.0, 20.0 * float(np.cos(k / 20)))
        position = model.move(position, rng, control=velocity)
        yield velocity, position[0], model.observe(position, rng, control=velocity)[0]


def main():
    model = terrain_model(hills())
    pf = ParticleFilter(model, seed=1)
    for velocity, position, reading in flight(model, seed=1):
        estimate = pf.step(reading, control=velocity)
        if pf.k % 40 == 0:
            print(f"after {pf.k} s the error is {np.linalg.norm(estimate.mean - position):.1f} m")


if __name__ == "__main__":
    main()
