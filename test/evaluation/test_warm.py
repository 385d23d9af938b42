import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lookahead.native import cache

STORED = Path(__file__).parent / "stored"
COMMAND = "import sys; from lookahead.cli.main import main; sys.exit(main())"
WITHOUT_COMPILER = f"""
from lookahead.native.compiler import Kernel
Kernel.compile = lambda kernel: sys.exit("had to compile " + kernel.key)
{COMMAND}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A cache with no model's kernels. The others take a minute, so those at hand are kept."""
    folder = tmp_path_factory.mktemp("cache")
    with contextlib.suppress(FileNotFoundError):
        for path in filter(Path.is_file, cache.user_folder().iterdir()):
            if not path.name.startswith("model_"):
                shutil.copy(path, folder)
    return folder


@pytest.mark.parametrize("name", ["gss", "beacon_robot"])
def test_a_smoothed_replay_compiles_nothing_once_its_config_is_warm(folder, name):
    def run(program, *words):
        options = ["--config", STORED / name / "settings.yaml", "--set", "particles=200"]
        environment = {**os.environ, "LOOKAHEAD_CACHE": str(folder)}
        command = [sys.executable, "-c", program, *words, *options]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    replay = WITHOUT_COMPILER, "replay", STORED / name, "--smooth"
    assert "had to compile" in run(*replay).stderr
    warmed = run(COMMAND, "warm")
    assert warmed.returncode == 0 and str(folder) in warmed.stdout, warmed.stderr
    replayed = run(*replay)
    assert replayed.returncode == 0, replayed.stderr


def test_a_cache_that_cannot_be_written_is_refused(refused, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path / "file" / "cache"))
    assert "set LOOKAHEAD_CACHE" in refused("warm", "--config", "gss")
