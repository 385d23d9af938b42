"""What the outputs need of the messages, and the estimator does not keep: stamps, twists and silences."""

from typing import Any

from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.ros.estimator.exact_stamps import ExactStamps
from lookahead.ros.estimator.twist import Twists


class Arrivals:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._inputs = {source.name: source for source in estimator.inputs}
        self._base = estimator.settings["base_link_frame"].lstrip("/")
        self._received: dict[str, float] = {}
        self.stamps, self.twists = ExactStamps(estimator.inputs), Twists()
        self.motion_time: float | None = None  # of the last odometry or control

    def note(self, event: Event, message: Any, received: float) -> None:
        source = self._inputs[event.input]
        self._received[source.name] = received
        if event.time is None or not abs(event.time) < 2**31:
            return
        self.stamps.note(source, message, event.time)
        if source.is_motion:
            self.motion_time = event.time
            # The twist of another frame is not the base's.
            is_of_base = getattr(message, "child_frame_id", "").lstrip("/") in ("", self._base)
            if (
                is_of_base
                and not source.has_offset
                and hasattr(getattr(message, "twist", None), "covariance")
            ):
                self.twists.note(event.time, message.twist)

    def is_silent(self, now: float, only_odometry: bool = False) -> bool:
        """Whether every input is."""
        return not any(
            abs(now - self._received[source.name]) <= source.timeout
            for source in self._estimator.inputs
            if source.name in self._received and (source.is_motion or not only_odometry)
        )
