"""A robot's ranges and fixes, checked and put as the `beacons` model takes them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.inputs import Input
from lookahead.estimator.robot_settings import FARTHEST
from lookahead.models.covariance import NO_INFORMATION, usable_covariance, usable_variance
from lookahead.models.events import Dropped, Fix, Range, checked
from lookahead.models.planar import UNKNOWN_YAW_VARIANCE, heading
from lookahead.settings.schema import SettingError, Settings
from lookahead.tables.table import read_beacons


class Reading(NamedTuple):
    sensor: str  # range, position or pose
    source: str  # the beacon, or the input of a fix
    z: tuple[float, ...]  # empty if it holds no information
    context: tuple[float, ...]
    mount: tuple[float, ...]  # the sensor's x and y on the robot
    covariance: NDArray[np.float64] | None = None  # of a fix. A range's deviation is in its context


def listed_beacons(settings: Settings) -> dict[str, list[float]]:
    """Those of `beacons_file`."""
    file = settings["beacons_file"]
    listed = read_beacons(Path(file).expanduser()) if file else {}
    if far := [name for name, place in listed.items() if max(map(abs, place)) > FARTHEST]:
        raise SettingError(f"{file}: beacon {far[0]!r} is more than {FARTHEST:g} m from the origin")
    return listed


class Readings:
    def __init__(self, settings: Settings, listed: dict[str, list[float]]) -> None:
        self._settings = settings
        places = {**listed, **settings.group("beacons")}
        self._beacons = {name.lstrip("/"): place for name, place in places.items() if place}

    def of_range(self, event: Range, source: Input) -> Reading:
        name, distance = str(event.beacon).lstrip("/"), float(event.range)
        if (beacon := self._beacons.get(name)) is None:
            known = ", ".join(list(self._beacons)[:20]) or "none"
            raise Dropped(
                "unknown beacon", f"set beacons.{name[:80]} to its [x, y]; the known ones are {known}"
            )
        if math.isinf(distance):  # REP 117
            raise Dropped("not finite", "too close to measure" if distance < 0 else "no return")
        z = checked((distance,), "the range", 1, FARTHEST)
        if distance < 0:
            raise Dropped("out of range", f"a range of {distance:g} m")
        noise = source.noise[0] if source.noise else self._settings["range.noise"]
        variance = usable_variance(float(event.variance), noise)
        height = beacon[2] - source.offset[2] if len(beacon) == 3 else 0.0
        context = (beacon[0], beacon[1], height, math.sqrt(variance), *source.offset[:2])
        return Reading("range", name, z if variance < NO_INFORMATION else (), context, source.offset[:2])

    def of_fix(self, event: Fix, source: Input) -> Reading:
        z = checked(event.values, "the fix", 3 if len(event.values) == 3 else 2, FARTHEST)
        usual = self._settings["fix.position_noise"], self._settings["fix.yaw_noise"]
        position_noise, yaw_noise = (source.noise + usual[len(source.noise) :])[:2]
        covariance = usable_covariance(
            event.covariance, (position_noise, position_noise, yaw_noise)[: len(z)]
        )
        if len(z) == 3 and source.use == "pose" and covariance[2, 2] < UNKNOWN_YAW_VARIANCE:
            sensor, z = "pose", (z[0], z[1], heading(z[2] - source.offset[3]))
        else:
            sensor, covariance = "position", covariance[:2, :2]
            z = z[:2] if covariance.diagonal().min() < NO_INFORMATION else ()
        factor = np.linalg.cholesky(covariance).tolist()
        context = (
            *source.offset[:2],
            *(value for index, row in enumerate(factor) for value in row[: index + 1]),
        )
        return Reading(sensor, source.name, z, context, source.offset[:2], covariance)
