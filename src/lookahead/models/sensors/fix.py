"""A fix of the robot's position or pose in the map, from another localiser."""

import math
from typing import Any, ClassVar

import numpy as np

from lookahead.model import Sensor
from lookahead.models.covariance import NO_INFORMATION, usable_covariance
from lookahead.models.events import FARTHEST, Event, checked
from lookahead.models.parts import Input, Reading
from lookahead.models.planar import (
    UNKNOWN_YAW_VARIANCE,
    heading,
    levelled,
    planar_covariance,
    planar_pose,
    set_pose,
)
from lookahead.models.sensors.mounted import Mounted, poses_under
from lookahead.noise import Normal
from lookahead.settings.schema import Setting

_SETTINGS = (
    Setting(
        "fix.position_noise",
        0.25,
        "Standard deviation of a fix's x and y where it brings no covariance, m.",
        1e-6,
        1e6,
        live=True,
        is_noise=True,
    ),
    Setting("fix.yaw_noise", 0.1, "That of its yaw, rad.", 1e-6, 1e6, live=True, is_noise=True),
)
_POSES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
)


class Position(Mounted):
    """The context is the sensor's x and y on the robot, and the rows of the covariance's Cholesky factor."""

    use, frame = "position", "map_frame"
    declares: ClassVar[tuple[Setting, ...]] = _SETTINGS
    types: ClassVar[tuple[str, ...]] = (*_POSES, "geometry_msgs/msg/PointStamped")
    columns: ClassVar[tuple[str, ...]] = ("x", "y")

    def sensor(self) -> Sensor:
        size = len(self.columns)
        return Sensor(self._sense, [Normal(0, 1)] * size, 2 + size * (size + 1) // 2, angles=(2,)[: size - 2])

    def _sense(self, x: Any, n: Any, step: Any) -> list[Any]:
        forward, left, *factor = step.context
        true = [*self.place(x, forward, left), x.get("yaw")]
        for (row, column), entry in zip(np.transpose(np.tril_indices(len(n))), factor, strict=True):
            true[row] = true[row] + entry * n[column]
        return true[: len(n)]

    def read(self, event: Event, source: Input) -> Reading:
        size = len(self.columns)
        z = list(checked(event.values, "the fix", size, FARTHEST, gaps=True))
        usual = self._usual_noise()
        position_noise, yaw_noise = (source.noise + usual[len(source.noise) :])[:2]
        covariance = usable_covariance(event.covariance, (position_noise, position_noise, yaw_noise)[:size])
        for index, most in enumerate((NO_INFORMATION, NO_INFORMATION, UNKNOWN_YAW_VARIANCE)[:size]):
            if covariance[index, index] >= most:
                z[index] = None
        if size == 3 and z[2] is not None:
            z[2] = heading(levelled(z[2], event.orientation, source.mount_of(event)))
        rows = np.linalg.cholesky(covariance).tolist()
        factor = (value for index, row in enumerate(rows) for value in row[: index + 1])
        return Reading(tuple(z), (*source.placing(event)[:2], *factor))

    def _usual_noise(self) -> tuple[float, float]:
        return self.settings["fix.position_noise"], self.settings["fix.yaw_noise"]

    def poses(self, reading: Reading, count: int, rng: np.random.Generator) -> np.ndarray | None:
        (x, y, yaw, *_), (forward, left, noise, *factor) = (*reading.z, None), reading.context
        if x is None or y is None:
            return None
        yaws = rng.uniform(-math.pi, math.pi, count) if yaw is None else rng.normal(yaw, factor[-1], count)
        return poses_under(
            rng.normal(x, noise, count) + 1j * rng.normal(y, factor[1], count), yaws, forward, left
        )

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        if hasattr(message, "point"):
            event.values = message.point.x, message.point.y
            return
        pose, size = getattr(message.pose, "pose", message.pose), len(cls.columns)
        event.values = planar_pose(pose) if size == 3 else (pose.position.x, pose.position.y)
        event.orientation = pose.orientation
        if pose is not message.pose:
            event.covariance = planar_covariance(message.pose.covariance, size)

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        if hasattr(message, "point"):
            message.point.x, message.point.y = event.values
        else:
            set_pose(getattr(message.pose, "pose", message.pose), *event.values)


class Pose(Position):
    use, types = "pose", _POSES
    columns = needs = ("x", "y", "yaw")
