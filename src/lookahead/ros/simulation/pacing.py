"""When a simulated source starts, and how it keeps its rate."""

import time
from collections.abc import Callable, Sequence
from typing import Any

_MOST_AT_ONCE = 100  # so that a source which cannot keep its rate still answers signals


def audience_is_present(node: Any, publishers: Sequence[Any], names: Sequence[str]) -> bool:
    """Whether each named node subscribes to one of the publishers, and all subscribers have been matched."""
    found = set()
    for publisher in publishers:
        subscribers = node.get_subscriptions_info_by_topic(publisher.topic_name)
        named = [info.node_name for info in subscribers if info.node_name in names]
        if publisher.get_subscription_count() < len(named):
            return False
        found.update(named)
    return found == set(names)


class Metronome:
    """Calls `tick(k)` for k = 1..count at `rate` a second, starting once `ready()` holds."""

    def __init__(
        self, node: Any, rate: float, count: int, ready: Callable[[], bool], tick: Callable[[int], None]
    ) -> None:
        self._rate, self._count, self._ready, self._tick = rate, count, ready, tick
        self._node = node
        self._started = 0.0
        self._k = 0
        self._timer = node.create_timer(0.05, self._start)

    def _start(self) -> None:
        if self._ready():
            self._timer.cancel()
            self._started = time.monotonic()
            self._timer = self._node.create_timer(max(1 / self._rate, 0.001), self._catch_up)

    def _catch_up(self) -> None:
        due = round((time.monotonic() - self._started) * self._rate)
        for k in range(self._k + 1, min(due, self._count, self._k + _MOST_AT_ONCE) + 1):
            self._k = k
            self._tick(k)
        if self._k == self._count:
            self._timer.cancel()
