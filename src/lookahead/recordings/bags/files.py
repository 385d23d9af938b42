"""Tells a bag from other files, without importing a reader."""

from __future__ import annotations

from pathlib import Path

from lookahead.errors import LookaheadError

MAP_FILE = "map.yaml"  # in a log's folder
_ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")
_MAGIC = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG")


def bag_files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _named_as_bag(path) and not path.name.startswith(".")]


def find_bag(path: Path) -> Path | None:
    """`path` if it is a bag, or its `bag/` unless the tables beside that are the log."""
    if is_bag(path):
        return path
    if not ((inner := path / "bag").is_dir() and is_bag(inner)):
        return None
    tables = {file.stem.casefold() for file in path.iterdir() if file.suffix.lower() in (".csv", ".tsv")}
    return inner if (path / MAP_FILE).is_file() or tables <= {"truth"} else None


def is_bag(path: Path) -> bool:
    if not path.exists():
        raise LookaheadError(f"{path} does not exist")
    if path.is_dir():
        return bool(bag_files(path)) or ((path / "metadata.yaml").exists() and not any(path.glob("*.csv")))
    if not path.is_file():
        raise LookaheadError(f"{path} is a pipe or a device, and a log is read more than once: save it first")
    with path.open("rb") as file:
        return _named_as_bag(path) or file.read(16).startswith(_MAGIC)


def _named_as_bag(path: Path) -> bool:
    return path.name.lower().endswith(_ENDINGS)
