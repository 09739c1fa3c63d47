"""Small bags, in every container, and small tables."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from rtrakf_ros.replay.inputs.bags import writer as ours

ROS1 = get_typestore(Stores.ROS1_NOETIC)
ROS2 = get_typestore(Stores.ROS2_JAZZY)
START_NS = 1_700_000_000 * 10**9
PERIOD_NS = 100_000_000


def build(name, store=ROS2, /, **fields):
    return ours.build(name, store, **fields)


def stamped(name, stamp_ns, store=ROS2, /, **fields):
    message = build(name, store, **fields)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    return message


def point(stamp_ns, x, y, z=0.0, store=ROS2):
    position = build("geometry_msgs/msg/Point", store, x=x, y=y, z=z)
    return stamped("geometry_msgs/msg/PointStamped", stamp_ns, store, point=position)


def walk(count, sigma=0.2, seed=0):
    """Yield (stamp, true position, measured position) along a circle of 10 m."""
    noise = np.random.default_rng(seed).normal(0, sigma, (count, 2))
    for k in range(count):
        true = 10 * np.array([np.cos(k / 100), np.sin(k / 100)])
        yield START_NS + k * PERIOD_NS, true, true + noise[k]


def points(count, topic="/position", store=ROS2):
    return [(topic, t, point(t, *seen, store=store)) for t, _, seen in walk(count)]


def write_track(path, rows=None):
    """Write what ``walk`` yields as a table with truth."""
    lines = ["t,x,y,true_x,true_y"]
    for stamp, true, seen in walk(300) if rows is None else rows:
        numbers = map(repr, [*seen.tolist(), *true.tolist()])
        lines.append(",".join([f"{stamp // 10**9}.{stamp % 10**9:09d}", *numbers]))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_bag(path, messages, storage="MCAP", compression="NONE", store=ROS2):
    """Write (topic, bag time, message) triples as a rosbag2 folder."""
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return _fill(writer, path, messages, store, store.serialize_cdr)


def write_ros1_bag(path, messages):
    return _fill(rosbag1.Writer(path), path, messages, ROS1, ROS1.serialize_ros1)


def _fill(writer, path, messages, store, serialise):
    connections = {}
    with writer:
        for topic, time_ns, message in messages:
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], time_ns, serialise(message, name))
    return path
