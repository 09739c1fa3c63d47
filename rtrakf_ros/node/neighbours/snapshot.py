"""A few seconds of the running robot's sensors and transforms, for `rtrakf init`.

    python -m rtrakf_ros.node.neighbours.snapshot SECONDS FILE

The file is a pickle of each published topic's type, the messages as (topic, message, arrival in
ns), and whether TF could be heard. Nothing is published.
"""

import functools
import pickle
import sys
import time
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from rtrakf_ros.node.messages import message_class
from rtrakf_ros.pipeline import MESSAGE_TYPES, SettingsError
from rtrakf_ros.pipeline.frames.tree import TF_TYPE
from rtrakf_ros.pipeline.measurements.kinds.steering import DRIVE_TYPES

DEPTH = 1000  # messages
MOST_MESSAGES = 20_000  # of one topic
DISCOVERY = 5.0  # s for which to wait for a first message, before the listening begins
LOOK_PERIOD = 0.2  # s between two looks for new topics


class Snapshot:
    """Subscribes to each topic of interest as it is discovered."""

    def __init__(self, node: Node) -> None:
        self.types: dict[str, str] = {}
        self._node = node
        self._heard: dict[str, list[tuple[bytes, int]]] = {}

    @property
    def has_begun(self) -> bool:
        return any(heard for topic, heard in self._heard.items() if self.types[topic] != TF_TYPE)

    def look(self) -> None:
        for topic, _ in self._node.get_topic_names_and_types():
            if topic not in self.types and (
                publishers := self._node.get_publishers_info_by_topic(topic)
            ):
                self.types[topic] = type_name = publishers[0].topic_type
                if type_name in (*MESSAGE_TYPES, *DRIVE_TYPES, TF_TYPE) and _is_installed(
                    type_name
                ):
                    self._subscribe(topic, [publisher.qos_profile for publisher in publishers])

    def messages(self) -> list[tuple[str, Any, int]]:
        return [
            (topic, deserialize_message(data, message_class(self.types[topic])), arrival_ns)
            for topic, heard in self._heard.items()
            for data, arrival_ns in heard
        ]

    def _subscribe(self, topic: str, offers: list[Any]) -> None:
        """Best effort hears every publisher, but what was latched comes only reliably."""
        qos = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        latched = DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE
        if all((offer.durability, offer.reliability) == latched for offer in offers):
            qos = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._heard[topic] = []
        receive = functools.partial(self._receive, self._heard[topic])
        self._node.create_subscription(
            message_class(self.types[topic]), topic, receive, qos, raw=True
        )

    def _receive(self, heard: list[tuple[bytes, int]], data: bytes) -> None:
        if len(heard) < MOST_MESSAGES:
            heard.append((data, time.time_ns()))


def _is_installed(type_name: str) -> bool:
    try:
        message_class(type_name)
    except SettingsError:
        return False
    return True


def listen(seconds: float) -> tuple[dict[str, str], list[tuple[str, Any, int]], bool]:
    rclpy.init(args=[])
    node = rclpy.create_node("rtrakf_init", start_parameter_services=False, enable_rosout=False)
    executor, snapshot = SingleThreadedExecutor(), Snapshot(node)
    executor.add_node(node)
    start = looked = time.monotonic()
    deadline = start + DISCOVERY
    while (now := time.monotonic()) < start + seconds:
        if now >= looked + LOOK_PERIOD:
            looked = now
            snapshot.look()
        if not snapshot.has_begun:
            start = min(now, deadline)
        executor.spin_once(timeout_sec=LOOK_PERIOD)
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()
    return snapshot.types, snapshot.messages(), _is_installed(TF_TYPE)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(pickle.dumps(listen(float(sys.argv[1]))))
