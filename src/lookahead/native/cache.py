"""Compiled kernels on disk. The cache only saves time: whatever is wrong with it, we compile again.

The user's cache is searched first, then the kernels that were compiled when the package was built.
"""

import contextlib
import hashlib
import logging
import os
import re
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path

PREBUILT = Path(__file__).with_name("prebuilt")

_DIGEST_SIZE = hashlib.sha256().digest_size
_IMPORT = re.compile(r"^from (lookahead[\w.]*) import", re.MULTILINE)
_reported: set[Path] = set()


@cache
def _source(module: str) -> str:
    return Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")


@cache
def fingerprint(module: str) -> str:
    """A digest of one of our modules and of all that it imports from us, since that is compiled into it."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += [found for found in _IMPORT.findall(_source(name)) if found in sys.modules]
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()


def user_folder() -> Path:
    if chosen := os.environ.get("LOOKAHEAD_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lookahead_pf"


def uses_prebuilt() -> bool:
    return os.environ.get("LOOKAHEAD_PREBUILT") != "0"


def read(key: str) -> bytes | None:
    return _read_users(key) or _read_prebuilt(key)


def _read_users(key: str) -> bytes | None:
    try:
        path = user_folder() / key
        if not (_is_safe(path.parent, path.parent.stat()) and _is_safe(path, path.stat())):
            return None
        with path.open("rb") as file:
            # Again, as whoever can write to a folder further up may have swapped ours since.
            if not _is_safe(path, os.fstat(file.fileno())):
                return None
            return _unsealed(key, file.read())
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None


def _read_prebuilt(key: str) -> bytes | None:
    """Whoever can write these can write our Python files too, so their owner and mode say nothing."""
    try:
        return _unsealed(key, (PREBUILT / key).read_bytes()) if uses_prebuilt() else None
    except OSError:
        return None


def is_writable() -> bool:
    """Creates the user's folder, if need be."""
    try:
        folder = user_folder()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        return _is_safe(folder, folder.stat()) and os.access(folder, os.W_OK)
    except (OSError, RuntimeError):
        return False


def write(key: str, content: bytes) -> None:
    if is_writable():
        with contextlib.suppress(OSError):
            store(user_folder(), key, content)


def store(folder: Path, key: str, content: bytes) -> None:
    # Renamed into place, so that another process never reads half a file.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch) / key
        draft.touch(mode=0o644)  # readable, so that root can share a cache by opening its folder
        draft.write_bytes(_checksum(key, content) + content)
        draft.replace(folder / key)


def _is_safe(path: Path, status: os.stat_result) -> bool:
    """Whether only this user or root can have written it. Says why not, once for a cache."""
    if not hasattr(os, "getuid"):  # Windows, where the owner and mode in `status` are made up
        return True
    if status.st_uid not in (0, os.getuid()):
        reason = f"another user (uid {status.st_uid}) owns it"
    elif status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        reason = f"others can write to it (mode {stat.S_IMODE(status.st_mode):o})"
    else:
        return True
    if user_folder() not in _reported:
        _reported.add(user_folder())
        fix = "Set LOOKAHEAD_CACHE to a folder that only you can write to."
        if path != user_folder():
            fix = "Such files are replaced, where the folder allows."
        logging.getLogger(__name__).warning(
            "The kernel cache holds machine code, so %s is ignored: %s. %s", path, reason, fix
        )
    return False


def _unsealed(key: str, stored: bytes) -> bytes | None:
    content = stored[_DIGEST_SIZE:]
    return content if stored[:_DIGEST_SIZE] == _checksum(key, content) else None


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
