import csv
import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lookahead.cli.main import main
from lookahead.experiments.paper import plan, published
from lookahead.experiments.paper.system import Setting

pytest.importorskip("matplotlib")

COMMAND = ["reproduce", "--quick", "--local-draws", "5", "20", "76", "250"]


@pytest.fixture(scope="module", autouse=True)
def small_plan():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(plan.COUNTS, "quick", plan.Counts(122, 8, 2, 8, 2))
        patch.setattr(plan, "ALL_SETTINGS", [Setting(), Setting(transition_scale=0.5, observation_scale=1.0)])
        patch.setattr(published, "DRAWS", (250, 3000))
        patch.setattr(published, "PARTICLES", (200, 1000))
        yield


@pytest.fixture(scope="module")
def results(small_plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    assert main([*COMMAND, "--workers", "1", "--out", str(folder)]) == 0
    return folder


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".csv", ".md")}


def test_every_figure_is_drawn(results):
    figures = {path.stem for path in results.glob("*.png") if path.read_bytes().startswith(b"\x89PNG")}
    assert figures == {"figure_3a", "figure_3b", "figure_3c", "figure_5a", "figure_5b", "sweep"}


def test_the_papers_false_zeros_come_out(results):
    shares = {row["method"]: float(row["width 0.05"]) for row in rows(results, "false_zeros")}
    assert shares["monte_carlo 20"] == pytest.approx(81.89, abs=5)
    assert shares["uxhw 8"] < 1.52
    assert shares["quadrature"] == 0


def test_equal_error_draws_follow_the_square_root_law(results):
    errors = {
        (row["method"], row["size"]): float(row["mean error"]) for row in rows(results, "table_1_errors")
    }
    first = rows(results, "table_1")[0]
    expected = 11046 * (errors["monte_carlo", "11046"] / errors["uxhw", "8"]) ** 2
    assert float(first["M of equal mean error"]) == pytest.approx(expected, rel=0.2)
    assert float(first["M of equal mean error"]) < float(first["EqMCp99"]) < 2 * expected


def test_the_optimal_proposal_is_the_filter_nearest_the_exact_one(results):
    controls = {(row["filter"], row["particles"]): row for row in rows(results, "controls")}
    optimal, bootstrap = controls["quadrature + optimal", "1000"], controls["bootstrap", "1000"]
    assert float(optimal["distance from exact"]) < 0.1 < float(bootstrap["distance from exact"])
    assert float(optimal["RMSE"]) == pytest.approx(float(controls["exact", ""]["RMSE"]), rel=0.02)
    assert float(optimal["resets, %"]) == 0 < float(controls["bootstrap", "200"]["resets, %"])


def test_an_interrupted_run_resumes_to_the_same_tables(results, tmp_path, capsys):
    shutil.copy(results / "plan.json", tmp_path)
    (tmp_path / "journal.jsonl").write_bytes((results / "journal.jsonl").read_bytes()[:-3000])
    # Without --local-draws: those of the first attempt are kept.
    assert main(["reproduce", "--quick", "--workers", "1", "--out", str(tmp_path)]) == 0
    assert "resumed" in capsys.readouterr().err
    assert tables(tmp_path) == tables(results)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables(results, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        arguments = [*COMMAND, "--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
        with ThreadPoolExecutor(1) as thread:
            run, journal = thread.submit(main, arguments), tmp_path / "journal.jsonl"
            while not (journal.exists() and journal.stat().st_size):
                assert not run.done()
                time.sleep(0.01)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            assert not run.done()
            assert run.result() == 0
    assert tables(tmp_path) == tables(results)


@pytest.mark.parametrize(
    ("words", "plan_text", "message"),
    [
        (["--seed", "1"], None, "other counts, draws or seed"),
        (["--local-draws", "1", "2", "3", "4"], None, "other counts, draws or seed"),
        (["--local-draws", "0", "2", "3", "4", "--overwrite"], None, "draws"),
        (["--seed", "-1", "--overwrite"], None, "negative"),
        (["--workers", "0", "--overwrite"], None, "at least 1"),
        ([], '{"format": 2}', "--overwrite"),
        ([], "", "--overwrite"),
    ],
)
def test_a_refused_run_leaves_the_folder_as_it_was(results, tmp_path, capsys, words, plan_text, message):
    shutil.copytree(results, tmp_path, dirs_exist_ok=True)
    if plan_text is not None:
        (tmp_path / "plan.json").write_text(plan_text)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["reproduce", "--quick", "--out", str(tmp_path), *words]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
