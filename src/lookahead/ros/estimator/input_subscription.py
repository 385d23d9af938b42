"""A subscription that hears reliable and best-effort publishers, and counts what it missed."""

import importlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from lookahead.errors import LookaheadError
from lookahead.ros.direct import DirectSubscription

QUEUE_DEPTH = 5000
_MOST_PUBLISHERS = 64


def message_class(name: str) -> Any:
    """The generated class of `package/msg/Name`."""
    package, _, rest = name.partition("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), rest.rpartition("/")[2])
    except (ImportError, AttributeError, ValueError):
        raise LookaheadError(f"the message type {name} is not installed: source its workspace") from None


class InputSubscription:
    """A source for the filter's thread. It calls `receive(message, arrived)` and `lose(reason, count)`."""

    kind = DirectSubscription.kind

    def __init__(
        self,
        node: Any,
        type_name: str,
        topic: str,
        receive: Callable[[Any, float], None],
        lose: Callable[[str, int], None],
        depth: int = QUEUE_DEPTH,
        durability: Any = DurabilityPolicy.VOLATILE,
    ) -> None:
        self._depth, self._durability = depth, durability
        self._node, self._type_name, self._topic = node, type_name, topic
        self._receive, self._lose = receive, lose
        self._full_name = node.resolve_topic_name(topic)
        self._last_numbers: dict[bytes, int] = {}
        self._message: Any = None
        self.arrived: float | None = None
        self.sent = 0  # by the publisher's clock, in nanoseconds: it tells one message from another
        self.problem = ""
        self.publishers: list[Any] = []  # those of our type
        self._subscribe(ReliabilityPolicy.RELIABLE)

    @property
    def offers(self) -> list[Any]:
        return [each.qos_profile for each in self.publishers]

    def maintain(self) -> None:
        """Look at who publishes. A reliable subscription cannot hear a best-effort publisher."""
        publishers = self._node.get_publishers_info_by_topic(self._full_name)
        self.publishers = [each for each in publishers if each.topic_type == self._type_name]
        ours = self.offers
        # A best-effort subscription would not get what was latched.
        if self._durability == DurabilityPolicy.VOLATILE and not all(map(self.hears, ours)):
            reliable = self._subscription
            self._subscribe(ReliabilityPolicy.BEST_EFFORT)
            reliable.destroy()
        self.problem = ""
        if publishers and not ours:
            self.problem = (
                f"{self._full_name} carries {publishers[0].topic_type}, not {self._type_name}: "
                "correct the input's type or topic"
            )

    def hears(self, offer: Any) -> bool:
        return (
            self._reliability == ReliabilityPolicy.BEST_EFFORT
            or offer.reliability != ReliabilityPolicy.BEST_EFFORT
        ) and (self._durability == DurabilityPolicy.VOLATILE or offer.durability != DurabilityPolicy.VOLATILE)

    def take(self) -> None:
        try:
            taken = self._subscription.take()
        except Exception:  # bytes that are no message of this type
            self._lose("unreadable", 1)
            return
        if taken is not None:
            self._message, info = taken
            # Humble's Cyclone DDS gives zero.
            self.arrived = info["received_timestamp"] * 1e-9 or time.time()
            self.sent = info["source_timestamp"]
            self._count_gap(info.get("publication_sequence_number"), info.get("publisher_gid"))

    def deliver(self) -> None:
        arrived, self.arrived = self.arrived, None
        if arrived is not None:
            self._receive(self._message, arrived)

    def destroy(self) -> None:
        self._subscription.destroy()

    def _subscribe(self, reliability: Any) -> None:
        qos = QoSProfile(depth=self._depth, reliability=reliability, durability=self._durability)
        self._subscription = DirectSubscription(self._node, message_class(self._type_name), self._topic, qos)
        self._reliability, self.handle = reliability, self._subscription.handle

    def _count_gap(self, number: int | None, publisher: Any) -> None:
        # Humble and Cyclone DDS tell no number. Jazzy does not tell whose it is.
        if number is None or (publisher is None and len(self.publishers) != 1):
            self._last_numbers.clear()
            return
        key = bytes(self.publishers[0].endpoint_gid if publisher is None else publisher["data"])
        last = self._last_numbers.pop(key, number)
        missed, self._last_numbers[key] = number - last - 1, max(number, last)
        if len(self._last_numbers) > _MOST_PUBLISHERS:
            del self._last_numbers[next(iter(self._last_numbers))]
        if missed > 0:
            self._lose("lost in transport", missed)
