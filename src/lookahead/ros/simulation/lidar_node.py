"""The simulated lidar robot, publishing what a real one and a map server would."""

import array
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.maps.occupancy import OccupancyMap
from lookahead.models.planar import POSE_NAMES, set_pose
from lookahead.ros.messages import KEPT, doubles, nanoseconds, now, quaternion, stamp
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings
from lookahead.ros.simulation.lidar_robot import MIN_RANGE, LidarRobot
from lookahead.ros.simulation.pacing import Metronome, audience_is_present
from lookahead.ros.simulation.robot_node import odometry_message
from lookahead.ros.transforms import TFMessage, TransformPublisher
from lookahead_pf.msg import State

TOPICS = {"map": OccupancyGrid, "odom": Odometry, "scan": LaserScan, "truth": State}
_LASER_FRAME = "laser"
_ODOMETRY_A_SCAN = 2


def map_message(grid: OccupancyMap, frame: str = "map") -> Any:
    message = OccupancyGrid(data=array.array("b", grid.cells.tobytes()))
    message.header.frame_id, message.info.resolution = frame, grid.resolution
    message.info.height, message.info.width = grid.cells.shape
    set_pose(message.info.origin, *grid.origin)
    return message


def mount_message(robot: LidarRobot) -> Any:
    message = TransformStamped(child_frame_id=_LASER_FRAME)
    message.header.frame_id = robot.settings["base_link_frame"]
    place = message.transform.translation
    place.x, place.y, yaw = robot.settings["true_offset"]
    message.transform.rotation = quaternion(yaw)
    return message


def sweep_messages(robot: LidarRobot, epoch: float) -> Iterator[tuple[str, Any]]:
    """Drives on for one sweep, and gives each topic and message. The robot's time counts from `epoch`.

    As from a real laser, the scan comes when its sweep has ended, with the stamp of its first beam.
    """
    settings, start = robot.settings, robot.time
    sweep, frames = 1 / settings["rate"], (settings["odom_frame"], settings["base_link_frame"])
    if start == 0:
        yield "odom", odometry_message(robot, epoch, *frames)
    for _ in range(_ODOMETRY_A_SCAN):
        robot.drive(sweep / _ODOMETRY_A_SCAN)
        yield "odom", odometry_message(robot, epoch + robot.time, *frames)
    scan = LaserScan(
        angle_min=float(robot.bearings[0]),
        angle_max=float(robot.bearings[-1]),
        angle_increment=math.tau / settings["beams"],
        time_increment=sweep / settings["beams"],
        scan_time=sweep,
        range_min=MIN_RANGE,
        range_max=settings["max_range"],
        ranges=array.array("f", robot.scan(start, sweep).astype(np.float32).tobytes()),
    )
    scan.header.stamp, scan.header.frame_id = stamp(epoch + start), _LASER_FRAME
    truth = State(names=list(POSE_NAMES), values=doubles(robot.pose_at(start)))
    truth.header.stamp = scan.header.stamp
    yield "truth", truth
    yield "scan", scan


class LidarNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("lidar_robot", **NODE_OPTIONS, **options)
        settings = self._settings = declare_settings(self, OTHER_NODES["lidar"])
        self._robot = LidarRobot(settings)
        self._epoch = 0.0
        self._outputs = {topic: self.create_publisher(kind, topic, KEPT) for topic, kind in TOPICS.items()}
        self._outputs["map"].publish(map_message(self._robot.building.map()))
        self._transforms = TransformPublisher(self.create_publisher)
        if TFMessage is not None:
            mounts = self.create_publisher(TFMessage, "/tf_static", KEPT)
            mounts.publish(TFMessage(transforms=[mount_message(self._robot)]))
        Metronome(self, settings["rate"], settings["steps"], self._may_start, self._advance)

    def _may_start(self) -> bool:
        awaited = [self._outputs["scan"], self._outputs["truth"]]
        return audience_is_present(self, awaited, self._settings["wait_for"])

    def _advance(self, k: int) -> None:
        if k == 1:
            self._epoch = now(self) - 1 / self._settings["rate"]
        for topic, message in sweep_messages(self._robot, self._epoch):
            self._outputs[topic].publish(message)
            if topic == "odom":
                frames = message.header.frame_id, message.child_frame_id
                self._transforms.publish(
                    nanoseconds(self._epoch + self._robot.time), *frames, self._robot.odometry
                )
