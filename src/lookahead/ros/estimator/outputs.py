"""Everything that the estimator node publishes, but diagnostics."""

import math
import time
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Float32, Header

from lookahead.estimator.estimator import Estimator
from lookahead.models.planar import Planar
from lookahead.ros.estimator.amcl_outputs import NAV2_MISSING, AmclPose, Nav2Cloud, ParticleCloud
from lookahead.ros.messages import (
    KEPT,
    LATCHED,
    OK,
    Health,
    doubles,
    now,
    particle_cloud,
    quaternion,
    set_stamp,
    stamp,
)
from lookahead.ros.transforms import TF_MISSING, TransformPublisher
from lookahead_pf.msg import Estimate

_TOTALS = ("particles", "steps", "resets", "dropped", "coprocessor_steps", "fallback_steps")
_STAMP_ROUNDING = 1e-6  # seconds: more than a stamp loses as a float
_LONG_AGO = -1e15  # as the present, it gives the pose at the newest odometry, whatever the clock says
_COARSE_CLOUD = "x and y are float32, which is coarse this far from the origin: read x64 and y64 instead"


class Outputs:
    def __init__(self, node: Any, estimator: Estimator, callback_group: Any) -> None:
        self._node, self._estimator = node, estimator
        self._publishers: list[Any] = []

        def publisher(kind: Any, topic: str, qos: Any) -> Any:
            self._publishers.append(node.create_publisher(kind, topic, qos, callback_group=callback_group))
            return self._publishers[-1]

        inputs = {node.resolve_topic_name(source.topic) for source in estimator.inputs}

        def unless_input(kind: Any, topic: str, qos: Any) -> Any:
            """Other localisers use these names too. If one is our input, we would fuse our own estimate."""
            return (
                (lambda _: None)
                if node.resolve_topic_name(topic) in inputs
                else publisher(kind, topic, qos).publish
            )

        self._estimates = publisher(Estimate, "estimate", KEPT)
        as_amcl = estimator.settings["nav2"]
        self._amcl_pose = None
        if as_amcl:
            self._amcl_pose = AmclPose(
                estimator, unless_input(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
            )
        as_nav2 = as_amcl and not NAV2_MISSING
        self._cloud = publisher(ParticleCloud if as_nav2 else PointCloud2, "particle_cloud", 2)
        self._make_cloud: Any = Nav2Cloud() if as_nav2 else particle_cloud
        self._cloud_is_coarse = False
        self._quality = publisher(Float32, "match_quality", 10) if estimator.wants_map else None
        self._scans = {source.name for source in estimator.inputs if source.use == "scan"}
        self._lost = publisher(Bool, "lost", LATCHED)
        self._was_lost: bool | None = None
        if estimator.has_pose:
            self._send_odometry = unless_input(Odometry, "odometry/filtered", 10)
            self._send_pose = unless_input(PoseWithCovarianceStamped, "pose/filtered", 10)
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
        self._covered = -math.inf, -math.inf  # the last measurement with a transform, and that one's stamp
        self._warned = False
        if estimator.why_no_transform:
            node.get_logger().warning(f"no transform: {estimator.why_no_transform}")

    def destroy(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def health(self) -> list[Health]:
        return [("particle_cloud", OK, _COARSE_CLOUD, {})] if self._cloud_is_coarse else []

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
        if self._amcl_pose is not None:
            measured = now(self._node) if steps[-1].time is None else steps[-1].time
            self._transform_after(measured)
            self._amcl_pose.publish(steps[-1], measured)
        has_scan = any(step.input in self._scans for step in steps)
        if has_scan and self._quality is not None and self._estimator.match_quality is not None:
            self._quality.publish(Float32(data=float(self._estimator.match_quality)))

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
        self._send_odometry(message)
        self._send_pose(self._place)
        # tf2 warns of a transform whose stamp it has seen.
        if not settings["nav2"] and pose.map_to_odom is not None and pose.time != self._last_pose_time:
            self._publish_transform(pose.time + settings["transform_tolerance"], pose.map_to_odom)
        self._last_pose_time = pose.time

    def _transform_after(self, measured: float) -> None:
        """Dated ahead, as AMCL's. tf2 needs one on each side of a stamp, so after a gap there are two."""
        settings, (last, valid_until) = self._estimator.settings, self._covered
        pose = self._estimator.pose(_LONG_AGO)
        if pose is None or pose.map_to_odom is None or measured == last:
            return
        if measured - pose.time > settings["sensor_timeout"]:  # the robot's place in odom is not known
            return
        if not last < measured <= valid_until:
            self._publish_transform(measured - _STAMP_ROUNDING, pose.map_to_odom)
        self._covered = measured, measured + max(settings["transform_tolerance"], _STAMP_ROUNDING)
        self._publish_transform(self._covered[1], pose.map_to_odom)

    def _publish_transform(self, when: float, map_to_odom: Planar) -> None:
        settings = self._estimator.settings
        if settings["publish_tf"]:
            if TF_MISSING and not self._warned:
                self._warned = True
                self._node.get_logger().warning(TF_MISSING)
            self._transforms.publish(when, settings["map_frame"], settings["odom_frame"], map_to_odom)

    def _publish_particles(self) -> None:
        if self._cloud.get_subscription_count():
            latest = self._estimator.latest
            when = now(self._node) if latest is None or latest.time is None else latest.time
            header = Header(stamp=stamp(when), frame_id=self._estimator.settings["map_frame"])
            cloud = self._make_cloud(header, self._estimator.names, *self._estimator.particles())
            self._cloud_is_coarse = any(field.name == "x64" for field in getattr(cloud, "fields", ()))
            self._cloud.publish(cloud)
