import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from hypothesis import HealthCheck, settings

import lookahead
from lookahead.ros.required import require_ros

# Seeded, and without deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "project", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("project")

ROS_MODULE = re.compile(r"(rclpy|lookahead_pf|\w+_(msgs|srvs|interfaces))(\..+)?")


class WithoutRos:
    """Skips whatever fails to import ROS. A plugin, as this file's hooks miss the folders' own conftest."""

    @pytest.hookimpl(hookwrapper=True)
    def pytest_make_collect_report(self, collector):
        report = (yield).get_result()
        self.skip_if_it_lacked_ros(report, getattr(report, "call", None), collector.nodeid)

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, item, call):
        self.skip_if_it_lacked_ros((yield).get_result(), call, item.location[0])

    def pytest_runtest_setup(self, item):
        if "import lookahead.ros" in item.name:  # a statement that the test runs in another process
            pytest.skip("needs ROS 2")

    @staticmethod
    def skip_if_it_lacked_ros(report, call, path):
        error = call.excinfo.value if report.failed and call and call.excinfo else None
        while error and not isinstance(error, ModuleNotFoundError):
            error = error.__cause__
        if error and ROS_MODULE.fullmatch(error.name or ""):
            report.outcome, report.longrepr = "skipped", (path, 1, f"Skipped: needs ROS 2 ({error})")


def pytest_configure(config):
    try:
        require_ros()
    except lookahead.LookaheadError:  # with ROS, a failed import stays a failure
        config.pluginmanager.register(WithoutRos())


@pytest.fixture(scope="session")
def shared():
    """The folder of reference answers and real logs, which is not part of the repository."""
    folder = Path(os.environ.get("LOOKAHEAD_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the reference answers and real logs: set LOOKAHEAD_SHARED to their folder")
    return folder


class LinearGaussian:
    """x' = F x + G v and z = H x + D n, written as a user would, with the Kalman filter's exact answers."""

    def __init__(self, gain, mixing, sensing=((1.0, 0.3), (0.5, -1.0))):
        self.motion = np.array([[0.9, 0.2], [-0.1, 0.8]])
        self.gain, self.mixing, self.sensing = np.array(gain), np.array(mixing), np.array(sensing)
        self.model = lookahead.Model(
            prior={"a": lookahead.Normal(0, 1), "b": lookahead.Normal(0, 1)},
            motion=lookahead.Motion(self.move, noise=[lookahead.Normal(0, 1)] * self.gain.shape[1]),
            sensors={
                "z": lookahead.Sensor(self.sense, noise=[lookahead.Normal(0, 1)] * self.mixing.shape[1])
            },
        )

    def move(self, x, v, step):
        return self.motion @ x + self.gain @ v

    def sense(self, x, n, step):
        return self.sensing @ x + self.mixing @ n

    def predictive(self, mean, covariance=None):
        """The distribution of the next observation."""
        spread = self.gain @ self.gain.T + (
            0 if covariance is None else self.motion @ covariance @ self.motion.T
        )
        innovation = self.sensing @ spread @ self.sensing.T + self.mixing @ self.mixing.T
        return scipy.stats.multivariate_normal(self.sensing @ self.motion @ mean, innovation), spread

    def run(self, steps):
        """Observations, the exact means, the last covariance and the log-evidence."""
        rng, observations, means = np.random.default_rng(0), [], []
        state, mean, covariance, evidence = rng.standard_normal(2), np.zeros(2), np.eye(2), 0.0
        for _ in range(steps):
            state = self.move(state, rng.standard_normal(self.gain.shape[1]), None)
            z = self.sense(state, rng.standard_normal(self.mixing.shape[1]), None)
            expected, spread = self.predictive(mean, covariance)
            kalman_gain = spread @ self.sensing.T @ np.linalg.inv(expected.cov)
            mean = self.motion @ mean + kalman_gain @ (z - expected.mean)
            covariance, evidence = spread - kalman_gain @ self.sensing @ spread, evidence + expected.logpdf(z)
            observations.append(z)
            means.append(mean)
        return observations, np.array(means), covariance, evidence


@pytest.fixture(scope="session")
def linear_gaussian():
    return LinearGaussian


@pytest.fixture(scope="session")
def linear():
    """Two noise directions, both of which reach both components of the observation."""
    return LinearGaussian(gain=[[0.5, 0.0], [0.2, 0.4]], mixing=[[0.4, 0.0], [0.0, 0.5]])


@pytest.fixture(scope="session")
def scalar_model():
    def build(
        sense, sensor_noise, move=lambda x, v, step: [0.8 * x[0] + v[0]], motion_noise=None, prior=None
    ):
        return lookahead.Model(
            prior={"x": prior or lookahead.Normal(0, 1)},
            motion=lookahead.Motion(move, noise=[motion_noise or lookahead.Normal(0, 1)]),
            sensors={"z": lookahead.Sensor(sense, noise=sensor_noise)},
        )

    return build
