"""What real robots do to estimators, as it reaches a replay."""

import math
import random
import re

import numpy as np
import pytest

WALK = """
import numpy as np
from lookahead import Model, Motion, Normal, Sensor

def sense(x, n, step):
    {body}

def model():
    motion = Motion(lambda x, v, step: [x[0] + v[0]], [Normal(0, 0.1)])
    return Model(prior={{"p": Normal(0, 1)}}, motion=motion, sensors={{"z": Sensor(sense, [Normal(0, 0.1)])}})
"""
WITH_FIXES = {
    "inputs.odometry": {"topic": "odom", "type": "nav_msgs/msg/Odometry"},
    "inputs.fixes.type": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def on(entries, topic):
    return [message for _, name, message in entries if name == topic]


def errors(drive, result):
    return np.array([math.dist(drive.pose(time)[:2], at) for time, *at in result.columns("time", "x", "y")])


def assert_sound(result, offered):
    """No NaN is written, and every message is accounted for."""
    numeric = [name for name in result.rows[0] if name not in ("input", "source", "log_evidence")]
    assert np.isfinite(result.columns(*numeric)).all()
    assert sum(result.summary["used"].values()) + result.summary["dropped"] == offered


def user_model(folder, body):
    (folder / "walk.py").write_text(WALK.format(body=body))
    (folder / "walk.yaml").write_text("model: walk.py\nfilter: bootstrap")
    (folder / "z.csv").write_text("z\n" + "1.0\n" * 10)
    return folder / "z.csv", folder / "walk.yaml"


def test_bad_numbers_in_a_bag_are_dropped_counted_and_named(drive, replayed, make_messages):
    entries = drive.messages()
    ranges, odometry = on(entries, "/ranges"), on(entries, "/odom")
    ranges[10].range, ranges[20].range, ranges[30].range = math.nan, math.inf, -math.inf
    odometry[15].pose.pose.position.x = math.nan
    odometry[25].pose.pose.orientation.z = odometry[25].pose.pose.orientation.w = 0.0
    entries.insert(150, [1004.99, "/initialpose", make_messages().fix(1005.0, math.nan, 0.0, 0.0)])
    entries.insert(180, [1005.99, "/ranges", ("sensor_msgs/msg/Range", b"\0\1\0\0cut")])
    result = replayed(drive.bag(entries), drive.config())
    drops = {name: sum(reasons.values()) for name, reasons in result.summary["drops"].items()}
    assert drops == {"ranges": 4, "odometry": 2, "initialpose": 1}
    assert "1 dropped from ranges: corrupt in the bag" in result.errors
    assert "invalid quaternion" in (result.folder / "report.html").read_text()
    assert_sound(result, 242)
    assert result.summary["rmse"] < 0.15


def test_in_a_csv_nan_is_dropped_and_an_empty_measurement_is_only_missing(drive, replayed):
    drive.ranges[10][2], drive.ranges[20][2], drive.ranges[30][2] = "nan", "1e999", ""
    drive.ranges[40][0], drive.ranges[50][1], drive.odometry[15][1] = "", "unknown", ""
    result = replayed(drive.csv_folder(), drive.config())
    assert (result.summary["steps"], result.summary["dropped"]) == (115, 5)
    assert_sound(result, 239)


def test_a_vector_of_the_wrong_length_is_refused_at_its_header(tmp_path, refused):
    (tmp_path / "z.csv").write_text("z0,z1\n1,2\n")
    assert "line 1: the model's z has only 1 components" in refused("replay", tmp_path / "z.csv")


def test_a_covariance_may_be_unknown_or_huge_and_an_invalid_one_is_dropped(drive, replayed, make_messages):
    def run(name, variances, shift=0.0, spoil=lambda fixes: None):
        entries = [entry for entry in drive.messages() if entry[1] == "/odom"]
        entries += [
            [t, "/fixes", make_messages().fix(t, x + shift, y, yaw, variances)]
            for t, x, y, yaw in drive.truth
        ]
        spoil(on(entries, "/fixes"))
        config = drive.config(**WITH_FIXES, **{"fix.position_noise": 0.5, "fix.yaw_noise": 0.25})
        return replayed(drive.bag(sorted(entries, key=lambda entry: entry[0]), name), config)

    def spoil(fixes):
        fixes[5].pose.covariance[7], fixes[9].pose.covariance[1] = -0.25, 0.2

    assert run("unknown", (0, 0, 0)).rows == run("stated", (0.25, 0.25, 0.0625)).rows
    huge = run("huge", (1e308,) * 3, shift=100.0)
    assert errors(drive, huge).max() < 1
    assert_sound(huge, 240)
    assert run("invalid", (0.25, 0.25, 0.0625), spoil=spoil).summary["dropped"] == 2


def test_the_track_survives_one_wild_range_and_recovers_from_a_run_of_them(drive, replayed):
    drive.ranges[30][2] = 1e6
    once = replayed(drive.csv_folder("once"), drive.config())
    assert errors(drive, once)[10:].max() < 0.3
    assert once.summary["outliers"] == 1 and once.rows[30]["outlier"] == "1"
    lost = replayed(drive.csv_folder("lost"), drive.config(initial_pose=[40, -30, 2]))
    assert errors(drive, lost)[0] > 40 and errors(drive, lost)[-10:].max() < 0.5


def test_the_heading_and_its_error_are_right_across_pi(drive, replayed):
    result = replayed(drive.csv_folder(), drive.config())
    headings = result.columns("yaw", "std_yaw")
    assert headings[:, 0].max() > 3.05 and headings[:, 0].min() < -3.05
    assert headings[:, 1].max() < 0.2 and result.summary["errors"]["yaw"]["rms"] < 0.1


def test_a_heading_that_nothing_measures_ends_uniform(drive, replayed):
    result = replayed(
        drive.csv_folder(), drive.config(**{"odometry.heading_noise": 1000, "range.noise": 1000})
    )
    assert 1.4 < np.median(result.columns("std_yaw")) < math.pi
    assert_sound(result, 240)


@pytest.mark.parametrize("form", ["csv_folder", "bag"])
def test_measurements_with_equal_stamps_are_all_used_and_scored_once(drive, replayed, form):
    drive.ranges = [
        [time, name, math.dist((x, y), at)]
        for time, x, y, _ in drive.truth[:30]
        for name, at in drive.beacons.items()
    ]
    result = replayed(getattr(drive, form)(), drive.config())
    assert [result.summary[name] for name in ("steps", "dropped", "scored")] == [120, 0, 30]
    assert len(np.loadtxt(result.folder / "trajectory.tum")) == 30


def test_messages_without_stamps_are_timed_by_their_receipt(drive, replayed):
    entries = drive.messages()
    for message in on(entries, "/ranges"):
        message.header.stamp.sec = message.header.stamp.nanosec = 0
    assert (
        replayed(drive.bag(entries, "zero"), drive.config()).rows
        == replayed(drive.bag(), drive.config()).rows
    )


@pytest.mark.parametrize("stream", ["ranges", "odometry"])
@pytest.mark.parametrize(
    ("form", "stamp"), [("csv_folder", 0), ("csv_folder", 10**9), ("bag", 1), ("bag", 10**9)]
)
def test_one_bad_stamp_costs_only_its_own_message(drive, replayed, form, stream, stamp):
    entries, rows = drive.messages(), getattr(drive, stream)
    on(entries, "/odom" if stream == "odometry" else "/ranges")[40].header.stamp.sec = rows[40][0] = stamp
    result = replayed(drive.bag(entries) if form == "bag" else drive.csv_folder(), drive.config())
    del rows[40]
    assert result.rows == replayed(getattr(drive, form)(name="without"), drive.config()).rows
    assert result.summary["dropped"] == 1


def test_a_looping_bag_restarts_cleanly_with_an_old_message_in_flight(drive, replayed):
    first, second = drive.messages(), [[time + 12, *rest] for time, *rest in drive.messages()]
    second.insert(4, [second[3][0], *first.pop()[1:]])
    result = replayed(drive.bag(first + second), drive.config())
    assert (result.summary["restarts"], result.summary["dropped"], result.summary["resets"]) == (1, 1, 0)
    assert len(result.rows) == 239 and errors(drive, result).max() < 0.5
    assert "clock went back" in result.errors


def test_odometry_that_restarts_at_its_origin_makes_no_leap(drive, replayed):
    for row, (_, *pose) in zip(drive.odometry[60:], [*map(list, drive.odometry[:60])], strict=True):
        row[1:] = pose
    assert errors(drive, replayed(drive.csv_folder(), drive.config()))[10:].max() < 0.3


def test_an_hour_of_standing_still_brings_no_drift_and_no_false_certainty(drive, replayed):
    end, *pose = drive.odometry[-1]
    place, rng = drive.pose(end)[:2], np.random.default_rng(1)
    for second in range(1, 3600):
        name = "abcd"[second % 4]
        drive.odometry.append([end + second * 0.999, *pose])
        # An echo makes one beacon read long, always alike: averaging cannot remove that.
        distance = math.dist(place, drive.beacons[name]) + 0.05 * (name == "a") + rng.normal(0, 0.05)
        drive.ranges.append([end + second * 0.999, name, distance])
    rows = replayed(drive.csv_folder(), drive.config()).columns("x", "y", "std_x", "std_y")[-3400:]
    assert np.ptp(rows[:, 2:], axis=0).max() < 1e-9
    assert np.hypot(*(rows[:, :2] - place).T).max() < 0.1 and rows[-1, 2:].min() > 0.003


def test_settings_take_any_spelling_of_a_number_and_a_misspelt_name_is_refused(drive, replayed, refused):
    config, log = drive.config(), drive.csv_folder()
    config.write_text(config.read_text() + "range.scale_drift: 5e-06\n")
    settings = replayed(log, config, "--set", "history_length=1").summary["settings"]
    assert (settings["range.scale_drift"], settings["history_length"]) == (5e-06, 1.0)
    assert "did you mean 'particles'" in refused("replay", log, "--config", config, "--set", "partciles=10")


@pytest.mark.parametrize("body", ["raise KeyError('oops')", "return None", "return [x[3] + n[0]]"])
def test_a_broken_model_is_refused_with_the_name_of_its_function(tmp_path, refused, body):
    log, config = user_model(tmp_path, body)
    assert "sense" in refused("replay", log, "--config", config)


def test_particles_for_which_a_model_gives_nan_get_no_weight_and_are_counted(tmp_path, replayed):
    result = replayed(*user_model(tmp_path, "print('tracing'); return [np.sqrt(x[0]) + n[0]]"))
    assert result.summary["invalid_particles"] > 400 and "gave NaN" in result.errors
    assert result.columns("p")[-1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("form", ["csv_folder", "bag"])
def test_a_log_with_random_damage_ends_in_finite_estimates_or_a_refusal(
    make_drive, tmp_path, lookahead, form
):
    drive, rng, statuses = make_drive(tmp_path, seconds=2), random.Random(form), []
    log, config, out = getattr(drive, form)(), drive.config(), tmp_path / "out"
    intact = {file: file.read_bytes() for file in sorted(log.iterdir()) if file.suffix != ".yaml"}
    pieces = [b"e308", b"e-320", b"-", b"9" * 30, b"\n", b",", b"nan", b"\xff\x7f", b"\xef\x7f", b"\0" * 8]
    cells = [b"", b"0", b"-1", b"nan", b"-inf", b"1e308", b"1e-320", b"1e11", b"999999999", b"1000"]
    for _ in range(25):
        file = rng.choice(list(intact))
        damaged = bytearray(intact[file])
        for _ in range(rng.choice([1, 3, 30])):
            at, piece = rng.randrange(len(damaged)), rng.choice(pieces)
            if form == "bag":
                damaged[at : at + len(piece)] = piece
            else:  # mostly a whole cell, so that the file is still read
                cell = rng.choice(list(re.finditer(rb"-?\d[\d.]*", intact[file])))
                damaged = damaged.replace(cell[0], rng.choice([piece, *cells]), 1)
        file.write_bytes(damaged)
        status, _, _ = lookahead("replay", log, "--config", config, "--out", out, "--overwrite")
        statuses.append(status)
        assert status == 2 or np.isfinite(np.loadtxt(out / "trajectory.tum")).all()
        file.write_bytes(intact[file])
    assert statuses.count(0) > 5
