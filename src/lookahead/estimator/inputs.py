"""The configured inputs: which topics there are, and what each is for."""

import re
from dataclasses import dataclass
from typing import Any

from lookahead.models.fields import FieldPath
from lookahead.settings.schema import SettingError, Settings

MAX_INPUTS = 256
ROBOT_USES = ("odometry", "range", "pose", "position")

# For each known type, what it can be used for without field paths. The first is the usual one.
KNOWN_TYPES = {
    "nav_msgs/msg/Odometry": ("odometry", "pose", "position"),
    "sensor_msgs/msg/Range": ("range",),
    "lookahead_pf/msg/BeaconRange": ("range",),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose", "position"),
    "geometry_msgs/msg/PoseStamped": ("pose", "position"),
    "geometry_msgs/msg/PointStamped": ("position",),
    "lookahead_pf/msg/Observation": ("observation",),
}

_ROBOT_DEFAULTS = {
    "odometry": {"topic": "odom", "type": "nav_msgs/msg/Odometry"},
    "ranges": {"topic": "ranges", "type": "sensor_msgs/msg/Range"},
}
_OTHER_DEFAULTS = {"observation": {"topic": "observation", "type": "lookahead_pf/msg/Observation"}}


@dataclass(frozen=True)
class Input:
    """The `inputs.NAME.*` settings, with what they leave open filled in. `offset` is (x, y, z, yaw)."""

    name: str
    topic: str
    type: str
    use: str
    fields: tuple[FieldPath, ...]
    context: tuple[FieldPath, ...]
    sensor: str
    beacon: FieldPath | None
    stamp: FieldPath | None
    frame: str
    offset: tuple[float, ...]
    noise: tuple[float, ...]
    timeout: float

    @property
    def is_motion(self) -> bool:
        return self.use in ("odometry", "control")


def declared_inputs(settings: Settings) -> tuple[Input, ...]:
    """The inputs that the settings declare, or else the model's usual ones."""
    is_robot = settings["model"] == "beacons"
    defaults = _ROBOT_DEFAULTS if is_robot else _OTHER_DEFAULTS
    given: dict[str, dict[str, Any]] = {}
    for key, value in settings.group("inputs").items():
        name, _, field = key.partition(".")
        given.setdefault(name, {})[field] = value
    # Without any type, settings such as inputs.odometry.topic only adjust the usual inputs.
    if not any(values.get("type") for values in given.values()):
        given = {name: {} for name in defaults} | given
    if len(given) > MAX_INPUTS:
        raise SettingError(f"there are {len(given)} inputs, and the most is {MAX_INPUTS}")
    inputs = tuple(
        _input(
            name, defaults.get(name, {}) | values if not values.get("type") else values, settings, is_robot
        )
        for name, values in sorted(given.items())
    )
    types: dict[str, str] = {}
    for source in inputs:
        if types.setdefault(source.topic, source.type) != source.type:
            raise SettingError(
                f"the topic {source.topic} cannot be both {types[source.topic]} and {source.type}"
            )
    motions = [source for source in inputs if source.is_motion]
    if len(motions) > 1:
        names = " and ".join(source.name for source in motions)
        raise SettingError(
            f"only one input can be the {motions[0].use}, not {names}: change the other's `use`"
        )
    if len(motions) == len(inputs):
        raise SettingError("the inputs hold no measurement: declare one, such as inputs.ranges.type")
    return inputs


def _input(name: str, values: dict[str, Any], settings: Settings, is_robot: bool) -> Input:
    match = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", values.get("type", ""), re.ASCII)
    if not match:
        raise SettingError(f"inputs.{name}.type must name a message type, such as sensor_msgs/msg/Range")
    message_type = f"{match[1]}/msg/{match[2]}"
    known = KNOWN_TYPES.get(message_type, ())
    fields = tuple(map(FieldPath.parse, values.get("fields", ())))
    use = values.get("use") or (known[0] if is_robot and known else "observation")
    if is_robot != (use in ROBOT_USES):
        allowed = ", ".join(ROBOT_USES) if is_robot else "observation, control"
        raise SettingError(f"inputs.{name}.use must be one of {allowed} with model {settings['model']}")
    if not fields and use not in known:
        raise SettingError(f"inputs.{name}.fields must say where in a {message_type} the {use} is")
    if values.get("offset") and not is_robot:
        raise SettingError(f"inputs.{name}.offset is for the beacons model: put it in your sensor's function")
    usual_frame = {"odometry": "odom_frame", "pose": "map_frame", "position": "map_frame"}.get(use)
    return Input(
        name=name,
        topic=values.get("topic") or name,
        type=message_type,
        use=use,
        fields=fields,
        context=tuple(map(FieldPath.parse, values.get("context", ()))),
        sensor=values.get("sensor", ""),
        beacon=FieldPath.parse(values["beacon"]) if values.get("beacon") else None,
        stamp=FieldPath.parse(values["stamp"]) if values.get("stamp") else None,
        frame=(values.get("frame") or (settings[usual_frame] if usual_frame else "any")).lstrip("/"),
        offset=(*values.get("offset", ()), 0.0, 0.0, 0.0, 0.0)[:4],
        noise=values.get("noise", ()),
        timeout=values.get("timeout") or settings["sensor_timeout"],
    )
