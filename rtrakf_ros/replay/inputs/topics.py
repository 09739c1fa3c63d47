"""What the topics of a bag are good for, and finding one by its name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline import MESSAGE_TYPES, MessageError, decode_plain, decode_stamped
from rtrakf_ros.pipeline.errors import suggestion
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE, STAMPED_TYPE
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, JOINT_TYPE, ODOMETRY_TYPE
from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.survey.names import TRUTH

ARRAY_TYPES = (STAMPED_TYPE, PLAIN_TYPE)
MEASUREMENT, SYSTEM, CONTROL, SET_POSE = "measurement", "system", "control", "set_pose"

_FIRST_MESSAGES = 20  # Enough to get past a few that are damaged, or that hold only some arrays.
_MOST_LISTED = 12


def last_part(name: str) -> str:
    """Return a topic without its namespace, or a type without its package."""
    return name.rpartition("/")[2]


def is_usable(bag: Bag, topic: str) -> bool:
    """Tell by name and type alone, so that images and laser scans are never decoded."""
    type_name, messages = bag.topics[topic]
    is_ours = type_name in ARRAY_TYPES and last_part(topic) in (MEASUREMENT, SYSTEM, CONTROL)
    return messages > 0 and (is_ours or type_name in MESSAGE_TYPES)


def is_aid(type_name: str) -> bool:
    """Tell whether a type only supports other sensors, as it measures no position."""
    return last_part(type_name).startswith(("Imu", "Twist", "Quaternion"))


def needs_inertial(type_name: str) -> bool:
    """Tell whether only the inertial model can use a type."""
    return last_part(type_name) in ("MagneticField", "FluidPressure")


def is_our_output(topic: str) -> bool:
    """Tell whether the node published a topic, in a bag that was recorded beside it."""
    return "/rtrakf/" in f"/{topic}"


def named_as_truth(bag: Bag) -> list[str]:
    """List the topics with a name such as ``/ground_truth``: of positions, or else of states."""
    named = [t for t, about in bag.topics.items() if about.messages and TRUTH.search(t)]
    positions = [topic for topic in named if "x" in MESSAGE_TYPES.get(bag.topics[topic].type, ())]
    return positions or [topic for topic in named if _holds_states(bag, topic)]


def _holds_states(bag: Bag, topic: str) -> bool:
    type_name = bag.topics[topic].type
    if type_name in ARRAY_TYPES:  # The namespace may be what is named so, or this a laser's cloud.
        is_input = is_usable(bag, topic) or is_our_output(topic)
        return not is_input and bool(first_arrays(bag, topic, "x"))
    return type_name == JOINT_TYPE or "range" in MESSAGE_TYPES.get(type_name, ())


def first_arrays(bag: Bag, topic: str, plain_name: str) -> dict[str, Vector]:
    """Return the first of each array on a topic."""
    found: dict[str, Vector] = {}
    is_stamped = bag.topics[topic].type == STAMPED_TYPE
    for _, message, _ in islice(bag.messages([topic]), _FIRST_MESSAGES):
        with suppress(MessageError):
            if message is not None:
                own = decode_stamped(message) if is_stamped else {plain_name: decode_plain(message)}
                found = own | found
    return found


def candidates(bag: Bag, besides: Iterable[str | None] = ()) -> list[str]:
    """List the topics that could be filtered by themselves; failing those, any usable ones."""
    skipped = set(besides)
    usable = [
        topic
        for topic in bag.topics
        if is_usable(bag, topic) and topic not in skipped
        and last_part(topic) not in (SYSTEM, CONTROL, SET_POSE)
        and not needs_inertial(bag.topics[topic].type)
    ]  # fmt: skip
    own = [topic for topic in usable if bag.topics[topic].type in ARRAY_TYPES]
    return own or [topic for topic in usable if not is_aid(bag.topics[topic].type)] or usable


def imus(bag: Bag) -> list[str]:
    """List the Imu topics that have messages."""
    return [t for t in bag.topics if bag.topics[t].type == IMU_TYPE and is_usable(bag, t)]


def of_one_robot(bag: Bag, found: Sequence[str]) -> list[str]:
    """List the topics to fuse if these are one Odometry and one NavSatFix: they, and a lone Imu."""
    if sorted(bag.topics[topic].type for topic in found) != [ODOMETRY_TYPE, FIX_TYPE]:
        return []
    gyros = imus(bag)
    return [*found, *gyros] if len(gyros) == 1 else list(found)


def matches(bag: Bag, name: str) -> list[str]:
    """List the topics that a name may mean: itself, or else that name in any namespace."""
    full = "/" + name.lstrip("~/")
    same = [topic for topic in bag.topics if "/" + topic.lstrip("/") == full]
    if same or name.startswith("/"):
        return same
    return [topic for topic in bag.topics if topic.endswith(full)]


def find(bag: Bag, name: str) -> str:
    """Return the one topic with messages that a name means."""
    found = matches(bag, name)
    if len(found) > 1:
        raise ReplayError(f"{name} could be {listed(bag, found)}; give the full name")
    if not found:
        hint = suggestion(name, bag.topics) or f"; {what_is_usable(bag)}"
        raise ReplayError(f"the bag has no topic {name}{hint}")
    if not bag.topics[found[0]].messages:
        raise ReplayError(f"{found[0]} has no messages; {what_is_usable(bag)}")
    return found[0]


def what_is_usable(bag: Bag) -> str:
    """Say what to choose from."""
    usable = [topic for topic in bag.topics if is_usable(bag, topic)]
    if usable:
        return f"use one of {listed(bag, usable)}"
    return "record a Point, Pose, Odometry, NavSatFix, Range or JointState topic"


def listed(bag: Bag, topics: Iterable[str]) -> str:
    """Name topics with their types, for a message of one line."""
    return wording.listed([f"{t} ({last_part(bag.topics[t].type)})" for t in topics], _MOST_LISTED)


def header_stamp(message: object) -> int:
    """Return a message's own time in nanoseconds, or 0 if it has none."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0 if stamp is None else int(stamp.sec) * 10**9 + int(stamp.nanosec)
