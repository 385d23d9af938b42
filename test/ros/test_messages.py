import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sensor_msgs.msg import PointField
from std_msgs.msg import Header

from lookahead.ros import messages

STATES, WEIGHTS = (
    np.array([[0.5, 1.0, 2.0], [0.25, 3.0, 4.0], [0.0, 1e300, 0.0]]),
    np.array([0.75, 0.25, 0.0]),
)


def cloud():
    return messages.particle_cloud(Header(frame_id="map"), ["yaw", "x", "y"], STATES, WEIGHTS)


def test_a_cloud_has_position_and_weight_first_and_only_finite_points():
    assert [field.name for field in cloud().fields] == ["x", "y", "z", "weight", "yaw"]
    assert bytes(cloud().data) == struct.pack("=10f", 1, 2, 0, 0.75, 0.5, 3, 4, 0, 0.25, 0.25)
    assert (cloud().width, cloud().height, cloud().point_step, cloud().row_step) == (2, 1, 20, 40)


def test_a_cloud_is_the_same_with_and_without_sensor_msgs_py(monkeypatch):
    pytest.importorskip("sensor_msgs_py", reason="sensor_msgs_py is not on PyPI")
    theirs = cloud()
    monkeypatch.setattr(messages, "create_cloud", None)
    assert cloud() == theirs


def test_a_cloud_far_from_the_origin_also_holds_its_exact_positions():
    states = np.array([[0.5, 500_000.123, 5_400_000.456], [0.25, 500_001.001, 5_400_000.002]])
    far = messages.particle_cloud(Header(), ["yaw", "x", "y"], states, np.array([0.75, 0.25]))
    assert [(field.name, field.offset, field.datatype) for field in far.fields[4:]] == [
        ("yaw", 16, PointField.FLOAT32),
        ("x64", 20, PointField.FLOAT64),
        ("y64", 28, PointField.FLOAT64),
    ]
    rows = [(x, y, 0, weight, yaw, x, y) for (yaw, x, y), weight in zip(states, (0.75, 0.25), strict=True)]
    assert bytes(far.data) == b"".join(struct.pack("=5f2d", *row) for row in rows)
    assert (far.width, far.point_step, far.row_step) == (2, 36, 72)


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 2**31 - 1))
def test_a_stamp_is_the_time_to_a_nanosecond(time):
    stamp = messages.stamp(time)
    assert 0 <= stamp.nanosec < 10**9
    assert abs((stamp.sec - time) * 1e9 + stamp.nanosec) <= 0.501
