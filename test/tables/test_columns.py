"""Columns as other tools name them, and their units."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead.tables.table import TableError, read_table, topics_in

EPOCH = 1_700_000_000


@pytest.fixture
def table(tmp_path):
    def read(header, *rows, needed=("time",), topic=""):
        (tmp_path / "log.csv").write_text(
            "\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8"
        )
        return read_table(tmp_path / "log.csv", needed, topic)

    return read


@pytest.mark.parametrize(
    "name", ["time", "timestamp", "Time Stamp", "t", "stamp", "#timestamp", "header.stamp"]
)
@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_a_date_shows_its_unit_by_its_size(table, name, per_second):
    times = table(f"{name},z", *((EPOCH * per_second + step * per_second / 4, 0) for step in range(3))).times(
        "time"
    )
    assert times - EPOCH == pytest.approx([0, 0.25, 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("header", "second"),
    [
        ("time_ms,z", 1e3),
        ("timestamp [us],z", 1e6),
        ("Time (\u00b5s),z", 1e6),
        ("stamp_ns,z", 1e9),
        ("timestamp (s),z", 1),
        ("%time,field.data", 1e9),
        ("#timestamp, p_RS_R_x [m]", 1e9),
        ("__time,/a/data", 1),
        ("time,z\nms,m", 1e3),
    ],
)
def test_a_unit_in_the_header_or_the_format_beats_the_size(table, header, second):
    found = table(header, (EPOCH, 0), (EPOCH + 1000, 0))
    assert found.times("time").tolist() == [EPOCH / second, (EPOCH + 1000) / second] and not found.warnings()


@pytest.mark.parametrize(("first", "step"), [(0, 50), (812_345_678, 10_000), (10**12, 5 * 10**7)])
def test_an_ambiguous_unit_is_said_to_be(table, first, step):
    rows = [(first + index * step, 0) for index in range(4)]
    with pytest.raises(TableError, match=r"ambiguous.*timestamp \[ms\]"):
        table("timestamp,z", *rows).times("time")
    released = table("time,z", *rows)
    assert released.times("time")[1] == first + step and "ambiguous" in released.warnings()[0]


def test_a_stamp_beats_the_time_of_recording(table):
    assert table("%time,field.header.stamp", (9e9, 2e9)).times("time").tolist() == [2]
    assert table("__time,/a/header/stamp/sec,/a/header/stamp/nanosec", (9, 2, 5e8)).times(
        "time"
    ).tolist() == [2.5]


@pytest.mark.parametrize(
    ("header", "column", "value"),
    [
        ("range_mm", "range", 0.09),
        ("Distance (cm)", "range", 0.9),
        ("x [ft]", "x", 27.432),
        ("yaw_deg", "yaw", math.pi / 2),
        ("theta [\u00b0]", "yaw", math.pi / 2),
        ("speed (km/h)", "speed", 25),
        ("gyro_z_deg_s", "yaw_rate", math.pi / 2),
        ("lat [deg]", "latitude", 90),
        ("z0_mm", "z0", 0.09),
        ("std_cm", "variance", 0.81),
        ("gt_x_cm", "truth_x", 0.9),
        ("supply [V]", "supply", 90),
    ],
)
def test_any_column_is_converted(table, header, column, value):
    assert table(f"time,{header}", (1, 90)).numbers(column) == pytest.approx([value])


@pytest.mark.parametrize("header", ["range [deg]", "range (furlongs)"])
def test_a_unit_that_does_not_fit_is_refused(table, header):
    with pytest.raises(TableError, match="no unit of length"):
        table(f"time,{header}", (1, 2)).numbers("range")


@given(st.floats(-3.1, 3.1), st.floats(0.1, 9))
def test_a_quaternion_of_any_length_gives_the_yaw(tmp_path_factory, yaw, length):
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_text(
        f"time,qw,qx,qy,qz\n1,{length * math.cos(yaw / 2):e},0,0,{length * math.sin(yaw / 2):e}\n"
    )
    assert read_table(path, ["yaw"]).numbers("yaw") == pytest.approx([yaw], abs=1e-5)


def test_each_topic_of_an_export_has_its_own_columns(table):
    header = "__time,/a/odom/pose/pose/position/x,/b/pose/position/x,/b/header/stamp"
    found = table(header, (1, 2, 3, 4), topic="b")
    assert (found.times("time").tolist(), found.numbers("x").tolist()) == ([4], [3])
    assert topics_in(found.path) == ["/a/odom", "/b"]


def test_a_column_that_looks_meaningful_and_is_not_used_is_named(table):
    found = table("time,range,range_sigma,valid,rssi,timestamp", (1, 2, 3, 4, 5, 6))
    found.times("time"), found.numbers("range")
    assert found.warnings() == ["log.csv: nothing reads the columns range_sigma, valid, timestamp"]
