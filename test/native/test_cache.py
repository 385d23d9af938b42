import os
import subprocess
import sys

import pytest

from lookahead.native import cache

# One small kernel, so that a cold start is quick. It prints its result, and whether it had to compile.
PROGRAM = """
from lookahead.native.compiler import Kernel
from lookahead.native.families import uniform_density, Family
from lookahead.native.structs import rows
compiled, original = [], Kernel.compile
Kernel.compile = lambda *arguments: compiled.append(1) or original(*arguments)
family, x, out = Family(scale=2.0), rows(1), rows(1)
uniform_density.run(family.address, x.ctypes.data, out.ctypes.data, 1)
print(out[0, 0], bool(compiled))
"""
COMPILED, LOADED = "0.25 True", "0.25 False"


@pytest.fixture(autouse=True)
def without_prebuilt_kernels(monkeypatch):
    monkeypatch.setenv("LOOKAHEAD_PREBUILT", "0")


def start(folder):
    environment = {**os.environ, "LOOKAHEAD_CACHE": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True
    )


def result(process):
    return process.communicate(timeout=300)[0].strip()


def test_two_processes_can_compile_at_once_and_a_damaged_file_is_replaced(tmp_path):
    together = [result(process) for process in [start(tmp_path), start(tmp_path)]]
    assert COMPILED in together and set(together) <= {COMPILED, LOADED}
    [stored] = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-100] + bytes(100))
    assert [result(start(tmp_path)) for _ in range(2)] == [COMPILED, LOADED]


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    # Under a file, since permissions do not stop root.
    (tmp_path / "file").touch()
    assert result(start(tmp_path / "file" / "cache")) == COMPILED


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:40], lambda old: old + b"x"])
def test_damage_reads_as_absent(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path))
    cache.write("kernel", bytes(range(200)))
    assert cache.read("kernel") == bytes(range(200))
    (tmp_path / "kernel").write_bytes(damage((tmp_path / "kernel").read_bytes()))
    assert cache.read("kernel") is None


posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX owners and modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache that holds the kernels `a` and `b`."""
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path / "cache"))
    for key in "ab":
        cache.write(key, b"code")
    assert cache.read("a") == b"code"
    return tmp_path / "cache"


def give_away(path, user):
    if os.getuid() != 0:
        pytest.skip("only root can give a file to another user")
    os.chown(path, user, -1)


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_a_folder_that_others_can_write_to_is_neither_read_nor_written(folder, caplog, mode):
    folder.chmod(mode)
    cache.write("c", b"code")
    assert [cache.read(key) for key in "abc"] == [None] * 3
    assert not (folder / "c").exists()
    [said] = caplog.messages
    assert f"{folder} is ignored: others can write" in said and "LOOKAHEAD_CACHE" in said


@posix
@pytest.mark.parametrize("mode", [0o664, 0o646])
def test_a_file_that_others_can_write_to_is_ignored_and_replaced(folder, caplog, mode):
    for key in "ab":
        (folder / key).chmod(mode)
    assert [cache.read(key) for key in "ab"] == [None, None]
    [said] = caplog.messages
    assert f"{folder / 'a'} is ignored: others can write" in said
    cache.write("a", b"new")
    assert cache.read("a") == b"new"


@posix
@pytest.mark.parametrize("name", [".", "a"])
def test_another_users_folder_or_file_is_ignored(folder, caplog, name):
    give_away(folder / name, 4321)
    assert cache.read("a") is None
    [said] = caplog.messages
    assert "uid 4321" in said


@posix
@pytest.mark.parametrize("owner", [0, 4321])
def test_a_user_loads_their_own_cache_and_roots(folder, monkeypatch, caplog, owner):
    for path in (folder, folder / "a"):
        give_away(path, owner)
    folder.chmod(0o755)
    monkeypatch.setattr(os, "getuid", lambda: 4321)
    assert cache.read("a") == b"code" and not caplog.messages


@posix
def test_a_link_is_judged_by_what_it_leads_to(folder, tmp_path):
    (folder / "a").rename(tmp_path / "elsewhere")
    (folder / "a").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere").chmod(0o666)
    assert cache.read("a") is None


@posix
def test_the_cache_is_created_safe_under_any_umask(tmp_path, monkeypatch):
    monkeypatch.setenv("LOOKAHEAD_CACHE", str(tmp_path / "cache"))
    previous = os.umask(0)
    try:
        cache.write("a", b"code")
    finally:
        os.umask(previous)
    assert [(tmp_path / name).stat().st_mode & 0o777 for name in ("cache", "cache/a")] == [0o700, 0o644]
    assert cache.read("a") == b"code"


def test_the_cache_works_where_there_are_no_user_ids(folder, monkeypatch, caplog):
    monkeypatch.delattr(os, "getuid", raising=False)
    folder.chmod(0o777)  # as Windows reports of every folder
    cache.write("c", b"code")
    assert cache.read("c") == b"code" and not caplog.messages


@posix
def test_a_kernel_in_an_unsafe_folder_is_compiled_again(tmp_path, capfd):
    assert result(start(tmp_path)) == COMPILED
    tmp_path.chmod(0o777)
    assert result(start(tmp_path)) == COMPILED
    assert capfd.readouterr().err.count("is ignored") == 1
