"""Run one node as a process: `python -m lookahead.ros KIND [--ros-args ...]`."""

import gc
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, NoReturn

from lookahead.errors import LookaheadError

NODES = {
    "coprocessor": "coprocessor.node:CoprocessorNode",
    "estimator": "estimator.node:EstimatorNode",
    "lidar": "simulation.lidar_node:LidarNode",
    "robot": "simulation.robot_node:RobotNode",
    "scorer": "scenario.scorer_node:ScorerNode",
    "sensor": "simulation.sensor_node:SensorNode",
}
# How long a node may take to close after a signal. It may be deep inside the compiler.
GRACE_SECONDS = 1.0


class Finished(Exception):
    """Raised in a callback to end the process."""


def node_class(kind: str) -> Any:
    return pkgutil.resolve_name(f"lookahead.ros.{NODES[kind]}")


def main(argv: Sequence[str]) -> NoReturn:
    kind = argv[0] if argv else ""
    if kind not in NODES:
        sys.exit(f"name one of the nodes: {', '.join(NODES)}")
    joined = threading.Event()
    stop = _stop_on_signals(joined)
    status = 0
    try:
        _spin(kind, list(argv), joined, stop)
    except LookaheadError as error:
        print(f"{kind}: {error}", file=sys.stderr)
        status = 2
    # Threads may still be compiling or waiting for a reply, and none holds anything that needs saving.
    sys.stdout.flush()
    os._exit(status)


def _spin(kind: str, argv: list[str], joined: threading.Event, stop: threading.Event) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    new_node = node_class(kind)
    gc.freeze()  # or each full collection would walk through all of numba, with measurements waiting
    joined.set()
    try:
        rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise LookaheadError(f"ROS cannot start with these arguments: {error}") from None
    executor = SingleThreadedExecutor()

    def leave() -> None:
        raise Finished

    def leave_when_stopped() -> None:
        stop.wait()
        executor.create_task(leave)

    threading.Thread(target=leave_when_stopped, daemon=True).start()
    # Leaving the network properly tells the peers at once; they would otherwise wait for a lease.
    with ExitStack() as leaving, suppress(Finished):
        leaving.callback(rclpy.try_shutdown)
        node = new_node()
        leaving.callback(node.destroy_node)
        executor.add_node(node)
        executor.spin()


def _stop_on_signals(joined: threading.Event) -> threading.Event:
    """An event that SIGINT and SIGTERM set, even while the main thread is in C.

    The exit follows soon, and at once if the process has not `joined` the network.
    """
    stop = threading.Event()
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)

    def watch() -> None:
        os.read(reader, 1)
        stop.set()
        time.sleep(GRACE_SECONDS if joined.is_set() else 0.0)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    return stop
