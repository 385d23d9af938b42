"""The simulated lidar robot's drive as files, without running a node."""

from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from rclpy.serialization import serialize_message
from rosbags.typesys import Stores, get_typestore

from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.storage import Channel
from lookahead.recordings.bags.writer import BagWriter
from lookahead.ros.simulation.lidar_node import map_message, mount_message, sweep_messages
from lookahead.ros.simulation.lidar_robot import LidarRobot

EPOCH = 1000.0  # the stamp of the first scan
_TYPES = {
    "map": "nav_msgs/msg/OccupancyGrid",
    "tf_static": "tf2_msgs/msg/TFMessage",
    "odom": "nav_msgs/msg/Odometry",
    "scan": "sensor_msgs/msg/LaserScan",
}


def lidar_robot(**settings):
    """It starts at (0, 0, 0) on its map, whatever the seed."""
    return LidarRobot(OTHER_NODES["lidar"].resolve({"random_seed": 1, **settings}))


def write_map(grid, path):
    greys = np.select([grid.cells == 0, grid.cells == 100], [254, 0], 205).astype(np.uint8)
    Image.fromarray(greys[::-1]).save(path.with_suffix(".pgm"))
    placement = {"image": f"{path.stem}.pgm", "resolution": grid.resolution, "origin": list(grid.origin)}
    path.write_text(yaml.safe_dump({**placement, "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}))


def write_lidar_log(folder, topics=tuple(_TYPES), **settings):
    """Writes bag/ with `topics`, map.yaml and truth.csv into `folder`, and returns the robot."""
    folder, robot, store = Path(folder), lidar_robot(**settings), get_typestore(Stores.LATEST)
    writer, grid = BagWriter(folder / "bag"), robot.building.map()
    write_map(grid, folder / "map.yaml")
    channels = {
        topic: Channel(f"/{topic}", _TYPES[topic], store.generate_msgdef(_TYPES[topic], ros_version=2)[0])
        for topic in topics
    }
    # Through rosbags, which knows TFMessage also where tf2_msgs is not installed.
    mount = store.deserialize_cdr(
        serialize_message(mount_message(robot)), "geometry_msgs/msg/TransformStamped"
    )
    mounts = store.serialize_cdr(store.types[_TYPES["tf_static"]]([mount]), _TYPES["tf_static"])
    records = [("map", 0.0, serialize_message(map_message(grid))), ("tf_static", 0.0, bytes(mounts))]
    truth = ["time,x,y,yaw"]
    for _ in range(robot.settings["steps"]):
        for topic, message in sweep_messages(robot, EPOCH):
            if topic == "truth":
                time = message.header.stamp
                truth.append(",".join([f"{time.sec}.{time.nanosec:09}", *map(str, message.values)]))
            else:
                records.append((topic, robot.time, serialize_message(message)))
    for channel in channels.values():
        writer.add(channel)
    for index, (topic, time, data) in enumerate(records):
        if topic in channels:
            writer.write(channels[topic], round((EPOCH + time) * 1e9) + index, data)
    writer.close()
    (folder / "truth.csv").write_text("\n".join(truth) + "\n")
    return robot


def rewrite_bag(source, target, change):
    """A bag of `change(records)`, received in that order at the times of the source's."""
    with Bag(source) as bag:
        writer, records = BagWriter(target), list(bag.records(bag.counts))
        for channel in bag.counts:
            writer.add(channel)
    for index, record in enumerate(change(records)):
        writer.write(record.channel, records[min(index, len(records) - 1)].received + index, record.data)
    writer.close()
    return target
