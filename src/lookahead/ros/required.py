"""Says in plain words that ROS 2 is missing, before an import can fail on it."""

import importlib.util

from lookahead.errors import LookaheadError


def require_ros() -> None:
    if not _is_installed("rclpy"):
        raise LookaheadError(
            "this needs ROS 2, and rclpy is not installed. pip brings it only on x86-64 Linux with Python "
            "3.10 to 3.14; elsewhere, install ROS 2 and build lookahead_pf with colcon. "
            "`lookahead replay` and the library work without ROS"
        )
    if not _is_installed("lookahead_pf"):
        raise LookaheadError(
            "this needs the messages of lookahead_pf, which were not built: "
            "build it with colcon, and source the workspace"
        )


def _is_installed(package: str) -> bool:
    found = importlib.util.find_spec(package)
    return found is not None and found.origin is not None  # a mere folder, such as a clone, has no origin
