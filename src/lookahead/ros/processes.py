"""Start nodes as child processes that stay on this machine and never outlive their parent."""

import ctypes
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from lookahead.errors import LookaheadError

QUIET = ("--log-level", "warn", "--disable-external-lib-logs")  # ROS arguments: no chatter, no log files
_PR_SET_PDEATHSIG = 1
_STOP_SECONDS = 1.6
_WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "FASTRTPS_DEFAULT_PROFILES_FILE", "CYCLONEDDS_URI")
_IRON, _KILTED = 4, 9  # the major versions of their rclpy
_DOMAINS = range(30, 100)  # Linux keeps the ports of these free, and robots tend to use lower ones


@contextmanager
def private_domain() -> Iterator[int]:
    """A DDS domain that no other holder of this function's result on this machine has."""
    for domain in secrets.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                claim.bind(f"\0lookahead_pf domain {domain}")  # the name is freed however we end
            except OSError:
                continue
            yield domain
            return
    raise LookaheadError("too many runs at once: set ROS_DOMAIN_ID to choose a domain yourself")


def local_environment(domain: int | str) -> dict[str, str]:
    """Our environment, with ROS confined to this machine."""
    from rclpy.utilities import get_rmw_implementation_identifier

    environment = {name: value for name, value in os.environ.items() if name not in _WAYS_OUT}
    environment |= {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if (version := _rclpy_version()) < _IRON:  # Humble knows no discovery range
        environment["ROS_LOCALHOST_ONLY"] = "1"
    if get_rmw_implementation_identifier().startswith("rmw_fastrtps"):
        # Under LOCALHOST a node still listens on every interface, for machines that name this one as a peer.
        profile = str(Path(__file__).with_name("loopback.xml"))
        environment |= {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
            "FASTDDS_DEFAULT_PROFILES_FILE": profile,
        }
        if version < _KILTED:  # Fast DDS 2 reads only this name
            environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = profile
    return environment


def _rclpy_version() -> int:
    """The wheels set no ROS_DISTRO. An unknown version counts as old, as the old variables still confine."""
    try:
        return int(metadata.version("rclpy").partition(".")[0])
    except (metadata.PackageNotFoundError, ValueError):
        return 0


def node_command(kind: str, ros_arguments: Sequence[str] = ()) -> list[str]:
    return [sys.executable, "-m", "lookahead.ros", kind, "--ros-args", *ros_arguments]


def start(command: Sequence[str], environment: Mapping[str, str], **options: Any) -> "subprocess.Popen[Any]":
    """The child has a session of its own, so that a terminal's Ctrl-C reaches only the parent."""
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def end_with_parent() -> None:
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:
            os._exit(1)

    return subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=end_with_parent,
        **options,
    )


def stop(processes: Sequence["subprocess.Popen[Any]"]) -> None:
    """Ask all to end, and kill those that do not."""
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0.0))
    for process in processes:
        process.kill()
        process.wait()
