"""Reads a scratch copy of a sqlite3 bag that is cut off, or whose last messages are still in its journal."""

from __future__ import annotations

import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from lookahead.recordings.bags.storage import BagError, Channel, Record

MAGIC = b"SQLite format 3\0"


def journals(path: Path) -> list[Path]:
    """What a killed recorder leaves beside its database. Opening that in place would write to both."""
    candidates = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    return [file for file in candidates if file.is_file() and file.stat().st_size]


class ScannedSqlite:
    def __init__(self, path: Path, resources: ExitStack) -> None:
        folder = Path(resources.enter_context(TemporaryDirectory(prefix="lookahead-")))
        for file in (path, *journals(path)):
            shutil.copyfile(file, folder / file.name)
        self.damage = "was not closed" if journals(path) else None
        self._database = resources.enter_context(closing(sqlite3.connect(folder / path.name)))
        try:
            # With this, SQLite opens a file that is shorter than its header says.
            self._database.execute("PRAGMA writable_schema = ON")
            topics = self._database.execute("SELECT id, name, type, serialization_format FROM topics")
            rows = topics.fetchall()
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise BagError(f"its table of topics cannot be read ({error})") from None
        definitions = {}
        with suppress(sqlite3.Error):  # bags from before Iron have none
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(self._database.execute(query))
        self._channels = {
            key: Channel(str(topic), str(kind), str(definitions.get(kind, "")), str(encoding))
            for key, topic, kind, encoding in rows
        }
        found = Counter(record.channel for record in self.records(set(self._channels.values())))
        self.counts = {channel: found[channel] for channel in self._channels.values()}

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        try:
            for key, received, data in self._database.execute(
                "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
            ):
                if key not in self._channels or not isinstance(data, bytes) or not isinstance(received, int):
                    self.damage = "has corrupt rows"
                elif self._channels[key] in channels:
                    yield Record(self._channels[key], received, data)
        except sqlite3.Error:
            self.damage = "is cut off or corrupt"
