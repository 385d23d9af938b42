"""A robot with perfect sensors on a known circle, which a test drives past an estimator node."""

import math

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from ros_network import BEACONS, DEEP, ROBOT, odometry, ranged

START = [5.0, 1.5, 0.0]
RADIUS, TICK = 2.5, 0.1  # at 1 m/s


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def yaw_of(pose):
    return 2 * math.atan2(pose.orientation.z, pose.orientation.w)


def angle_between(one, other):
    return abs(math.remainder(one - other, math.tau))


def start_robot(network, **settings):
    network.node("estimator", **{**ROBOT, "initial_pose": START, "max_delay": 600.0, **settings})
    return Robot(network)


class Robot:
    def __init__(self, network, prefix="", qos=DEEP):
        self.estimates = network.estimates(prefix + "estimate")
        self.poses = network.listen(Odometry, prefix + "odometry/filtered")
        self.odom = network.publisher(Odometry, prefix + "odom", qos)
        self.ranges = network.publisher(Range, prefix + "ranges", qos)
        self.time = 1000.0
        self.driven = self.counted = 0.0  # metres: in truth, and since the odometry's origin
        self.sent = 0

    @property
    def pose(self):
        x, y, yaw = _on_circle(self.driven)
        return x + START[0], y + START[1], yaw

    @property
    def odometry(self):
        return _on_circle(self.counted)

    def reading(self, time=None, error=0.0):
        beacon = "abcd"[self.sent % 4]
        self.sent += 1
        distance = math.dist(self.pose[:2], BEACONS[beacon]) + error
        return ranged(self.time if time is None else time, beacon, distance)

    def drive(self, ticks, speed=1.0, tick=TICK):
        """Returns the estimate of the last tick."""
        already = len(self.estimates.all())
        for _ in range(ticks):
            self.roll(speed, tick)
            self.ranges.publish(self.reading())
        return self.estimates.first(lambda estimate: abs(seconds(estimate) - self.time) < 1e-6, already)

    def roll(self, speed=1.0, tick=TICK):
        self.time += tick
        self.driven += speed * tick
        self.counted += speed * tick
        self.odom.publish(odometry(self.time, *self.odometry))

    def error(self, estimate):
        return math.dist(estimate.mode[:2], self.pose[:2])


def _on_circle(distance):
    yaw = distance / RADIUS
    return RADIUS * math.sin(yaw), RADIUS * (1 - math.cos(yaw)), math.remainder(yaw, math.tau)
