"""Reads a ROS 1 bag a chunk at a time.

The reader of `rosbags` keeps an entry for every message in memory, and refuses a bag whose index was
never written. This one needs neither.
"""

from __future__ import annotations

import heapq
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rosbags.rosbag1.reader import Header, ReaderError, RecordType, read_uint32

from lookahead.recordings.bags.storage import MAX_CHUNK_BYTES, Channel, Record, decompress

MAGIC = b"#ROSBAG V2.0\n"
_MALFORMED = (ReaderError, ValueError, OverflowError, OSError, struct.error)


class _Chunk(NamedTuple):
    start: int
    position: int
    counts: dict[int, int]


class Ros1File:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        self.damage: str | None = None
        self._channels: dict[int, Channel] = {}
        with path.open("rb") as file:
            try:
                self._chunks = self._read_index(file)
            except _MALFORMED:
                self.damage = "is cut off, or was not closed"
                self._channels.clear()
                self._chunks = self._rebuild_index(file)
        self.counts: dict[Channel, int] = Counter()
        for key, channel in self._channels.items():
            self.counts[channel] += sum(chunk.counts.get(key, 0) for chunk in self._chunks)

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        """In order of receipt. A chunk is loaded only when its first message is due."""
        wanted = {key: channel for key, channel in self._channels.items() if channel in channels}
        loaded: list[tuple[int, int, int, Record]] = []
        with self._path.open("rb") as file:
            for chunk in sorted(self._chunks, key=lambda chunk: chunk[:2]):
                while loaded and loaded[0][0] < chunk.start:
                    yield heapq.heappop(loaded)[-1]
                if wanted.keys() & chunk.counts.keys():
                    for index, (key, received, data) in enumerate(self._messages(file, chunk.position)):
                        if key in wanted:
                            record = Record(wanted[key], received, data)
                            heapq.heappush(loaded, (received, chunk.position, index, record))
        yield from (entry[-1] for entry in sorted(loaded))

    def _read_index(self, file: BinaryIO) -> list[_Chunk]:
        file.seek(len(MAGIC))
        summary, _ = _read_record(file, self._size)
        if not 0 < summary.get_uint64("index_pos") <= self._size:
            raise ReaderError("no index")
        file.seek(summary.get_uint64("index_pos"))
        for _index in range(summary.get_uint32("conn_count")):
            self._add_channel(*_read_record(file, self._size))
        chunks = []
        for _index in range(summary.get_uint32("chunk_count")):
            header, body = _read_record(file, self._size)
            counts = dict(struct.iter_unpack("<II", body))
            chunks.append(_Chunk(header.get_time("start_time"), header.get_uint64("chunk_pos"), counts))
        if file.tell() < self._size:
            raise ReaderError("the index is longer than the header says")
        if any(chunk.counts.keys() - self._channels.keys() for chunk in chunks):
            raise ReaderError("the index names a connection that it does not describe")
        return chunks

    def _rebuild_index(self, file: BinaryIO) -> list[_Chunk]:
        chunks, position = [], len(MAGIC)
        try:
            while position < self._size:
                file.seek(position)
                header = Header.read(file)
                following = read_uint32(file) + file.tell()
                if header.get_uint8("op") == RecordType.CHUNK:
                    found = [message[:2] for message in self._messages(file, position)]
                    start = min((received for _, received in found), default=0)
                    chunks.append(_Chunk(start, position, Counter(key for key, _ in found)))
                position = following
        except _MALFORMED:
            pass  # the end of what was written
        return chunks

    def _messages(self, file: BinaryIO, position: int) -> Iterator[tuple[int, int, bytes]]:
        try:
            file.seek(position)
            header = Header.read(file, RecordType.CHUNK)
            # The recorder fills in a chunk's length when it closes it: zero means "to the end".
            length = min(read_uint32(file) or self._size, self._size, MAX_CHUNK_BYTES)
            content = decompress(file.read(length), header.get_string("compression"))
            stream = BytesIO(content)
            while stream.tell() < len(content):
                header, body = _read_record(stream, len(content))
                if header.get_uint8("op") == RecordType.CONNECTION:
                    self._add_channel(header, body)
                else:
                    yield header.get_uint32("conn"), header.get_time("time"), body
        except _MALFORMED:
            self.damage = self.damage or "has a corrupt chunk"

    def _add_channel(self, header: Header, body: bytes) -> None:
        fields = Header.read(BytesIO(struct.pack("<I", len(body)) + body))
        topic, kind = header.get_string("topic"), fields.get_string("type")
        definition = fields.get("message_definition", b"").decode(errors="replace")
        self._channels.setdefault(header.get_uint32("conn"), Channel(topic, kind, definition, "ros1"))


def _read_record(stream: BinaryIO, end: int) -> tuple[Header, bytes]:
    header = Header.read(stream)
    length = read_uint32(stream)
    if length > end - stream.tell():
        raise ReaderError("cut off")
    return header, stream.read(length)
