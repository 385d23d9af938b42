import gc
import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from lookahead import ParticleFilter
from lookahead.estimator.config import load_settings
from lookahead.evaluation import metrics
from lookahead.evaluation.replay import Source, replay
from lookahead.models.gss import gss

BOOTSTRAP = ("--set", "filter=bootstrap", "--set", "gss.observation_noise=gaussian")
BOOTSTRAP += ("--set", "gss.observation_scale=1")
WALK = """
from lookahead import Model, Motion, Normal, Sensor

model = Model(
    prior={"p": Normal(0, 1)},
    motion=Motion(lambda x, v, step: [x[0] + step.control[0] * step.dt + v[0]], [Normal(0, 0.5)], controls=1),
    sensors={
        "near": Sensor(lambda x, n, step: [x[0] + n[0]], [Normal(0, 0.5)]),
        "far": Sensor(lambda x, n, step: [x[0] - step.context[0] + n[0]], [Normal(0, 1)], context=1),
    },
)
"""


def write(path, text):
    path.write_text(text)
    return path


def test_a_file_of_observations_gives_what_the_library_gives_and_is_scored(replayed, tmp_path):
    readings, truths = [4.2, 0.3, None, 9.1, 2.0], [9.0, 2.0, 1.0, 13.0, 6.0]
    rows = "".join(f"{k},{z or ''},{x}\n" for k, (z, x) in enumerate(zip(readings, truths, strict=True), 1))
    settings = ("--set", "particles=500", "--set", "random_seed=3", *BOOTSTRAP)
    result = replayed(write(tmp_path / "track.csv", f"k,z,truth\n{rows}"), "gss", *settings)
    assert list(result.rows[0])[:2] == ["k", "x"]
    assert result.columns("k").ravel().tolist() == [1, 2, 3, 4, 5]
    model = gss(observation_noise="gaussian", observation_scale=1)
    pf = ParticleFilter(model, particles=500, backend=None, seed=3)
    means = [(pf.predict() if z is None else pf.step([z])).mean[0] for z in readings]
    assert result.columns("x").ravel().tolist() == means
    assert result.summary["rmse"] == pytest.approx(math.dist(means, truths) / 5**0.5)
    expected = {"steps": 5, "resets": 0, "dropped": 0, "coprocessor_steps": 0, "fallback_steps": 0}
    expected |= {"filter": "bootstrap", "backend": None, "proposal": "transition"}
    assert expected.items() <= result.summary.items()
    assert result.summary["log_evidence"] == pf.log_evidence
    assert sorted(os.listdir(result.folder)) == ["estimates.csv", "report.html", "summary.json"]


def test_sensors_controls_and_contexts_in_columns_give_the_kalman_filter(replayed, tmp_path):
    log = "time,control,near,far,far_context\n1,1,1.2,-8.5,10\n3,0.5,,-17.6,20\n4,-1,,,\n4.5,2,2.4,,\n"
    config = write(tmp_path / "walk.yaml", "model: walk.py\nfilter: bootstrap\nparticles: 50000")
    write(tmp_path / "walk.py", WALK)
    mean, variance, expected = 0.0, 1.0, {}
    for stamp, moved, readings in [
        (1, 1, [(1.2, 0.25), (1.5, 1)]),
        (3, 1, [(2.4, 1)]),
        (4, -1, []),
        (4.5, 1, [(2.4, 0.25)]),
    ]:
        mean, variance = mean + moved, variance + 0.25
        for z, noise in readings:
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (z - mean), variance * (1 - gain)
        expected[stamp] = pytest.approx([mean, variance**0.5], abs=0.02)
    rows = replayed(write(tmp_path / "log.csv", log), config).columns("time", "p", "std_p")
    assert {stamp: rest for stamp, *rest in rows.tolist()} == expected


def test_a_folder_is_tracked_and_its_rmse_is_that_of_the_written_trajectory(drive, replayed):
    result = replayed(drive.csv_folder(), drive.config())
    assert list(result.rows[0])[:4] == ["time", "x", "y", "yaw"]
    poses, truth = np.loadtxt(result.folder / "trajectory.tum")[:-1], np.array(drive.truth)
    true = np.column_stack([np.interp(poses[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)])
    assert result.summary["rmse"] == pytest.approx(np.sqrt(((poses[:, 1:3] - true) ** 2).sum(1).mean()))
    assert result.summary["rmse"] < 0.15
    assert (result.summary["steps"], result.summary["scored"], result.errors) == (120, 119, "")
    assert 2 * np.arctan2(poses[:, 6], poses[:, 7]) == pytest.approx(result.columns("yaw")[:-1, 0])


@pytest.mark.parametrize("form", ["csv_folder", "bag"])
def test_truth_never_reaches_the_filter(drive, replayed, form):
    honest = replayed(log := getattr(drive, form)(name="honest"), drive.config())
    drive.truth = [[time, x + 50, y, yaw] for time, x, y, yaw in drive.truth]
    misled = replayed(getattr(drive, form)(name="misled"), drive.config())
    blind = replayed(log, drive.config(), "--truth", "none")
    assert honest.rows == misled.rows == blind.rows
    assert (misled.summary["rmse"], blind.summary["rmse"]) == (pytest.approx(50, abs=0.2), None)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_bag_gives_the_estimates_of_the_same_rows_in_a_folder(drive, replayed, storage):
    bag, folder = (replayed(log, drive.config()) for log in (drive.bag(storage=storage), drive.csv_folder()))
    assert bag.columns("time", "x", "y", "yaw") == pytest.approx(folder.columns("time", "x", "y", "yaw"))
    assert bag.summary["rmse"] == pytest.approx(folder.summary["rmse"])


def test_a_bag_is_ordered_by_stamp_however_late_its_messages_were_received(drive, replayed):
    late = [[time + 5 * (topic == "/ranges"), topic, message] for time, topic, message in drive.messages()]
    late.sort(key=lambda entry: entry[0])
    assert (
        replayed(drive.bag(late, "late"), drive.config()).rows == replayed(drive.bag(), drive.config()).rows
    )


def test_files_saved_by_a_spreadsheet_and_unsorted_give_the_same_estimates(drive, replayed):
    drive.ranges += [[time, "d", distance] for time, name, distance in drive.ranges[:8] if name == "a"]
    clean, messy = drive.csv_folder(), drive.folder / "messy"
    messy.mkdir()
    for file in clean.iterdir():
        header, *rows = file.read_text().replace(",", ";").replace(".", ",").splitlines()
        random.Random(1).shuffle(rows)
        (messy / file.name.upper()).write_bytes(
            "\r\n".join(["Run 7", header.title(), *rows]).encode("utf-16")
        )
    expected, found = replayed(clean, drive.config()), replayed(messy, drive.config())
    assert (found.rows, found.summary["rmse"]) == (expected.rows, expected.summary["rmse"])


def test_names_in_a_legacy_code_page_match_across_files_and_the_guess_is_told(make_drive, tmp_path, replayed):
    drive = make_drive(tmp_path, names=("дверь", "окно", "стол", "шкаф"))
    clean = replayed(log := drive.csv_folder(), drive.config())
    for file in log.iterdir():
        file.write_bytes(file.read_text(encoding="utf-8").encode("cp1251"))
    legacy = replayed(log, drive.config())
    assert legacy.summary["rmse"] == clean.summary["rmse"] and "read as Windows-1252" in legacy.errors


def test_a_folder_with_ranges_needs_no_config(drive, lookahead):
    summary = json.loads(lookahead("replay", drive.csv_folder(), "--json")[1])
    assert summary["settings"]["model"] == "beacons" and summary["rmse"] < 3


def test_truth_may_be_a_topic_a_csv_or_a_tum_file(drive, replayed):
    entries = [[time, topic.replace("truth", "mocap"), message] for time, topic, message in drive.messages()]
    bag, config = drive.bag(entries), drive.config()
    tum = write(drive.folder / "t.txt", "".join(f"{t} {x} {y} 0 0 0 0 1\n" for t, x, y, _ in drive.truth))
    assert replayed(bag, config).summary["rmse"] is None
    sources = ("/mocap", drive.csv_folder() / "truth.csv", tum)
    first, *others = (replayed(bag, config, "--truth", source).summary["rmse"] for source in sources)
    assert others == pytest.approx([first, first]) and first < 0.15


def test_truth_from_another_time_gives_no_score_and_says_so(drive, replayed):
    drive.truth = [[time + 500, *pose] for time, *pose in drive.truth]
    result = replayed(drive.csv_folder(), drive.config())
    assert result.summary["rmse"] is None and "shares no time" in result.errors


def test_a_summary_is_enough_to_repeat_a_run_that_had_no_seed(drive, replayed):
    first = replayed(log := drive.csv_folder(), drive.config(), "--set", "random_seed=-1")
    assert json.loads((first.folder / "summary.json").read_text()) == first.summary
    assert replayed(log, first.folder / "summary.json").rows == first.rows
    assert replayed(log, drive.config(), "--set", "random_seed=-1").rows != first.rows


def test_absent_topics_are_refused_with_those_present(drive, refused, replayed):
    bag = drive.bag([entry for entry in drive.messages() if entry[1] != "/odom"])
    message = refused("replay", bag, "--config", drive.config())
    assert "no messages on odom (inputs.odometry.topic)" in message
    assert "/ranges (sensor_msgs/msg/Range, 120), /truth (geometry_msgs/msg/PoseStamped, 120)" in message
    assert "replayed without odom" in replayed(bag, drive.config(), "--allow-missing").errors


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            ["--set", "inputs.ranges.topic=truth"],
            "/truth holds geometry_msgs/msg/PoseStamped, but inputs.ranges",
        ),
        (["--truth", "/ranges"], "which has no position"),
        (["--truth", "nowhere.csv"], "nowhere.csv, the truth, and no file has that name"),
    ],
)
def test_a_wrong_topic_is_refused_and_leaves_no_result(drive, refused, options, cause):
    assert cause in refused(
        "replay", drive.bag(), "--config", drive.config(), "--out", drive.folder / "o", *options
    )
    assert not (drive.folder / "o").exists()


def test_topics_are_found_in_the_one_namespace_that_has_them(drive, replayed):
    result = replayed(drive.bag([[t, f"/r1{topic}", m] for t, topic, m in drive.messages()]), drive.config())
    assert result.summary["rmse"] < 0.15 and "/r1/odom is taken for odom" in result.errors


def test_a_log_that_does_not_suit_the_settings_says_what_is_needed(drive, refused):
    folder, config = drive.csv_folder(), drive.config()
    assert "need a folder with odometry.csv, ranges.csv" in refused(
        "replay", folder / "ranges.csv", "--config", config
    )
    assert "does not exist" in refused("replay", folder / "nothing", "--config", config)
    os.mkfifo(folder / "pipe")
    assert "is a pipe" in refused("replay", folder / "pipe")
    assert "line 3: k is '0'" in refused("replay", write(drive.folder / "z.csv", "k,z\n1,2\n0,2\n"))
    assert "has no rows" in refused("replay", write(drive.folder / "z.csv", "k,z\n"))
    (folder / "ranges.csv").unlink()
    assert "has no ranges.csv; it holds beacons.csv, odometry.csv" in refused(
        "replay", folder, "--config", config
    )


def test_a_bag_cut_off_without_metadata_is_replayed_as_far_as_it_goes(drive, replayed):
    whole = replayed(bag := drive.bag(), drive.config())
    (bag / "metadata.yaml").unlink()
    os.truncate(bag / "bag.mcap", (bag / "bag.mcap").stat().st_size // 2)
    cut = replayed(bag, drive.config())
    assert 40 < len(cut.rows) < 80 and cut.rows == whole.rows[: len(cut.rows)]
    assert "metadata.yaml is missing" in cut.errors and "bag.mcap is cut off" in cut.errors


def test_a_pose_set_by_hand_in_a_bag_applies_where_it_arrived(drive, replayed, make_messages):
    entries = drive.messages()
    entries.insert(180, [1005.99, "/initialpose", make_messages().fix(0.0, 40.0, 40.0, 0.0, (0.01,) * 3)])
    xs = replayed(drive.bag(entries), drive.config()).columns("x").ravel()
    assert xs[59] < 3 and xs[60] == pytest.approx(40, abs=1)


def test_earlier_results_are_replaced_only_when_asked(drive, replayed, refused, lookahead):
    first = replayed(log := drive.csv_folder(), config := drive.config())
    rows, again = (
        first.rows,
        ("replay", log, "--config", config, "--out", first.folder, "--set", "random_seed=9"),
    )
    assert "add --overwrite" in refused(*again)
    assert first.rows == rows
    status, output, _ = lookahead(*again, "--overwrite")
    assert status == 0 and "RMSE" in output and first.rows != rows


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_result_under_a_final_name(tmp_path, ending):
    log, out = write(tmp_path / "long.csv", "z\n" + "1.5\n" * 100_000), tmp_path / "out"
    command = [sys.executable, "-m", "lookahead.cli", "replay", log, "--out", out, *BOOTSTRAP]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        while process.poll() is None and not any(path.stat().st_size for path in out.glob(".estimates*")):
            time.sleep(0.02)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (128 + ending, -signal.SIGKILL)
    left = os.listdir(out) if out.exists() else []
    assert all(name.endswith(".partial") for name in left) if ending == signal.SIGKILL else not left


def heed_ctrl_c():
    """A shell starts background jobs with it ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_memory_does_not_grow_along_a_bag(make_drive, tmp_path, monkeypatch):
    monkeypatch.setattr(metrics.Thinned.__init__, "__defaults__", (20,))  # so that the charts fill up early
    drive, blocks = make_drive(tmp_path, seconds=240), {}
    settings = load_settings(drive.config(particles=50))

    def note(share):
        if round(share, 1) not in blocks:
            gc.collect()
            blocks[round(share, 1)] = sys.getallocatedblocks()

    replay(Source(drive.bag(storage="sqlite3")), settings, on_progress=note)
    # 2400 messages lie between. Keeping anything for each would take at least a block.
    assert blocks[0.9] - blocks[0.4] < 1200


def test_the_nav2_bag_is_fused_by_config_alone(shared, replayed, tmp_path):
    bag = shutil.copy(shared / "data/bags/evo_nav2_mcap/nav2_turtlebot.mcap", tmp_path)
    summary = replayed(bag, "nav2", "--truth", "/amcl_pose").summary
    assert (summary["used"], summary["dropped"], summary["resets"]) == ({"odometry": 2639, "amcl": 135}, 0, 0)
    assert summary["rmse"] < 0.3
    assert any("agreement, not accuracy" in warning for warning in summary["warnings"])


def test_the_raw_plaza_log_is_tracked_within_forty_centimetres(shared, replayed):
    summary = replayed(shared / "data/plaza2", "plaza", "--set", "backend=uxhw").summary
    assert summary["backend"] == "uxhw" and summary["rmse"] < 0.40


def test_a_likelihood_is_replayed_and_reported(tmp_path, replayed):
    (tmp_path / "counts.csv").write_text("z,truth\n" + "20,0.9957\n" * 30)
    (tmp_path / "counts.yaml").write_text("model: own_likelihoods:counts\n")
    result = replayed(tmp_path / "counts.csv", tmp_path / "counts.yaml")
    assert result.summary["rmse"] < 0.06 and result.summary["warnings"] == []
