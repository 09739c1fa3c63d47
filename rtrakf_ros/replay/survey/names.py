"""What the names of topics and frames say, by the conventions of ROS packages."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

# "gt" only as a word, also in camel case, since it is inside "length".
TRUTH = re.compile(r"(?i:truth|(?<![a-z])gt(?![a-z]))|(?<![A-Za-z])gt(?=[A-Z])|[a-z]G[Tt](?![a-z])")


def _words(*alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(alternatives)})(?![a-z])", re.IGNORECASE)


SIMULATOR = _words("p3d", "gazebo", "gz", "true", "exact")
MOTION_CAPTURE = _words("vrpn", "mocap", "vicon", "optitrack", "natnet", "qualisys", "rigid_?body")
FILTER = _words(
    r"filtered|fused|fusion\w*|[eu]kf|kalman|combined|rtrakf",
    "odometry/(local|global)|local_position|global_position/(local|global)",
)
COMMAND = _words(
    r"cmd\w*|commands?|commanded|setpoint|desired|target|teleop|joy|key_vel|nav_vel|reference",
    "goal|goalpose|initial_?pose|set_pose|clicked_point|waypoints?|lookahead|carrot|home|dock",
)
CONVERTED_FIX = _words("odometry/(gps|gnss)")
WHEELS = _words(r"wheel\w*|encoders?|controller|diff\w*|can|vesc")
RAW = _words("raw", "unfiltered")
CAMERA = _words(r"cam(era)?|optical|realsense|zed\d?[a-z]?|oak|livox|ouster|lidar|os_cloud")
RECEIVER = _words(r"gps|gnss|fix|ublox|navsat|rtk")
BEACON = _words(r"uwb|anchors?|beacons?|dwm|usbl|lbl")
LANDMARK = _words(r"(april)?tags?", "markers?", "aruco", "fiducials?", "reflectors?", "landmarks?")
COMPASS = _words("heading", "compass", "gps", "gnss", "navheading")
MEDIUM = _words("water", "airspeed", "pitot", "stw", "paddle", "speed_log")
UNDER_WATER = _words("depth", "dvl", "bar(30|02|100)", "ms5837", "usbl")
STEERING = re.compile("steer|hinge", re.IGNORECASE)
LEFT, RIGHT = _words("left", "[fr]?l"), _words("right", "[fr]?r")
FIXED_FRAME = _words("map", "world", "earth", "utm", "enu")
"""A frame that does not drift: by REP 105, and as simulators and motion capture have it."""
DRIFTING_FRAME = re.compile("odom|init", re.IGNORECASE)
BASE_FRAME = _words("base", "body", "chassis")

_SAYS_NOTHING = ("data", "data_raw", "raw", "filtered")
_RESERVED = ("Q", "R", "filter", "control", "known_noise")


def namespace(topic: str) -> str:
    """Return the first part of a topic's name, or "" if it has only one."""
    first, _, rest = topic.lstrip("/").partition("/")
    return first if rest else ""


def sensor_names(topics: Sequence[str], taken: Sequence[str] = ()) -> Iterator[str]:
    """Call /robot/odom odom, and /imu/data imu, unless that leaves two with one name."""
    words = [re.findall(r"[A-Za-z0-9_]+", topic) or [""] for topic in topics]
    short = [own[-2] if own[1:] and own[-1] in _SAYS_NOTHING else own[-1] for own in words]
    used = {*_RESERVED, *taken}
    for own, name in zip(words, short, strict=True):
        name = name if short.count(name) == 1 else "_".join(own)
        name = name if name[:1].isalpha() else f"sensor_{name}"
        while name in used:
            name += "_"
        used.add(name)
        yield name
