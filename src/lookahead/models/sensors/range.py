"""The distance to a beacon at a known place. Real ranges have a scale and a bias, which are estimated."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from lookahead.model import Sensor
from lookahead.models.covariance import NO_INFORMATION, usable_variance
from lookahead.models.events import FARTHEST, Dropped, Event, checked
from lookahead.models.parts import Calibration, Input, Reading
from lookahead.models.sensors.mounted import poses_under
from lookahead.models.sensors.places import AtPlaces, place_settings
from lookahead.noise import Mixture, Noise, Normal
from lookahead.settings.schema import Setting

_SETTINGS = (
    *place_settings("beacon", "ranges"),
    Setting(
        "range.noise",
        0.1,
        "Standard deviation of a range that brings no variance of its own, m.",
        1e-6,
        1e6,
        live=True,
        is_noise=True,
    ),
    Setting("range.outlier_share", 0.05, "Share of the ranges that are outliers.", 0, 0.9),
    Setting("range.outlier_factor", 10.0, "How many times wider an outlier's noise is.", 1, 1e4),
    Setting(
        "range.scale_error",
        0.1,
        "How far the ranges' scale may be off 1, as a standard deviation. The scale is estimated.",
        0,
        0.3,
    ),
    Setting(
        "range.bias_error",
        0.3,
        "Likewise for a length that is added to all ranges, as by an antenna's delay, m.",
        0,
        1e3,
    ),
    Setting(
        "range.height_error",
        0.0,
        "Likewise for the antenna's height, beside that of its mounting, m.",
        0,
        1e3,
    ),
    Setting(
        "range.scale_drift",
        2e-4,
        "Standard deviation of the change in that scale over 1 s of driving.",
        0,
        1,
        live=True,
    ),
)


class Range(AtPlaces):
    use, declares, places = "range", _SETTINGS, "beacons"
    types = ("sensor_msgs/msg/Range", "lookahead_pf/msg/BeaconRange")
    label, columns = "beacon", ("range",)
    context_columns: ClassVar[Mapping[str, float | None]] = {"variance": 0.0}

    def calibrations(self) -> list[Calibration]:
        own = self.settings.group("range")
        optional = (
            Calibration("range_bias", 0.0, own["bias_error"]),
            Calibration("height_error", 0.0, own["height_error"]),
        )
        return [
            Calibration("range_scale", 1.0, own["scale_error"], own["scale_drift"]),
            *(each for each in optional if each.std),
        ]

    def sensor(self) -> Sensor:
        noise: Noise = Normal(0, 1)
        if (share := self.settings["range.outlier_share"]) > 0:
            noise = Mixture([noise, Normal(0, self.settings["range.outlier_factor"])], [1 - share, share])
        return Sensor(self._sense, [noise], context=6)

    def _sense(self, x: Any, n: Any, step: Any) -> list[Any]:
        beacon_x, beacon_y, height, noise, forward, left = step.context
        east, north = self.place(x, forward, left)
        if "height_error" in x:  # a beacon without a height is level with the antenna, wherever that is
            height = np.where(height == 0, 0.0, height - x["height_error"])
        distance = np.sqrt((east - beacon_x) ** 2 + ((north - beacon_y) ** 2 + height**2))
        return [x["range_scale"] * distance + x.get("range_bias", 0.0) + noise * n[0]]

    def read(self, event: Event, source: Input) -> Reading:
        name, beacon = self.named(event)
        if event.values and math.isinf(float(event.values[0])):  # REP 117
            raise Dropped("not finite", "too close to measure" if event.values[0] < 0 else "no return")
        z = checked(event.values, "the range", 1, FARTHEST)
        if z[0] < 0:
            raise Dropped("out of range", f"a range of {z[0]:g} m")
        noise = source.noise[0] if source.noise else self.settings["range.noise"]
        variance = usable_variance(float(event.context[0]) if event.context else 0.0, noise)
        forward, left, up, _ = source.placing(event)
        height = (beacon[2] - up or 1e-12) if len(beacon) == 3 else 0.0
        context = (beacon[0], beacon[1], height, math.sqrt(variance), forward, left)
        return Reading(z if variance < NO_INFORMATION else (None,), context, name)

    def poses(self, reading: Reading, count: int, rng: np.random.Generator) -> np.ndarray:
        x, y, height, noise, forward, left = reading.context
        scales = np.maximum(rng.normal(1, self.settings["range.scale_error"], count), 0.1)
        radii = np.sqrt(np.maximum((reading.z[0] / scales) ** 2 - height**2, 0)) + rng.normal(0, noise, count)
        yaws, bearings = rng.uniform(-math.pi, math.pi, (2, count))
        return poses_under(complex(x, y) + radii * np.exp(1j * bearings), yaws, forward, left)

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        # Many drivers leave both limits at zero, and `variance` came only with ROS 2 Iron.
        low, high, distance = (
            getattr(message, "min_range", 0),
            getattr(message, "max_range", 0),
            message.range,
        )
        if low < high and math.isfinite(distance) and not low <= distance <= high:
            raise Dropped(
                "out of range", f"{distance:g} m is outside the message's own {low:g} to {high:g} m"
            )
        event.values, event.context = (distance,), (getattr(message, "variance", 0.0),)
        event.source = getattr(message, "beacon", event.source)

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        if hasattr(message, "beacon"):
            message.beacon = event.source
        else:
            message.header.frame_id, message.max_range = event.source, math.inf
        message.range = event.values[0]
        if hasattr(message, "variance"):
            message.variance = event.context[0]
