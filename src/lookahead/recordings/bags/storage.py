"""What every kind of bag file offers, and the decompression that they share."""

from __future__ import annotations

import bz2
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import lz4.frame

from lookahead.errors import LookaheadError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_CHUNK_BYTES = 1 << 30
CORRUPT_STREAM = (zstd.ZstdError, OSError, EOFError, RuntimeError)


class BagError(LookaheadError):
    """A recording that cannot be read."""


@dataclass(frozen=True)
class Channel:
    """One topic of one type. `definition` is empty where the recorder stored none."""

    topic: str
    type: str
    definition: str = ""
    encoding: str = "cdr"
    offers: tuple[Any, ...] = field(default=(), compare=False)  # each publisher's `rosbags.interfaces.Qos`


class Record(NamedTuple):
    """A serialized message, and when the recorder received it, in nanoseconds."""

    channel: Channel
    received: int
    data: bytes


class Storage(Protocol):
    """One file of a bag."""

    counts: dict[Channel, int]
    damage: str | None

    def records(self, channels: Collection[Channel]) -> Iterator[Record]: ...


def decompressor(compression: str) -> Any:
    """An incremental decompressor, which also gives the start of a stream that is cut short."""
    kinds = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
    if compression not in kinds:
        raise BagError(f"unknown compression {compression!r}; known are {', '.join(kinds)}")
    return kinds[compression]()


def decompress(data: bytes, compression: str) -> bytes:
    """As much of `data` as decompresses: nothing if it is corrupt."""
    if compression in ("", "none"):
        return data
    try:
        # lz4 allocates its whole limit at once, so the output is drawn in pieces.
        stream, pieces, size = decompressor(compression), [], 0
        while size < MAX_CHUNK_BYTES and (piece := stream.decompress(data, 1 << 22)):
            pieces.append(piece)
            size, data = size + len(piece), b""
            if stream.eof:
                break
    except CORRUPT_STREAM:
        return b""
    return b"".join(pieces)
