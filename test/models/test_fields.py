import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sensor_msgs.msg import Imu, JointState

from lookahead.models.events import Dropped
from lookahead.models.fields import FieldPath
from lookahead.settings.schema import SettingError


def imu():
    message = Imu()
    message.angular_velocity.x, message.angular_velocity.y, message.angular_velocity.z = 1.0, 2.0, 3.0
    message.orientation.z, message.orientation.w = math.sin(0.25), math.cos(0.25)
    message.orientation_covariance[8] = 9.0
    return message


@pytest.mark.parametrize(
    ("message", "path", "expected"),
    [
        (imu(), "angular_velocity.y", [2]),
        (imu(), "angular_velocity", [1, 2, 3]),
        (imu(), "orientation.yaw", [0.5]),
        (imu(), "orientation_covariance[-1]", [9]),
        (JointState(position=[4.0, 5.0]), "position", [4, 5]),
    ],
)
def test_a_path_gives_the_numbers_at_its_end(message, path, expected):
    assert FieldPath.parse(path).numbers(message) == pytest.approx(expected)


@pytest.mark.parametrize(
    "path", ["", "a..b", "a[", "a[1:2]", "a()", "_a", "a.__class__", "a b", "a\n", "a" * 257]
)
def test_anything_but_names_and_indices_is_refused(path):
    with pytest.raises(SettingError, match="is not a field path"):
        FieldPath.parse(path)


def test_a_missing_field_is_named_with_those_that_exist():
    with pytest.raises(Dropped, match="ends before q; the fields there are x, y, z"):
        FieldPath.parse("angular_velocity.q").numbers(imu())


PIECES = [
    "header",
    "stamp",
    "sec",
    "frame_id",
    "orientation",
    "orientation_covariance",
    "yaw",
    "x",
    "w",
    "real",
]
PIECES += ["T", "data", "flat", "shape", "SLOT_TYPES", "[0]", "[-9]", "[99]", "[", "]", "_", "()", "é", " "]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(PIECES), max_size=5).map(lambda parts: ".".join(parts).replace(".[", "["))
    | st.text()
)
def test_any_text_gives_numbers_or_a_clear_refusal_and_leaves_the_message_alone(text):
    message = imu()
    try:
        numbers = FieldPath.parse(text).numbers(message)
    except (SettingError, Dropped):
        numbers = []
    assert all(type(number) is float for number in numbers)
    assert message == imu()
