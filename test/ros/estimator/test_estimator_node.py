import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Empty

from lookahead.errors import LookaheadError
from lookahead.ros.messages import stamp
from lookahead_pf.msg import BeaconRange, Observation
from ros_network import BEACONS, ROBOT, fix, observation, odometry, stamped, until
from ros_robot import START, angle_between, seconds, start_robot, yaw_of

WALK = """
import numpy as np
from lookahead import Model, Motion, Normal, Sensor

def move(x, v, step):
    return {move}

def sense(x, n, step):
    return {sense}

def model():
    sensor = Sensor(sense, [Normal(0, 0.5)])
    return Model({{"level": Normal(0, 1)}}, Motion(move, [Normal(0, 1)]), {{"z": sensor}})
"""


def walk(folder, move="[x[0] + v[0]]", sense="[x[0] + n[0]]"):
    (folder / "walk.py").write_text(WALK.format(move=move, sense=sense))
    return str(folder / "walk.py")


def test_a_users_model_bound_to_any_message_follows_the_kalman_filter_on_the_coprocessor(network, tmp_path):
    network.node("coprocessor")
    binding = {"inputs.gauge.type": "geometry_msgs/msg/Vector3Stamped", "inputs.gauge.fields": ["vector.z"]}
    patient = {"coprocessor.startup_timeout": 120.0, "coprocessor.timeout": 120.0, "max_delay": 600.0}
    network.node(
        "estimator", model=walk(tmp_path), backend="coprocessor", particles=5000, **binding, **patient
    )
    estimates, gauge = network.estimates(), network.publisher(Vector3Stamped, "gauge")
    mean, variance = 0.0, 1.0
    for k, z in enumerate([0.5, 1.5, 1.0, -0.5, 0.2], start=1):
        message = stamped(Vector3Stamped(), 100.0 + k)
        message.vector.z = z
        gauge.publish(message)
        gain = (variance + 1) / (variance + 1 + 0.25)
        mean, variance = mean + gain * (z - mean), (1 - gain) * (variance + 1)
        estimate = estimates.first(start=k - 1)
        assert estimate.mean[0] == pytest.approx(mean, abs=0.04)
        assert estimate.covariance[0] == pytest.approx(variance, rel=0.12)
    assert (estimate.names, estimate.coprocessor_steps, estimate.fallback_steps) == (["level"], 5, 0)


@pytest.mark.parametrize(
    ("fault", "function"),
    [({"move": "1 / 0"}, "move"), ({"move": "[x[0], v[0]]"}, "move"), ({"sense": "None"}, "sense")],
)
def test_a_faulty_model_is_refused_by_the_functions_name(network, tmp_path, fault, function):
    with pytest.raises(LookaheadError, match=function):
        network.node("estimator", model=walk(tmp_path, **fault))


def test_particles_that_a_model_turns_to_nan_get_no_weight_and_are_counted(network, tmp_path):
    network.node("estimator", model=walk(tmp_path, move="[np.sqrt(x[0]) + v[0]]"), filter="bootstrap")
    estimates = network.estimates()
    network.publisher(Observation, "observation").publish(observation(1, 1.0))
    assert abs(estimates.first().mean[0] - 1) < 0.2
    status = network.health("filter", lambda status: status.count("steps"))["filter"]
    assert 400 < status.count("invalid_particles") < 600
    assert "NaN" in status.message


def test_fixes_of_every_type_and_our_own_ranges_are_fused_with_their_offsets(network):
    inputs = {
        "inputs.odom.type": "nav_msgs/msg/Odometry",
        "inputs.radio.type": "lookahead_pf/msg/BeaconRange",
        "inputs.camera.type": "geometry_msgs/msg/PoseStamped",
        "inputs.mast.type": "geometry_msgs/msg/PointStamped",
        "inputs.mast.offset": [1.0, 0.0],
    }
    network.node("estimator", **ROBOT, **inputs, initial_pose=[5.2, 1.7, 1.5], max_delay=600.0)
    estimates = network.estimates()
    kinds = {"odom": Odometry, "radio": BeaconRange, "camera": PoseStamped, "mast": PointStamped}
    odom, radio, camera, mast = (network.publisher(kind, topic) for topic, kind in kinds.items())
    for tick in range(12):
        time, y = 50 + tick / 10, 1.5 + tick / 10  # northwards
        odom.publish(odometry(time, tick / 10, 0, 0))
        reading = BeaconRange(beacon="c", range=math.dist((5, y), BEACONS["c"]), variance=0.01)
        radio.publish(stamped(reading, time))
        point = stamped(PointStamped(), time, "map")
        point.point.x, point.point.y = 5.0, y + 1
        mast.publish(point)
        if tick % 3 == 0:
            seen = fix(time, 5, y, math.pi / 2)
            camera.publish(PoseStamped(header=seen.header, pose=seen.pose.pose))
    estimate = estimates.first(lambda estimate: estimate.steps == 28)
    assert math.dist(estimate.mean[:2], (5, y)) < 0.1
    assert angle_between(estimate.mean[2], math.pi / 2) < 0.1
    assert estimate.dropped == 0


def test_outputs_carry_the_pose_its_frames_and_the_weighted_particles(network):
    robot = start_robot(network, map_frame="world", base_link_frame="body", particles=300)
    plain = network.listen(PoseWithCovarianceStamped, "pose/filtered")
    clouds = network.listen(PointCloud2, "particle_cloud")
    estimate = robot.drive(30)
    for _ in range(5):
        robot.roll()
    for heard in (plain, robot.poses):
        message = heard.first(lambda message: abs(seconds(message) - robot.time) < 1e-6)
        pose = message.pose.pose
        assert math.dist((pose.position.x, pose.position.y), robot.pose[:2]) < 0.15
        assert angle_between(yaw_of(pose), robot.pose[2]) < 0.1
        assert all(0 < variance < 0.1 for variance in message.pose.covariance[[0, 7, 35]])
    assert (message.header.frame_id, message.child_frame_id) == ("world", "body")
    assert message.twist.twist.linear.x == pytest.approx(1.0, abs=0.05)

    cloud = clouds.next()
    points = np.frombuffer(cloud.data, [(field.name, "f4") for field in cloud.fields])
    assert len(points) == cloud.width == 300
    assert points["weight"] @ points["x"] == pytest.approx(estimate.mean[0], abs=1e-3)


def test_a_pose_can_be_set_reset_and_forgotten(network):
    robot = start_robot(network)
    robot.drive(30)

    def is_at(x, y):
        return lambda message: (
            math.dist((message.pose.pose.position.x, message.pose.pose.position.y), (x, y)) < 0.1
        )

    for topic, x in (("initialpose", 2.0), ("set_pose", 8.0)):
        already = len(robot.poses.all())
        network.publisher(PoseWithCovarianceStamped, topic).publish(fix(robot.time, x, 7.0, 1.0, 0.01))
        robot.poses.first(is_at(x, 7.0), already)
    stamps = [(each.header.stamp.sec, each.header.stamp.nanosec) for each in robot.poses.all()]
    assert len(set(stamps)) == len(stamps)
    network.call(Empty, "reinitialize_global_localization")
    assert robot.error(robot.drive(150)) < 0.2
    network.call(Empty, "reset")
    robot.roll(speed=0)
    robot.poses.next(is_at(*START[:2]))


def test_the_particle_count_shrinks_once_the_robot_is_found(network):
    robot = start_robot(network, initial_pose="", min_particles=200, max_particles=5000)
    estimate = robot.drive(150)
    assert robot.error(estimate) < 0.2
    assert max(each.particles for each in robot.estimates.all()) > 3 * estimate.particles >= 3 * 200


def test_simulated_time_drives_the_outputs_and_the_timeouts(network):
    robot = start_robot(network, use_sim_time=True, frequency=10.0)
    clock = network.publisher(Clock, "/clock")

    def pose_after(moment):
        def published():
            nonlocal moment
            moment += 0.01
            clock.publish(Clock(clock=stamp(moment)))
            return len(robot.poses.all()) > already

        already = len(robot.poses.all())
        until(published)
        return robot.poses.all()[-1]

    pose_after(robot.time)
    robot.drive(10)
    heard = pose_after(robot.time)
    assert seconds(heard) < 1100
    until(lambda: seconds(pose_after(2000.0)) > 1900)
    assert robot.poses.all()[-1].pose.covariance[0] > 100 * heard.pose.covariance[0]
    assert "silent for" in network.health("input ranges")["input ranges"].message
    robot.time = 10.0  # the bag loops
    robot.drive(20)
    until(lambda: seconds(pose_after(robot.time)) < 100)


def test_parameters_are_described_and_change_live_or_say_why_not(network):
    robot = start_robot(network)
    for name, value in (
        ("max_particles", 250),
        ("particles", 250),
        ("range.noise", 1),
        ("frequency", 5),
        ("beacons.e", [1.0, 2.0]),
    ):
        assert network.set(name, value).successful
    for name, value, reason in (
        ("particels", 10, "did you mean 'particles'"),
        ("particles", 0, "range"),
        ("particles", "many", "whole number"),
        ("backend", "uxhw", "cannot change while running"),
        ("model", "os:abort", "read-only"),
        ("model_arguments.size", 3, "read-only"),
        ("min_particles", 5000, "above max_particles"),
    ):
        result = network.set(name, value)
        assert not result.successful
        assert reason in result.reason
    assert robot.drive(3).particles == 250

    request = DescribeParameters.Request(names=["particles"])
    (descriptor,) = network.call(DescribeParameters, "estimator/describe_parameters", request).descriptors
    assert "particle count" in descriptor.description
    assert descriptor.integer_range[0].from_value == 1


def test_a_ros_parameter_file_may_spell_numbers_any_way_but_not_names(network, tmp_path):
    def started(lines):
        file = tmp_path / "parameters.yaml"
        file.write_text("estimator:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines))
        return network.node("estimator", params_file=file)

    with pytest.raises(LookaheadError, match="did you mean 'history_length'"):
        started(["history_lenght: 2.0"])
    started(["autostart: false", "history_length: 1", "uniform_share: 5e-06"])
    request = GetParameters.Request(names=["history_length", "uniform_share"])
    values = network.call(GetParameters, "estimator/get_parameters", request).values
    assert [value.double_value for value in values] == [1.0, 5e-06]


def test_a_dump_of_the_parameters_starts_another_node(network, tmp_path):
    first = network.node("estimator", config="plaza", particles=77, autostart=False)
    dump = {name: parameter.value for name, parameter in first.get_parameters_by_prefix("").items()}
    (tmp_path / "dump.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": dump}}))
    second = network.node("estimator", name="second", params_file=tmp_path / "dump.yaml")
    assert {name: second.get_parameter(name).value for name in dump} == dump


def test_without_autostart_the_lifecycle_decides_what_is_heard(network):
    network.node("estimator", autostart=False, **{"inputs.observation.topic": "no topic"})
    assert network.health("lifecycle")["lifecycle"].message == "unconfigured"
    assert not network.transition("configure")
    assert network.set("inputs.observation.topic", "z").successful
    assert network.set("backend", "varsum").successful
    assert network.transition("configure")
    assert not network.probe.count_subscribers("z")
    assert network.transition("activate")
    estimates, sensor = network.estimates(), network.publisher(Observation, "z")
    sensor.publish(observation(1, 4.2))
    assert estimates.first().backend == "varsum"

    assert not network.transition("activate")
    assert network.transition("deactivate")
    until(lambda: not sensor.get_subscription_count())
    sensor.publish(observation(2, 4.2))
    assert network.transition("activate")
    until(sensor.get_subscription_count)
    sensor.publish(observation(3, 4.2))
    assert estimates.first(lambda estimate: estimate.k == 3).steps == 2
    assert network.transition("shutdown")
