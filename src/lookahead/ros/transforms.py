"""Planar transforms on /tf."""

from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import TransformStamped

from lookahead.ros.messages import quaternion, set_stamp

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

TF_MISSING = (
    "tf2_msgs is not installed, so map -> odom is not on /tf: install it, or set publish_tf to false"
    if TFMessage is None
    else ""
)


class TransformPublisher:
    """Publishes nothing where tf2_msgs is missing."""

    def __init__(self, create_publisher: Callable[[Any, str, int], Any]) -> None:
        self._publisher = None if TF_MISSING else create_publisher(TFMessage, "/tf", 100)

    def publish(self, stamp: int, parent: str, child: str, pose: Sequence[float]) -> None:
        """`stamp` is in nanoseconds."""
        if self._publisher is not None:
            message = TransformStamped(child_frame_id=child)
            set_stamp(message.header.stamp, stamp)
            message.header.frame_id = parent
            message.transform.translation.x, message.transform.translation.y = float(pose[0]), float(pose[1])
            message.transform.rotation = quaternion(pose[2])
            self._publisher.publish(TFMessage(transforms=[message]))
