"""Records topics into a standard MCAP bag, for `lookahead run --record`."""

from __future__ import annotations

import time
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

from lookahead.recordings.bags.definitions import installed_definition
from lookahead.recordings.bags.storage import Channel
from lookahead.recordings.bags.writer import BagWriter
from lookahead.ros.direct import DirectSubscription
from lookahead.ros.messages import STEADY

_QUEUE = QoSProfile(depth=10_000)


class Recorder:
    """Subscribes `node` to `topics` (name -> message class), and writes what arrives while it spins.

    `close` writes what still waits, and finishes the bag.
    """

    def __init__(self, node: Node, folder: Path, topics: Mapping[str, Any], qos: QoSProfile = _QUEUE) -> None:
        self._writer = BagWriter(folder)
        self._depth, self._latest = qos.depth, 0
        self._subscriptions: dict[Channel, DirectSubscription] = {}
        for topic, kind in topics.items():
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            channel = Channel(node.resolve_topic_name(topic), name, installed_definition(name))
            self._writer.add(channel)
            self._subscriptions[channel] = DirectSubscription(node, kind, topic, qos)
        # Read in bulk: through the executor, a fast run would outpace us.
        self._timer = node.create_timer(0.05, self._write_waiting, clock=STEADY)

    def close(self) -> None:
        if not self._timer.is_canceled():
            self._timer.cancel()
            self._write_waiting()
            self._writer.close()

    def _write_waiting(self) -> None:
        waiting = [
            (info["received_timestamp"] or time.time_ns(), channel, data)
            for channel, subscription in self._subscriptions.items()
            for data, info in islice(subscription.drain(raw=True), self._depth)
        ]
        for received, channel, data in sorted(waiting, key=lambda entry: entry[0]):
            # Readers sort by this time, so it must not step back when the wall clock does.
            self._latest = max(self._latest + 1, received)
            self._writer.write(channel, self._latest, data)
