"""A known landmark, seen at a range and a bearing, or at a bearing alone."""

import math
from typing import Any, ClassVar

import numpy as np

from lookahead.model import Sensor
from lookahead.models.events import FARTHEST, Dropped, Event, checked
from lookahead.models.parts import TRANSFORMS, Calibration, Input, Reading
from lookahead.models.sensors.mounted import poses_under
from lookahead.models.sensors.places import AtPlaces, place_settings
from lookahead.noise import Mixture, Normal
from lookahead.settings.schema import Setting

_SETTINGS = (
    *place_settings("landmark", "sightings"),
    Setting(
        "landmark.range_noise",
        0.15,
        "Standard deviation of a landmark's range, m.",
        1e-6,
        1e6,
        live=True,
        is_noise=True,
    ),
    Setting("landmark.bearing_noise", 0.03, "That of its bearing, rad.", 1e-6, 1, live=True, is_noise=True),
    Setting(
        "landmark.scale_error",
        0.03,
        "How far the ranges' scale may be off 1, as when a marker's size is. The scale is estimated.",
        0,
        0.3,
    ),
)
_NOISE = Mixture([Normal(0, 1), Normal(0, 5)], [0.95, 0.05])
_GUESSED_RANGES = 0.3, 100.0  # metres, to search with a bearing alone


class Landmark(AtPlaces):
    """An event has a range and a bearing; a bearing; or x, y and z. All are in the sensor's frame."""

    use, declares, places, label = "landmark", _SETTINGS, "landmarks", "landmark"
    types, columns, needs = (TRANSFORMS,), ("range", "bearing"), ("x", "y", "yaw")
    optional_columns: ClassVar = {"range": None}
    fails_whole = True  # one wild component most likely means a wrong name

    def calibrations(self) -> list[Calibration]:
        return [Calibration("landmark_scale", 1.0, self.settings["landmark.scale_error"], 2e-4)]

    def sensor(self) -> Sensor:
        return Sensor(self._sense, [_NOISE] * 2, context=6, angles=[1])

    def _sense(self, x: Any, n: Any, step: Any) -> list[Any]:
        landmark_x, landmark_y, range_noise, bearing_noise, forward, left = step.context
        east, north = self.place(x, forward, left)
        east, north = landmark_x - east, landmark_y - north
        return [
            x["landmark_scale"] * np.sqrt(east**2 + north**2) + range_noise * n[0],
            np.arctan2(north, east) - x["yaw"] + bearing_noise * n[1],
        ]

    def read(self, event: Event, source: Input) -> Reading:
        name, place = self.named(event)
        values, mount = tuple(event.values or ()), source.mount_of(event)
        if len(values) == 3:
            forward, left, _ = (mount[:3, :3] @ checked(values, "the landmark's place", 3, FARTHEST)).tolist()
            distance, bearing = math.hypot(forward, left), math.atan2(left, forward)
        else:
            distance, bearing = checked(
                (None, *values)[-2:] if len(values) == 1 else values, "the sighting", 2, FARTHEST, True
            )
            if bearing is not None:
                forward, left = (mount[:2, :2] @ (math.cos(bearing), math.sin(bearing))).tolist()
                bearing = math.atan2(left, forward)
        if distance is not None and distance <= 0:
            raise Dropped("out of range", f"a range of {distance:g} m")
        usual = self.settings["landmark.range_noise"], self.settings["landmark.bearing_noise"]
        noise = source.noise + usual[len(source.noise) :]
        return Reading((distance, bearing), (*place[:2], *noise, *mount[:2, 3].tolist()), name)

    def poses(self, reading: Reading, count: int, rng: np.random.Generator) -> np.ndarray:
        (distance, bearing), (x, y, range_noise, bearing_noise, forward, left) = reading.z, reading.context
        guesses = np.geomspace(*_GUESSED_RANGES, count)
        radii = guesses if distance is None else rng.normal(distance, range_noise, count)
        directions, yaws = rng.uniform(-math.pi, math.pi, (2, count))
        yaws = yaws if bearing is None else directions - rng.normal(bearing, bearing_noise, count)
        return poses_under(complex(x, y) - radii * np.exp(1j * directions), yaws, forward, left)

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        place = message.transform.translation
        event.values, event.source = (place.x, place.y, place.z), message.child_frame_id
        event.frame = message.header.frame_id

    def takes(self, event: Event, source: Input) -> bool:
        return event.source.lstrip("/") in self.known
