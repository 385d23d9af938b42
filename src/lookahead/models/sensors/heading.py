"""The heading in the map, from an IMU or a compass. How far it is off, as by declination, is estimated."""

import math
from typing import Any

from lookahead.model import Sensor
from lookahead.models.covariance import usable_variance
from lookahead.models.events import Dropped, Event, checked
from lookahead.models.parts import Calibration, Input, Reading, SensorPart
from lookahead.models.planar import UNKNOWN_YAW_VARIANCE, heading, rotation_of
from lookahead.noise import Mixture, Normal
from lookahead.settings.schema import Setting

_SETTINGS = (
    Setting(
        "heading.noise",
        0.1,
        "Standard deviation of a heading that has no variance, rad.",
        1e-6,
        10,
        live=True,
        is_noise=True,
    ),
    Setting("heading.bias", 0.2, "How far all headings may be off, as a standard deviation, rad.", 0, 1),
    Setting(
        "heading.bias_drift",
        0.005,
        "Standard deviation of the change in that over 1 s of driving, rad.",
        0,
        1,
        live=True,
    ),
)
_NOISE = Mixture([Normal(0, 1), Normal(0, 5)], [0.95, 0.05])  # iron that passes by


class Heading(SensorPart):
    """An event has the heading as its value, or else the orientation of the IMU."""

    use, declares, is_mounted = "heading", _SETTINGS, True
    types, columns, needs = ("sensor_msgs/msg/Imu",), ("yaw",), ("yaw",)

    def calibrations(self) -> list[Calibration]:
        return [
            Calibration(
                "heading_bias", 0.0, self.settings["heading.bias"], self.settings["heading.bias_drift"]
            )
        ]

    def sensor(self) -> Sensor:
        def sense(x: Any, n: Any, step: Any) -> list[Any]:
            return [x["yaw"] + x["heading_bias"] + step.context[0] * n[0]]

        return Sensor(sense, [_NOISE], context=1, angles=[0])

    def read(self, event: Event, source: Input) -> Reading:
        if event.orientation is None:
            yaw = checked(event.values, "the heading", 1)[0] - source.placing(event)[3]
        else:
            east, north, _ = rotation_of(event.orientation) @ source.mount_of(event)[0, :3]
            yaw = math.atan2(north, east)
        noise = source.noise[0] if source.noise else self.settings["heading.noise"]
        variance = usable_variance(float(event.covariance or 0.0), noise)
        return Reading((heading(yaw) if variance < UNKNOWN_YAW_VARIANCE else None,), (math.sqrt(variance),))

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        if message.orientation_covariance[0] == -1:  # REP 145
            raise Dropped("no such field", "the IMU says that it has no orientation")
        event.values, event.orientation = (), message.orientation
        event.covariance = message.orientation_covariance[8]

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        message.orientation.z, message.orientation.w = (
            math.sin(event.values[0] / 2),
            math.cos(event.values[0] / 2),
        )
