"""A publisher's QoS on its way into a bag, and out again."""

from collections.abc import Sequence
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime

_LATCHED = ("tf_static", "map", "robot_description")  # published once, for subscribers that come later too
_DEEP = 5000


def recorded_qos(profile: Any) -> Qos:
    def span(duration: Any) -> QosTime:
        return QosTime(*divmod(duration.nanoseconds, 10**9))

    return Qos(
        QosHistory(profile.history),
        profile.depth,
        QosReliability(profile.reliability),
        QosDurability(profile.durability),
        span(profile.deadline),
        span(profile.lifespan),
        QosLiveliness(profile.liveliness),
        span(profile.liveliness_lease_duration),
        profile.avoid_ros_namespace_conventions,
    )


def played_qos(topic: str, kind: Any, offers: Sequence[Qos]) -> QoSProfile:
    """One publisher stands for all that were recorded, so it offers what the subscriber of any could ask.

    Deadlines and lifespans are left out, as they would not hold at another rate.
    """
    name = topic.rpartition("/")[2]
    latched = [each for each in offers if each.durability == QosDurability.TRANSIENT_LOCAL]
    is_latched = bool(latched) or name in _LATCHED
    is_best_effort = name not in _LATCHED and {each.reliability for each in offers} == {
        QosReliability.BEST_EFFORT
    }
    depth = _DEEP
    if name == "map" and kind is OccupancyGrid:
        depth = 1  # a new map replaces the last
    elif name not in _LATCHED and latched and all(each.history == QosHistory.KEEP_LAST for each in latched):
        depth = min(sum(max(each.depth, 0) for each in latched), _DEEP) or _DEEP
    return QoSProfile(
        depth=depth,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
        reliability=ReliabilityPolicy.BEST_EFFORT if is_best_effort else ReliabilityPolicy.RELIABLE,
    )
