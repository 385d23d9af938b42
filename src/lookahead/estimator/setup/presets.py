"""Values of `model` that stand for a robot made of parts. Any other value names a whole `Model`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lookahead.models.motions.odometry import Odometry
from lookahead.models.motions.own import OwnMotion
from lookahead.models.sensors.own import OwnSensors
from lookahead.models.sensors.range import Range
from lookahead.models.sensors.scan import Scan


class Preset(NamedTuple):
    motion: Any
    sensor: Any  # its states are there even if no input uses it
    inputs: Mapping[str, Mapping[str, str]]  # where the config declares none


_ODOMETRY = {"topic": "odom", "type": Odometry.types[0]}
WHOLE_MODEL = Preset(
    OwnMotion, OwnSensors, {"observation": {"topic": "observation", "type": OwnSensors.types[0]}}
)
PRESETS = {
    "lidar": Preset(
        Odometry, Scan, {"odometry": _ODOMETRY, "scan": {"topic": "scan", "type": Scan.types[0]}}
    ),
    "beacons": Preset(
        Odometry,
        Range,
        {
            "odometry": _ODOMETRY,
            "ranges": {"topic": "ranges", "type": Range.types[0]},
        },
    ),
}
