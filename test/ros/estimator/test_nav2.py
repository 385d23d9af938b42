"""What Nav2 expects of its localiser. It holds for any robot, so these drive the quick one with beacons."""

import math
import threading

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.executors import SingleThreadedExecutor
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Empty

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.ros.estimator import amcl_outputs
from ros_network import BEACONS, FROM_THE_START, PATIENCE, ROBOT, fix, until
from ros_robot import START, Robot, seconds, start_robot, yaw_of

NOT_ON_PYPI = "it comes with ROS 2 or Nav2, and is not on PyPI"
UTM = np.array([500_000.123, 5_400_000.456])


def needs(module):
    return pytest.importorskip(module, reason=f"{module}: {NOT_ON_PYPI}")


def amcl_poses(network):
    return network.listen(PoseWithCovarianceStamped, "amcl_pose", FROM_THE_START)


def manage(network, transition):
    """As Nav2's manager does: by number, and then it asks for the state."""
    request = ChangeState.Request(transition=Transition(id=transition))
    assert network.call(ChangeState, "amcl/change_state", request).success
    return network.call(GetState, "amcl/get_state").current_state.id


def test_amcl_pose_is_the_last_estimate_also_for_a_late_subscriber(network):
    robot = start_robot(network, nav2=True)
    estimate = robot.drive(20)
    message = amcl_poses(network).first(lambda message: message.header == estimate.header)
    pose, size = message.pose.pose, len(estimate.names)
    np.testing.assert_allclose([pose.position.x, pose.position.y, yaw_of(pose)], estimate.mode[:3])
    np.testing.assert_array_equal(
        message.pose.covariance.reshape(6, 6)[np.ix_((0, 1, 5), (0, 1, 5))],
        np.reshape(estimate.covariance, (size, size))[:3, :3],
    )
    network.call(Empty, "request_nomotion_update")
    robot.drive(1, speed=0.0)
    amcl_poses(network).first(lambda message: abs(seconds(message) - robot.time) < 1e-6)


def test_a_topic_that_is_an_input_is_not_published(network):
    network.node("estimator", config="nav2", nav2=True, **{"inputs.odometry.topic": "/odometry/filtered"})
    until(lambda: network.probe.count_subscribers("amcl_pose") and network.probe.count_publishers("lost"))
    topics = "amcl_pose", "odometry/filtered", "pose/filtered"
    assert [network.probe.count_publishers(topic) for topic in topics] == [0, 0, 1]


def test_a_model_without_a_pose_cannot_stand_in_for_amcl(network):
    with pytest.raises(LookaheadError, match="nav2 needs a state with x and y"):
        network.node("estimator", nav2=True)


def test_set_initial_pose_moves_the_cloud_and_utm_keeps_its_millimetres(network):
    kind, service = needs("nav2_msgs.msg").ParticleCloud, needs("nav2_msgs.srv").SetInitialPose
    start_robot(network, nav2=True, particles=50)
    clouds = network.listen(kind, "particle_cloud")
    network.call(service, "set_initial_pose", service.Request(pose=fix(0.0, *UTM, 1.0, variance=1e-8)))
    particles = clouds.first(lambda cloud: cloud.particles[0].pose.position.x > 1000).particles
    assert len(particles) == 50 and sum(each.weight for each in particles) == pytest.approx(1)
    for pose in (each.pose for each in particles):
        assert math.dist((pose.position.x, pose.position.y), UTM) < 1e-3 and abs(yaw_of(pose) - 1) < 1e-3


def test_a_large_cloud_is_thinned_and_its_weights_still_sum_to_one():
    needs("nav2_msgs.msg")
    states = np.c_[np.arange(5000.0), np.zeros(5000)]
    particles = amcl_outputs.Nav2Cloud()(Header(), ("x", "y"), states, np.full(5000, 1 / 5000)).particles
    assert len(particles) == amcl_outputs.MOST_PARTICLES and particles[-1].pose.position.x == 4999
    assert sum(each.weight for each in particles) == pytest.approx(1)


def test_without_nav2_msgs_the_cloud_is_a_point_cloud_after_one_warning(network, capfd):
    if not amcl_outputs.NAV2_MISSING:
        pytest.skip("nav2_msgs is installed")
    start_robot(network, nav2=True, particles=50)
    assert network.listen(PointCloud2, "particle_cloud").first().width == 50
    assert capfd.readouterr().err.count("nav2_msgs is not installed") == 1


def test_a_point_cloud_in_utm_says_where_its_precision_is(network):
    beacons = {f"beacons.{name}": (UTM + place).tolist() for name, place in BEACONS.items()}
    robot = start_robot(network, **beacons, initial_pose=[*(UTM + START[:2]).tolist(), 0.0])
    clouds = network.listen(PointCloud2, "particle_cloud")
    assert math.dist(robot.drive(20).mode[:2], UTM + robot.pose[:2]) < 0.2
    assert [field.name for field in clouds.first().fields][-2:] == ["x64", "y64"]
    assert "read x64 and y64" in network.health("particle_cloud")["particle_cloud"].message


@pytest.mark.parametrize("tolerance", [0.0, 1.0])
def test_tf2_finds_the_transform_at_every_measurements_stamp_the_first_too(network, tolerance):
    buffer, messages = needs("tf2_ros").Buffer(), needs("tf2_msgs.msg")
    robot = start_robot(network, nav2=True, transform_tolerance=tolerance)
    transforms, poses = network.listen(messages.TFMessage, "/tf"), amcl_poses(network)
    until(lambda: network.probe.count_publishers("/tf"))
    robot.time = 1.8e9  # where a float cannot hold a stamp's nanoseconds
    stamps = [robot.drive(1).header.stamp for _ in range(12)]
    transforms.first(lambda message: seconds(message.transforms[0]) > robot.time + tolerance - 1e-3)
    links = [message.transforms[0] for message in transforms.all()]
    assert (np.diff([seconds(link) for link in links]) > 0).all()  # tf2 warns of a stamp that it has seen
    for link in links:
        buffer.set_transform(link, "test")
    for stamp in stamps[:-1]:
        shift = buffer.lookup_transform("map", "odom", Time.from_msg(stamp)).transform.translation
        assert math.dist((shift.x, shift.y), START[:2]) < 0.5
    poses.first()


@pytest.mark.parametrize("autostart", [False, True])
def test_the_managers_transitions_succeed_and_the_bond_lasts_while_active(network, autostart):
    beats = network.listen(needs("bond.msg").Status, "bond")
    network.node("estimator", name="amcl", nav2=True, autostart=autostart, use_sim_time=True, **ROBOT)
    assert manage(network, Transition.TRANSITION_CONFIGURE) == State.PRIMARY_STATE_INACTIVE
    seen = set()
    for _ in range(2):
        assert manage(network, Transition.TRANSITION_ACTIVATE) == State.PRIMARY_STATE_ACTIVE
        beats.next(lambda beat: beat.active)
        beat = beats.next()  # with no /clock at all
        assert beat.active and beat.id == "amcl" and beat.instance_id not in seen
        seen.add(beat.instance_id)
        assert manage(network, Transition.TRANSITION_DEACTIVATE) == State.PRIMARY_STATE_INACTIVE
        beats.first(lambda last, beat=beat: last.instance_id == beat.instance_id and not last.active)
    assert manage(network, Transition.TRANSITION_CLEANUP) == State.PRIMARY_STATE_UNCONFIGURED


def test_the_heartbeat_goes_on_during_a_long_step(network, monkeypatch):
    beats, stuck, released = (
        network.listen(needs("bond.msg").Status, "bond"),
        threading.Event(),
        threading.Event(),
    )

    def long_step(*_):
        stuck.set()
        released.wait(PATIENCE)
        return []

    monkeypatch.setattr(Estimator, "feed", long_step)
    start_robot(network, nav2=True).roll()
    assert stuck.wait(PATIENCE)
    alive = [beats.next().active for _ in range(5)]
    released.set()
    assert all(alive)


@pytest.mark.parametrize("breaker", ["node", "manager"])
def test_the_real_bondpy_forms_the_bond_and_sees_it_broken(network, breaker):
    bondpy = needs("bondpy.bondpy")
    network.node("estimator", name="amcl", nav2=True, **ROBOT)
    Robot(network)
    executor, events = SingleThreadedExecutor(context=network.probe.context), []
    executor.add_node(network.probe)
    bond = bondpy.Bond(
        network.probe, "bond", "amcl", lambda: events.append("broken"), lambda: events.append("formed")
    )
    bond.connect_timeout = bond.disconnect_timeout = bond.heartbeat_timeout = 2 * PATIENCE
    bond.heartbeat_period = 0.1
    bond.start()
    until(lambda: executor.spin_once(0.01) or events)
    beats = network.listen(needs("bond.msg").Status, "bond")
    until(
        lambda: (
            executor.spin_once(0.01) or sum(each.instance_id == bond.instance_id for each in beats.all()) > 3
        )
    )
    assert events == ["formed"]
    if breaker == "node":
        manage(network, Transition.TRANSITION_DEACTIVATE)
    else:
        bond.break_bond()
    until(lambda: executor.spin_once(0.01) or events == ["formed", "broken"], lambda: events)
    executor.remove_node(network.probe)
    bond.shutdown()
