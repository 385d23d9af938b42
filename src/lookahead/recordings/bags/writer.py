"""Writes a rosbag2 folder with MCAP storage and the definition of every type."""

from __future__ import annotations

from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer

from lookahead.recordings.bags.definitions import full_type_name, typestore_of
from lookahead.recordings.bags.storage import BagError, Channel


def require_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise BagError(f"{folder} exists already: record into a new or empty folder")


class BagWriter:
    def __init__(self, folder: Path) -> None:
        require_unused(folder)
        try:
            if folder.exists():
                folder.rmdir()
            self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except OSError as error:
            raise BagError(f"cannot record into {folder}: {error.strerror}") from None
        self._connections: dict[Channel, Connection] = {}

    def add(self, channel: Channel) -> None:
        name = full_type_name(channel.type)
        digest = typestore_of(name, channel.definition).hash_rihs01(name)
        self._connections[channel] = self._writer.add_connection(
            channel.topic, name, msgdef=channel.definition, rihs01=digest, offered_qos_profiles=channel.offers
        )

    def write(self, channel: Channel, received: int, data: bytes) -> None:
        self._writer.write(self._connections[channel], received, data)

    def close(self) -> None:
        self._writer.close()
