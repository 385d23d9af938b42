"""Everything that the estimator node publishes, but diagnostics."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, PointCloud2
from std_msgs.msg import Bool, Float32, Header

from lookahead.estimator.estimator import Estimator
from lookahead.estimator.outcome import UNESTIMATED, Pose, spatial_covariance
from lookahead.models.planar import Planar
from lookahead.ros.estimator.amcl_outputs import NAV2_MISSING, AmclPose, Nav2Cloud, ParticleCloud
from lookahead.ros.estimator.arrivals import Arrivals
from lookahead.ros.estimator.exact_stamps import RisingStamps
from lookahead.ros.estimator.satellite_fix import satellite_fix
from lookahead.ros.messages import (
    KEPT,
    LATCHED,
    OK,
    WARN,
    Health,
    doubles,
    nanoseconds,
    now,
    particle_cloud,
    quaternion,
    set_stamp,
)
from lookahead.ros.transforms import TF_MISSING, TransformPublisher
from lookahead_pf.msg import Estimate

_TOTALS = ("particles", "steps", "resets", "dropped", "coprocessor_steps", "fallback_steps")
_LONG_AGO = -1e15  # as the present, it gives the pose at the newest odometry, whatever the clock says
_COARSE_CLOUD = "x and y are float32, which is coarse this far from the origin: read x64 and y64 instead"
_NO_HEADING = "the heading is not known, so there is no map -> odom: drive a little, or publish a pose"


class Outputs:
    def __init__(self, node: Any, estimator: Estimator, arrivals: Arrivals, callback_group: Any) -> None:
        self._node, self._estimator, self._arrivals = node, estimator, arrivals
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
        has_gnss = any(source.use == "gnss" for source in estimator.inputs)
        self._send_fix = unless_input(NavSatFix, "gps/filtered", 10) if has_gnss else None
        # Making a message costs more than filling it, so each is made once.
        frame, summary = estimator.settings["map_frame"], estimator.summary()
        method = {name: summary[name] or "" for name in ("filter", "backend", "proposal")}
        self._estimate = Estimate(header=Header(frame_id=frame), names=list(estimator.names), **method)
        self._motion = Odometry(
            header=Header(frame_id=frame), child_frame_id=estimator.settings["base_link_frame"]
        )
        self._place = PoseWithCovarianceStamped(header=self._motion.header, pose=self._motion.pose)
        self._pose_stamps, self._transform_stamps = RisingStamps(), RisingStamps()
        self._covered = -1, -1  # the last measurement with a transform, and that one's stamp
        self._lacks_heading = False
        self._warned = False
        if estimator.why_no_transform:
            node.get_logger().warning(f"no transform: {estimator.why_no_transform}")

    def destroy(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def health(self) -> list[Health]:
        health: list[Health] = [("particle_cloud", OK, _COARSE_CLOUD, {})] if self._cloud_is_coarse else []
        if self._lacks_heading and self._estimator.settings["publish_tf"]:
            health.append(("transform", WARN, _NO_HEADING, {}))
        return health

    def publish_steps(self, steps: list[Any], arrived: float) -> None:
        message, summary = self._estimate, self._estimator.summary()
        for name in _TOTALS:
            setattr(message, name, summary[name])
        for step in steps:
            estimate = step.estimate
            set_stamp(message.header.stamp, self._stamp_of(step))
            message.k = step.k
            message.mean, message.mode = doubles(estimate.mean), doubles(estimate.mode)
            message.covariance = doubles(estimate.covariance)
            message.ess, message.log_evidence = float(estimate.ess), float(estimate.log_evidence)
            message.was_reset, message.revised = bool(estimate.was_reset), step.revised
            message.latency = max(time.time() - arrived, 0.0)
            self._estimates.publish(message)
        self.publish_lost()
        if self._amcl_pose is not None:
            measured = self._stamp_of(steps[-1])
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

    def _stamp_of(self, step: Any) -> int:
        if step is None or step.time is None:
            return int(self._node.get_clock().now().nanoseconds)
        return self._arrivals.stamps.of(step.time, step.input)

    def _pose_at(self, moment: float) -> Pose | None:
        pose = self._estimator.pose(moment)
        self._lacks_heading = pose is not None and pose.odometry is not None and not pose.has_heading
        return pose

    def _publish_pose(self) -> None:
        pose = self._pose_at(moment := now(self._node))
        is_news, self._arrivals.has_new_pose = self._arrivals.has_new_pose, False
        if pose is None:
            return
        if not self._pose_stamps.admit(stamp := self._arrivals.stamps.of(pose.time)):
            if not is_news:
                return
            stamp = self._pose_stamps.just_after()
        settings, message = self._estimator.settings, self._motion
        set_stamp(message.header.stamp, stamp)
        position, twist = message.pose.pose.position, message.twist.twist
        position.x, position.y, position.z = float(pose.x), float(pose.y), float(pose.z)
        message.pose.pose.orientation = quaternion(pose.yaw)
        message.pose.covariance = pose.covariance_6x6()
        velocity, covariance = self._arrivals.twists.at(pose)
        if self._arrivals.has_silent_odometry(moment):
            covariance = UNESTIMATED * np.eye(3)
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, velocity)
        message.twist.covariance = spatial_covariance(covariance)
        self._send_odometry(message)
        self._send_pose(self._place)
        if self._send_fix is not None:
            service = self._arrivals.satellite_service
            if (fix := satellite_fix(self._estimator, pose, message.header.stamp, service)) is not None:
                self._send_fix(fix)
        if not settings["nav2"] and pose.map_to_odom is not None and not self._arrivals.is_silent(moment):
            self._publish_transform(stamp + nanoseconds(settings["transform_tolerance"]), pose.map_to_odom)

    def _transform_after(self, measured: int) -> None:
        """Dated ahead, as AMCL's. tf2 needs one on each side of a stamp, so after a gap there are two."""
        settings, (last, valid_until) = self._estimator.settings, self._covered
        pose = self._pose_at(_LONG_AGO)
        if pose is None or pose.map_to_odom is None or measured == last:
            return
        if measured / 1e9 - pose.time > settings["sensor_timeout"]:  # its place in odom is not known
            return
        if not last < measured <= valid_until:
            self._publish_transform(measured, pose.map_to_odom)
        self._covered = measured, measured + nanoseconds(settings["transform_tolerance"])
        self._publish_transform(self._covered[1], pose.map_to_odom)

    def _publish_transform(self, stamp: int, map_to_odom: Planar) -> None:
        settings = self._estimator.settings
        if settings["publish_tf"] and self._transform_stamps.admit(stamp):
            if TF_MISSING and not self._warned:
                self._warned = True
                self._node.get_logger().warning(TF_MISSING)
            self._transforms.publish(stamp, settings["map_frame"], settings["odom_frame"], map_to_odom)

    def _publish_particles(self) -> None:
        if self._cloud.get_subscription_count():
            header = Header(frame_id=self._estimator.settings["map_frame"])
            set_stamp(header.stamp, self._stamp_of(self._estimator.latest))
            cloud = self._make_cloud(header, self._estimator.names, *self._estimator.particles())
            self._cloud_is_coarse = any(field.name == "x64" for field in getattr(cloud, "fields", ()))
            self._cloud.publish(cloud)
