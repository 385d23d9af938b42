"""Build messages from plain values."""

import array
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Quaternion
from numpy.typing import ArrayLike, NDArray
from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

try:
    from sensor_msgs_py.point_cloud2 import create_cloud
except ImportError:
    create_cloud = None

# For truth and estimates: a subscriber that asks for it gets what was sent while it was being discovered.
KEPT = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STEADY = Clock(clock_type=ClockType.STEADY_TIME)  # for timers that go on while simulated time is paused
OK, WARN, ERROR = 0, 1, 2
FLOAT32_REACH = 2.0**14  # metres: beyond it, float32 has steps of more than a millimetre
Health = tuple[str, int, str, Mapping[str, object]]  # name, level, message, values


def doubles(values: ArrayLike) -> "array.array[float]":
    """A float64[] field, without a Python loop over the values."""
    return array.array("d", np.asarray(values, dtype=np.float64).tobytes())


def stamp(seconds: float) -> Any:
    return set_stamp(Time(), nanoseconds(seconds))


def nanoseconds(seconds: float) -> int:
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 1e9)


def set_stamp(time: Any, exact: int) -> Any:
    """`exact` is in nanoseconds."""
    time.sec, time.nanosec = divmod(min(max(exact, 0), 2**31 * 10**9 - 1), 10**9)
    return time


def now(node: Any) -> float:
    """The node's time, which is simulated under `use_sim_time`."""
    return float(node.get_clock().now().nanoseconds * 1e-9)


def quaternion(yaw: float) -> Any:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def diagnostics(node: Any, health: Iterable[Health]) -> Any:
    statuses = [
        DiagnosticStatus(
            level=bytes([level]),
            name=f"{node.get_name()}: {name}",
            message=message,
            hardware_id=node.get_fully_qualified_name(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        for name, level, message, values in health
    ]
    return DiagnosticArray(header=Header(stamp=stamp(now(node))), status=statuses)


def particle_cloud(
    header: Any, names: Sequence[str], states: NDArray[np.float64], weights: NDArray[np.float64]
) -> Any:
    """Float32 fields x, y, z, weight, then the other components by name. States are (N, d), weights (N,).

    Beyond FLOAT32_REACH the position follows again as float64 `x64` and `y64`, as RViz needs a float32 x.
    """
    columns: dict[str, ArrayLike] = {"x": states[:, 0], "y": 0.0, "z": 0.0, "weight": weights}
    for name, column in zip(names, states.T, strict=True):
        columns["state_weight" if name == "weight" else name] = column
    points = np.empty((len(states), len(columns)), dtype=np.float32)
    with np.errstate(over="ignore"):
        for index, values in enumerate(columns.values()):
            points[:, index] = values
    finite = np.isfinite(points).all(axis=1)
    points, fields = points[finite], _float_fields(columns)
    if "x" in names and "y" in names and (np.abs(points[:, :2]) >= FLOAT32_REACH).any():
        for name in ("x", "y"):
            fields.append(
                PointField(name=f"{name}64", offset=4 * points.shape[1], datatype=PointField.FLOAT64, count=1)
            )
            points = np.hstack([points, states[finite, names.index(name)][:, None].view(np.float32)])
    step = 4 * points.shape[1]
    if create_cloud is not None and step == 4 * len(fields):  # it takes a table only of one type
        return create_cloud(header, fields, points)
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=fields,
        is_bigendian=not np.little_endian,
        point_step=step,
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),
    )


def _float_fields(names: Iterable[str]) -> list[Any]:
    return [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(names)
    ]
