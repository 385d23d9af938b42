import csv

import pytest

from lookahead.cli.main import main
from lookahead.experiments.bench import filters
from lookahead.experiments.bench.track import load_track

pytest.importorskip("matplotlib")


def bench(folder, *words):
    return main(["bench", "--quick", "--out", str(folder), *words])


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))


def width(png):
    return int.from_bytes(png.read_bytes()[16:20], "big")


def test_sections_run_apart_and_fill_one_headline(tmp_path, monkeypatch):
    monkeypatch.setattr(filters, "PEERS", {"absent": "its install command"})
    assert bench(tmp_path, "backends") == 0
    for row in rows(tmp_path, "equal_error"):
        assert float(row["its error"]) == pytest.approx(float(row["uxhw error"]), rel=0.3)
    half = width(tmp_path / "headline.png")
    assert bench(tmp_path, "filters") == 0
    assert width(tmp_path / "headline.png") == 2 * half
    assert "its install command" in (tmp_path / "filters.md").read_text(encoding="utf-8")
    assert (tmp_path / "backends.md").exists()


def test_scaling_counts_memory_and_compares_threads(tmp_path):
    assert bench(tmp_path, "scaling", "endurance") == 0
    # At the least, a particle has a state and a weight.
    assert all(16 <= float(row["bytes a particle"]) < 1000 for row in rows(tmp_path, "scaling"))
    assert {row["same result"] for row in rows(tmp_path, "threads")} == {"True"}
    assert rows(tmp_path, "endurance")[-1]["resets"] == "0"


def test_earlier_results_and_unknown_sections_are_refused(tmp_path, capsys):
    (tmp_path / "scaling.md").write_text("mine")
    assert (bench(tmp_path, "scaling"), bench(tmp_path, "scalling")) == (2, 2)
    errors = capsys.readouterr().err
    assert "--overwrite" in errors and "choose from backends" in errors
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_track_is_read_in_the_order_of_k(tmp_path):
    (tmp_path / "track.csv").write_text("K;Z\r\n2;0,25\r\n1;4,5\r\n", encoding="utf-16")
    assert load_track(tmp_path / "track.csv", steps=10).observations.tolist() == [4.5, 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,z\n", "no rows"),
        ("k,z\n1,4\n2,\n", "line 3"),
        ("k,z\n1,4\n3,5\n", "none missing"),
        ("z\n4\n-2\n", "observation 2"),
        ("z\n1e300\n", "observation 1"),
    ],
)
def test_a_bad_track_is_refused_before_any_work(tmp_path, capsys, text, message):
    (tmp_path / "track.csv").write_text(text)
    assert bench(tmp_path / "out", "--track", str(tmp_path / "track.csv")) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_growth_sees_the_memory_of_a_longer_job(tmp_path):
    assert bench(tmp_path, "growth") == 0
    assert all(1 < float(row["memory at 10 times the size"]) < 12 for row in rows(tmp_path, "growth"))
