"""The simulated robot, publishing standard odometry and range messages."""

from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Range

from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.ros.messages import KEPT, doubles, nanoseconds, now, quaternion, stamp
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings
from lookahead.ros.simulation.lidar_robot import LidarRobot
from lookahead.ros.simulation.pacing import Metronome, audience_is_present
from lookahead.ros.simulation.robot import SimulatedRobot
from lookahead.ros.transforms import TransformPublisher
from lookahead_pf.msg import State


def odometry_message(robot: SimulatedRobot | LidarRobot, time: float, frame: str, child_frame: str) -> Any:
    message = Odometry(child_frame_id=child_frame)
    message.header.stamp, message.header.frame_id = stamp(time), frame
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y, yaw = robot.odometry
    pose.orientation = quaternion(yaw)
    twist.linear.x, twist.angular.z = robot.speed, robot.yaw_rate
    return message


def range_message(beacon: str, distance: float, time: float) -> Any:
    message = Range(range=distance, max_range=1e6)
    message.header.stamp, message.header.frame_id = stamp(time), beacon
    return message


class RobotNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("robot", **NODE_OPTIONS, **options)
        settings = self._settings = declare_settings(self, OTHER_NODES["robot"])
        self._robot = SimulatedRobot(settings)
        self._frames = settings["odom_frame"], settings["base_link_frame"]
        self._start = 0.0
        self._odometry = self.create_publisher(Odometry, "odom", KEPT)
        self._ranges = self.create_publisher(Range, "ranges", KEPT)
        self._truth = self.create_publisher(State, "truth", KEPT)
        self._transforms = TransformPublisher(self.create_publisher)
        Metronome(self, settings["rate"], settings["steps"], self._may_start, self._advance)

    def _may_start(self) -> bool:
        return audience_is_present(self, [self._ranges, self._truth], self._settings["wait_for"])

    def _advance(self, k: int) -> None:
        dt = 1 / self._settings["rate"]
        if k == 1:
            self._start = now(self)
        else:
            self._robot.drive(dt)
        time = self._start + (k - 1) * dt
        self._odometry.publish(odometry_message(self._robot, time, *self._frames))
        self._transforms.publish(nanoseconds(time), *self._frames, self._robot.odometry)
        reading = range_message(*self._robot.measure(), time)
        truth = State(names=["x", "y", "yaw"], values=doubles(self._robot.pose))
        truth.header.stamp = reading.header.stamp
        self._truth.publish(truth)
        self._ranges.publish(reading)
