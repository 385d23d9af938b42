"""`lookahead replay --smooth`, and the warning of a cloud that is too narrow."""

import csv

import numpy as np
import pytest

from exact_filters import growth_on_grid, rms, simulated
from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.models.gss import gss


def smoothed(result, *names):
    with (result.folder / "smoothed.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == list(result.rows[0]) and len(rows) == len(result.rows)
    return np.array([[float(row[name]) for name in names] for row in rows])


def readings_file(folder, z):
    (folder / "z.csv").write_text("k,z\n" + "".join(f"{k},{each}\n" for k, each in enumerate(z[:, 0], 1)))
    return folder / "z.csv"


@pytest.mark.parametrize("changes", [{}, {"filter": "bootstrap", "range.bias_error": 0}], ids=repr)
def test_a_robots_smoothed_track_is_better_and_is_drawn(drive, replayed, changes):
    log, config = drive.csv_folder(), drive.config(random_seed=1, **changes)
    plain, result = replayed(log, config), replayed(log, config, "--smooth")
    assert result.rows == plain.rows and not (plain.folder / "smoothed.csv").exists()
    assert result.summary["smoothed"]["rmse"] < 0.85 * result.summary["rmse"]
    assert result.summary["smoothed"]["within_3_sigma"] > 0.9
    assert smoothed(result, "std_x").mean() < result.columns("std_x").mean()
    assert ">smoothed<" in (result.folder / "report.html").read_text()


def test_a_wrong_start_does_not_pull_the_smoothed_track(drive, replayed):
    result = replayed(drive.csv_folder(), drive.config(initial_pose=[40, -30, 2]), "--smooth")
    rows = smoothed(result, "time", "x", "y", "lost")
    after = rows[np.flatnonzero(np.hypot(*rows[:, 1:3].T) > 20).max() + 1 :]
    assert len(after) > 80 and max(np.hypot(*(row[1:3] - drive.pose(row[0])[:2])) for row in after) < 0.2


def test_late_readings_give_the_same_smoothed_track():
    found = []
    for order in (range(1, 13), [1, 2, 4, 3, 5, 8, 6, 7, 9, 10, 11, 12]):
        estimator = Estimator(load_settings("gss", {"random_seed": 1, "history_length": 5.0}), smooths=True)
        for k in order:
            estimator.feed(Event(None, (k / 2,), "observation", k=k))
        estimator.finish()
        found.append(estimator.smoothed())
    assert estimator.summary()["rewinds"] == 3
    np.testing.assert_array_equal(*found)


def test_a_replay_with_two_modes_is_smoothed_as_on_a_grid(tmp_path, replayed):
    model = gss("gaussian", 3, "gaussian", 1)
    z = simulated(model, 60)[1]
    options = (
        "--set",
        "gss.observation_noise=gaussian",
        "--set",
        "gss.observation_scale=1",
        "--set",
        "particles=1000",
    )
    result = replayed(readings_file(tmp_path, z), "gss", "--smooth", *options)
    assert rms(smoothed(result, "x")[:, 0] - growth_on_grid(model, z)[1]) < 0.15


def test_a_cloud_that_is_too_narrow_is_in_the_summary(tmp_path, replayed):
    z = simulated(gss("gaussian", 3, "gaussian", 1), 100)[1]
    options = (
        "--set",
        "filter=bootstrap",
        "--set",
        "gss.observation_noise=gaussian",
        "--set",
        "gss.observation_scale=0.001",
    )
    result = replayed(readings_file(tmp_path, z), "gss", *options, "--set", "particles=200")
    assert result.summary["too_narrow"] > 20 and "too narrow" in result.errors
