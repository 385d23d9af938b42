"""Writes a bag of a simulated pendulum, and its true angle.

python examples/record_pendulum.py BAG TRUTH.csv
"""

import math
import sys
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

LENGTH, DT, SUBSTEPS = 0.8, 0.02, 10
STORE = get_typestore(Stores.ROS2_HUMBLE)


def message(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def main(bag, truth):
    rng = np.random.default_rng(1)
    angle, rate, rows = 0.6, 0.0, ["time,angle"]
    with Writer(bag, version=9) as writer:
        heights = writer.add_connection("/bob/height", "sensor_msgs/msg/Range", typestore=STORE)
        efforts = writer.add_connection("/motor/effort", "geometry_msgs/msg/WrenchStamped", typestore=STORE)
        for tick in range(50, 1050):
            nanoseconds, torque = round(tick * DT * 1e9), 3 * math.sin(2.5 * tick * DT)
            header = message(
                "std_msgs/Header", message("builtin_interfaces/Time", *divmod(nanoseconds, 10**9)), ""
            )
            height = LENGTH * (1 - math.cos(angle)) + rng.laplace(0, 0.005)
            vectors = (message("geometry_msgs/Vector3", 0.0, y, 0.0) for y in (0.0, torque))
            for connection, sent in (
                (
                    efforts,
                    message("geometry_msgs/WrenchStamped", header, message("geometry_msgs/Wrench", *vectors)),
                ),
                (heights, message("sensor_msgs/Range", header, 1, 0.1, -0.1, 2.0, height)),
            ):
                writer.write(connection, nanoseconds, STORE.serialize_cdr(sent, connection.msgtype))
            rows.append(f"{nanoseconds / 1e9},{angle}")
            for dt in [DT / SUBSTEPS] * SUBSTEPS:
                rate += (torque - 9.81 / LENGTH * math.sin(angle) - 0.5 * rate) * dt + rng.normal(
                    0, 0.3 * dt**0.5
                )
                angle += rate * dt
    truth.write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
