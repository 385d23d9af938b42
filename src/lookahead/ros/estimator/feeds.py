"""Everything that the estimator node listens to: inputs, the lockstep sensor, poses, map and mountings."""

import time
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.inputs import require_type
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.ros.estimator.arrivals import Arrivals
from lookahead.ros.estimator.filter_thread import Source
from lookahead.ros.estimator.input_subscription import InputSubscription, message_class
from lookahead.ros.estimator.latched import PATIENCE_SECONDS, LatchedInput, LatchedTopic
from lookahead.ros.estimator.observation_client import ObservationClient
from lookahead.ros.messages import ERROR, WARN, Health, now
from lookahead.ros.transforms import TF_MISSING

_OBSERVATION = "lookahead_pf/msg/Observation"
_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_POSE_TOPICS = ("initialpose", "set_pose")
_MAP = "nav_msgs/msg/OccupancyGrid"
_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_STATIC_TOPIC = "/tf_static"
_STATIC_DEPTH = 1000  # one queue for all its publishers
_MOST_REMEMBERED = 100  # messages of a topic
_NO_MAP = "no map yet: start a map server, or set `map` to a map's YAML file"
_NO_MOUNTINGS = (
    "tf2_msgs is not installed, so /tf_static is not heard: install it, or give each sensor's place as "
    "inputs.NAME.offset"
)


class Feeds:
    """Feeds the estimator, and calls `publish(steps, arrived)` with what each message led to."""

    def __init__(
        self, node: Any, estimator: Estimator, arrivals: Arrivals, publish: Callable[[list[Any], float], None]
    ) -> None:
        self._node, self._estimator, self._publish = node, estimator, publish
        self._clock, self._arrivals = node.get_clock(), arrivals
        self._from_before: list[tuple[Event, float]] = []  # latched readings, and until when each may wait
        self._sent: dict[str, deque[int]] = {}  # outlives a deactivation, so that nothing is heard twice
        self._topics = _inputs_by_topic(node, estimator.inputs)
        self._subscriptions: dict[str, InputSubscription] = {}
        self._latched: dict[str, LatchedTopic] = {}
        self._map_topic, self._map_seen = "", tuple[Any, ...]()
        if estimator.wants_map and not estimator.settings["map"]:
            self._map_topic = estimator.settings["map_topic"]
            if _resolved(node, self._map_topic, "map_topic") in map(node.resolve_topic_name, self._topics):
                raise LookaheadError(f"map_topic: {self._map_topic} is an input's topic already")
        self._sensor = None
        if estimator.settings["source"] == "service":
            served = next((bound.topic for bound in estimator.inputs if bound.type == _OBSERVATION), None)
            if served is None:
                raise LookaheadError(f"source: service needs an input of type {_OBSERVATION}")
            del self._topics[served]
            self._sensor = ObservationClient(node, partial(self._feed, served))

    @property
    def listening(self) -> bool:
        return bool(self._subscriptions)

    def maintain(self) -> list[Source]:
        """Subscribe, and keep the connections up. Returns what there is to read."""
        if not self._latched:
            self._subscribe_latched()
        for latched in self._latched.values():
            latched.maintain()
        # The inputs come last, so whoever sees their subscriptions may send a pose too.
        for topic in _POSE_TOPICS:
            lose = partial(self._estimator.drop, "initialpose")
            if topic not in self._subscriptions:
                self._subscriptions[topic] = InputSubscription(
                    self._node, _POSE, topic, lambda message, _: self.set_pose(message), lose
                )
        for topic, inputs in self._topics.items():
            if topic not in self._subscriptions:
                self._subscribe(topic, inputs[0].type)
        self._feed_from_before()
        sources: list[InputSubscription | ObservationClient] = [*self._subscriptions.values()]
        if self._sensor is not None:
            sources.append(self._sensor)
        for source in sources:
            source.maintain()
        first = [each for latched in self._latched.values() for each in latched.subscriptions]
        # Meanwhile the scans wait in DDS, where otherwise they would be dropped for want of a map.
        is_early = any(latched.is_on_its_way for latched in self._latched.values())
        return [*first] if is_early else [*first, *sources]

    def health(self) -> list[Health]:
        problems = {topic: each.problem for topic, each in (self._subscriptions | self._latched).items()}
        health: list[Health] = [
            (f"topic {topic}", ERROR, text, {}) for topic, text in problems.items() if text
        ]
        if self._map_topic and self._estimator.map is None and not problems.get(self._map_topic):
            health.append((f"topic {self._map_topic}", WARN, _NO_MAP, {}))
        if self._estimator.needs_transforms and TF_MISSING:
            health.append((f"topic {_STATIC_TOPIC}", WARN, _NO_MOUNTINGS, {}))
        if self._sensor is not None:
            health.append(("next_observation", *self._sensor.status()))
        return health

    def stop_listening(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1].destroy()
        while self._latched:
            self._latched.popitem()[1].destroy()

    def set_pose(self, message: Any) -> None:
        if reason := self._estimator.set_pose_message(message):
            self._node.get_logger().warning(f"ignored a pose: {reason}", throttle_duration_sec=1.0)
        else:
            self._arrivals.has_new_pose = True

    def destroy(self) -> None:
        if self._sensor is not None:
            self._sensor.destroy()

    def _subscribe(self, topic: str, type_name: str) -> None:
        self._subscriptions[topic] = LatchedInput(
            self._node,
            type_name,
            topic,
            partial(self._feed_or_shed, topic),
            partial(self._lose, topic),
            partial(self._feed, topic, was_latched=True),
            self._sent.setdefault(topic, deque(maxlen=_MOST_REMEMBERED)),
        )

    def _subscribe_latched(self) -> None:
        estimator = self._estimator
        if self._map_topic:
            self._latched[self._map_topic] = LatchedTopic(
                self._node, _MAP, self._map_topic, 1, self._set_map, partial(estimator.drop, "map")
            )
        if estimator.wants_transforms and not TF_MISSING:
            lose = partial(estimator.drop, "tf_static")
            self._latched[_STATIC_TOPIC] = LatchedTopic(
                self._node, _TRANSFORMS, _STATIC_TOPIC, _STATIC_DEPTH, estimator.set_transforms, lose
            )

    def _set_map(self, message: Any) -> None:
        # Preparing a map takes long, and the same one comes again with each activation.
        info = message.info
        seen = message.header.frame_id, info.width, info.resolution, info.origin, zlib.crc32(message.data)
        if seen == self._map_seen:
            return
        if reason := self._estimator.set_map_message(message):
            self._node.get_logger().warning(f"ignored a map: {reason}", throttle_duration_sec=1.0)
        else:
            self._map_seen = seen

    def _feed_or_shed(self, topic: str, message: Any, arrived: float) -> None:
        # Odometry and controls cost little, and every later measurement depends on them.
        if time.time() - arrived > self._estimator.settings["max_delay"] and not any(
            bound.is_motion for bound in self._topics[topic]
        ):
            self._lose(topic, "overloaded", 1)
        else:
            self._feed(topic, message, arrived)

    def _feed(self, topic: str, message: Any, arrived: float, was_latched: bool = False) -> None:
        received, steps = now(self._node) if self._clock.ros_time_is_active else arrived, []
        events = self._estimator.decode(topic, message, received)
        for event in events:
            self._arrivals.note(event, message, received)
            if was_latched and self._may_stand(event):
                self._from_before.append((event, time.monotonic() + PATIENCE_SECONDS))
            else:
                # Until /clock is heard the time is zero, which says nothing of how the stamps lie to it.
                steps += self._estimator.feed(event, received or None)
        if steps:
            self._publish(steps, arrived)
        self._feed_from_before()
        self._estimator.prepare()

    def _may_stand(self, event: Event) -> bool:
        motions = [source.name for source in self._estimator.inputs if source.is_motion]
        return bool(motions) and event.input not in motions and event.time is not None

    def _feed_from_before(self) -> None:
        """A latched reading stands for its input's timeout: AMCL says nothing new while the robot is parked.

        So if it is too old to rewind to, it counts at the present, which the odometry's stamps tell.
        """
        present, estimator = self._arrivals.motion_time, self._estimator
        while self._from_before and (present is not None or time.monotonic() > self._from_before[0][1]):
            event, _ = self._from_before.pop(0)
            source = next(source for source in estimator.inputs if source.name == event.input)
            age = 0.0 if present is None or event.time is None else present + source.delay - event.time
            if present is not None and estimator.settings["history_length"] < age <= source.timeout:
                event = replace(event, time=present + source.delay)
            if steps := estimator.feed(event, now(self._node) or None):
                self._publish(steps, time.time())

    def _lose(self, topic: str, reason: str, count: int) -> None:
        for bound in self._topics[topic]:
            self._estimator.drop(bound.name, reason, count)


def _resolved(node: Any, topic: str, setting: str) -> str:
    try:
        return str(node.resolve_topic_name(topic))
    except Exception:  # rclpy has no common class for the faults of a name
        raise LookaheadError(f"{setting}: {topic!r} is no ROS name") from None


def _inputs_by_topic(node: Any, inputs: tuple[Input, ...]) -> dict[str, list[Input]]:
    topics: dict[str, list[Input]] = {}
    for bound in inputs:
        require_type(bound)
        message_class(bound.type)
        _resolved(node, bound.topic, f"inputs.{bound.name}.topic")
        sharing = topics.setdefault(bound.topic, [])
        if bound.topic in _POSE_TOPICS or (sharing and sharing[0].type != bound.type):
            raise LookaheadError(f"inputs.{bound.name}.topic: {bound.topic} has another use or type already")
        sharing.append(bound)
    return topics
