"""Poses in the plane, as (x, y, yaw), and in messages."""

import math
from typing import Any

import numpy as np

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


def rotation_of(quaternion: Any) -> np.ndarray:
    """(3, 3), from a quaternion message of any length."""
    numbers = np.array([quaternion.x, quaternion.y, quaternion.z, quaternion.w], dtype=float)
    if not 1e-6 < (length := math.hypot(*numbers)) < math.inf:
        raise Dropped("invalid quaternion", "it is zero or not finite")
    x, y, z, w = numbers / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def mounting(x: float, y: float, z: float, yaw: float, pitch: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """A pose (4, 4), with the angles in the order of static_transform_publisher."""
    matrix = np.eye(4)
    for angle, (first, second) in zip((yaw, pitch, roll), ((0, 1), (2, 0), (1, 2)), strict=True):
        turn, cos, sin = np.eye(4), math.cos(angle), math.sin(angle)
        turn[[first, first, second, second], [first, second, first, second]] = cos, -sin, sin, cos
        matrix = matrix @ turn
    matrix[:3, 3] = x, y, z
    return matrix


def levelled(yaw: float, orientation: Any, mount: np.ndarray) -> float:
    """The robot's yaw, from that of a frame on it. A tilted frame needs its whole orientation."""
    if orientation is None or mount[2, 2] > 1 - 1e-9:
        return yaw - math.atan2(mount[1, 0], mount[0, 0])
    east, north, _ = rotation_of(orientation) @ mount[0, :3]
    return math.atan2(north, east)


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
