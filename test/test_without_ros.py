"""The package as pip builds it where the ROS wheels do not exist, run in a Python that cannot see ROS."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from lookahead.cli.main import main
from lookahead.native import cache

ROOT = Path(__file__).parents[1]
STORED = ROOT / "test/evaluation/stored"
LIBRARIES = ("numba", "pillow", "pymap3d", "pyyaml", "rosbags", "scipy")


def link_with_requirements(name, folder):
    """Makes an installed distribution, and those that it requires, importable from `folder`."""
    distribution = next(iter(metadata.distributions(name=name)), None)
    if distribution is None or distribution.read_text("RECORD") is None:
        pytest.skip(f"needs {name}, installed by pip")
    for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
        if not (folder / top).exists():
            (folder / top).symlink_to(distribution.locate_file(top))
    for each in map(Requirement, distribution.requires or ()):
        if not each.marker or each.marker.evaluate({"extra": ""}):
            link_with_requirements(each.name, folder)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    site, source = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("source") / "lookahead_pf"
    pytest.importorskip("setuptools", minversion="77")
    for name in (*LIBRARIES, "hypothesis", "pytest", "setuptools"):
        link_with_requirements(name, site)

    def run(*words, folder=source.parent):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        command = [sys.executable, "-S", *map(str, words)]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log", "results")
    shutil.copytree(ROOT, source, ignore=left_out)
    built = run("setup.py", "build", "--build-lib", site, folder=source)
    assert built.returncode == 0, built.stderr
    assert not (site / "lookahead_pf").exists()
    assert any(site.glob("lookahead/native/prebuilt/summarise_*")) == cache.uses_prebuilt(), built.stderr
    return run


def test_a_bag_of_our_own_messages_replays_as_it_does_with_ros(python, tmp_path):
    words = ["replay", str(STORED / "gss"), "--config", str(STORED / "gss/settings.yaml"), "--json", "--out"]
    done = python("-m", "lookahead.cli", *words, tmp_path / "without")
    assert done.returncode == 0 and json.loads(done.stdout), done.stderr
    assert main([*words, str(tmp_path / "with")]) == 0
    without, expected = ((tmp_path / name / "estimates.csv").read_text() for name in ("without", "with"))
    assert without == expected and without.count("\n") > 5


def test_the_shipped_configs_and_definitions_are_installed(python):
    program = "from lookahead.shipped import shipped; print(shipped('config'), shipped('msg'), sep='\\n')"
    config, messages = map(Path, python("-c", program).stdout.splitlines())
    assert (config / "gss.yaml").is_file() and (messages / "Observation.msg").is_file()


@pytest.mark.parametrize("words", [("run", "gss"), ("run",), ("play", STORED / "gss")])
def test_a_command_that_needs_ros_says_so(python, words):
    done = python("-m", "lookahead.cli", *words)
    assert (done.returncode, done.stdout) == (2, "")
    [said] = done.stderr.splitlines()
    assert "needs ROS 2" in said and "colcon" in said


def test_a_folder_of_the_same_name_is_not_taken_for_the_messages(python):
    # The clone lies in the working folder, where Python sees it as a namespace package.
    program = (
        "from lookahead.ros.required import _is_installed as has; print(has('lookahead_pf'), has('numpy'))"
    )
    assert python("-c", program).stdout.split() == ["False", "True"]


def test_the_tests_that_need_ros_skip(python):
    # A folder whose conftest imports ROS, and one with a module that does and others that do not.
    others = {path.name for path in (ROOT / "test").iterdir()} - {"ros", "models"}
    options = ["-q", "--collect-only", *(f"--ignore=lookahead_pf/test/{name}" for name in others)]
    done = python("-m", "pytest", *options, "lookahead_pf/test")
    assert done.returncode == 0, done.stdout[-2000:]
    assert {"test/ros", "test/models/test_fields.py"} <= set(re.findall(r"(\S+):1: needs ROS 2", done.stdout))
    assert "test_covariance.py::" in done.stdout


def test_our_messages_are_read_from_a_bag_without_definitions(python):
    program = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
from lookahead.recordings.bags.definitions import Decoder
from lookahead.recordings.bags.storage import Channel
with AnyReader([Path(sys.argv[1])]) as bag:
    link, _, data = next(bag.messages([each for each in bag.connections if "Observation" in each.msgtype]))
    found = Decoder(Channel(link.topic, link.msgtype, "")).decode(data)
    print(repr(found) == repr(bag.deserialize(data, link.msgtype)))
"""
    done = python("-c", program, STORED / "gss")
    assert done.stdout.strip() == "True", done.stderr
