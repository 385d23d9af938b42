import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidar_log import lidar_robot
from lookahead.ros.simulation.building import Building


def cells_at(grid, places):
    columns, rows = np.floor((places - grid.origin[:2]) / grid.resolution).astype(int).T
    return grid.cells[rows, columns]


def share_on_walls(robot, start, sweep, believed_sweep):
    ranges = robot.scan(start, sweep) + 1e-9
    x, y, yaw = robot.pose_at(start + believed_sweep * np.arange(len(ranges)) / len(ranges)).T
    seen = np.isfinite(ranges)
    ends = x + 1j * y + np.exp(1j * yaw) * (0.2 + np.where(seen, ranges, 0) * np.exp(1j * robot.bearings))
    return np.mean(cells_at(robot.building.map(), np.column_stack([ends.real, ends.imag])[seen]) == 100)


def test_a_ray_stops_at_the_nearest_box_ahead():
    building = Building(np.array([[2.0, -1, 3, 5], [4, -1, 5, 1]]), np.zeros((1, 2)))
    ranges = building.ranges(np.zeros((4, 2)), np.radians([0, 60, 90, 180]))
    assert ranges == pytest.approx([2, 4, math.inf, math.inf])


@settings(max_examples=10)
@given(st.integers(0, 2**31 - 1))
def test_in_any_building_the_tour_starts_at_the_origin_and_stays_in_free_space(seed):
    robot = lidar_robot(random_seed=seed)
    poses = robot.pose_at(np.arange(0, 400, 0.1))
    assert poses[0] == pytest.approx([0, 0, 0])
    assert not cells_at(robot.building.map(), poses[:, :2]).any()
    assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).max() < 0.0801


def test_each_beam_ends_on_a_wall_from_where_the_laser_was_at_its_own_time():
    robot = lidar_robot(people=0, true_range_noise=0)
    times = np.arange(0, 20, 0.1)
    turning = times[np.abs(np.diff(np.unwrap(robot.pose_at(times)[:, 2]))).argmax()]
    assert share_on_walls(robot, turning, 0.1, 0.1) == 1
    assert share_on_walls(robot, turning, 0.1, 0.0) < 0.7


def test_people_hide_some_walls_and_some_beams_have_no_return():
    robot = lidar_robot(people=40, true_range_noise=0)
    assert 0.3 < share_on_walls(robot, 1.0, 0.1, 0.1) < 0.98
    ranges = robot.scan(1.0, 0.1)
    assert np.isinf(ranges).any() and ranges[np.isfinite(ranges)].max() <= 12 and ranges.min() > 0.4


def test_the_odometry_drifts_from_the_truth():
    robot = lidar_robot()
    for _ in range(1200):
        robot.drive(0.05)
    assert 0.5 < math.dist(robot.odometry[:2], robot.pose_at(60.0)[:2]) < 10
