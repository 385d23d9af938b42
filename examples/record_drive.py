"""Writes the log of a simulated robot that drives among the beacons of config/robot.yaml.

python examples/record_drive.py FOLDER
"""

import csv
import math
import random
import sys
from pathlib import Path

BEACONS = {"door": (0, 0), "window": (10, 0), "shelf": (10, 8), "desk": (0, 8)}
DT, SPEED = 0.1, 0.8
RANGE_SCALE, YAW_RATE_BIAS, COMPASS_BIAS = 1.06, 0.005, 0.15  # the faults that the estimator must find out


def advanced(pose, distance, turn):
    x, y, yaw = pose
    return x + distance * math.cos(yaw + turn / 2), y + distance * math.sin(yaw + turn / 2), yaw + turn


def main(folder):
    rng, compass = random.Random(1), random.Random(2)
    pose, odometry = (5.0, 1.0, 0.0), (0.0, 0.0, 0.0)
    tables = {
        "odometry": [("time", "x", "y", "yaw")],
        "ranges": [("time", "beacon", "range")],
        "truth": [("time", "x", "y", "yaw")],
        "compass": [("time", "heading")],
    }
    for tick in range(900):
        time, beacon = round(tick * DT, 1), list(BEACONS)[tick % len(BEACONS)]
        echo = rng.uniform(0.5, 2) if rng.random() < 0.03 else 0
        distance = RANGE_SCALE * math.dist(pose[:2], BEACONS[beacon]) + rng.gauss(0, 0.1) + echo
        tables["odometry"].append((time, *odometry))
        tables["ranges"].append((time, beacon, distance))
        tables["truth"].append((time, *pose))
        tables["compass"].append(
            (time, math.remainder(pose[2] + compass.gauss(COMPASS_BIAS, 0.02), math.tau))
        )
        turn = DT * (0.27 + 0.1 * math.sin(time / 2))
        pose = advanced(pose, SPEED * DT, turn)
        odometry = advanced(
            odometry, rng.gauss(SPEED * DT, 0.005), rng.gauss(turn + YAW_RATE_BIAS * DT, 0.002)
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with open(folder / f"{name}.csv", "w", newline="") as file:
            csv.writer(file).writerows(rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
