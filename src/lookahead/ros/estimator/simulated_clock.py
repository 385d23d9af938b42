"""Takes /clock from DDS only when the time is wanted.

A simulator sends it a thousand times a second, and rclpy would run its executor once for each message.
"""

import threading
from collections.abc import Callable
from typing import Any

from rclpy.lifecycle import LifecycleNode
from rclpy.time_source import TimeSource

from lookahead.ros.direct import DirectSubscription


class SimulatedClock:
    """DDS keeps the newest message. Any thread may `take` it, which passes it to `set_time`."""

    kind = DirectSubscription.kind

    def __init__(
        self, subscription: DirectSubscription, set_time: Callable[[Any], None], logger: Any
    ) -> None:
        self._subscription, self._set_time, self._logger = subscription, set_time, logger
        self._lock = threading.Lock()  # or an older time could be set after a newer
        self.handle = subscription.handle

    def take(self) -> None:
        with self._lock:
            try:
                if (taken := self._subscription.take()) is not None:
                    self._set_time(taken[0])
            except Exception as error:  # a negative time, or bytes that are no message of this type
                self._logger.warning(f"ignored a message on /clock: {error}", throttle_duration_sec=1.0)


class NodeWithLazyClock(LifecycleNode):
    """Call `get_clock` each time. A clock that is kept, or a timer on it, does not move by itself."""

    _simulated: SimulatedClock | None = None

    @property
    def simulated_clock(self) -> SimulatedClock | None:
        """None unless `use_sim_time` is on."""
        return self._simulated if self._simulated and super().get_clock().ros_time_is_active else None

    def get_clock(self) -> Any:
        if (simulated := self.simulated_clock) is not None:
            simulated.take()
        return super().get_clock()

    def create_subscription(
        self, msg_type: Any, topic: str, callback: Any, qos_profile: Any, **options: Any
    ) -> Any:
        if not isinstance(getattr(callback, "__self__", None), TimeSource):
            return super().create_subscription(msg_type, topic, callback, qos_profile, **options)
        if self._simulated is None:
            subscription = DirectSubscription(self, msg_type, topic, qos_profile)
            self._simulated = SimulatedClock(subscription, callback, self.get_logger())
        return None  # so rclpy cannot destroy it while another thread waits on it
