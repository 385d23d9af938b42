"""Runs the `sh` blocks of the tutorials as a reader would, and checks what the pages promise."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest
from manual import ROOT, blocks, text_of

from lookahead.estimator.config import load_settings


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
    folder = follow(text_of("uwb.md", "Localise your robot"))
    with open(folder / "drive_result/estimates.csv") as estimates, open(folder / "drive/truth.csv") as truth:
        pairs = list(zip(csv.DictReader(estimates), csv.DictReader(truth), strict=True))[50:]
    squares = [(float(found[axis]) - float(true[axis])) ** 2 for found, true in pairs for axis in "xy"]
    assert (sum(squares) / len(pairs)) ** 0.5 < 0.1
    assert float(pairs[-1][0]["range_scale"]) == pytest.approx(1.06, abs=0.01)
    assert (folder / "drive_result/report.html").is_file()
    assert load_settings(folder / "tuned.yaml")["range.noise"] == pytest.approx(0.1, abs=0.015)


def test_bring_your_own_model(follow):
    page = text_of("bring-your-own-model.md", "A model of your own")
    assert blocks(page, "python")[0] in (ROOT / "examples/pendulum.py").read_text()
    assert blocks(page, "yaml") == [(ROOT / "examples/pendulum.yaml").read_text()]
    folder = follow(page)
    for result, backend in (("swing_result", None), ("swing_uxhw", "uxhw")):
        found = summary(folder / result)
        assert (found["steps"], found["dropped"], found["backend"]) == (1000, 0, backend)
        assert found["rmse"] < 0.02


def test_a_sensor_of_your_own(follow):
    page = text_of("bring-your-own-model.md", "A sensor of your own")
    assert blocks(page, "python")[0] in (ROOT / "examples/compass.py").read_text()
    assert blocks(page, "yaml") == [(ROOT / "examples/compass.yaml").read_text()]
    folder = follow(page)
    with open(folder / "compass_result/estimates.csv") as estimates:
        *_, last = csv.DictReader(estimates)
    assert float(last["compass_bias"]) == pytest.approx(0.15, abs=0.03)
    assert summary(folder / "compass_result")["used"]["compass"] == 900
    assert load_settings(folder / "examples/compass.yaml")["compass.noise"] == 0.02


def test_the_recipes_for_adding_to_the_project_work_as_written(tmp_path):
    """Each recipe is a new file, and lines for a table. They are applied to a copy of the source."""
    source = tmp_path / "lookahead"
    shutil.copytree(ROOT / "src/lookahead", source)
    recipes = [block.split("\n", 1) for block in blocks(text_of("methods.md", "Architecture"), "python")]
    assert len(recipes) == 6
    for title, code in recipes:
        with open(source / title.split()[1], "a") as file:
            file.write(code)
    program = """
from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event

inputs = {"wheels": {"type": "nav_msgs/Odometry"}, "wall": {"type": "std_msgs/Float64"}}
given = {"model": "slippery", "backend": "nominal", "inputs": inputs, "initial_pose": [2, 0, 0], "wall.x": 9}
estimator = Estimator(load_settings(None, given))
for tick in range(30):
    estimator.feed(Event(tick / 10, (tick / 10, 0, 0), "wheels"))
    estimator.feed_message("wall", __import__("std_msgs.msg").msg.Float64(data=6.8 - 0.09 * tick), tick / 10)
print(estimator.latest.estimate.mean[0], estimator.summary()["backend"])
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    x, backend = done.stdout.split()
    assert (float(x), backend) == (pytest.approx(2.2 + 0.09 * 29, abs=0.05), "nominal")
