"""Odometry that gives only velocities: forward, left and the yaw rate. `Odometry` integrates them."""

from typing import Any, ClassVar, NamedTuple

from lookahead.models.events import Event, checked
from lookahead.models.parts import Input, Part

_FASTEST = 1e4


class Velocity(NamedTuple):
    forward: float
    left: float
    turn: float


class Twist(Part):
    use, is_motion, is_mounted = "twist", True, True
    types = (
        "geometry_msgs/msg/TwistStamped",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "geometry_msgs/msg/Twist",
        "nav_msgs/msg/Odometry",
    )
    columns, needs = ("speed", "yaw_rate", "left"), ("x", "y", "yaw")
    optional_columns: ClassVar = {"yaw_rate": 0.0, "left": 0.0}

    @staticmethod
    def velocity(event: Event, source: Input) -> Velocity:
        """The robot's. A message also gives the other three components, which a tilted frame needs."""
        given = tuple(event.values or ())
        forward, turn, left = checked(
            given + (0.0,) * (3 - len(given)) * bool(given), "the twist", 3, _FASTEST
        )
        if event.mount is None and not source.has_offset:
            return Velocity(forward, left, turn)
        up, roll, pitch = checked(event.context or (0.0,) * 3, "the twist", 3, _FASTEST)
        mount = source.mount_of(event)
        (forward, _), (left, _), (_, turn) = (
            mount[:3, :3] @ [[forward, roll], [left, pitch], [up, turn]]
        ).tolist()
        return Velocity(forward + turn * mount.item(1, 3), left - turn * mount.item(0, 3), turn)

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        twist = _innermost(message)
        event.values = twist.linear.x, twist.angular.z, twist.linear.y
        event.context = twist.linear.z, twist.angular.x, twist.angular.y

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        twist = _innermost(message)
        twist.linear.x, twist.angular.z, twist.linear.y = event.values


def _innermost(message: Any) -> Any:
    return _innermost(message.twist) if hasattr(message, "twist") else message
