"""What the outputs need of the messages, and the estimator does not keep: stamps, twists and silences."""

from typing import Any

from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.ros.estimator.exact_stamps import ExactStamps
from lookahead.ros.estimator.twist import Twists

_ODOMETRY = ("odometry", "twist")


class Arrivals:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._inputs = {source.name: source for source in estimator.inputs}
        self._base = estimator.settings["base_link_frame"].lstrip("/")
        self._received: dict[str, float] = {}
        self._delays = sum(abs(source.delay) for source in estimator.inputs)  # they lengthen the history
        uses = {source.use for source in estimator.inputs}
        # Two inputs' stamps may round to one float. A pose is at its odometry's, so that is asked first.
        self.stamps = ExactStamps(sorted(estimator.inputs, key=lambda source: source.use not in _ODOMETRY))
        self.twists = Twists(is_fed_velocities="twist" in uses, has_gyro="imu" in uses)
        self.motion_time: float | None = None  # of the last odometry or control
        self.has_new_pose = False  # one was set, and is not published yet
        self.satellite_service = 0  # of the last NavSatFix

    def note(self, event: Event, message: Any, received: float) -> None:
        source = self._inputs[event.input]
        self._received[source.name] = received
        if event.time is None or not abs(event.time) < 2**31:
            return
        self.stamps.note(
            source, message, event.time, self._estimator.settings["history_length"] + self._delays
        )
        if source.is_motion:
            self.motion_time = event.time - source.delay
        if source.use in _ODOMETRY and self._has_twist_of_base(source, message):
            self.twists.note(event.time - source.delay, message.twist)
        elif source.type == "sensor_msgs/msg/NavSatFix":
            self.satellite_service = message.status.service

    def is_silent(self, now: float) -> bool:
        """Whether every input is."""
        return all(self._is_silent(source, now) for source in self._estimator.inputs)

    def has_silent_odometry(self, now: float) -> bool:
        return any(self._is_silent(each, now) for each in self._estimator.inputs if each.use in _ODOMETRY)

    def _is_silent(self, source: Input, now: float) -> bool:
        return source.name not in self._received or abs(now - self._received[source.name]) > source.timeout

    def _has_twist_of_base(self, source: Input, message: Any) -> bool:
        frame = source.child_frame or getattr(message, "child_frame_id", None)
        return (
            hasattr(getattr(message, "twist", None), "covariance")
            and not (source.has_offset or source.factor or source.fields)
            and (message.header.frame_id if frame is None else frame).lstrip("/") in ("", self._base)
        )
