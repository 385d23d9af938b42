"""Records topics into a standard MCAP bag, for `lookahead run --record`."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

from lookahead.recordings.bags.definitions import installed_definition
from lookahead.recordings.bags.storage import Channel
from lookahead.recordings.bags.writer import BagWriter
from lookahead.ros.bag_qos import recorded_qos
from lookahead.ros.direct import DirectSubscription
from lookahead.ros.messages import STEADY

_QUEUE = QoSProfile(depth=10_000)


class Recorder:
    """Subscribes `node` to `topics` (name -> message class), and writes what arrives while it spins.

    `close` writes what still waits, and finishes the bag.
    """

    def __init__(self, node: Node, folder: Path, topics: Mapping[str, Any], qos: QoSProfile = _QUEUE) -> None:
        self._writer = BagWriter(folder)
        self._node, self._depth, self._latest = node, qos.depth, 0
        self._added: set[Channel] = set()
        self._subscriptions: dict[Channel, DirectSubscription] = {}
        for topic, kind in topics.items():
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            channel = Channel(node.resolve_topic_name(topic), name, installed_definition(name))
            self._subscriptions[channel] = DirectSubscription(node, kind, topic, qos)
        # Read in bulk: through the executor, a fast run would outpace us.
        self._timer = node.create_timer(0.05, self._write_waiting, clock=STEADY)

    def close(self) -> None:
        if not self._timer.is_canceled():
            self._timer.cancel()
            self._write_waiting()
            for channel in self._subscriptions:
                self._add(channel, even_unpublished=True)
            self._writer.close()

    def _add(self, channel: Channel, even_unpublished: bool) -> None:
        """As late as need be: a topic's QoS is written once, and its publishers may not be known yet."""
        if channel not in self._added:
            publishers = self._node.get_publishers_info_by_topic(channel.topic)
            if publishers or even_unpublished:
                offers = tuple(recorded_qos(each.qos_profile) for each in publishers)
                self._writer.add(replace(channel, offers=offers))
                self._added.add(channel)

    def _write_waiting(self) -> None:
        for channel in self._subscriptions:
            self._add(channel, even_unpublished=False)
        waiting = [
            (info["received_timestamp"] or time.time_ns(), channel, data)
            for channel, subscription in self._subscriptions.items()
            for data, info in islice(subscription.drain(raw=True), self._depth)
        ]
        for received, channel, data in sorted(waiting, key=lambda entry: entry[0]):
            self._add(channel, even_unpublished=True)
            # Readers sort by this time, so it must not step back when the wall clock does.
            self._latest = max(self._latest + 1, received)
            self._writer.write(channel, self._latest, data)
