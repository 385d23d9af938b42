"""Tracking on a map, with lasers and robots of every kind. The truth is that of exact geometry."""

import math
from dataclasses import replace

import numpy as np
import pytest

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.ros.simulation.lidar_node import map_message
from made_scans import (
    FULL_TURN,
    PERIOD,
    Result,
    localiser,
    mounting,
    odometry,
    office,
    ranges_from,
    room,
    scan_event,
    scans,
    walls,
)

BUILDING, TOUR = office()
MAP = BUILDING.map()
CELL = MAP.resolution


def tracked(folder, *streams, **settings):
    return Result(localiser(folder, MAP, TOUR[0], **settings), TOUR, *streams)


def assert_close(result, rmse=CELL):
    assert result.rmse < rmse and result.distances.max() < 4 * rmse and not result.lost.any()


@pytest.mark.parametrize(
    ("angles", "mount"),
    [
        (FULL_TURN, mounting()),
        (FULL_TURN[::-1], mounting(0.3, -0.1, 2.0)),
        (FULL_TURN + math.pi, mounting(-0.2, 0.1, -0.7, is_upside_down=True)),
        (np.linspace(-1.5, 1.5, 1081), mounting(0.25)),
        (np.linspace(-2.0, 2.0, 30), mounting()),
    ],
    ids=["plain", "clockwise and turned", "upside down, from 0", "dense, ahead", "sparse"],
)
def test_any_laser_is_tracked_within_its_error_bars(tmp_path, angles, mount):
    result = tracked(tmp_path, odometry(TOUR), scans(BUILDING, TOUR, angles, mount))
    assert_close(result)
    deviations = np.sqrt(np.diagonal(result.covariances, axis1=1, axis2=2))
    assert np.mean(np.abs(result.errors) < 3 * deviations) > 0.98
    assert np.median(deviations) < 1.5 * CELL


def test_beams_without_a_return_and_a_count_that_changes_do_no_harm(tmp_path):
    rng, events = np.random.default_rng(2), []
    for index, pose in enumerate(TOUR):
        angles = np.linspace(-math.pi, math.pi, rng.integers(200, 400), endpoint=False)
        ranges = ranges_from(BUILDING, pose, angles, mounting(), rng)
        spoilt = rng.random(len(angles)) < (1.0 if index % 20 == 7 else 0.4)
        ranges[spoilt] = rng.choice([np.inf, -np.inf, np.nan, 0.0, -1.0, 12.0, 65.0], spoilt.sum())
        events.append(scan_event(index * PERIOD, ranges, angles))
    assert_close(tracked(tmp_path, odometry(TOUR), events))


def test_a_mirrored_scan_carries_the_robot_off_only_if_it_fits_well_and_only_until_the_next(tmp_path):
    events = [
        replace(event, values=event.values[::-1]) if index % 7 == 6 else event
        for index, event in enumerate(scans(BUILDING, TOUR, FULL_TURN, mounting()))
    ]
    result = tracked(tmp_path, odometry(TOUR), events)
    # Of these 21, three fit a nearly symmetric room so well that they look like a slip.
    [off] = (result.distances > 0.25).nonzero()
    assert len(off) <= 3 and (off % 7 == 6).all() and not result.lost.any()


def test_two_lasers_are_fused_and_one_may_be_covered(tmp_path):
    front, rear = (
        scans(BUILDING, TOUR, np.linspace(-1, 1, 90), mounting(0.3 * math.cos(yaw), 0, yaw), name)
        for name, yaw in (("scan", 0.0), ("rear", math.pi))
    )
    for event in rear[40:100]:
        event.values = np.full(90, 0.2)
    second = {"inputs.rear.topic": "rear", "inputs.rear.type": "sensor_msgs/msg/LaserScan"}
    assert_close(tracked(tmp_path, odometry(TOUR), front, rear, **second))


def test_a_cloud_is_cut_at_a_height(tmp_path):
    clouds = scans(BUILDING, TOUR)
    for event in clouds:
        wall = np.c_[event.values * np.cos(FULL_TURN), event.values * np.sin(FULL_TURN), 0 * FULL_TURN]
        floor, ceiling = wall / 2 - (0, 0, 0.3), wall / 3 + (0, 0, 2.0)
        event.values, event.context = np.vstack([floor, wall, ceiling, np.full((5, 3), np.nan)]), ()
    assert_close(tracked(tmp_path, odometry(TOUR), clouds))


def test_motion_during_a_sweep_is_allowed_for(tmp_path):
    def along(times):
        return np.c_[3 + 1.5 * np.sin(times), 3 - 1.5 * np.cos(times), times]

    world, rng = walls(*room(0, 0, 9, 6), (6, 4, 7, 6)), np.random.default_rng(0)
    stamps, beam_seconds = np.arange(60) * PERIOD, PERIOD / len(FULL_TURN)
    poses, sweep = along(stamps), beam_seconds * np.arange(len(FULL_TURN))
    ranges = [ranges_from(world, along(stamp + sweep), FULL_TURN, mounting(), rng) for stamp in stamps]
    told, untold = (
        Result(
            localiser(tmp_path, world.map(), poses[0]),
            poses,
            odometry(poses),
            [scan_event(*each, beam_seconds=seconds) for each in zip(stamps, ranges, strict=True)],
        )
        for seconds in (beam_seconds, 0.0)
    )
    assert np.median(told.distances) < CELL < 2 * CELL < np.median(untold.distances)


def test_a_base_may_drive_sideways(tmp_path):
    poses = TOUR * (1, 1, 0) + (0, 0, 1.0)
    assert_close(Result(localiser(tmp_path, MAP, poses[0]), poses, odometry(poses), scans(BUILDING, poses)))


def test_odometry_may_stall_and_catch_up(tmp_path):
    turning = np.abs(np.diff(np.unwrap(TOUR[:, 2])))
    first = np.convolve(turning, np.ones(6), "valid").argmax()
    wheels = odometry(TOUR)
    for event in wheels[first + 1 : first + 6]:
        event.values = wheels[first].values
    assert turning[first : first + 6].sum() > 1.0
    assert_close(tracked(tmp_path, wheels, scans(BUILDING, TOUR)))


def test_scans_alone_are_enough(tmp_path):
    assert_close(tracked(tmp_path, scans(BUILDING, TOUR)))


def test_a_crowd_causes_no_jump(tmp_path):
    rng, events = np.random.default_rng(3), scans(BUILDING, TOUR)
    for event in events[30:110]:
        for first in rng.integers(0, len(FULL_TURN), 8):
            hidden = event.values[first : first + 15]
            hidden[:] = np.minimum(hidden, rng.uniform(0.5, 1.0))
    assert_close(tracked(tmp_path, odometry(TOUR), events))


def test_moved_furniture_causes_no_jump(tmp_path):
    boxes = BUILDING.boxes.copy()
    is_furniture = (boxes[:, 2:] - boxes[:, :2]).min(axis=1) > 0.2
    boxes[is_furniture] += np.tile(np.random.default_rng(0).uniform(-0.4, 0.4, (is_furniture.sum(), 2)), 2)
    assert is_furniture.sum() > 20
    assert_close(tracked(tmp_path, odometry(TOUR), scans(replace(BUILDING, boxes=boxes), TOUR)), 1.5 * CELL)


def corridor_drive():
    world, along = walls(*room(-30, -1, 60, 1)), np.arange(100) * 0.15
    return world, np.c_[along, 0.2 * np.sin(along), 0 * along]


@pytest.mark.parametrize("turned", [0.0, 0.5])
def test_a_bare_corridor_leaves_its_direction_open(tmp_path, turned):
    world, poses = corridor_drive()
    grid, turn = world.map(), complex(np.exp(1j * turned))
    corner, places = complex(*grid.origin[:2]) * turn, (poses[:, 0] + 1j * poses[:, 1]) * turn
    truth = np.c_[places.real, places.imag, poses[:, 2] + turned]
    estimator = localiser(tmp_path, replace(grid, origin=(corner.real, corner.imag, turned)), truth[0])
    result = Result(estimator, truth, odometry(poses), scans(world, poses))
    variances, axes = np.linalg.eigh(result.covariances[-1])
    assert abs(axes[:, 1] @ (turn.real, turn.imag)) > 0.999 and variances[1] > 50 * variances[0]
    assert result.distances[-1] < 3 * math.sqrt(variances[1]) and not result.lost.any()
    assert np.hypot(*np.diff(result.errors, axis=0).T).max() < 0.1


def test_a_fix_settles_what_the_corridor_leaves_open(tmp_path):
    world, poses = corridor_drive()
    rng = np.random.default_rng(0)
    fixes = [
        Event(index * PERIOD, rng.normal(poses[index, :2], 0.1), "gps", covariance=0.01 * np.eye(2))
        for index in range(0, len(poses), 3)
    ]
    gps = {"inputs.gps.topic": "gps", "inputs.gps.type": "geometry_msgs/msg/PointStamped"}
    estimator = localiser(tmp_path, world.map(), poses[0], **gps)
    result = Result(estimator, poses, odometry(poses), scans(world, poses), fixes)
    assert result.distances[50:].mean() < 0.12 and result.covariances[-1, 0, 0] < 0.15**2


def test_a_map_in_utm_loses_no_precision(tmp_path):
    far = np.array([691_000.25, 5_334_000.75, 0.0])
    events = odometry(TOUR), scans(BUILDING, TOUR)
    grid = replace(MAP, origin=tuple((far + MAP.origin).tolist()))
    result = Result(localiser(tmp_path, grid, TOUR[0] + far), TOUR + far, *events)
    near = tracked(tmp_path, *events)
    assert result.rmse == pytest.approx(near.rmse, abs=0.002)
    assert np.median(result.covariances[:, 0, 0]) == pytest.approx(
        np.median(near.covariances[:, 0, 0]), rel=0.1
    )


def test_scans_wait_for_a_map_which_may_be_replaced():
    estimator = Estimator(load_settings("lidar", {"initial_pose": TOUR[0].tolist(), "random_seed": 0}))
    wheels, events = odometry(TOUR), scans(BUILDING, TOUR)
    assert estimator.feed(events[0]) == []
    assert estimator.summary()["drops"] == {"scan": {"no map": 1}}
    estimator.set_map_message(map_message(MAP))
    assert_close(Result(estimator, TOUR, wheels[:50], events[1:50]))
    shifted = replace(MAP, origin=(MAP.origin[0] + 7.0, MAP.origin[1], 0.0))
    estimator.set_map_message(map_message(shifted))
    result = Result(estimator, np.add(TOUR, (7.0, 0, 0)), wheels[50:], events[50:])
    assert result.lost[0] and not result.lost[-50:].any() and result.distances[~result.lost].max() < 0.2


def test_a_late_scan_changes_nothing(tmp_path):
    wheels, events, ends = odometry(TOUR[:30]), scans(BUILDING, TOUR[:30]), []
    for order in (range(30), [*range(20), 21, 20, *range(22, 30)]):
        estimator = localiser(tmp_path, MAP, TOUR[0])
        for wheel, index in zip(wheels, order, strict=True):
            estimator.feed(replace(wheel))
            estimator.feed(replace(events[index]))
        ends.append(estimator.latest.estimate.mean)
    np.testing.assert_array_equal(*ends)


def test_without_lookahead_the_same_particles_are_far_worse(tmp_path):
    events = odometry(TOUR), scans(BUILDING, TOUR)
    ours, plain = (tracked(tmp_path, *events, particles=8, filter=each) for each in ("auto", "bootstrap"))
    assert ours.rmse < CELL and plain.rmse > 1.5 * ours.rmse
