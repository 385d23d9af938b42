"""Publishes a log's messages on real topics, paced, with /clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import rclpy
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from lookahead.errors import LookaheadError
from lookahead.ros.bag_qos import played_qos

CLOCK = "/clock"
_TICK_SECONDS = 0.01
_DISCOVERY_SECONDS = 1.0
_DELIVERY_SECONDS = 5.0


class Cue(NamedTuple):
    """A message or its CDR bytes, and the log's time at which it is due, in nanoseconds."""

    due: int
    topic: str
    message: Any


class Playlist(NamedTuple):
    """`topics` gives each topic's message class. `cues()` starts at the beginning each time.

    `opening` is what is latched and holds from the start, whenever it was recorded. `offers` is the
    recorded QoS of each topic's publishers.
    """

    topics: Mapping[str, Any]
    cues: Callable[[], Iterable[Cue]]
    opening: Sequence[Cue] = ()
    offers: Mapping[str, Sequence[Any]] = {}


class Player:
    def __init__(self, node: Node, playlist: Playlist, rate: float) -> None:
        self._playlist, self._rate = playlist, rate
        self._publishers = {
            topic: _publisher(node, topic, kind, playlist.offers.get(topic, ()))
            for topic, kind in playlist.topics.items()
        }
        # A bag that holds its own clock was recorded in simulated time, and its stamps follow that clock.
        self._clock = None if CLOCK in self._publishers else node.create_publisher(Clock, CLOCK, 10)
        self._told = 0
        self.count = 0

    def open(self) -> None:
        """Ahead of `play`, so that a subscriber has the map before the first scan."""
        for cue in self._playlist.opening:
            self._publishers[cue.topic].publish(cue.message)
            self.count += 1

    def wait_for_subscribers(self, topics: Iterable[str]) -> None:
        publishers = self._publishers | ({CLOCK: self._clock} if self._clock else {})
        for topic in topics:
            named = [each for name, each in publishers.items() if name.strip("/") == topic.strip("/")]
            if not named:
                raise LookaheadError(f"{topic} is not played; the topics are {', '.join(publishers)}")
            while not named[0].get_subscription_count():
                time.sleep(_TICK_SECONDS)
        # A subscriber that we have found may not have found us yet, and others may still be on their way.
        time.sleep(_DISCOVERY_SECONDS)

    def play(self) -> None:
        """One pass through the log."""
        origin: tuple[int, float] | None = None
        for cue in self._playlist.cues():
            log_start, wall_start = origin = origin or (cue.due, time.monotonic())
            while (
                reached := log_start + round((time.monotonic() - wall_start) * self._rate * 1e9)
            ) < cue.due:
                self._tell_time(reached)
                time.sleep(min((cue.due - reached) / 1e9 / self._rate, _TICK_SECONDS))
            self._tell_time(cue.due)
            self._publishers[cue.topic].publish(cue.message)
            self.count += 1
        self._told = 0

    def wait_for_delivery(self) -> None:
        """What a subscriber has missed can be sent again only while we are here."""
        deadline = time.monotonic() + _DELIVERY_SECONDS
        for publisher in self._publishers.values():
            while not publisher.wait_for_all_acked(Duration(seconds=0.1)) and time.monotonic() < deadline:
                continue  # in short waits, so that Ctrl-C is heard

    def _tell_time(self, nanoseconds: int) -> None:
        if self._clock is not None and self._told < nanoseconds < 2**31 * 10**9:
            self._told = nanoseconds
            self._clock.publish(Clock(clock=Time(nanoseconds=nanoseconds).to_msg()))


@contextmanager
def player_node() -> Iterator[Node]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = Node("lookahead_play", start_parameter_services=False, enable_rosout=False)
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _publisher(node: Node, topic: str, kind: Any, offers: Sequence[Any]) -> Any:
    try:
        return node.create_publisher(kind, topic, played_qos(topic, kind, offers))
    except InvalidTopicNameException:
        raise LookaheadError(
            f"{topic!r} is not a ROS 2 topic name: choose the others with --topics"
        ) from None
