"""Runs the `sh` blocks of the tutorials as a reader would, and checks what the pages promise."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lookahead.estimator.config import load_settings

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.fixture
def follow(tmp_path):
    def run(page):
        for folder in ("config", "examples"):
            shutil.copytree(ROOT / folder, tmp_path / folder)
        commands = 'python() { "$PYTHON" "$@"; }\nlookahead() { python -m lookahead.cli "$@"; }\n'
        script = commands + "".join(blocks(page, "sh"))
        environment = os.environ | {"PYTHON": sys.executable}
        done = subprocess.run(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return tmp_path

    return run


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_localise_your_robot(follow):
    folder = follow("localise-your-robot.md")
    with open(folder / "drive_result/estimates.csv") as estimates, open(folder / "drive/truth.csv") as truth:
        pairs = list(zip(csv.DictReader(estimates), csv.DictReader(truth), strict=True))[50:]
    squares = [(float(found[axis]) - float(true[axis])) ** 2 for found, true in pairs for axis in "xy"]
    assert (sum(squares) / len(pairs)) ** 0.5 < 0.1
    assert float(pairs[-1][0]["range_scale"]) == pytest.approx(1.06, abs=0.01)
    assert (folder / "drive_result/report.html").is_file()
    assert load_settings(folder / "drive_tuning/best.yaml")["range.noise"] == 0.1


def test_bring_your_own_model(follow):
    page = "bring-your-own-model.md"
    assert blocks(page, "python")[0] in (ROOT / "examples/pendulum.py").read_text()
    assert blocks(page, "yaml") == [(ROOT / "examples/pendulum.yaml").read_text()]
    folder = follow(page)
    for result, backend in (("swing_result", "quadrature"), ("swing_uxhw", "uxhw")):
        found = summary(folder / result)
        assert (found["steps"], found["dropped"], found["backend"]) == (1000, 0, backend)
        assert found["rmse"] < 0.02
