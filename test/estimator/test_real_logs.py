"""The shipped configs on raw logs of real robots. benchmarks/localisation.py does this over many seeds."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from lookahead.estimator.config import load_settings

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/localisation.py"))
LIDAR = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/lidar.py"))
OUTDOORS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/outdoors.py"))


@pytest.fixture(scope="module", params=[("plaza2", "plaza", 0.35), ("labyrinth", "labyrinth", 0.05)], ids=str)
def case(shared, request):
    folder, config, rmse = request.param
    return BENCHMARK["Log"](shared / "data" / folder), load_settings(config), rmse


def test_a_real_robot_is_tracked_with_no_calibration(case):
    log, settings, rmse = case
    estimator, _, errors = BENCHMARK["track"](log, settings, log.events)
    assert np.sqrt(np.mean(errors**2)) < rmse
    assert (estimator.summary()["dropped"], estimator.summary()["resets"]) == (0, 0)


def test_a_real_robot_is_found_with_no_pose_and_after_a_kidnapping(case):
    log, settings, rmse = case
    assert BENCHMARK["searched_from"](log, settings, log.start, 3 * rmse) < 30
    assert BENCHMARK["kidnapped"](log, settings, np.random.default_rng(0), 3 * rmse) < 30


@pytest.mark.parametrize(("folder", "rmse"), [("csail", 0.04), ("intel_2pass", 0.05), ("fr079_2pass", 0.075)])
def test_a_real_lidar_is_tracked_and_found(shared, folder, rmse):
    log = LIDAR["Log"](shared / "data/lidar" / folder, {})
    run = log.run(log.between(0, -1), initial_pose=log.poses[0].tolist(), random_seed=0)
    assert run.rmse < rmse and not run.lost_scans
    for trial in ("searched", "kidnapped"):
        run, _ = LIDAR[trial](log, len(log.times) // 3, 0)
        assert not run.lost[-1] and run.distances[~run.lost].max() < 0.5


def test_a_real_tag_and_a_real_car_are_tracked(shared):
    tag = OUTDOORS["scored"](shared / "data/hanyang_los", "uwb_tag", {}, after=1.0)
    assert tag["RMSE"] < 0.8 and tag["within 3 deviations"] > 0.95
    phone = OUTDOORS["COMMA"] | OUTDOORS["PHONE"]
    # An EKF that is given the start gets 3.04 m, and the fixes alone 3.98 m.
    for start, most in ({"initial_pose": [0.0, 0.0, 1.533]}, 3.04), ({}, 3.3):
        assert OUTDOORS["scored"](shared / "data/comma", "gps", phone | start)["RMSE"] < most


def test_the_example_of_pseudoranges_tracks_a_car_in_a_city(shared):
    example = Path(__file__).parents[2] / "examples/pseudoranges.yaml"
    assert OUTDOORS["scored"](shared / "data/berlin", example, {})["RMSE"] < 7.8
