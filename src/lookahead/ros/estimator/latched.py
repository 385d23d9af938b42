"""Hears what was published before we came: the map and the mountings, and an input's last message."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from lookahead.ros.estimator.input_subscription import InputSubscription

PATIENCE_SECONDS = 1.0  # for the first message, once its publisher is known


class _Subscription(InputSubscription):
    def take(self) -> None:
        super().take()
        if self.arrived is not None:
            self.arrived = 0.0  # before all that wait

    def _count_gap(self, number: int | None, publisher: Any) -> None:
        """A message that a later one has replaced is no loss."""


class LatchedInput(InputSubscription):
    """Volatile, so it hears every publisher. It looks for what each new transient-local one holds.

    It gives that to `receive_latched`, unless a live message comes first. `heard` is when the last were sent.
    """

    def __init__(
        self,
        node: Any,
        type_name: str,
        topic: str,
        receive: Callable[[Any, float], None],
        lose: Callable[[str, int], None],
        receive_latched: Callable[[Any, float], None],
        heard: deque[int],
    ) -> None:
        super().__init__(node, type_name, topic, receive, lose)
        self._receive_latched, self._heard = receive_latched, heard
        self._latching: set[bytes] = set()
        self._look: InputSubscription | None = None
        self._latched_sent: int | None = None

    def maintain(self) -> None:
        super().maintain()
        latching = {
            bytes(each.endpoint_gid)
            for each in self.publishers
            if each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and each.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT
        }
        if latching - self._latching and self._look is None:
            self._look = _Subscription(
                self._node,
                self._type_name,
                self._topic,
                lambda message, _: self._receive_latched(message, time.time()),
                self._lose,
                1,
                DurabilityPolicy.TRANSIENT_LOCAL,
            )
        self._latching = latching
        if (look := self._look) is not None and self.arrived is None:
            look.take()
            self.take()  # second, so that it has whatever live message the other has just got
            if self.arrived is None and look.arrived is not None and look.sent not in self._heard:
                self._heard.append(look.sent)
                self._latched_sent = look.sent
                look.deliver()
            look.arrived = None

    def take(self) -> None:
        super().take()
        if self.arrived is not None:
            self._stop_looking()
            if self.sent == self._latched_sent:
                self.arrived = self._latched_sent = None
            self._heard.append(self.sent)

    def destroy(self) -> None:
        self._stop_looking()
        super().destroy()

    def _stop_looking(self) -> None:
        if self._look is not None:
            self._look.destroy()
            self._look = None


class LatchedTopic:
    """Only a transient-local subscription hears what was sent earlier, but it hears no volatile publisher.

    So such a publisher gets a second subscription, and `receive` may then be given a message twice.
    """

    def __init__(
        self,
        node: Any,
        type_name: str,
        topic: str,
        depth: int,
        receive: Callable[[Any], None],
        lose: Callable[[str, int], None],
    ) -> None:
        self._receive, self._heard = receive, False
        self._found: float | None = None

        def subscribe(durability: Any) -> InputSubscription:
            return _Subscription(node, type_name, topic, self._deliver, lose, depth, durability)

        self._subscribe = subscribe
        self.subscriptions = [subscribe(DurabilityPolicy.TRANSIENT_LOCAL)]

    @property
    def is_on_its_way(self) -> bool:
        return (
            not self._heard and self._found is not None and time.monotonic() < self._found + PATIENCE_SECONDS
        )

    def maintain(self) -> None:
        for subscription in self.subscriptions:
            subscription.maintain()
        latched = self.subscriptions[0]
        if latched.offers and self._found is None:
            self._found = time.monotonic()
        if len(self.subscriptions) == 1 and not all(map(latched.hears, latched.offers)):
            self.subscriptions.append(self._subscribe(DurabilityPolicy.VOLATILE))

    @property
    def problem(self) -> str:
        return self.subscriptions[0].problem

    def destroy(self) -> None:
        for subscription in self.subscriptions:
            subscription.destroy()

    def _deliver(self, message: Any, _arrived: float) -> None:
        self._heard = True
        self._receive(message)
