"""An intact MCAP or sqlite3 file, read through its index by `rosbags`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from lookahead.recordings.bags.storage import BagError, Channel, Record, Storage


def indexed_or_scanned(
    kind: type[McapReader | Sqlite3Reader], path: Path, resources: ExitStack, scan: Callable[[], Storage]
) -> Storage:
    """`scan` opens the same file without its index: slower, but it gets past damage."""
    with suppress(Exception):  # corrupt bytes surface as any error of rosbags, SQLite or a codec
        reader = kind(path)
        reader.open()
        return _IndexedFile(resources.enter_context(closing(reader)), scan)
    return scan()


class _IndexedFile:
    damage: str | None = None

    def __init__(self, reader: McapReader | Sqlite3Reader, scan: Callable[[], Storage]) -> None:
        self._reader, self._scan = reader, scan
        self._channels = {connection.id: _channel(connection) for connection in reader.connections}
        self.counts: dict[Channel, int] = Counter()
        for connection in reader.connections:
            self.counts[self._channels[connection.id]] += connection.msgcount
        totals = {reader.metadata.message_count, sum(self.counts.values())}
        if isinstance(reader, McapReader):
            # rosbags skips, without a word, every chunk that has no message index.
            indexed = [sum(chunk.channel_count.values()) for chunk in reader.chunks]
            totals.add(sum(indexed) if all(indexed) else 0)
        if len(totals) > 1 or 0 in totals:
            raise BagError("the index may not reach every message")

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        wanted = [each for each in self._reader.connections if self._channels[each.id] in channels]
        reached = -1
        try:
            for connection, received, data in self._reader.messages(wanted) if wanted else ():
                yield Record(self._channels[connection.id], int(received), memoryview(data).tobytes())
                reached = int(received)
        except Exception:
            self.damage = "is corrupt"
            with suppress(BagError):
                yield from (record for record in self._scan().records(channels) if record.received > reached)


def _channel(connection: Connection) -> Channel:
    encoding = getattr(connection.ext, "serialization_format", "cdr")
    topic, kind, definition = map(str, (connection.topic, connection.msgtype, connection.msgdef.data))
    offers = tuple(getattr(connection.ext, "offered_qos_profiles", ()))
    return Channel(topic, kind, definition, str(encoding), offers)
