"""The configured inputs: their topics, the part that each is for, and how a message becomes an event."""

import re
from dataclasses import replace
from typing import Any

from lookahead.estimator.setup.presets import PRESETS, WHOLE_MODEL, Preset
from lookahead.estimator.setup.user_code import user_parts
from lookahead.models.events import Dropped, Event
from lookahead.models.fields import FieldPath
from lookahead.models.motions import MOTIONS
from lookahead.models.motions.odometry import Odometry
from lookahead.models.parts import Input
from lookahead.models.sensors import SENSORS
from lookahead.settings.schema import SettingError, Settings

MAX_INPUTS = 256
_YOUNG_CLOCK_SECONDS = 1.0


def declared_inputs(settings: Settings) -> tuple[Input, ...]:
    """The inputs that the settings declare, or else the model's usual ones."""
    preset = PRESETS.get(settings["model"], WHOLE_MODEL)
    given: dict[str, dict[str, Any]] = {}
    for key, value in settings.group("inputs").items():
        name, _, field = key.partition(".")
        given.setdefault(name, {})[field] = value
    # Without any type, settings such as inputs.odometry.topic only adjust the usual inputs.
    if not any(values.get("type") for values in given.values()):
        given = {name: {} for name in preset.inputs} | given
    if len(given) > MAX_INPUTS:
        raise SettingError(f"there are {len(given)} inputs, and the most is {MAX_INPUTS}")
    parts = _parts(settings, preset)
    inputs = [
        _input(
            name, values if values.get("type") else {**preset.inputs.get(name, {}), **values}, settings, parts
        )
        for name, values in sorted(given.items())
    ]
    types: dict[str, str] = {}
    for source in inputs:
        if types.setdefault(source.topic, source.type) != source.type:
            raise SettingError(
                f"the topic {source.topic} cannot be both {types[source.topic]} and {source.type}"
            )
        if source.is_motion and len(same := [each.name for each in inputs if each.use == source.use]) > 1:
            raise SettingError(
                f"only one input can be the {source.use}, not {' and '.join(same)}: change the other's `use`"
            )
    if all(source.is_motion for source in inputs):
        raise SettingError("the inputs hold no measurement: declare one, such as inputs.ranges.type")
    # Odometry messages that are bound as a control still say where the robot is in the odometry's frame.
    controls = [each for each in inputs if each.is_motion and each.type in Odometry.types]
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
    return parts


def _input(name: str, values: dict[str, Any], settings: Settings, parts: dict[str, Any]) -> Input:
    match = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", values.get("type", ""), re.ASCII)
    if not match:
        raise SettingError(f"inputs.{name}.type must name a message type, such as sensor_msgs/msg/Range")
    message_type = f"{match[1]}/msg/{match[2]}"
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
    if not fields and message_type not in part.types:
        raise SettingError(f"inputs.{name}.fields must say where in a {message_type} the {use} is")
    if values.get("offset") and part in WHOLE_MODEL[:2]:
        raise SettingError(f"inputs.{name}.offset is for a robot's parts: put it in your sensor's function")
    return Input(
        name=name,
        topic=values.get("topic") or name,
        type=message_type,
        part=part,
        fields=fields,
        context=tuple(map(FieldPath.parse, values.get("context", ()))),
        sensor=values.get("sensor", ""),
        beacon=FieldPath.parse(values["beacon"]) if values.get("beacon") else None,
        stamp=FieldPath.parse(values["stamp"]) if values.get("stamp") else None,
        frame=(values.get("frame") or (settings[part.frame] if part.frame else "any")).lstrip("/"),
        offset=(*values.get("offset", ()), 0.0, 0.0, 0.0, 0.0)[:4],
        has_offset=bool(values.get("offset")),
        noise=values.get("noise", ()),
        timeout=values.get("timeout") or settings["sensor_timeout"],
    )


def decode(source: Input, message: Any, received: float) -> Event:
    """The event in a message. Raises `Dropped` if there is none."""
    try:
        event = Event(_time(source, message, received), None, source.name)
        check_frame(message, source.frame, f"inputs.{source.name}.frame")
        if source.part.label:
            event.source = str(
                source.beacon.read(message) if source.beacon else message.header.frame_id
            ).lstrip("/")
        if source.fields:
            event.values = _within_limits(source, message)
            event.context = tuple(number for path in source.context for number in path.numbers(message))
        else:
            source.part.decode(message, event)
        return event
    except (AttributeError, TypeError, ValueError, LookupError, OverflowError) as error:
        raise Dropped("wrong type", f"expected a {source.type}: {error}") from None


def _within_limits(source: Input, message: Any) -> tuple[float | None, ...]:
    """The values of the fields. A range beyond its message's own limits is missing (REP 117)."""
    low = getattr(message, "range_min", getattr(message, "min_range", 0))
    high = getattr(message, "range_max", getattr(message, "max_range", 0))
    values = tuple(
        None
        if low < high and path.parts[0] in ("range", "ranges") and (low > value or value > high)
        else value
        for path in source.fields
        for value in path.numbers(message)
    )
    if values and values.count(None) == len(values):
        raise Dropped("out of range", f"it is outside the message's own {low:g} to {high:g} m")
    return values


def check_frame(message: Any, expected: str, setting: str) -> None:
    if expected != "any":
        frame = getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")
        if frame and frame != expected:
            raise Dropped(
                "wrong frame", f"{frame[:80]!r} is not {expected!r}; if they are one, set {setting}"
            )


def _time(source: Input, message: Any, received: float) -> float:
    """The message's time in seconds: its own if it has one, else when it was received."""
    if source.stamp is None:
        stamp = getattr(getattr(message, "header", None), "stamp", None)
    else:
        stamp = None if source.stamp.text == "arrival" else source.stamp.read(message)
    if stamp is None:
        return received
    # A division of integers rounds once, so a time that was read from text comes back as the same float.
    time = (int(stamp.sec) * 10**9 + int(stamp.nanosec)) / 10**9 if hasattr(stamp, "sec") else float(stamp)
    # Some drivers never stamp. On a simulated clock that has just begun, zero is a time like any other.
    return received if time == 0 and received > _YOUNG_CLOCK_SECONDS else time
