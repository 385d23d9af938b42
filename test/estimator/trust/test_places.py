"""The search of a map: with no pose, after a kidnapping, and where it must not claim to know."""

import numpy as np
import pytest

from made_scans import PERIOD, Result, localiser, odometry, office, room, scans, walls

BUILDING, TOUR = office(seed=2, seconds=24)


def assert_never_wrong(result):
    assert not result.lost[-20:].any() and result.distances[~result.lost].max() < 0.3


@pytest.mark.parametrize(("seed", "start"), [(2, 0), (3, 40), (4, 75), (5, 110)])
def test_the_robot_is_found_with_no_pose(tmp_path, seed, start):
    building, tour = office(seed, 12, start)
    result = Result(localiser(tmp_path, building.map()), tour, odometry(tour), scans(building, tour))
    assert_never_wrong(result)
    assert result.has_transform == list(~result.lost)


@pytest.mark.parametrize("start", [30, 60, 90])
def test_a_kidnapping_is_noticed_at_once_and_followed(tmp_path, start):
    poses = np.vstack([TOUR[:40], office(2, 14, start)[1]])
    estimator = localiser(tmp_path, BUILDING.map(), poses[0])
    result = Result(estimator, poses, odometry(poses, skipped=[40]), scans(BUILDING, poses))
    assert_never_wrong(result)
    assert result.lost[40] and not result.lost[:40].any() and result.lost.sum() * PERIOD < 10
    assert estimator.summary()["recoveries"] == 1


def test_a_wrong_initial_pose_is_put_right(tmp_path):
    estimator = localiser(tmp_path, BUILDING.map(), office(2, 1, 60)[1][0])
    assert_never_wrong(Result(estimator, TOUR, odometry(TOUR), scans(BUILDING, TOUR)))


def test_a_burst_of_nonsense_moves_nothing(tmp_path):
    events = scans(BUILDING, TOUR)
    for event in events[50:58]:
        event.values = np.random.default_rng(0).uniform(0.3, 10, len(event.values))
    estimator = localiser(tmp_path, BUILDING.map(), TOUR[0])
    result = Result(estimator, TOUR, odometry(TOUR), events)
    assert result.distances.max() < 0.3 and not result.lost[80:].any()
    assert estimator.summary()["recoveries"] == 0


def test_twin_rooms_stay_rivals_until_the_robot_sees_a_difference(tmp_path):
    def twin(x):
        """Its door leads into a passage, round a screen."""
        sides = (x - 0.2, 0, x, 5), (x + 4, 0, x + 4.2, 5), (x, 0, x + 1, 1)
        return [*sides, (x, 4.8, x + 3, 5), (x + 1, 3.4, x + 4, 3.6)]

    world = walls(*room(-3, 0, 12, 7), *twin(0), *twin(6))
    corners = np.array([(2, 2), (3, 1.5), (0.5, 2.5), (0.5, 4.2), (3.5, 4.2), (3.5, 6), (-1, 6)])
    steps = np.linspace(0, len(corners) - 1, 130)
    poses = np.column_stack([*(np.interp(steps, range(len(corners)), axis) for axis in corners.T), 0 * steps])
    result = Result(localiser(tmp_path, world.map()), poses, odometry(poses), scans(world, poses))
    assert result.lost[:40].all() and not any(result.has_transform[:40])
    assert np.isfinite(result.errors).all() and result.covariances[20, 0, 0] > 4
    assert_never_wrong(result)


@pytest.mark.parametrize("start", [None, TOUR[0]], ids=["no pose", "a pose"])
def test_another_buildings_map_means_lost(tmp_path, start):
    other = walls(*room(-4, -5, 9, 6), (2, 1, 3, 4), (5, -3, 5.3, 0))
    result = Result(localiser(tmp_path, other.map(), start), TOUR, odometry(TOUR), scans(BUILDING, TOUR))
    assert result.lost[15:].all() and not any(result.has_transform[15:])
