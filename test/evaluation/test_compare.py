import csv
import json
import math
import os

import pytest
from scipy import stats

from lookahead.estimator.config import load_settings
from lookahead.evaluation.compare import Candidate, confidence_interval, rank
from lookahead.evaluation.replay import replay

GRID = ("--grid", "range.noise=0.005,0.05,2", "--seeds", "3")


def candidate(name, **figures):
    usual = {"rmse": None, "resets": 0, "dropped": 0, "log_evidence": -10.0}
    return Candidate({"name": name}, None, [usual, usual | figures])


def test_the_interval_is_students():
    values = [0.3, 0.5, 0.4, 0.9]
    assert confidence_interval(values) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )
    assert all(map(math.isnan, confidence_interval([0.3])))


def test_without_truth_a_setting_that_reset_or_dropped_more_ranks_last():
    criterion, ranked = rank(
        [
            candidate("collapsed", resets=1, log_evidence=None),
            candidate("recovered", resets=2, log_evidence=50.0),
            candidate("choosy", dropped=9, log_evidence=99.0),
            candidate("poor", log_evidence=-1e6),
            candidate("good"),
        ]
    )
    assert criterion == "log_evidence"
    assert [each.choice["name"] for each in ranked] == ["good", "poor", "choosy", "collapsed", "recovered"]


@pytest.mark.parametrize(("truth", "criterion"), [((), "rmse"), (("--truth", "none"), "log_evidence")])
def test_the_true_noise_wins_and_its_file_repeats_the_run(drive, lookahead, replayed, truth, criterion):
    config = drive.config(initial_pose=[0.3, -0.3, 0])  # so that odometry alone is not enough
    log, out = drive.csv_folder(), drive.folder / "out"
    words = (
        "compare",
        log,
        "--config",
        config,
        *GRID,
        *truth,
        "--workers",
        1,
        "--out",
        out,
        "--json",
    )
    result = json.loads(lookahead(*words)[1])
    best = result["ranking"][0]
    assert (result["ranked_by"], best["settings"]) == (criterion, {"range.noise": 0.05})
    runs = [replayed(log, out / "best.yaml", "--set", f"random_seed={seed}") for seed in result["seeds"]]
    values = [run.summary[criterion] for run in runs]
    assert (best["low"], best["high"]) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )
    assert load_settings(out / "best.yaml")["beacons.c"] == (6, 9)
    with (out / "ranking.csv").open() as file:
        assert [float(row["range.noise"]) for row in csv.DictReader(file)] == [
            row["settings"]["range.noise"] for row in result["ranking"]
        ]
    assert sorted(path.name for path in out.iterdir()) == ["best.yaml", "ranking.csv", "ranking.html"]


def test_processes_and_a_dask_cluster_rank_exactly_as_one_process_does(drive, lookahead):
    distributed = pytest.importorskip("distributed")
    words = ("compare", drive.bag(), "--config", drive.config(), *GRID, "--json")

    def ranking(*options):
        rows = json.loads(lookahead(*words, *options)[1])["ranking"]
        return [(row["settings"], row["rmse"], row["log_evidence"]) for row in rows]

    alone = ranking("--workers", 1)
    assert ranking("--workers", 2) == alone
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert ranking("--scheduler", cluster.scheduler_address) == alone


def test_an_interrupted_comparison_leaves_no_result_and_resumes_unless_the_log_changed(
    drive, lookahead, monkeypatch
):
    log, out, started = drive.csv_folder(), drive.folder / "out", []
    words = ("compare", log, "--config", drive.config(), *GRID, "--workers", 1, "--out", out)

    def replay_until_interrupted(*arguments, **options):
        started.append(arguments)
        if len(started) in (3, 6):
            raise KeyboardInterrupt
        return replay(*arguments, **options)

    monkeypatch.setattr("lookahead.evaluation.compare.replay", replay_until_interrupted)
    assert lookahead(*words)[0] == 130 and os.listdir(out) == [".finished-runs.jsonl"]
    os.utime(log / "ranges.csv", (2e9, 2e9))
    assert "resumed" not in lookahead(*words)[2]
    assert "9/9 (2 resumed)" in lookahead(*words)[2] and len(started) == 6 + 7


def test_the_bootstrap_filter_can_be_tried_on_a_config_that_names_a_backend(drive, lookahead):
    grid = ("--grid", "filter=bootstrap", "--seeds", 1, "--workers", 1, "--json")
    output = lookahead("compare", drive.csv_folder(), "--config", drive.config(backend="uxhw"), *grid)[1]
    assert json.loads(output)["ranking"][0]["method"] == "bootstrap / transition"


def test_combinations_that_cannot_run_are_left_out_with_the_reason(drive, lookahead):
    grid = ("--grid", "filter=bootstrap", "--grid", "backend=auto,uxhw", "--seeds", 1, "--workers", 1)
    status, output, errors = lookahead("compare", drive.csv_folder(), "--config", drive.config(), *grid)
    assert status == 0 and "backend=auto" in output and "backend=uxhw" not in output
    assert "left out filter=bootstrap backend=uxhw" in errors


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--grid", "particles"], "write NAME=A,B,C"),
        (["--grid", "particle=1,2"], "did you mean 'particles'"),
        (["--grid", "particles=10,-1"], "particles"),
        (["--grid", "particles=10", "--grid", "particles=20"], "twice"),
        (["--grid", "random_seed=1,2"], "--seeds"),
        (["--seeds", "0"], "0 runs"),
        (["--seeds", "1000000000"], "to 100000 are possible"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(drive, refused, options, cause):
    assert cause in refused("compare", drive.csv_folder(), "--config", drive.config(), *options)
