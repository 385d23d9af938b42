"""The node reads /clock only when it wants the time, and still follows it as a ROS timer would."""

import pytest
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from ros_network import ROBOT, odometry, until
from ros_robot import START, seconds


class Simulator:
    """With a robot that stands still. Once its odometry is silent, a pose is stamped with the clock."""

    def __init__(self, network):
        still = {"initial_pose": START, "sensor_timeout": 0.01, "frequency": 10.0}
        self.network, self.node = network, network.node("estimator", **ROBOT, **still, use_sim_time=True)
        self.clock = network.publisher(Clock, "/clock")
        self.poses = network.listen(Odometry, "odometry/filtered")
        self.set(1_000_000)
        network.publisher(Odometry, "odom").publish(odometry(1000.0, 0, 0, 0))
        network.health("input odometry", lambda status: status.count("used"))

    def set(self, milliseconds):
        def is_heard():
            self.clock.publish(
                Clock(clock=Time(sec=milliseconds // 1000, nanosec=milliseconds % 1000 * 10**6))
            )
            return self.node.get_clock().now().nanoseconds == milliseconds * 10**6

        until(is_heard)

    def run(self, times, ticks):
        """The stamps of the poses meanwhile, in milliseconds. It waits for a pose at each of `ticks`."""
        already = len(self.poses.all())
        for time in times:
            self.set(time)
            if time in ticks:
                self.poses.first(lambda pose, time=time: round(1000 * seconds(pose)) == time, already)
        stamps = [round(1000 * seconds(pose)) for pose in self.poses.all()[already:]]
        return [stamp for stamp in stamps if stamp != 1_000_000]


@pytest.fixture
def simulator(network):
    return Simulator(network)


def test_poses_keep_their_period_through_a_pause_a_leap_and_a_new_frequency(simulator):
    ticks = [1_000_100, 1_000_200, 1_000_300]
    assert simulator.run(range(1_000_020, 1_000_341, 20), ticks) == ticks
    paused = len(simulator.poses.all())
    simulator.network.health("filter")
    assert len(simulator.poses.all()) == paused
    ticks = [1_000_400, 1_007_050, 1_007_100]
    assert simulator.run([1_000_380, 1_000_400, 1_007_050, 1_007_090, 1_007_100], ticks) == ticks
    assert simulator.network.set("frequency", 4.0).successful
    simulator.network.health("filter")
    ticks = [1_007_350, 1_007_600]
    assert simulator.run(range(1_007_150, 1_007_601, 50), ticks) == ticks


def test_the_period_starts_again_where_the_clock_went_back(simulator):
    assert simulator.run([1_050_000], [1_050_000]) == [1_050_000]
    simulator.set(1_010_030)
    for _ in range(2):  # the first report may have been under way
        simulator.network.health("filter")
    ticks = [1_010_130, 1_010_230]
    assert simulator.run([1_010_100, 1_010_130, 1_010_200, 1_010_230], ticks) == ticks


def test_a_negative_time_is_ignored_and_the_wall_clock_can_take_over_and_give_back(simulator):
    simulator.clock.publish(Clock(clock=Time(sec=-5)))
    assert "error" not in simulator.network.health("filter")
    assert simulator.run([1_000_100], [1_000_100]) == [1_000_100]
    assert simulator.network.set("use_sim_time", False).successful
    simulator.poses.next(lambda pose: seconds(pose) > 1e9)
    assert simulator.network.set("use_sim_time", True).successful
    simulator.network.health("filter")
    assert 1_020_000 in simulator.run([1_020_000], [1_020_000])


def test_odometry_that_comes_before_the_first_clock_does_not_date_the_poses_ahead(network):
    network.node("estimator", **ROBOT, initial_pose=START, use_sim_time=True)
    clock, poses = network.publisher(Clock, "/clock"), network.listen(Odometry, "odometry/filtered")
    network.publisher(Odometry, "odom").publish(odometry(1000.0, 0, 0, 0))
    network.health("input odometry", lambda status: status.count("used"))
    until(lambda: clock.publish(Clock(clock=Time(sec=1005))) or poses.all())
    assert seconds(poses.first()) == 1005
