import json
from pathlib import Path

import numpy as np
import pytest
from kalman_likelihood import exact_fit, simulate

from lookahead.estimator.config import load_settings
from lookahead.evaluation import tune as tuning

ODOMETRY = ["odometry.position_noise", "odometry.heading_noise", "odometry.turn_noise"]
OWN_MODEL = """
from lookahead import Model, Motion, Normal, Sensor

def model(sensor):
    return Model(
        prior={"x": Normal(0, 1)},
        motion=Motion(lambda x, v, step: [0.9 * x[0] + v[0]], [Normal(0, 0.5)]),
        sensors={"z": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, sensor)])},
    )
"""


@pytest.fixture
def tuned(lookahead):
    def run(*words):
        status, output, errors = lookahead("tune", *words, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run


def assert_recovers(level, truth):
    assert level["new"] == pytest.approx(truth, abs=3 * level["error"])
    assert level["error"] < truth / 4


def write_series(path, series):
    path.write_text("z\n" + "".join(f"{z}\n" for z in series))
    return path


@pytest.mark.parametrize("start", [0.005, 0.5])
def test_it_finds_the_range_noise_and_writes_a_config_that_replays(drive, tuned, replayed, start):
    log, config, out = drive.csv_folder(), drive.config(**{"range.noise": start}), drive.folder / "new.yaml"
    (log / "truth.csv").write_text("never read")
    result = tuned(log, "--config", config, "--out", out)
    assert list(result["settings"]) == [*ODOMETRY, "range.noise"]
    assert_recovers(result["settings"]["range.noise"], 0.05)
    new = {name: level["new"] for name, level in result["settings"].items()}
    assert load_settings(out) == load_settings(config, new)
    summary = replayed(log, out, "--truth", "none").summary
    assert summary["log_evidence"] == pytest.approx(result["log_evidence"]["new"])


def test_a_bag_is_read_once_and_gives_the_evidence_of_its_replay(
    drive, make_messages, tuned, replayed, monkeypatch
):
    pose = make_messages().fix(drive.START + 5, *drive.pose(drive.START + 5), (0.01, 0.01, 0.01))
    entries = sorted([*drive.messages(), [drive.START + 5, "/initialpose", pose]], key=lambda entry: entry[0])
    bag, opened, open_log = drive.bag(entries), [], tuning.open_log
    monkeypatch.setattr(tuning, "open_log", lambda path: opened.append(path) or open_log(path))
    result = tuned(bag, "--config", drive.config(), "--only", "range.noise")
    assert opened == [bag]
    assert result["log_evidence"]["old"] == pytest.approx(
        replayed(bag, drive.config()).summary["log_evidence"]
    )


def test_an_inputs_own_noise_is_tuned_in_place_of_the_setting_that_it_overrides(drive, tuned):
    inputs = {
        "odometry": {"type": "nav_msgs/msg/Odometry"},
        "ranges": {"type": "sensor_msgs/msg/Range", "noise": 0.4},
    }
    config = drive.config(inputs=inputs, **{"range.noise": 0.02}, **dict.fromkeys(ODOMETRY[1:], 0))
    levels = tuned(drive.csv_folder(), "--config", config)["settings"]
    assert_recovers(levels["inputs.ranges.noise[0]"], 0.05)
    assert levels["range.noise"] == {"old": 0.02, "new": 0.02, "error": None, "doubt": tuning.UNUSED}
    assert levels["odometry.turn_noise"]["new"] == 0


def test_a_kidnapping_and_wild_readings_leave_a_finite_evidence(make_drive, tmp_path, tuned, replayed):
    drive, rng = make_drive(tmp_path, seconds=40), np.random.default_rng(0)
    for index, row in enumerate(drive.ranges):
        place = np.add(drive.pose(row[0])[:2], (3, -2) if index > 200 else 0)
        row[2] = np.linalg.norm(place - drive.beacons[row[1]]) + rng.normal(0, 0.05) + 50 * (index % 45 == 44)
    log, config = drive.csv_folder(), drive.config(**{"range.noise": 0.01})
    result = tuned(log, "--config", config, "--only", "range.noise", "--out", tmp_path / "new.yaml")
    assert replayed(log, tmp_path / "new.yaml").summary["recoveries"] == 1
    assert result["log_evidence"]["new"] > result["log_evidence"]["old"]
    assert 0.035 < result["settings"]["range.noise"]["new"] < 0.1
    assert "resets 1 times" in result["warnings"][-1]


def test_a_shipped_whole_model_has_its_own_noise_tuned(tmp_path, tuned):
    rng, x, series = np.random.default_rng(0), 0.0, []
    for k in range(1, 151):
        x = x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * k) + rng.normal(0, 1.5)
        series.append(x**2 / 20 + rng.normal(0, 0.7))
    options = "--set", "gss.observation_noise=gaussian", "--set", "particles=200"
    levels = tuned(write_series(tmp_path / "z.csv", series), *options)["settings"]
    assert list(levels) == ["gss.transition_scale", "gss.observation_scale"]
    assert_recovers(levels["gss.transition_scale"], 1.5)
    assert_recovers(levels["gss.observation_scale"], 0.7)


def test_an_argument_of_ones_own_model_is_tuned_by_name(tmp_path, tuned, refused):
    (tmp_path / "own.py").write_text(OWN_MODEL)
    series = simulate(0, steps=150)
    words = write_series(tmp_path / "z.csv", series), "--set", f"model={tmp_path / 'own.py'}"
    words += "--set", "model_arguments.sensor=10"
    assert "--only" in refused("tune", *words)
    level = tuned(*words, "--only", "model_arguments.sensor")["settings"]["model_arguments.sensor"]
    values, errors = exact_fit(series, sensor=1.0)
    assert level["new"] == pytest.approx(values["sensor"], abs=errors["sensor"])
    assert level["error"] == pytest.approx(errors["sensor"], rel=0.4)


def test_a_part_of_ones_own_says_which_settings_are_noise(drive, tuned):
    log, rng = drive.csv_folder(), np.random.default_rng(0)
    rows = "".join(f"{time},{yaw + rng.normal(0, 0.2)}\n" for time, _, _, yaw in drive.truth)
    (log / "compass.csv").write_text("time,heading\n" + rows)
    example = Path(__file__).parents[2] / "examples" / "compass.yaml"
    options = "--set", "initial_pose=[0,0,0]", "--set", "odometry.turn_noise=0"
    assert_recovers(tuned(log, "--config", example, *options)["settings"]["compass.noise"], 0.2)


def test_it_prints_a_table_and_never_overwrites_silently(drive, lookahead, refused):
    config, out = drive.config(), drive.folder / "new.yaml"
    words = "tune", drive.csv_folder(), "--config", config, "--only", "range.noise", "--out"
    out.write_text("mine")
    assert "--overwrite" in refused(*words, out)
    assert "is an input" in refused(*words, config, "--overwrite")
    assert "takes a file" in refused(*words, drive.folder)
    assert out.read_text() == "mine"
    status, output, _ = lookahead(*words, out, "--overwrite")
    name, old, new, _ = output.splitlines()[1].split()
    assert (status, name, old, float(new)) == (0, "range.noise", "0.05", load_settings(out)["range.noise"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("range.nose", "did you mean 'range.noise'"),
        ("particles", "cannot be tuned"),
        ("map_frame", "cannot be tuned"),
        ("model_arguments.gain", "no value"),
        ("resample_below", "above 0"),
        ("fix.yaw_noise", "has an effect"),
    ],
)
def test_a_setting_that_cannot_be_tuned_is_refused(drive, refused, name, message):
    out = drive.folder / "new" / "new.yaml"
    assert message in refused(
        "tune", drive.csv_folder(), "--config", drive.config(), "--only", name, "--out", out
    )
    assert not out.parent.exists()
