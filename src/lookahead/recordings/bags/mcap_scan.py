"""Reads an MCAP file from the front, for those that `rosbags` refuses: cut off, or with no index."""

from __future__ import annotations

import struct
from binascii import crc32
from collections import Counter
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from lookahead.recordings.bags.storage import MAX_CHUNK_BYTES, BagError, Channel, Record, decompress

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, STATISTICS = 2, 3, 4, 5, 6, 11


class ScannedMcap:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.damage: str | None = None
        self._channels: dict[int, Channel] = {}
        self._promised = 0
        found = Counter(record.channel for record in self._scan())
        if found.total() < self._promised:
            self.damage = f"lists {self._promised} messages, but is corrupt"
        self.counts = {channel: found[channel] for channel in self._channels.values()}

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        return (record for record in self._scan() if record.channel in channels)

    def _scan(self) -> Iterator[Record]:
        schemas: dict[int, tuple[str, str]] = {}
        for opcode, body in self._unchunked():
            try:
                if opcode == MESSAGE:
                    key, _, received, _ = struct.unpack_from("<HIQQ", body)
                    yield Record(self._channels[key], received, body[22:])
                elif opcode == SCHEMA:
                    name, _, definition = _strings(body, 2, 3)
                    schemas[struct.unpack_from("<H", body)[0]] = (name, definition)
                elif opcode == CHANNEL:
                    key, schema = struct.unpack_from("<HH", body)
                    topic, encoding = _strings(body, 4, 2)
                    self._channels.setdefault(key, Channel(topic, *schemas.get(schema, ("", "")), encoding))
                elif opcode == STATISTICS:
                    (self._promised,) = struct.unpack_from("<Q", body)
            except (struct.error, KeyError):
                self.damage = "has corrupt records"

    def _unchunked(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            for opcode, body, whole in _framed(file, self._path.stat().st_size):
                if opcode == FOOTER:
                    if file.read(len(MAGIC) + 1) != MAGIC:
                        self.damage = self.damage or "does not end as an MCAP file does"
                    return
                if opcode == CHUNK:
                    content = self._chunk_content(body, whole)
                    inner = _framed(BytesIO(content), len(content))
                    yield from ((code, record) for code, record, complete in inner if complete)
                elif whole:
                    yield opcode, body
        self.damage = "is cut off"

    def _chunk_content(self, body: bytes, whole: bool) -> bytes:
        try:
            size, checksum, name_length = struct.unpack_from("<QII", body, 16)
            (stored,) = struct.unpack_from("<Q", body, 32 + name_length)
            start = 40 + name_length
            content = decompress(body[start : start + stored], _strings(body, 28, 1)[0])
        except (struct.error, BagError):
            size, checksum, content = 1, 0, b""
        if whole and (len(content) != size or (checksum and crc32(content) != checksum)):
            self.damage = "has a corrupt chunk"
            return b""
        return content


def _framed(stream: BinaryIO, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode and body, and whether all of the body is there."""
    while len(head := stream.read(9)) == 9:
        opcode, length = struct.unpack("<BQ", head)
        if opcode == 0:  # no record has it: this is the zeroed tail that a power cut leaves
            return
        body = stream.read(min(length, end - stream.tell(), MAX_CHUNK_BYTES))
        yield opcode, body, len(body) == length
        if len(body) < length:
            return


def _strings(body: bytes, offset: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        strings.append(body[offset + 4 : offset + 4 + length].decode(errors="replace"))
        offset += 4 + length
    return strings
