"""Fixes in latitude and longitude. The map's origin is a datum, and its axes point east and north."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pymap3d

from lookahead.models.events import Dropped, Event, checked
from lookahead.models.parts import Calibration, Input, Reading
from lookahead.models.sensors.fix import Position
from lookahead.settings.schema import Setting, SettingError, Settings

_SETTINGS = (
    Setting(
        "gnss.datum",
        (),
        "The map's origin: [latitude, longitude] in degrees, and maybe its altitude. Empty: the first fix.",
        -1e4,
        1e5,
        lengths=(2, 3),
    ),
    Setting(
        "gnss.map_heading", 0.0, "The direction of the map's x axis, anticlockwise from east, rad.", -7, 7
    ),
    Setting(
        "gnss.noise",
        3.0,
        "Standard deviation, east and north, of a fix that has no covariance, m.",
        1e-4,
        1e4,
        live=True,
        is_noise=True,
    ),
    Setting(
        "gnss.wander_share",
        0.3,
        "The share of a fix's variance that lasts from fix to fix, so that averaging cannot remove it.",
        0,
        0.99,
    ),
    Setting("gnss.wander_seconds", 30.0, "For how long a drive that part lasts, s.", 0.1, 1e6),
)
_NO_FIX, _UNKNOWN_COVARIANCE, _KNOWN_DIAGONAL = -1, 0, 2
_WANDER = "gnss_wander_x", "gnss_wander_y"  # in standard deviations
_EARTH_RADIUS = 6.371e6


class Datum:
    """Between the ellipsoid at the datum's altitude and the plane that touches it there."""

    def __init__(self, origin: Sequence[float], heading: float = 0.0) -> None:
        self.origin, self.turn = (*origin, 0.0)[:3], cmath.rect(1, heading)

    def in_map(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        east, north, _ = pymap3d.geodetic2enu(latitude, longitude, self.origin[2], *self.origin)
        place = (east + 1j * north) / self.turn
        return place.real, place.imag

    def geodetic(self, x: float, y: float) -> tuple[float, float, float]:
        place = complex(x, y) * self.turn
        below = abs(place) ** 2 / (2 * _EARTH_RADIUS)
        latitude, longitude, _ = pymap3d.enu2geodetic(place.real, place.imag, -below, *self.origin)
        return float(latitude), float(longitude), self.origin[2]


class Gnss(Position):
    """An event's context is the altitude, and a standard deviation if it has no covariance."""

    use, declares, frame = "gnss", _SETTINGS, ""
    types, columns = ("sensor_msgs/msg/NavSatFix",), ("latitude", "longitude")
    context_columns: ClassVar = {"altitude": math.nan, "std": 0.0, "status": 0.0}

    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().__init__(settings, inputs)
        if (given := settings["gnss.datum"]) and (abs(given[0]) > 90 or abs(given[1]) > 360):
            raise SettingError(f"gnss.datum is [latitude, longitude] in degrees, not {list(given)}")
        self.datum = Datum(given, settings["gnss.map_heading"]) if given else None

    def calibrations(self) -> list[Calibration]:
        drift = math.sqrt(2 / self.settings["gnss.wander_seconds"])
        return [
            Calibration(name, 0.0, 1.0, drift, is_bounded=True)
            for name in _WANDER
            if self.settings["gnss.wander_share"]
        ]

    def _sense(self, x: Any, n: Any, step: Any) -> list[Any]:
        share = self.settings["gnss.wander_share"]
        errors = [
            (1 - share) ** 0.5 * own + share**0.5 * x.get(name, 0.0)
            for own, name in zip(n, _WANDER, strict=True)
        ]
        return super()._sense(x, errors, step)

    def read(self, event: Event, source: Input) -> Reading:
        latitude, longitude = checked(event.values, "the fix", 2)
        altitude, deviation, status = (
            *event.context,
            *tuple(self.context_columns.values())[len(event.context) :],
        )[:3]
        if status == _NO_FIX or latitude == longitude == 0:
            raise Dropped("no fix", "the receiver has none")
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise Dropped(
                "out of range", f"{latitude:g}, {longitude:g} is no latitude and longitude in degrees"
            )
        datum = self.datum or Datum(
            (latitude, longitude, altitude if abs(altitude) < 1e4 else 0.0), self.settings["gnss.map_heading"]
        )
        covariance = (
            np.diag([deviation**2] * 2) if event.covariance is None else np.reshape(event.covariance, (2, 2))
        )
        if datum.turn != 1 and np.isfinite(covariance).all():
            turn = np.array([[datum.turn.real, datum.turn.imag], [-datum.turn.imag, datum.turn.real]])
            covariance = turn @ covariance @ turn.T
        reading = super().read(
            replace(event, values=datum.in_map(latitude, longitude), covariance=covariance), source
        )
        self.datum = datum  # only a fix that can be used
        return reading

    def _usual_noise(self) -> tuple[float, float]:
        return self.settings["gnss.noise"], 1.0

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        event.values, event.context = (
            (message.latitude, message.longitude),
            (message.altitude, 0.0, message.status.status),
        )
        if message.position_covariance_type != _UNKNOWN_COVARIANCE:
            east, shared, _, _, north, *_ = message.position_covariance
            shared = shared if message.position_covariance_type > _KNOWN_DIAGONAL else 0.0
            event.covariance = [[east, shared], [shared, north]]

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        (message.latitude, message.longitude), (message.altitude, deviation, status) = (
            event.values,
            event.context,
        )
        message.status.status = _NO_FIX if status == _NO_FIX else 0
        if deviation > 0:
            message.position_covariance[[0, 4]], message.position_covariance_type = (
                deviation**2,
                _KNOWN_DIAGONAL,
            )
