"""A topic that is published once, such as the map: what it holds comes before any measurement."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy

from lookahead.ros.estimator.input_subscription import InputSubscription

PATIENCE_SECONDS = 1.0  # for the first message, once its publisher is known


class _Subscription(InputSubscription):
    def take(self) -> None:
        super().take()
        if self.arrived is not None:
            self.arrived = 0.0  # before all that wait

    def _count_gap(self, number: int | None, publisher: Any) -> None:
        """A message that a later one has replaced is no loss."""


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
