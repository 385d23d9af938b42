"""Drives through a world of boxes, whose ranges are exact, as events for an estimator."""

import math
from dataclasses import replace

import numpy as np

from lidar_log import write_map
from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.models.events import Event
from lookahead.ros.simulation.building import Building
from lookahead.ros.simulation.lidar_robot import LidarRobot

PERIOD = 0.2
FULL_TURN = np.linspace(-math.pi, math.pi, 240, endpoint=False)


def office(seed=1, seconds=30.0, start=0.0):
    """A building, and the true poses of a tour."""
    robot = LidarRobot(OTHER_NODES["lidar"].resolve({"random_seed": seed}))
    return robot.building, robot.pose_at(start + np.arange(0, seconds, PERIOD))


def walls(*boxes):
    return Building(np.array(boxes, dtype=float), np.zeros((1, 2)))


def room(left, bottom, right, top):
    return [
        (left - 0.2, bottom - 0.2, right + 0.2, bottom),
        (left - 0.2, top, right + 0.2, top + 0.2),
        (left - 0.2, bottom, left, top),
        (right, bottom, right + 0.2, top),
    ]


def mounting(x=0.0, y=0.0, yaw=0.0, is_upside_down=False):
    cos, sin, flip = math.cos(yaw), math.sin(yaw), -1.0 if is_upside_down else 1.0
    return np.array([[cos, -sin * flip, 0, x], [sin, cos * flip, 0, y], [0, 0, flip, 0.3], [0, 0, 0, 1]])


def ranges_from(world, poses, angles, mount, rng):
    """`poses` is one, or one for each beam."""
    x, y, yaw = np.broadcast_to(poses, (len(angles), 3)).T
    laser = x + 1j * y + np.exp(1j * yaw) * complex(*mount[:2, 3])
    along = mount[:2, :2] @ [np.cos(angles), np.sin(angles)]
    exact = world.ranges(np.c_[laser.real, laser.imag], yaw + np.arctan2(along[1], along[0]))
    return exact + rng.normal(0, 0.02, len(angles))


def scan_event(time, ranges, angles=FULL_TURN, mount=None, name="scan", beam_seconds=0.0):
    sweep = angles[0], angles[1] - angles[0], beam_seconds, 0.1, 12.0
    return Event(time, ranges, name, context=sweep, mount=mounting() if mount is None else mount)


def scans(world, poses, angles=FULL_TURN, mount=None, name="scan"):
    rng, mount = np.random.default_rng(0), mounting() if mount is None else mount
    return [
        scan_event(index * PERIOD, ranges_from(world, pose, angles, mount, rng), angles, mount, name)
        for index, pose in enumerate(poses)
    ]


def odometry(poses, skipped=()):
    """It reads 3% long and drifts. It does not notice the ways that end at the indices in `skipped`."""
    rng, place, yaw, events = np.random.default_rng(1), 0j, 0.0, [Event(0.0, (0.0, 0.0, 0.0), "odometry")]
    for index in range(1, len(poses)):
        (x, y, turn), before = poses[index] - poses[index - 1], poses[index - 1, 2]
        if index not in skipped:
            place += 1.03 * complex(x, y) * np.exp(1j * (yaw - before))
            yaw += math.remainder(turn, math.tau) + rng.normal(0.01, 0.02) * math.hypot(x, y)
        events.append(Event(index * PERIOD, (place.real, place.imag, yaw), "odometry"))
    return events


def localiser(folder, grid, start=None, **settings):
    write_map(grid, folder / "map.yaml")
    known = {} if start is None else {"initial_pose": list(map(float, start))}
    changes = {"map": str(folder / "map.yaml"), "random_seed": 0, **known, **settings}
    return Estimator(load_settings("lidar", changes))


class Result:
    """A row for each stamp of a scan."""

    def __init__(self, estimator, poses, *streams):
        steps, self.has_transform = {}, []
        for event in sorted((each for stream in streams for each in stream), key=lambda each: each.time):
            for step in estimator.feed(replace(event)):
                steps[round(step.time / PERIOD)] = step
            if event.input == "scan":
                pose = estimator.pose(event.time)
                self.has_transform.append(bool(pose and pose.map_to_odom))
        rows = sorted(steps)
        self.errors = np.array([steps[row].estimate.mode[:2] for row in rows]) - poses[rows, :2]
        self.covariances = np.array([steps[row].estimate.covariance[:2, :2] for row in rows])
        self.lost = np.array([steps[row].lost for row in rows])
        self.distances = np.hypot(*self.errors.T)
        self.rmse = math.sqrt(np.mean(self.distances**2))
