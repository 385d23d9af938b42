import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lookahead.estimator.mountings import MAX_FRAMES, Mountings
from lookahead.models.events import Dropped


def link(parent, child, shift=(0, 0, 0), turn=(0, 0, 0, 1)):
    transform = Message(
        translation=Message(**dict(zip("xyz", shift, strict=True))),
        rotation=Message(**dict(zip("xyzw", turn, strict=True))),
    )
    return Message(header=Message(frame_id=parent), child_frame_id=child, transform=transform)


def mounted(*links):
    mountings = Mountings()
    mountings.add(Message(transforms=links))
    return mountings


@given(st.integers(0, 2**32))
def test_any_two_frames_of_a_tree_are_joined_as_their_true_poses_are(seed):
    random = np.random.default_rng(seed)
    turns, places = Rotation.from_quat(random.normal(size=(6, 4))), random.normal(size=(6, 3))

    def true(base, frame):
        return turns[base].inv().apply(places[frame] - places[base]), turns[base].inv() * turns[frame]

    links = []
    for child in range(1, 6):
        shift, turn = true(parent := int(random.integers(child)), child)
        links.append(link(f"/f{parent}", f"f{child}", shift, 3 * turn.as_quat()))
    base, sensor = map(int, random.integers(6, size=2))
    pose, (shift, turn) = mounted(*links).between(f"f{base}", f"/f{sensor}"), true(base, sensor)
    np.testing.assert_allclose(pose[:3], np.column_stack([turn.as_matrix(), shift]), atol=1e-12)


def test_a_later_transform_replaces_the_earlier_and_joins_what_was_apart():
    mountings = mounted(link("base", "laser", (1, 0, 0)))
    assert (mountings.between("base", "laser")[0, 3], mountings.between("base", "rear")) == (1, None)
    mountings.add(Message(transforms=[link("base", "laser", (2, 0, 0)), link("laser", "rear", (1, 0, 0))]))
    assert mountings.between("base", "rear")[0, 3] == 3


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (link("base", "bad", (math.nan, 0, 0)), "not finite"),
        (link("base", "bad", (1e300, 0, 0)), "too large"),
        (link("base", "bad", turn=(0, 0, 0, 0)), "invalid quaternion"),
        (link("bad", "/bad"), "wrong frame"),
        (link("", "bad"), "wrong frame"),
    ],
)
def test_a_bad_transform_is_dropped_and_the_rest_of_its_message_kept(bad, reason):
    mountings = Mountings()
    with pytest.raises(Dropped, match=reason):
        mountings.add(Message(transforms=[bad, link("base", "laser", (1, 0, 0))]))
    assert (mountings.between("base", "laser")[0, 3], mountings.between("base", "bad")) == (1, None)


def test_a_cycle_ends_and_the_tree_is_bounded():
    cycle = mounted(link("a", "b", (1, 0, 0)), link("b", "a", (-1, 0, 0)))
    assert (cycle.between("a", "b")[0, 3], cycle.between("a", "c")) == (1, None)
    with pytest.raises(Dropped, match="static frames"):
        mounted(*(link("base", f"f{index}") for index in range(MAX_FRAMES + 1)))
