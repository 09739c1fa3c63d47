"""The example rover's topics, to be renamed, changed and added to."""

import copy
import math
from functools import cache

import numpy as np

from rtrakf_ros.pipeline import Pipeline, Settings
from rtrakf_ros.replay.command import rover
from rtrakf_ros.replay.inputs.bags.writer import build, fill, stamped
from rtrakf_ros.replay.survey import Scene, propose
from rtrakf_ros.replay.survey.account import filters_of
from test.replay.recordings import ROS2, START_NS, write_bag

SENSORS = "/odom", "/imu/data", "/gps/fix"
SECONDS = 24


@cache
def _all(seed):
    return list(rover.messages(SECONDS, START_NS, np.random.default_rng(seed)))


def topics(*names, seed=0):
    return [row for row in _all(seed) if row[0] in names]


def changed(topic, name, change=lambda message: None, seed=0):
    """Return a topic under another name. `change` edits a copy of each message, or replaces it."""
    rows = [(time, copy.deepcopy(message)) for _, time, message in topics(topic, seed=seed)]
    return [(name, time, change(message) or message) for time, message in rows]


def stamp_of(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def true_poses(seed=0):
    """Yield the stamp, x + iy east and north of the start, and the course."""
    fixes = [message for _, _, message in topics("/ground_truth", seed=seed)]
    places = [complex(*rover.YARD.to_enu(f.latitude, f.longitude, f.altitude)[:2]) for f in fixes]
    steps = np.gradient(places)
    courses = np.angle(np.where(np.abs(steps) > 1e-4, steps, steps[np.abs(steps) > 1e-4][0]))
    return zip(map(stamp_of, fixes), places, courses, strict=True)


def poses(topic, frame, kind="PoseStamped", turn=0.0, shift=0j, height=0.0, seed=0):
    """Return what a localiser with 2 cm of noise would publish."""
    rng, rows = np.random.default_rng(7), []
    for stamp, place, course in true_poses(seed):
        package = "nav_msgs" if kind == "Odometry" else "geometry_msgs"
        message = pose = stamped(f"{package}/msg/{kind}", stamp, frame)
        while hasattr(pose, "pose"):
            pose = pose.pose
        seen = place * np.exp(1j * turn) + shift + complex(*rng.normal(0, 0.02, 2))
        fill(pose.position, (seen.real, seen.imag, rng.normal(0, height)))
        fill(pose.orientation, (0, 0, math.sin((course + turn) / 2), math.cos((course + turn) / 2)))
        rows.append((topic, stamp, message))
    return rows


def twists(topic, source, of, frame="base_link"):
    """Return a TwistStamped for each of some rows. `of` gives vx, vy, vz and the yaw rate."""
    rows = []
    for _, time, message in source:
        twist = stamped("geometry_msgs/msg/TwistStamped", time - 5_000_000, frame)
        *linear, twist.twist.angular.z = of(message)
        fill(twist.twist.linear, linear)
        rows.append((topic, time, twist))
    return rows


def ranges(topic, places, **fields):
    rows = []
    for stamp, at, _ in true_poses():
        for frame, place in places.items():
            header = stamped("geometry_msgs/msg/PointStamped", stamp, frame).header
            reading = {"header": header, "range": abs(at - place), **fields}
            rows.append((topic, stamp, build("sensor_msgs/msg/Range", ROS2, **reading)))
    return rows


def tf(topic, *links):
    """Each link is a parent, a child and its x + iy."""
    entries = []
    for parent, child, place in links:
        entry = stamped("geometry_msgs/msg/TransformStamped", START_NS, parent)
        entry.child_frame_id, entry.transform.rotation.w = child, 1.0
        fill(entry.transform.translation, (place.real, place.imag))
        entries.append(entry)
    return [(topic, START_NS, build("tf2_msgs/msg/TFMessage", transforms=entries))]


def plan_of(*parts, **options):
    """Survey some lists of rows, and check that the node would accept the result."""
    rows = sorted((row for part in parts for row in part), key=lambda row: row[1])
    types = {topic: message.__msgtype__ for topic, _, message in rows}
    plan = propose(Scene(types, ((topic, message, t) for topic, t, message in rows)), **options)
    for parameters in filters_of(plan).values():
        Pipeline(Settings.from_parameters(parameters))
    return plan


def bag_of(folder, *parts):
    rows = sorted((row for part in parts for row in part), key=lambda row: row[1])
    return write_bag(folder / "bag", rows)
