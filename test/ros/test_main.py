"""A node as a process: how it starts, lasts and ends."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.native import cache
from lookahead_pf.msg import Observation
from ros_network import PATIENCE, observation, until


def test_a_misspelt_parameter_ends_the_node_with_the_nearest_name(network):
    node = network.process("estimator", particels=10)
    assert node.wait(PATIENCE) == 2
    assert "did you mean 'particles'" in node.output()
    assert "Traceback" not in node.output()


def test_a_hundred_lifecycles_leak_nothing(network):
    node = network.process(
        "estimator", autostart=False, backend="coprocessor", source="service", particles=20_000
    )
    process, usage = psutil.Process(node.pid), []
    for _ in range(100):
        for label in ("configure", "activate", "deactivate", "cleanup"):
            assert network.transition(label)
        usage.append((process.memory_info().rss, process.num_threads(), process.num_fds()))
    (memory, threads, files), last = usage[29], usage[-1]
    assert last[0] - memory < 4e6
    assert last[1] <= threads + 1  # the last filter thread may not have left yet
    assert last[2] <= files
    assert "Traceback" not in node.output()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", ["importing", "compiling", "waiting for the coprocessor"])
def test_a_signal_ends_the_node_quietly_at_any_moment(network, tmp_path, ending, moment):
    if moment == "compiling":
        network.environment["LOOKAHEAD_CACHE"] = str(tmp_path / "empty")
    node = network.process("estimator", backend="coprocessor", particles=5000)
    if moment == "importing":
        until(lambda: any("numpy" in part.path for part in psutil.Process(node.pid).memory_maps()))
    elif moment == "compiling":
        until(lambda: network.probe.count_clients("load_program"))
    else:
        network.node("coprocessor", real_timing=True)
        sensor = network.publisher(Observation, "observation")
        sensor.publish(observation(1, 4.2))
        network.health("device", lambda status: status.count("batches"))
    node.send_signal(ending)
    assert node.wait(2.0) == 0
    assert "Traceback" not in node.output()


def test_a_corrupt_or_unwritable_cache_and_a_rival_compiler_stop_nothing(network, tmp_path):
    expected = Estimator(load_settings(None, {"particles": 50}))
    expected.compile()
    (step,) = expected.feed_message("observation", observation(1, 4.2), 0.0)
    # Only the models' kernels are spoilt, as compiling all three times would take a minute.
    corrupt, unwritable = (tmp_path / "corrupt", tmp_path / "unwritable")
    for folder in (corrupt, unwritable):
        folder.mkdir()
        for path in filter(Path.is_file, cache.user_folder().iterdir()):
            shutil.copy(path, folder)
    spoilt = [path.name for path in corrupt.glob("model_*")]
    assert spoilt
    for name in spoilt:
        (corrupt / name).write_bytes(b"garbage")
        (unwritable / name).unlink()
        (unwritable / name).mkdir()  # root ignores permissions, but not this
    caches = {"first": corrupt, "rival": corrupt, "stuck": unwritable}
    for name, folder in caches.items():
        network.environment["LOOKAHEAD_CACHE"] = str(folder)
        network.process("estimator", namespace=f"/{name}", particles=50)
    for name in caches:
        network.publisher(Observation, f"{name}/observation").publish(observation(1, 4.2))
        assert network.estimates(f"{name}/estimate").first().mean[0] == step.estimate.mean[0]


def test_a_node_compiles_nothing_once_its_config_is_warm(network, tmp_path):
    # The hand-written kernels take a minute, so those at hand are kept.
    for path in filter(Path.is_file, cache.user_folder().glob("*")):
        if not path.name.startswith("model_"):
            shutil.copy(path, tmp_path)
    command = [sys.executable, "-m", "lookahead.cli", "warm", "--set", "particles=50"]
    subprocess.run(command, env={**os.environ, "LOOKAHEAD_CACHE": str(tmp_path)}, check=True)
    warmed = set(tmp_path.iterdir())
    network.environment["LOOKAHEAD_CACHE"] = str(tmp_path)
    network.process("estimator", particles=50)
    network.publisher(Observation, "observation").publish(observation(1, 4.2))
    network.estimates("estimate").first()
    assert any(path.name.startswith("model_") for path in warmed)
    assert set(tmp_path.iterdir()) - set(tmp_path.glob("*.log")) == warmed
