"""`lookahead run`, with every node in a process of its own."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from mcap.reader import make_reader

from lookahead.cli.main import main
from ros_network import PATIENCE, until

LOOKAHEAD = [sys.executable, "-m", "lookahead.cli"]


def lookahead(*words, check=True):
    environment = {name: value for name, value in os.environ.items() if name != "ROS_DOMAIN_ID"}
    done = subprocess.run([*LOOKAHEAD, *words], capture_output=True, text=True, env=environment, timeout=300)
    assert not check or done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done


def result_of(*words):
    return json.loads(lookahead(*words, "--json").stdout)


def test_gss_runs_on_its_coprocessor():
    live = result_of("run", "gss")
    assert [live[name] for name in ("filter", "backend", "proposal")] == [
        "auxiliary",
        "coprocessor",
        "optimal",
    ]
    assert [live[name] for name in ("steps", "coprocessor_steps", "fallback_steps", "dropped")] == [
        200,
        200,
        0,
        0,
    ]
    assert 2 < live["rmse"] < 6  # the exact filter's is about 4, as the sensor cannot see the sign


def test_the_devices_real_timing_causes_no_fallback():
    # A batch takes 1.5 s, which is longer than the timeout's fixed part.
    result = result_of("run", "gss_device", "--set", "steps=2", "--set", "particles=150")
    assert (result["coprocessor_steps"], result["fallback_steps"]) == (2, 0)
    assert result["latency_ms"] >= 1500


def test_a_streamed_tag_ends_with_a_table_and_a_plot():
    lines = lookahead("run", "tag", "--set", "steps=30", "--set", "max_delay=600").stdout.splitlines()
    row = dict(zip(lines[0].split(), lines[1].split(), strict=True))
    assert (row["steps"], row["dropped"], row["proposal"]) == ("30", "0", "kalman")
    assert float(row["rmse"]) < 0.5
    assert "y against x" in lines[3]


def test_the_beacon_robot_is_tracked_through_standard_messages():
    result = result_of(
        "run", "beacon_robot", "--set", "rate=50", "--set", "steps=150", "--set", "max_delay=600"
    )
    assert (result["steps"], result["scored"], result["dropped"]) == (150, 150, 0)
    assert result["rmse"] < 0.2


def test_backends_run_side_by_side():
    results = result_of("run", "gss_backends", "--set", "steps=30")["estimators"]
    assert [each["backend"] for each in results] == [
        None,
        "pointwise",
        "monte_carlo",
        "varsum",
        "uxhw",
        "quadrature",
    ]
    assert {each["scored"] for each in results} == {30}
    assert results[-1]["ess"] > 3 * max(each["ess"] for each in results[:-1])


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_ended_run_leaves_no_process_and_a_recording_that_opens(network, tmp_path, ending):
    bag = tmp_path / "bag"
    run = network.start([*LOOKAHEAD, "run", "gss_stream", "--set", "steps=100000", "--record", str(bag)])
    network.estimates().first(lambda estimate: estimate.k > 20)
    nodes = psutil.Process(run.pid).children()
    assert len(nodes) == 3
    assert {socket.laddr.ip for node in nodes for socket in node.net_connections("inet")} == {"127.0.0.1"}
    run.send_signal(ending)
    assert run.wait(PATIENCE) == (-ending if ending == signal.SIGKILL else 128 + ending)
    until(lambda: not any(map(is_alive, nodes)), "the nodes to end")
    assert "Traceback" not in run.output()
    with next(bag.glob("*.mcap")).open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count > 0


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_node_that_refuses_its_settings_ends_the_run():
    done = lookahead("run", "gss_stream", "--set", "model=missing.py", check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert "missing.py does not exist" in done.stderr


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["nothing"], "gss_stream"),
        (["plaza"], "is no scenario"),
        (["gss", "--set", "particels=5"], "did you mean 'particles'"),
        (["gss", "--set", "robot:rate=5"], "sensor, coprocessor, estimator, scorer"),
        (["gss", "--set", "steps=0"], "from 1 to"),
    ],
)
def test_a_mistake_on_the_command_line_starts_nothing(capsys, words, complaint):
    assert main(["run", *words]) == 2
    assert complaint in capsys.readouterr().err
