"""A filter's inputs as robot_localization understands them."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.replay.migration.section import INPUT_KEY, Section

CONFIG = q.POSE + q.TWIST + q.ACCELERATION
"""What the entries of a `_config` vector stand for."""
_KINDS = {
    "odom": ("Odometry", q.POSE + q.TWIST),
    "pose": ("PoseWithCovarianceStamped", q.POSE),
    "twist": ("TwistWithCovarianceStamped", q.TWIST),
    "imu": ("Imu", q.ORIENTATION + q.ANGULAR_VELOCITY + q.ACCELERATION),
}
_NAVSAT_OUTPUT = re.compile(r"odometry/(gps|gnss|navsat)", re.IGNORECASE)
_OF_A_RECEIVER = re.compile(r"gps|gnss|navsat", re.IGNORECASE)


@dataclass
class Input:
    """Such as odom0, with the fields that are still to be translated."""

    section: Section
    name: str
    type: str
    topic: str
    fields: list[str]
    differential: bool
    relative: bool
    is_gnss: bool = False
    is_raw: bool = False
    """Whether it is an IMU whose accelerations are fused, and have gravity in them."""

    def among(self, fields: Collection[str]) -> list[str]:
        return [field for field in self.fields if field in fields]

    def give_up(self, fields: Collection[str], why: str) -> None:
        if lost := self.among(fields):
            self.section.drop(f"{self.name}_config ({' '.join(lost)})", why)
            self.fields = [field for field in self.fields if field not in lost]


def read_inputs(section: Section, *, has_navsat: bool) -> list[Input]:
    """Return those that robot_localization would fuse."""
    inputs = []
    for kind in _KINDS:
        for number in itertools.count():
            if not (topic := section.take(f"{kind}{number}", "text")):
                break
            inputs.append(_input(section, kind, f"{kind}{number}", topic))
    for key in section.values:
        if INPUT_KEY.fullmatch(key) and all(one.name != key for one in inputs):
            section.drop(key, "robot_localization stops at the first number without a topic")
    for one in inputs:
        only_places = bool(one.among(q.POSITION)) and not one.among(q.TWIST)
        named_so = _NAVSAT_OUTPUT.search(one.topic) and one.among(q.POSITION)
        likely = has_navsat and only_places and _OF_A_RECEIVER.search(one.topic)
        one.is_gnss = one.type == "Odometry" and bool(named_so or likely)
    return inputs


def _input(section: Section, kind: str, name: str, topic: str) -> Input:
    type_name, available = _KINDS[kind]
    chosen = section.flags(f"{name}_config", len(CONFIG))
    differential = section.take(f"{name}_differential", "bool", False)
    relative = section.take(f"{name}_relative", "bool", False)
    if differential and relative:
        section.drop(f"{name}_relative", "differential overrules it, as in robot_localization")
        relative = False
    fields = list(itertools.compress(CONFIG, chosen))
    one = Input(section, name, type_name, topic, fields, differential, relative)
    one.give_up(set(CONFIG) - set(available), "the message has no such values")
    if one.among(q.ACCELERATION):
        one.is_raw = section.take(f"{name}_remove_gravitational_acceleration", "bool", False)
    return one
