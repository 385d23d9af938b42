"""Values of `model` that stand for a robot made of parts. Any other value names a whole `Model`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lookahead.models.motions.coasting import Coasting
from lookahead.models.motions.odometry import Odometry
from lookahead.models.motions.own import OwnMotion
from lookahead.models.motions.twist import Twist
from lookahead.models.parts import Input, MotionPart
from lookahead.models.sensors.own import OwnSensors
from lookahead.models.sensors.range import Range
from lookahead.models.sensors.scan import Scan
from lookahead.settings.schema import Settings


class Preset(NamedTuple):
    motion: Any
    sensor: Any  # its states are there even if no input uses it; or None
    inputs: Mapping[str, Mapping[str, str]]  # where the config declares none


_ODOMETRY = {"topic": "odom", "type": Odometry.types[0]}
WHOLE_MODEL = Preset(
    OwnMotion, OwnSensors, {"observation": {"topic": "observation", "type": OwnSensors.types[0]}}
)


def _by_inputs(settings: Settings, inputs: Sequence[Input]) -> MotionPart:
    has_odometry = any(each.part in (Odometry, Twist) for each in inputs)
    return (Odometry if has_odometry else Coasting)(settings, inputs)


PRESETS = {
    "robot": Preset(_by_inputs, None, {}),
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
