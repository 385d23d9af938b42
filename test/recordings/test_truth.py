import math

import pytest

from lookahead.errors import LookaheadError
from lookahead.recordings.truth import read_truth

NAMES = ("x", "y", "yaw")


def truth(tmp_path, text, name="truth.csv"):
    (tmp_path / name).write_text(text)
    return read_truth(tmp_path / name, NAMES)


def test_truth_is_interpolated_and_an_angle_goes_the_short_way(tmp_path):
    track = truth(tmp_path, "time,x,y,yaw\n11,4,8,-3\n10,0,0,3\n")
    assert track.at(10.25, ["yaw"]) == pytest.approx({"x": 1, "y": 2, "yaw": 3 + (math.tau - 6) / 4})


def test_no_truth_is_invented_outside_the_track_in_a_gap_or_for_an_empty_cell(tmp_path):
    track = truth(tmp_path, "time,x,y\n0,0,0\n0.1,1,1\n0.2,2,\n0.3,3,3\n60,4,4\n")
    assert [track.at(time) for time in (-0.01, 30, 60.01)] == [{}, {}, {}]
    assert (track.at(0.2), track.at(60)) == ({"x": 2}, {"x": 4, "y": 4})


@pytest.mark.parametrize("name", ["poses.tum", "poses.txt"])
def test_a_tum_file_is_known_by_its_name_or_its_content(tmp_path, name):
    track = truth(tmp_path, "# time x y z qx qy qz qw\n5 1 2 3 0 0 0.7071 0.7071\n", name)
    assert track.at(5) == pytest.approx({"x": 1, "y": 2, "z": 3, "yaw": math.pi / 2})


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("t.tum", "5 1 2 3 0 0 0 1\n\n6 1 2\n", "t.tum, line 3: a TUM pose is eight numbers"),
        ("t.csv", "time,volts,amperes\n1,2,3\n", "t.csv, line 1: no column is named after a component"),
    ],
)
def test_a_file_that_is_no_track_is_refused_with_its_line(tmp_path, name, text, cause):
    with pytest.raises(LookaheadError, match=cause):
        truth(tmp_path, text, name)
