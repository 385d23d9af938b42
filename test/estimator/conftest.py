"""A simulated robot that shares no code with the model that estimates it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from made_events import odometry, ranged

BEACONS = {"a": (0.0, 0.0), "b": (12.0, 0.0), "c": (12.0, 10.0), "d": (0.0, 10.0)}
START = (6.0, 2.0, 0.0)


@dataclass
class Drive:
    """Odometry and one range at each tenth of a second, and the true pose by time."""

    events: list
    truth: dict

    def errors(self, steps):
        return np.array([math.dist(step.estimate.mean[:2], self.truth[step.time][:2]) for step in steps])

    def run(self, estimator, events=None):
        """The last step for each measurement, in time order."""
        steps = {}
        for event in self.events if events is None else events:
            steps |= {(step.time, step.input, step.source): step for step in estimator.feed(event)}
        return [steps[key] for key in sorted(steps)]


def _advanced(pose, distance, turn):
    heading = pose[2] + turn / 2
    return pose[0] + distance * math.cos(heading), pose[1] + distance * math.sin(heading), pose[2] + turn


@pytest.fixture
def drive():
    def simulate(
        seconds=20, seed=0, speed=1.0, scale=1.05, bias=0.005, mount=(0, 0), carried=None, start=START
    ):
        """A circle of 3 m. `carried` is a time, and the pose at which the robot is put down then."""
        rng = np.random.default_rng(seed)
        pose, wheels, events, truth = start, (0.0, 0.0, 0.0), [], {}
        for tick in range(round(seconds * 10)):
            time = round(100 + tick / 10, 1)
            if carried and time == carried[0]:
                pose = carried[1]
            truth[time] = pose
            events.append(odometry(time, wheels[0], wheels[1], math.remainder(wheels[2], math.tau)))
            name = "abcd"[tick % 4]
            antenna = complex(*pose[:2]) + complex(*mount) * np.exp(1j * pose[2])
            events.append(
                ranged(time, name, scale * abs(antenna - complex(*BEACONS[name])) + rng.normal(0, 0.1))
            )
            distance, turn = speed / 10, speed / 30
            slip, wobble = math.sqrt(distance) * rng.normal(0, (0.02, 0.005))
            pose = _advanced(pose, distance, turn)
            wheels = _advanced(wheels, distance + slip, turn + wobble + bias / 10)
        return Drive(events, truth)

    return simulate


@pytest.fixture
def estimator():
    def build(changes=None, on_settled=None):
        return Estimator(load_settings(None, {"particles": 300, **(changes or {})}), on_settled=on_settled)

    return build


@pytest.fixture
def robot(estimator):
    def build(changes=None, on_settled=None):
        settings = {
            "model": "beacons",
            "initial_pose": START,
            **{f"beacons.{n}": BEACONS[n] for n in BEACONS},
        }
        return estimator(settings | (changes or {}), on_settled)

    return build


@pytest.fixture
def fixed_robot(robot):
    """A robot that has pose fixes in place of ranges."""

    def build(changes=None):
        inputs = {
            "inputs.odometry.type": "nav_msgs/Odometry",
            "inputs.fix.type": "geometry_msgs/PoseWithCovarianceStamped",
        }
        return robot({"filter": "bootstrap", **inputs, **(changes or {})})

    return build


@pytest.fixture
def walker(estimator, tmp_path):
    """A point that moves at the commanded velocity and diffuses, seen with noise: Kalman's case."""
    (tmp_path / "walker.py").write_text(
        "import numpy as np\n"
        "from lookahead import Model, Motion, Normal, Sensor\n"
        "def model(controls=0, noise=0.5):\n"
        "    def move(x, v, step):\n"
        "        pushed = [step.control[i] * step.dt if controls else 0 for i in (0, 1)]\n"
        "        return [x[i] + pushed[i] + np.sqrt(step.dt) * v[i] for i in (0, 1)]\n"
        "    def sense(x, n, step):\n"
        "        return [x[0] + n[0], x[1] + n[1]]\n"
        "    motion = Motion(move, [Normal(0, 0.3)] * 2, controls=controls)\n"
        "    sensors = {'place': Sensor(sense, [Normal(0, noise)] * 2)}\n"
        "    return Model({'x': Normal(0, 1), 'y': Normal(0, 1)}, motion, sensors)\n"
    )

    def build(changes=None, on_settled=None):
        settings = {"model": str(tmp_path / "walker.py"), "filter": "bootstrap"}
        return estimator(settings | (changes or {}), on_settled)

    return build
