"""Odometry that gives only velocities: forward, left and the yaw rate. `Odometry` integrates them."""

from typing import Any, ClassVar

from lookahead.models.events import Event
from lookahead.models.parts import Part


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

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        twist = _innermost(message)
        event.values = twist.linear.x, twist.angular.z, twist.linear.y

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        twist = _innermost(message)
        twist.linear.x, twist.angular.z, twist.linear.y = event.values


def _innermost(message: Any) -> Any:
    return _innermost(message.twist) if hasattr(message, "twist") else message
