"""Each cause that a verdict can name, planted in a clean log."""

import math
import time as clock
from dataclasses import replace

import numpy as np
import pytest

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.evaluation.replay import Source, replay
from lookahead.models.events import Event
from lookahead.models.tag import tag
from made_robot import EPOCH, estimator_of, pose_at
from made_scans import FULL_TURN, Result, localiser, odometry, office, scans

PLACES = {"a": [-14.0, -8.0], "b": [15.0, -7.0], "c": [13.0, 9.0], "d": [-12.0, 8.0]}


def clean(seconds=30, use="ranges"):
    rng, events = np.random.default_rng(0), []
    for tick in range(10 * seconds):
        time, name = tick / 10, "abcd"[tick % 4]
        x, y, yaw, *_ = pose_at(time)
        east, north = np.subtract(PLACES[name], (x, y))
        distance, bearing = (
            math.hypot(east, north) + rng.normal(0, 0.1),
            math.atan2(north, east) - yaw + rng.normal(0, 0.02),
        )
        values = {
            "ranges": (distance,),
            "sightings": (distance, math.remainder(bearing, math.tau)),
            "fixes": tuple(rng.normal((x, y), 0.2)),
        }
        events += [Event(EPOCH + time, (x, y, yaw), "odometry"), Event(EPOCH + time, values[use], use, name)]
    return events


def robot(use="ranges", start=True, **changes):
    own = {"ranges": {"beacons": PLACES}, "sightings": {"landmarks": PLACES}, "fixes": {}}[use]
    inputs = {
        "odometry": {"use": "odometry"},
        use: {"use": {"ranges": "range", "sightings": "landmark", "fixes": "position"}[use]},
    }
    return estimator_of(None, start, **{"model": "robot", "inputs": inputs, **own, **changes})


def judged(estimator, events):
    for event in sorted(events, key=lambda each: each.time or 0):
        estimator.feed(event)
    estimator.finish()
    return estimator.verdict()


def planted(events, name, change):
    return [replace(each, **change(each)) if each.input == name else each for each in events]


def times(*factors):
    return lambda event: {"values": tuple(np.multiply(event.values, factors).tolist())}


def later(seconds):
    return lambda event: {"time": event.time + seconds}


@pytest.mark.parametrize("use", ["ranges", "sightings", "fixes"])
@pytest.mark.parametrize("start", [True, False])
def test_a_clean_log_is_trustworthy(use, start):
    estimator = robot(use, start)
    verdict = judged(estimator, clean(use=use))
    assert verdict.is_trusted and verdict.text.startswith("Trustworthy")
    assert "verdict" not in [each.name for each in estimator.health(EPOCH + 30)]


@pytest.mark.parametrize(
    ("use", "name", "change", "cause", "words"),
    [
        ("ranges", "ranges", times(1000), "units", "in millimetres: set inputs.ranges.factor to [0.001]"),
        ("ranges", "ranges", times(100), "units", "in centimetres"),
        ("ranges", "ranges", times(1 / 0.3048), "units", "in feet"),
        ("ranges", "odometry", times(1000, 1000, 1), "units", "odometry are in millimetres"),
        ("ranges", "odometry", times(1, 1, 180 / math.pi), "units", "angles of odometry are in degrees"),
        ("sightings", "sightings", times(1, 180 / math.pi), "units", "angles of sightings are in degrees"),
        ("sightings", "sightings", times(1, -1), "axes", "angles of sightings have the wrong sign"),
        ("ranges", "odometry", times(1, 1, -1), "axes", "of odometry"),
        ("ranges", "odometry", times(1, -1, -1), "axes", "the y and the yaw of odometry have the wrong sign"),
        (
            "fixes",
            "fixes",
            lambda event: {"values": event.values[::-1]},
            "axes",
            "x and y of fixes are swapped",
        ),
        ("fixes", "fixes", times(1, -1), "axes", "the y of fixes has the wrong sign"),
        ("ranges", "ranges", later(2.0), "clock", "set inputs.ranges.delay to 2"),
        ("ranges", "ranges", later(-3600.0), "clock", "set inputs.ranges.delay to -3600"),
    ],
)
def test_a_fault_in_the_readings_is_named(use, name, change, cause, words):
    verdict = judged(robot(use), planted(clean(use=use), name, change))
    assert (verdict.is_trusted, verdict.cause) == (False, cause) and words in verdict.text


@pytest.mark.parametrize(
    ("changes", "cause", "words"),
    [
        ({"beacons": PLACES | {"c": [13.0, 11.0]}}, "beacon", "beacon c is not where"),
        (
            {"beacons": {name: at[::-1] for name, at in PLACES.items()}},
            "axes",
            "x and y of the beacons are swapped",
        ),
        (
            {"beacons": {name: [1000 * each for each in at] for name, at in PLACES.items()}},
            "units",
            "beacons are in millimetres",
        ),
        ({"range.noise": 0.01}, "noise", "too low, by about 10 times: raise range.noise"),
    ],
)
def test_a_fault_in_the_settings_is_named(changes, cause, words):
    verdict = judged(robot(**changes), clean())
    assert (verdict.is_trusted, verdict.cause) == (False, cause) and words in verdict.text


def test_a_cause_is_found_with_no_initial_pose():
    assert "millimetres" in judged(robot(start=False), planted(clean(), "ranges", times(1000))).text


def test_a_whole_model_gets_a_cause_too():
    rng, model, events = np.random.default_rng(0), tag(), []
    x = model.sample_prior(1, rng)
    for k in range(1, 60):
        events.append(
            Event(None, (100 * model.observe(x := model.move(x, rng), rng)[0]).tolist(), "observation", k=k)
        )
    assert "centimetres" in judged(Estimator(load_settings(None, {"model": "tag"})), events).text


def test_a_laser_that_is_upside_down_is_named(tmp_path):
    building, tour = office(seconds=15)
    estimator = localiser(tmp_path, building.map(), tour[0])
    Result(
        estimator,
        tour,
        odometry(tour),
        [
            replace(each, context=(-FULL_TURN[0], -each.context[1], *each.context[2:]))
            for each in scans(building, tour)
        ],
    )
    assert "upside down" in estimator.verdict().text


def test_nonsense_gets_no_made_up_cause():
    rng = np.random.default_rng(0)
    verdict = judged(robot(), planted(clean(), "ranges", lambda event: {"values": (rng.uniform(1, 300),)}))
    assert (verdict.is_trusted, verdict.cause) == (False, "")


def test_diagnostics_name_the_cause_once_it_has_been_found():
    estimator = robot()
    judged(estimator, planted(clean(), "ranges", times(1000)))
    for _ in range(1200):
        if "millimetres" in (status := estimator.health(EPOCH + 30)[-1]).message:
            break
        clock.sleep(0.05)
    assert (status.name, status.level, status.values) == ("verdict", 2, {"cause": "units"})


@pytest.mark.parametrize(
    ("log", "config"),
    [
        ("plaza2", "plaza"),
        ("labyrinth", "labyrinth"),
        ("hanyang_los", "uwb_tag"),
        *((f"lidar/{name}", "lidar") for name in ("csail", "fr079", "fr079_2pass", "intel", "intel_2pass")),
    ],
)
def test_real_logs_are_trustworthy(shared, log, config):
    assert replay(Source(shared / "data" / log), load_settings(config, {"random_seed": 1}))["verdict"][
        "trusted"
    ]


def test_a_real_log_with_too_little_noise_is_not_taken_for_another_unit(shared):
    settings = load_settings(None, {"model": "beacons", "random_seed": 1})
    assert replay(Source(shared / "data/plaza2"), settings)["verdict"]["cause"] == "noise"
