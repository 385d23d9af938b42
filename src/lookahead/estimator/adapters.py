"""From a message to an event. To support another type, add a function here and a line to `_ADAPTERS`."""

import math
from collections.abc import Callable
from typing import Any

from lookahead.estimator.inputs import Input
from lookahead.models.events import Control, Dropped, Event, Fix, Observation, Odometry, Range
from lookahead.models.fields import FieldPath
from lookahead.models.planar import PLANAR_AXES, Planar, yaw_of

_YOUNG_CLOCK_SECONDS = 1.0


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


def decode(source: Input, message: Any, received: float) -> Event:
    """The event in a message. Raises `Dropped` if there is none."""
    try:
        time = _time(source, message, received)
        check_frame(message, source.frame, f"inputs.{source.name}.frame")
        return (_by_fields if source.fields else _ADAPTERS[source.type])(source, message, time)
    except (AttributeError, TypeError, ValueError, LookupError, OverflowError) as error:
        raise Dropped("wrong type", f"expected a {source.type}: {error}") from None


def check_frame(message: Any, expected: str, setting: str) -> None:
    if expected != "any":
        frame = getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")
        if frame and frame != expected:
            raise Dropped(
                "wrong frame", f"{frame[:80]!r} is not {expected!r}; if they are one, set {setting}"
            )


def planar_pose(pose: Any) -> Planar:
    yaw = yaw_of(pose.orientation)
    if math.isnan(yaw):
        raise Dropped("invalid quaternion", "it is zero or not finite")
    return pose.position.x, pose.position.y, yaw


def planar_covariance(entries: Any, size: int = 3) -> list[list[float]]:
    if len(entries) != 36:
        raise Dropped("wrong length", f"a covariance has 36 entries, not {len(entries)}")
    return [[entries[6 * row + column] for column in PLANAR_AXES[:size]] for row in PLANAR_AXES[:size]]


def _fix(source: Input, time: float, pose: Any, covariance: Any) -> Fix:
    values = planar_pose(pose) if source.use == "pose" else (pose.position.x, pose.position.y)
    return Fix(
        time, values, None if covariance is None else planar_covariance(covariance, len(values)), source.name
    )


def _odometry(source: Input, message: Any, time: float) -> Event:
    if source.use == "odometry":
        return Odometry(time, *planar_pose(message.pose.pose), source.name)
    return _pose_with_covariance(source, message, time)


def _pose_with_covariance(source: Input, message: Any, time: float) -> Event:
    return _fix(source, time, message.pose.pose, message.pose.covariance)


def _pose(source: Input, message: Any, time: float) -> Event:
    return _fix(source, time, message.pose, None)


def _point(source: Input, message: Any, time: float) -> Event:
    return Fix(time, (message.point.x, message.point.y), None, source.name)


def _beacon(source: Input, message: Any) -> str:
    return str(source.beacon.read(message) if source.beacon else message.header.frame_id).lstrip("/")


def _range(source: Input, message: Any, time: float) -> Event:
    # Many drivers leave both limits at zero, and `variance` came only with ROS 2 Iron.
    low, high, distance = message.min_range, message.max_range, message.range
    if low < high and math.isfinite(distance) and not low <= distance <= high:
        raise Dropped("out of range", f"{distance:g} m is outside the message's own {low:g} to {high:g} m")
    return Range(time, _beacon(source, message), distance, getattr(message, "variance", 0.0), source.name)


def _beacon_range(source: Input, message: Any, time: float) -> Event:
    return Range(time, message.beacon, message.range, message.variance, source.name)


def _observation(source: Input, message: Any, time: float) -> Event:
    k = int(message.k) or None
    return Observation(
        tuple(message.values),
        time,
        k,
        message.sensor or None,
        tuple(message.context),
        tuple(message.control) or None,
        (message.dt or 1.0) if k else None,
        source.name,
    )


def _numbers(paths: tuple[FieldPath, ...], message: Any) -> tuple[float, ...]:
    return tuple(number for path in paths for number in path.numbers(message))


def _by_fields(source: Input, message: Any, time: float) -> Event:
    values, context = _numbers(source.fields, message), _numbers(source.context, message)
    if source.use == "observation":
        return Observation(values, time, context=context, input=source.name)
    if source.use == "control":
        return Control(time, values, source.name)
    size = {"range": 1, "position": 2}.get(source.use, 3)
    if len(values) != size:
        raise Dropped("wrong length", f"inputs.{source.name}.fields give {len(values)} values, not {size}")
    if source.use == "range":
        return Range(time, _beacon(source, message), values[0], context[0] if context else 0.0, source.name)
    if source.use == "odometry":
        return Odometry(time, values[0], values[1], values[2], source.name)
    return Fix(time, values, None, source.name)


_ADAPTERS: dict[str, Callable[[Input, Any, float], Event]] = {
    "nav_msgs/msg/Odometry": _odometry,
    "sensor_msgs/msg/Range": _range,
    "lookahead_pf/msg/BeaconRange": _beacon_range,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose_with_covariance,
    "geometry_msgs/msg/PoseStamped": _pose,
    "geometry_msgs/msg/PointStamped": _point,
    "lookahead_pf/msg/Observation": _observation,
}
