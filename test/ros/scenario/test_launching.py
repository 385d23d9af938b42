"""The launch files under the real `ros2 launch`, and TF with the real tf2_msgs."""

import json
import math
import re
import shutil
import signal

import pytest

from lookahead.ros.scenario.scenario import shipped_scenarios
from lookahead.ros.transforms import TF_MISSING
from ros_network import PATIENCE, ROBOT
from ros_robot import START, Robot, angle_between, seconds, start_robot, yaw_of


@pytest.fixture
def launch(network):
    pytest.importorskip("launch.launch_description", reason="ROS 2's launch is not on PyPI")
    pytest.importorskip("ros2launch", reason="ros2launch is not on PyPI")

    def start(*words):
        run = network.start([shutil.which("ros2"), "launch", "lookahead_pf", *words])
        # On SIGTERM, launch would leave its nodes running.
        network.callback(lambda: (run.send_signal(signal.SIGINT), run.wait(PATIENCE)))
        return run

    return start


@pytest.mark.parametrize("scenario", shipped_scenarios())
def test_a_scenarios_launch_file_runs_to_its_table(launch, scenario):
    run = launch(f"{scenario}.launch.py", "namespace:=lab", "set:=steps=5 particles=40")
    assert run.wait(PATIENCE) == 0
    row = next(
        line for line in run.output().splitlines() if re.search(" (auxiliary|bootstrap|gaussian_sum) ", line)
    )
    assert row.split()[5:7] == ["40", "5"]
    assert "Traceback" not in run.output()
    assert "has died" not in run.output()


@pytest.mark.parametrize("namespace", ["", "fleet/one"])
def test_map_to_odom_composed_with_the_odometry_is_the_published_pose(network, launch, tmp_path, namespace):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not on PyPI")
    config = tmp_path / "robot #2: a.yaml"
    config.write_text(json.dumps(ROBOT | {"initial_pose": START}))
    run = launch("estimator.launch.py", f"config:={config}", f"namespace:=/{namespace}")
    transforms = network.listen(messages.TFMessage, "/tf")
    robot = Robot(network, f"/{namespace}/".replace("//", "/"))
    robot.counted = 4.0  # so that the odometry's frame is turned and moved against the map
    for _ in range(5):
        robot.drive(9)
        robot.roll()
        pose = robot.poses.first(lambda message: abs(seconds(message) - robot.time) < 1e-6)
        (link,) = transforms.first(
            lambda message, at=pose.header: message.transforms[0].header == at
        ).transforms
        assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
        shift, rotation = link.transform.translation, link.transform.rotation
        turn, (x, y, yaw) = 2 * math.atan2(rotation.z, rotation.w), robot.odometry
        composed = complex(shift.x, shift.y) + complex(x, y) * complex(math.cos(turn), math.sin(turn))
        position = pose.pose.pose.position
        assert abs(composed - complex(position.x, position.y)) < 1e-9
        assert angle_between(turn + yaw, yaw_of(pose.pose.pose)) < 1e-9
    assert math.dist((position.x, position.y), robot.pose[:2]) < 0.2
    run.send_signal(signal.SIGINT)
    assert run.wait(PATIENCE) == 0


def test_without_tf2_msgs_there_is_one_clear_warning(network, capfd):
    if not TF_MISSING:
        pytest.skip("tf2_msgs is installed")
    robot = start_robot(network)
    for _ in range(3):
        robot.drive(2)
        robot.poses.next()
    assert capfd.readouterr().err.count("tf2_msgs is not installed") == 1
