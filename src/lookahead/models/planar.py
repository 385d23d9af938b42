"""Poses in the plane, as (x, y, yaw), and in messages."""

import math
from typing import Any

from lookahead.angles import wrap
from lookahead.models.events import Dropped

Planar = tuple[float, float, float]

POSE_NAMES = ("x", "y", "yaw")
ORIGIN: Planar = (0.0, 0.0, 0.0)
PLANAR_AXES = (0, 1, 5)  # where x, y and yaw lie in a 6 x 6 covariance (REP 103)
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # that of a heading which could be any


def heading(yaw: float) -> float:
    """Wrapped, and to a nanoradian: a yaw is then the same from a table as from a quaternion."""
    return round(wrap(yaw), 9)


def compose(base: Planar, step: Planar) -> Planar:
    """Where `step`, given in the frame of `base`, ends. The yaw is not wrapped."""
    cos, sin = math.cos(base[2]), math.sin(base[2])
    return base[0] + cos * step[0] - sin * step[1], base[1] + sin * step[0] + cos * step[1], base[2] + step[2]


def relative(base: Planar, pose: Planar) -> Planar:
    """`pose` in the frame of `base`. The yaw is not wrapped."""
    cos, sin = math.cos(base[2]), math.sin(base[2])
    east, north = pose[0] - base[0], pose[1] - base[1]
    return cos * east + sin * north, cos * north - sin * east, pose[2] - base[2]


def inverse(pose: Planar) -> Planar:
    return relative(pose, ORIGIN)


def yaw_of(quaternion: Any) -> float:
    """The heading of a quaternion message of any length. NaN if it is zero or not finite."""
    x, y, z, w = float(quaternion.x), float(quaternion.y), float(quaternion.z), float(quaternion.w)
    if not 1e-12 < x * x + y * y + z * z + w * w < math.inf:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def planar_pose(pose: Any) -> Planar:
    yaw = yaw_of(pose.orientation)
    if math.isnan(yaw):
        raise Dropped("invalid quaternion", "it is zero or not finite")
    return pose.position.x, pose.position.y, yaw


def planar_covariance(entries: Any, size: int = 3) -> list[list[float]]:
    if len(entries) != 36:
        raise Dropped("wrong length", f"a covariance has 36 entries, not {len(entries)}")
    return [[entries[6 * row + column] for column in PLANAR_AXES[:size]] for row in PLANAR_AXES[:size]]


def set_pose(pose: Any, x: float, y: float, yaw: float = 0.0) -> None:
    half = yaw / 2 if math.isfinite(yaw) else math.nan
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
