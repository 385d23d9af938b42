"""The configured inputs: their topics, and the part that each is for."""

import re
from dataclasses import replace
from typing import Any

from lookahead.estimator.setup.presets import PRESETS, WHOLE_MODEL, Preset
from lookahead.estimator.setup.user_code import user_parts
from lookahead.models.fields import FieldPath
from lookahead.models.motions import MOTIONS
from lookahead.models.motions.coasting import Coasting
from lookahead.models.motions.gyro import Imu
from lookahead.models.motions.odometry import Odometry
from lookahead.models.motions.twist import Twist
from lookahead.models.parts import TRANSFORMS, Input
from lookahead.models.sensors import SENSORS
from lookahead.models.sensors.range import Range
from lookahead.settings.schema import SettingError, Settings

MAX_INPUTS = 256
_OFF = "none"


def declared_inputs(settings: Settings) -> tuple[Input, ...]:
    """The inputs that the settings declare, or else the model's usual ones."""
    preset = PRESETS.get(settings["model"], WHOLE_MODEL)
    given: dict[str, dict[str, Any]] = {}
    for key, value in settings.group("inputs").items():
        name, _, field = key.partition(".")
        given.setdefault(name, {})[field] = value
    # Without any type, settings such as inputs.odometry.topic only adjust the usual inputs.
    is_off = {name: values.get("use", "").lower() == _OFF for name, values in given.items()}
    if not any(
        values.get("type") or (values.get("use") and name not in preset.inputs and not is_off[name])
        for name, values in given.items()
    ):
        given = {name: {} for name in preset.inputs} | given
    if len(given) > MAX_INPUTS:
        raise SettingError(f"there are {len(given)} inputs, and the most is {MAX_INPUTS}")
    parts = _parts(settings, preset)
    inputs = [
        _input(
            name, values if values.get("type") else {**preset.inputs.get(name, {}), **values}, settings, parts
        )
        for name, values in sorted(given.items())
        if not is_off.get(name)
    ]
    types: dict[str, str] = {}
    for source in inputs:
        if source.type and types.setdefault(source.topic, source.type) != source.type:
            raise SettingError(
                f"the topic {source.topic} cannot be both {types[source.topic]} and {source.type}"
            )
        if source.is_motion and len(same := [each.name for each in inputs if each.use == source.use]) > 1:
            raise SettingError(
                f"only one input can be the {source.use}, not {' and '.join(same)}: change the other's `use`"
            )
    if all(source.is_motion for source in inputs):
        raise SettingError("the inputs hold no measurement: declare one, such as inputs.ranges.type")
    if (imu := next((each for each in inputs if each.part is Imu), None)) and not any(
        each.part in (Odometry, Twist) for each in inputs
    ):
        raise SettingError(f"inputs.{imu.name} gives a yaw rate, which needs odometry or a twist beside it")
    # Odometry messages that are bound as a control still say where the robot is in the odometry's frame.
    controls = [each for each in inputs if each.use == "control" and each.type == Odometry.types[0]]
    if controls and not any(each.part is Odometry for each in inputs):
        frame, name = settings["odom_frame"].lstrip("/"), f"{controls[0].name}_pose"
        inputs.append(replace(controls[0], name=name, part=Odometry, fields=(), frame=frame, is_implied=True))
    return tuple(inputs)


def _parts(settings: Settings, preset: Preset) -> dict[str, Any]:
    """By use, those first that a message type is by default for."""
    shipped = [each for each in (*MOTIONS, *SENSORS) if preset is WHOLE_MODEL or each not in WHOLE_MODEL[:2]]
    parts: dict[str, Any] = {}
    for part in (*user_parts(settings["parts"]), *shipped):
        if parts.setdefault(part.use, part) is not part:
            raise SettingError(f"two parts have the use {part.use}: give yours another")
    del parts[Coasting.use]  # it has no input
    return parts


def _input(name: str, values: dict[str, Any], settings: Settings, parts: dict[str, Any]) -> Input:
    match = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", values.get("type", ""), re.ASCII)
    if not match and (values.get("type") or not values.get("use")):
        raise SettingError(f"inputs.{name}.type must name a message type, such as sensor_msgs/msg/Range")
    message_type = f"{match[1]}/msg/{match[2]}" if match else ""
    fields = tuple(map(FieldPath.parse, values.get("fields", ())))
    usual = [
        use
        for use, part in parts.items()
        if message_type in part.types and not (fields and "observation" in parts)
    ]
    use = values.get("use") or next(iter(usual), "observation")
    if (part := parts.get(use) or parts.get(use.lower())) is None:
        raise SettingError(
            f"inputs.{name}.use must be one of {', '.join(parts)} with model {settings['model']}"
        )
    message_type = message_type or next(iter(part.types), "")  # a CSV file needs none
    if message_type and not fields and message_type not in part.types:
        raise SettingError(f"inputs.{name}.fields must say where in a {message_type} the {use} is")
    if values.get("offset") and part in WHOLE_MODEL[:2]:
        raise SettingError(f"inputs.{name}.offset is for a robot's parts: put it in your sensor's function")
    # A sensor_msgs/Range names its beacon where other messages name their frame, and a fix names the map.
    is_named_by_frame = (
        part.label
        and not values.get("beacon")
        and (message_type == Range.types[0] or (fields and not fields[0].is_for_each))
    )
    names_frame = message_type in Odometry.types or not (part.frame or is_named_by_frame)
    return Input(
        name=name,
        topic=values.get("topic") or ("/tf" if message_type == TRANSFORMS else name),
        type=message_type,
        part=part,
        fields=fields,
        context=tuple(map(FieldPath.parse, values.get("context", ()))),
        sensor=values.get("sensor", ""),
        beacon=FieldPath.parse(values["beacon"]) if values.get("beacon") else None,
        stamp=FieldPath.parse(values["stamp"]) if values.get("stamp") else None,
        frame=(values.get("frame") or (settings[part.frame] if part.frame else "any")).lstrip("/"),
        offset=(*values.get("offset", ()), *[0.0] * 6)[:6],
        has_offset=bool(values.get("offset")),
        noise=values.get("noise", ()),
        timeout=values.get("timeout") or settings["sensor_timeout"],
        child_frame=values.get("child_frame", "").lstrip("/"),
        has_frame=bool(
            part.is_mounted and not values.get("offset") and (names_frame or values.get("child_frame"))
        ),
        delay=values.get("delay", 0.0),
        factor=tuple(values.get("factor", ())),
        file=values.get("file", ""),
        columns=tuple(values.get("columns", ())),
    )


def require_type(source: Input) -> None:
    """Only a CSV file can do without."""
    if not source.type:
        raise SettingError(
            f"inputs.{source.name}.type must name a message type, and its `fields` the {source.use}"
        )
