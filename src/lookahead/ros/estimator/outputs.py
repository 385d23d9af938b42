"""Everything that the estimator node publishes, but diagnostics."""

import time
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Header

from lookahead.estimator.estimator import Estimator
from lookahead.ros.messages import KEPT, doubles, now, particle_cloud, quaternion, set_stamp, stamp
from lookahead.ros.transforms import TF_MISSING, TransformPublisher
from lookahead_pf.msg import Estimate

_TOTALS = ("particles", "steps", "resets", "dropped", "coprocessor_steps", "fallback_steps")


class Outputs:
    def __init__(self, node: Any, estimator: Estimator, callback_group: Any) -> None:
        self._node, self._estimator = node, estimator
        self._publishers: list[Any] = []

        def publisher(kind: Any, topic: str, qos: Any) -> Any:
            self._publishers.append(node.create_publisher(kind, topic, qos, callback_group=callback_group))
            return self._publishers[-1]

        self._estimates = publisher(Estimate, "estimate", KEPT)
        self._cloud = publisher(PointCloud2, "particle_cloud", 2)
        self._lost = publisher(Bool, "lost", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL))
        self._was_lost: bool | None = None
        if estimator.has_pose:
            self._odometry = publisher(Odometry, "odometry/filtered", 10)
            self._pose = publisher(PoseWithCovarianceStamped, "pose/filtered", 10)
            self._transforms = TransformPublisher(publisher)
        # Making a message costs more than filling it, so each is made once.
        frame, summary = estimator.settings["map_frame"], estimator.summary()
        method = {name: summary[name] or "" for name in ("filter", "backend", "proposal")}
        self._estimate = Estimate(header=Header(frame_id=frame), names=list(estimator.names), **method)
        self._motion = Odometry(
            header=Header(frame_id=frame), child_frame_id=estimator.settings["base_link_frame"]
        )
        self._place = PoseWithCovarianceStamped(header=self._motion.header, pose=self._motion.pose)
        self._last_pose_time: float | None = None
        self._warned = False
        if estimator.why_no_transform:
            node.get_logger().warning(f"no transform: {estimator.why_no_transform}")

    def destroy(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def publish_steps(self, steps: list[Any], arrived: float) -> None:
        message, summary = self._estimate, self._estimator.summary()
        for name in _TOTALS:
            setattr(message, name, summary[name])
        for step in steps:
            estimate = step.estimate
            set_stamp(message.header.stamp, now(self._node) if step.time is None else step.time)
            message.k = step.k
            message.mean, message.mode = doubles(estimate.mean), doubles(estimate.mode)
            message.covariance = doubles(estimate.covariance)
            message.ess, message.log_evidence = float(estimate.ess), float(estimate.log_evidence)
            message.was_reset, message.revised = bool(estimate.was_reset), step.revised
            message.latency = max(time.time() - arrived, 0.0)
            self._estimates.publish(message)
        self.publish_lost()

    def publish_lost(self) -> None:
        if self._estimator.lost != self._was_lost:
            self._was_lost = self._estimator.lost
            self._lost.publish(Bool(data=self._was_lost))

    def publish_state(self) -> None:
        self.publish_lost()
        self._publish_pose()
        self._publish_particles()

    def _publish_pose(self) -> None:
        pose = self._estimator.pose(now(self._node))
        if pose is None:
            return
        settings, message = self._estimator.settings, self._motion
        set_stamp(message.header.stamp, pose.time)
        position, twist = message.pose.pose.position, message.twist.twist
        position.x, position.y, position.z = float(pose.x), float(pose.y), float(pose.z)
        message.pose.pose.orientation = quaternion(pose.yaw)
        message.pose.covariance = pose.covariance_6x6()
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, pose.velocity)
        self._odometry.publish(message)
        self._pose.publish(self._place)
        # tf2 warns of a transform whose stamp it has seen.
        if settings["publish_tf"] and pose.map_to_odom is not None and pose.time != self._last_pose_time:
            if TF_MISSING and not self._warned:
                self._warned = True
                self._node.get_logger().warning(TF_MISSING)
            valid_until = pose.time + settings["transform_tolerance"]
            self._transforms.publish(
                valid_until, settings["map_frame"], settings["odom_frame"], pose.map_to_odom
            )
        self._last_pose_time = pose.time

    def _publish_particles(self) -> None:
        if self._cloud.get_subscription_count():
            latest = self._estimator.latest
            when = now(self._node) if latest is None or latest.time is None else latest.time
            header = Header(stamp=stamp(when), frame_id=self._estimator.settings["map_frame"])
            self._cloud.publish(particle_cloud(header, self._estimator.names, *self._estimator.particles()))
