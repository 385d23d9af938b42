"""UWB ranges and landmarks, one at a time and in arrays."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lookahead.models.beacons import beacons
from made_robot import (
    EPOCH,
    array_message,
    driven,
    estimator_of,
    frame_at,
    mounted,
    odometry_message,
    state_of,
    transforms,
    vector,
)

PLACES = {
    "0": [-14.0, -8.0, 3.0],
    "1": [14.0, -8.0, 0.2],
    "2": [14.0, 8.0, 5.0],
    "3": [-14.0, 8.0, 2.0],
    "4": [0.0, 3.0, 4.0],
}
ODOMETRY = "odom", 20, odometry_message
OWN = {"type": "my_msgs/msg/Ranges", "use": "range", "factor": [0.001]}


def millimetres(time, antenna=(0, 0, 1.0), bias=0.0):
    return 1000 * (np.linalg.norm(list(PLACES.values()) - frame_at(time, antenna)[0], axis=1) + bias)


def tag(binding, **changes):
    return estimator_of("uwb_tag", False, beacons=PLACES, **{"inputs.ranges": OWN | binding}, **changes)


@pytest.mark.parametrize(
    ("binding", "arrays"),
    [
        (
            {"fields": ["ranges[*]"], "beacon": "ids[*]"},
            lambda z: {"ids": np.arange(5)[::-1], "ranges": z[::-1]},
        ),
        ({"fields": ["ranges[*]"]}, lambda z: {"ranges": z}),
        (
            {"fields": ["nodes[*].distance"], "beacon": "nodes[*].id"},
            lambda z: {"nodes": [SimpleNamespace(id=index, distance=z[index]) for index in (0, 2, 3, 4)]},
        ),
    ],
    ids=["two arrays", "by index", "an array of messages"],
)
def test_a_tag_is_found_and_followed_from_arrays_without_odometry(binding, arrays):
    estimator = tag(binding)
    errors = driven(
        estimator, 10, ("ranges", 10, lambda time: array_message(time, "tag", **arrays(millimetres(time))))
    )
    assert errors[10:].max() < 0.1 and not estimator.lost and not estimator.summary()["drops"]


def test_the_bias_and_the_tags_height_are_learnt():
    estimator = tag({"fields": ["ranges[*]"]}, **{"inputs.odometry.type": "nav_msgs/msg/Odometry"})
    ranges = "ranges", 5, lambda time: array_message(time, "tag", ranges=millimetres(time, (0, 0, 0.3), 0.4))
    assert driven(estimator, 40, ("odometry", *ODOMETRY[1:]), ranges)[-50:].max() < 0.03
    assert (state_of(estimator, "range_bias"), state_of(estimator, "height_error")) == pytest.approx(
        (0.4, -0.7), abs=0.05
    )


def test_a_bad_item_costs_only_itself():
    estimator = tag({"fields": ["ranges[*]"], "beacon": "ids[*]"})
    for ids, ranges in (([0, 9, 2, 3], [15e3, 15e3, math.nan, 16e3]), ([0, 1], [15e3])):
        estimator.feed_message("ranges", array_message(0, "", ids=ids, ranges=ranges), EPOCH)
    summary = estimator.summary()
    assert summary["used"] == {"ranges": 2}
    assert summary["drops"] == {"ranges": {"unknown beacon": 1, "not finite": 1, "wrong length": 1}}


def test_the_released_states_keep_their_places():
    released = "x", "y", "yaw", "range_scale", "yaw_rate_bias"
    assert (beacons().names, beacons().motion.controls) == (released, 8)
    assert (
        beacons(bias_error=0.3).names
        == estimator_of(None, model="beacons").names
        == (*released, "range_bias")
    )


CAMERA = (0.4, 0.1, 0.6), (-math.pi / 2 + 0.2, 0, -math.pi / 2)  # an optical frame


def seen(time, mount=CAMERA):
    """The landmarks that are ahead, in the camera's frame."""
    place, rotation = frame_at(time, *mount)
    ahead = frame_at(time)[1].apply([1, 0, 0])
    return {name: rotation.inv().apply(at - place) for name, at in PLACES.items() if (at - place) @ ahead > 1}


def camera(start=True, mount=CAMERA, **binding):
    own = (
        {"inputs.sightings": {"topic": "markers", "type": "my_msgs/msg/Markers", **binding}}
        if binding
        else {}
    )
    estimator = estimator_of("landmarks", start, landmarks=PLACES, **own)
    estimator.set_transforms(mounted("camera", *mount))
    return estimator


@pytest.mark.parametrize("start", [True, False])
def test_the_frames_of_a_fiducial_detector_localise_the_robot(start):
    def links(time):
        found = [("camera", name, place, Rotation.identity()) for name, place in seen(time).items()]
        return transforms(time, ("odom", "base_link", *frame_at(time)), *found)

    estimator = camera(start)
    assert driven(estimator, 30, ODOMETRY, ("/tf", 5, links))[-60:].max() < 0.03
    assert not estimator.summary()["drops"] and not estimator.lost


def test_markers_in_an_array_may_have_a_wrong_id():
    rng = np.random.default_rng(0)

    def markers(time):
        items = [
            SimpleNamespace(id=[(int(name) + (rng.random() < 0.1)) % 5], place=vector(at))
            for name, at in seen(time).items()
        ]
        return array_message(time, "camera", markers=items)

    estimator = camera(fields=["markers[*].place"], beacon="markers[*].id")
    assert driven(estimator, 30, ODOMETRY, ("markers", 5, markers))[10:].max() < 0.1
    assert estimator.summary()["outliers"] > 20


@pytest.mark.parametrize(
    "fields", [["ranges[*]", "degrees[*]"], ["degrees[*]"]], ids=["with ranges", "bearings alone"]
)
def test_bearings_count_from_the_sensors_own_axis(fields):
    mount = (0.4, 0.1, 0.0), (0.7, 0, math.pi)  # upside down

    def arrays(time):
        names, (x, y, _) = list(found := seen(time, mount)), np.reshape(list(found.values()), (-1, 3)).T
        return array_message(
            time, "camera", ids=names, ranges=np.hypot(x, y), degrees=np.degrees(np.arctan2(y, x))
        )

    estimator = camera(
        False, mount, fields=fields, beacon="ids[*]", factor=[1.0, math.pi / 180][-len(fields) :]
    )
    assert driven(estimator, 40, ODOMETRY, ("markers", 5, arrays))[-40:].max() < 0.05
