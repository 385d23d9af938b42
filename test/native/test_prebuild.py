import os
import subprocess
import sys
from pathlib import Path

import pytest

import lookahead
from lookahead.native import cache
from lookahead.native.prebuild import hand_written, prebuild

SMALL = [f"lookahead.native.families:{name}" for name in ("uniform_density", "uniform_log_density")]
# It prints a kernel's result, and whether it had to compile.
PROGRAM = """
import pathlib, sys
from lookahead.native import cache
from lookahead.native.families import uniform_density, Family
from lookahead.native.structs import rows
cache.PREBUILT = pathlib.Path(sys.argv[1])
family, x, out = Family(scale=2.0), rows(1), rows(1)
uniform_density.run(family.address, x.ctypes.data, out.ctypes.data, 1)
print(out[0, 0], cache.user_folder().exists())
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path / "user"))
    monkeypatch.delenv("LOOKAHEAD_PREBUILT", raising=False)
    monkeypatch.setattr(cache, "PREBUILT", tmp_path / "prebuilt")
    cache.PREBUILT.mkdir()
    return cache.PREBUILT


def test_every_hand_written_kernel_is_found():
    texts = [path.read_text(encoding="utf-8") for path in Path(lookahead.__file__).parent.rglob("*.py")]
    assert len({each.key for each in hand_written().values()}) == sum(t.count("@Kernel\nd") for t in texts)


def test_prebuilt_kernels_serve_their_own_processor_and_no_other(package):
    def run(**variables):
        command = [sys.executable, "-c", PROGRAM, package]
        return subprocess.check_output(command, env={**os.environ, **variables}, text=True).strip()

    (package / "stale").touch()
    kernels = {name: hand_written()[name] for name in SMALL}
    prebuild(kernels)
    assert {path.name for path in package.iterdir()} == {each.key for each in kernels.values()}
    assert run() == "0.25 False"
    assert run(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == "0.25 True"


def test_the_users_cache_comes_first_and_prebuilt_kernels_can_be_refused(package, monkeypatch):
    for key in "abc":
        cache.store(package, key, b"prebuilt")
    cache.write("a", b"own")
    (package / "c").write_bytes(b"damaged")
    package.chmod(0o775)  # as pip leaves it under a umask of 002
    assert [cache.read(key) for key in "abc"] == [b"own", b"prebuilt", None]
    monkeypatch.setenv("LOOKAHEAD_PREBUILT", "0")
    assert [cache.read(key) for key in "abc"] == [b"own", None, None]
