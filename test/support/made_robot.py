"""A robot that drives a figure of eight, and its sensors' messages as a bag holds them. Nothing is noisy."""

import cmath
from dataclasses import fields
from types import SimpleNamespace as Message

import numpy as np
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator

EPOCH = 1000.0
_TYPES = get_typestore(Stores.LATEST).types


def pose_at(time):
    """x, y and yaw; then the speed and the yaw rate."""
    phase = 0.15 * time
    place = 12 * np.sin(phase) + 5j * np.sin(2 * phase)
    velocity = 0.15 * (12 * np.cos(phase) + 10j * np.cos(2 * phase))
    acceleration = -(0.15**2) * (12 * np.sin(phase) + 20j * np.sin(2 * phase))
    return place.real, place.imag, cmath.phase(velocity), abs(velocity), (acceleration / velocity).imag


def frame_at(time, place=(0, 0, 0), turn=(0, 0, 0)):
    """The position and rotation in the map of a frame on the robot. `turn` is yaw, pitch and roll."""
    x, y, yaw, *_ = pose_at(time)
    base = Rotation.from_euler("z", yaw)
    return base.apply(place) + np.array([x, y, 0]), base * Rotation.from_euler("ZYX", turn)


def made(name, **values):
    """Fields that are left out are None, or zeros if they are a covariance."""
    kind = _TYPES[name.replace("/", "/msg/")]
    unset = {
        each.name: np.zeros(36) if "covariance" in each.name else None
        for each in fields(kind)
        if each.name[0].islower()
    }
    return kind(**unset | values)


def header(time, frame):
    sec, nanosec = divmod(round((EPOCH + time) * 1e9), 10**9)
    return made(
        "std_msgs/Header", stamp=made("builtin_interfaces/Time", sec=sec, nanosec=nanosec), frame_id=frame
    )


def vector(values):
    return made("geometry_msgs/Vector3", **dict(zip("xyz", map(float, values), strict=True)))


def quaternion(rotation):
    return made("geometry_msgs/Quaternion", **dict(zip("xyzw", rotation.as_quat().tolist(), strict=True)))


def transforms(time, *links):
    """Each link is a parent, a child, a position and a rotation."""
    stamped = [
        made(
            "geometry_msgs/TransformStamped",
            header=header(time, parent),
            child_frame_id=child,
            transform=made(
                "geometry_msgs/Transform", translation=vector(place), rotation=quaternion(rotation)
            ),
        )
        for parent, child, place, rotation in links
    ]
    return made("tf2_msgs/TFMessage", transforms=stamped)


def mounted(child, place=(0, 0, 0), turn=(0, 0, 0)):
    return transforms(0, ("base_link", child, place, Rotation.from_euler("ZYX", turn)))


def odometry_message(time, child="base_link", place=(0, 0, 0), turn=(0, 0, 0)):
    position, rotation = frame_at(time, place, turn)
    pose = made("geometry_msgs/Pose", position=vector(position), orientation=quaternion(rotation))
    *_, speed, rate = pose_at(time)
    own, spin = Rotation.from_euler("ZYX", turn).inv(), np.array([0, 0, rate])
    linear = own.apply(np.cross(spin, place) + np.array([speed, 0, 0]))
    twist = made("geometry_msgs/Twist", linear=vector(linear), angular=vector(own.apply(spin)))
    return made(
        "nav_msgs/Odometry",
        header=header(time, "odom"),
        child_frame_id=child,
        pose=made("geometry_msgs/PoseWithCovariance", pose=pose),
        twist=made("geometry_msgs/TwistWithCovariance", twist=twist),
    )


def imu_message(time, turn=(0, 0, 0), bias=0.0, declination=0.0):
    own, rotation = Rotation.from_euler("ZYX", turn).inv(), frame_at(time, turn=turn)[1]
    return made(
        "sensor_msgs/Imu",
        header=header(time, "imu_link"),
        orientation=quaternion(Rotation.from_euler("z", declination) * rotation),
        angular_velocity=vector(own.apply([0, 0, pose_at(time)[4] + bias])),
        linear_acceleration=vector(own.apply([0, 0, 9.8])),
    )


def array_message(time, frame, **arrays):
    """Of a type of the user's own."""
    return Message(header=header(time, frame), **arrays)


def estimator_of(config, start=True, **changes):
    pose = {"initial_pose": list(map(float, pose_at(0.0)[:3]))} if start else {}
    return Estimator(load_settings(config, {"random_seed": 0, **pose, **changes}))


def driven(estimator, seconds, *streams):
    """A stream is a topic, a rate, and a function from a time to a message. Returns the errors by time."""
    due = sorted(
        (step / rate, order)
        for order, (_, rate, _) in enumerate(streams)
        for step in range(round(seconds * rate))
    )
    errors = {}
    for time, order in due:
        topic, _, make = streams[order]
        for step in estimator.feed_message(topic, message, EPOCH + time) if (message := make(time)) else ():
            errors[step.time - EPOCH] = np.hypot(*(step.estimate.mean[:2] - pose_at(step.time - EPOCH)[:2]))
    return np.array([errors[time] for time in sorted(errors)])


def state_of(estimator, name):
    return estimator.latest.estimate.mean[estimator.names.index(name)]
