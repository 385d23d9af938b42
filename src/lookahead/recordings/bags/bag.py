"""A recording as one stream of messages, whatever files it is made of."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from lookahead.recordings.bags import mcap_scan, ros1, sqlite_scan
from lookahead.recordings.bags.definitions import Decoder, full_type_name
from lookahead.recordings.bags.files import bag_files
from lookahead.recordings.bags.indexed import indexed_or_scanned
from lookahead.recordings.bags.storage import (
    CORRUPT_STREAM,
    ZSTD_MAGIC,
    BagError,
    Channel,
    Record,
    Storage,
    decompress,
    decompressor,
)


class Bag:
    """Use as a context manager. `warnings` says what was lost, and is complete once reading has ended.

    The messages are counted in the files themselves. metadata.yaml only says which files there are
    and how many messages to expect, so a bag without it, or at odds with it, is still read whole.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._resources = ExitStack()
        self._decoders: dict[Channel, Decoder] = {}
        self._files: list[tuple[str, Storage]] = []
        self.counts: Counter[Channel] = Counter()
        try:
            self._open_all()
        except BaseException:
            self._resources.close()
            raise

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def describe_topics(self) -> str:
        described = (f"{c.topic} ({full_type_name(c.type)}, {count})" for c, count in self.counts.items())
        return ", ".join(sorted(described)) or "none"

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        """The messages of these channels, as the recorder received them."""
        wanted = set(channels)
        for name, file in self._files:
            expected, found = sum(file.counts.get(channel, 0) for channel in wanted), 0
            known_damage = file.damage
            for record in file.records(wanted):
                found += 1
                if record.data.startswith(ZSTD_MAGIC) and record.channel.encoding == "cdr":
                    record = record._replace(data=decompress(record.data, "zstd"))
                yield record
            if found < expected:
                self.warn(f"{name} {file.damage or 'is damaged'}: read {found} of {expected} messages")
            elif file.damage and not known_damage:
                self.warn(f"{name} {file.damage}")

    def decode(self, record: Record) -> Any:
        """The message in a record, or None if its bytes are corrupt."""
        if (decoder := self._decoders.get(record.channel)) is None:
            decoder = self._decoders[record.channel] = Decoder(record.channel)
        return decoder.decode(record.data)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _open_all(self) -> None:
        paths, promised = self._list_folder() if self.path.is_dir() else ([self.path], 0)
        for path in paths:
            try:
                file = self._open(path)
            except (BagError, OSError) as error:
                self.warn(f"{path.name} is unreadable: {error}")
                continue
            self._files.append((path.name, file))
            self.counts.update(file.counts)
            if file.damage:
                self.warn(f"{path.name} {file.damage}: using the {sum(file.counts.values())} messages found")
        if not self._files:
            raise BagError(f"{self.path}: {'; '.join(self.warnings) or 'no bag file is in it'}")
        if self.counts.total() < promised:
            self.warn(f"metadata.yaml lists {promised} messages, but the files hold {self.counts.total()}")

    def _list_folder(self) -> tuple[list[Path], int]:
        present = sorted(bag_files(self.path), key=_split_order)
        # A recorder that was stopped while compressing leaves both forms of a file.
        present = [path for path in present if path.suffix != ".zstd" or path.with_suffix("") not in present]
        try:
            text = (self.path / "metadata.yaml").read_bytes()
            metadata = yaml.safe_load(text)["rosbag2_bagfile_information"]
            listed = [self.path / Path(name).name for name in metadata["relative_file_paths"]]
            promised = int(metadata["message_count"])
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            if not all(".bag" in path.suffixes for path in present):
                self.warn(f"metadata.yaml is missing or unreadable: reading the {len(present)} files found")
            return present, 0
        if not any(path.exists() for path in listed):
            self.warn(f"metadata.yaml names no file that exists: reading the {len(present)} files found")
            return present, promised
        for path in present:
            if path not in listed:
                self.warn(f"{path.name} is not listed in metadata.yaml: pass that file itself to read it")
        return listed, promised

    def _open(self, path: Path) -> Storage:
        if _head(path).startswith(ZSTD_MAGIC):
            path = self._decompressed(path)
        head = _head(path)
        if head.startswith(ros1.MAGIC):
            return ros1.Ros1File(path)
        if head.startswith(mcap_scan.MAGIC):
            return indexed_or_scanned(McapReader, path, self._resources, partial(mcap_scan.ScannedMcap, path))
        if head.startswith(sqlite_scan.MAGIC):
            scan = partial(sqlite_scan.ScannedSqlite, path, self._resources)
            # rosbags ignores a journal, and puts the path in a URI without quoting it.
            if sqlite_scan.journals(path) or re.search("[?#%]", str(path)):
                return scan()
            return indexed_or_scanned(Sqlite3Reader, path, self._resources, scan)
        raise BagError("it is not MCAP, sqlite3 or a ROS 1 bag" if head else "it is empty")

    def _decompressed(self, path: Path) -> Path:
        target = Path(self._resources.enter_context(TemporaryDirectory(prefix="lookahead-"))) / "bag"
        stream = decompressor("zstd")
        with path.open("rb") as source, target.open("wb") as sink:
            while block := (stream.unused_data if stream.eof else b"") or source.read(1 << 14):
                stream = decompressor("zstd") if stream.eof else stream
                try:
                    content = stream.decompress(block)
                except CORRUPT_STREAM:
                    break
                sink.write(content)
        if not stream.eof:
            self.warn(f"{path.name} is cut off or corrupt: using what decompresses")
        return target


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _split_order(path: Path) -> list[str]:
    """Puts bag_2 before bag_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]
