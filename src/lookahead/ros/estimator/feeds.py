"""Everything that the estimator node listens to: its inputs' topics, the lockstep sensor, and new poses."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.models.parts import Input
from lookahead.ros.estimator.filter_thread import Source
from lookahead.ros.estimator.input_subscription import InputSubscription, message_class
from lookahead.ros.estimator.observation_client import ObservationClient
from lookahead.ros.messages import ERROR, Health, now

_OBSERVATION = "lookahead_pf/msg/Observation"
_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_POSE_TOPICS = ("initialpose", "set_pose")


class Feeds:
    """Feeds the estimator, and calls `publish(steps, arrived)` with what each message led to."""

    def __init__(self, node: Any, estimator: Estimator, publish: Callable[[list[Any], float], None]) -> None:
        self._node, self._estimator, self._publish = node, estimator, publish
        self._clock = node.get_clock()
        self._topics = _inputs_by_topic(node, estimator.inputs)
        self._subscriptions: dict[str, InputSubscription] = {}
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
        # The inputs come last, so whoever sees their subscriptions may send a pose too.
        for topic in _POSE_TOPICS:
            lose = partial(self._estimator.drop, "initialpose")
            self._subscribe(topic, _POSE, self._set_pose, lose)
        for topic, inputs in self._topics.items():
            self._subscribe(
                topic, inputs[0].type, partial(self._feed_or_shed, topic), partial(self._lose, topic)
            )
        sources: list[InputSubscription | ObservationClient] = [*self._subscriptions.values()]
        if self._sensor is not None:
            sources.append(self._sensor)
        for source in sources:
            source.maintain()
        return [*sources]

    def health(self) -> list[Health]:
        health: list[Health] = [
            (f"topic {topic}", ERROR, subscription.problem, {})
            for topic, subscription in self._subscriptions.items()
            if subscription.problem
        ]
        if self._sensor is not None:
            health.append(("next_observation", *self._sensor.status()))
        return health

    def stop_listening(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1].destroy()

    def destroy(self) -> None:
        if self._sensor is not None:
            self._sensor.destroy()

    def _subscribe(self, topic: str, type_name: str, receive: Any, lose: Any) -> None:
        if topic not in self._subscriptions:
            self._subscriptions[topic] = InputSubscription(self._node, type_name, topic, receive, lose)

    def _feed_or_shed(self, topic: str, message: Any, arrived: float) -> None:
        # Odometry and controls cost little, and every later measurement depends on them.
        if time.time() - arrived > self._estimator.settings["max_delay"] and not any(
            bound.is_motion for bound in self._topics[topic]
        ):
            self._lose(topic, "overloaded", 1)
        else:
            self._feed(topic, message, arrived)

    def _feed(self, topic: str, message: Any, arrived: float) -> None:
        received = now(self._node) if self._clock.ros_time_is_active else arrived
        if steps := self._estimator.feed_message(topic, message, received):
            self._publish(steps, arrived)
        self._estimator.prepare()

    def _lose(self, topic: str, reason: str, count: int) -> None:
        for bound in self._topics[topic]:
            self._estimator.drop(bound.name, reason, count)

    def _set_pose(self, message: Any, _arrived: float) -> None:
        if reason := self._estimator.set_pose_message(message):
            self._node.get_logger().warning(f"ignored a pose: {reason}", throttle_duration_sec=1.0)


def _inputs_by_topic(node: Any, inputs: tuple[Input, ...]) -> dict[str, list[Input]]:
    topics: dict[str, list[Input]] = {}
    for bound in inputs:
        message_class(bound.type)
        try:
            node.resolve_topic_name(bound.topic)
        except Exception:  # rclpy has no common class for the faults of a name
            raise LookaheadError(f"inputs.{bound.name}.topic: {bound.topic!r} is no ROS name") from None
        sharing = topics.setdefault(bound.topic, [])
        if bound.topic in _POSE_TOPICS or (sharing and sharing[0].type != bound.type):
            raise LookaheadError(f"inputs.{bound.name}.topic: {bound.topic} has another use or type already")
        sharing.append(bound)
    return topics
