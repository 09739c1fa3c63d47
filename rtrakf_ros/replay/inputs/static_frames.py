"""A bag's /tf_static, from which the sensors get their mounts."""

from collections.abc import Collection
from typing import Any

from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC
from rtrakf_ros.replay.inputs.bags import Bag


def static_topics(bag: Bag, sensor_topics: Collection[str]) -> list[str]:
    """Find /tf_static, and that of the sensors' namespace where each robot has its own tree."""
    sensors = ["/" + topic.lstrip("/") for topic in sensor_topics]
    found = []
    for topic, about in bag.topics.items():
        namespace, _, name = ("/" + topic.lstrip("/")).rpartition("/")
        is_ours = any(sensor.startswith(f"{namespace}/") for sensor in sensors)
        if f"/{name}" == STATIC_TOPIC and is_ours and about.type.lower().endswith("/tfmessage"):
            found.append(topic)
    return found


def known_from_the_start(bag: Bag, topics: Collection[str]) -> list[Any]:
    """Return the messages in an order that leaves each frame as it was first described.

    They are latched, so the robot knew them however late the recorder subscribed.
    """
    messages = [message for _, message, _ in bag.messages(topics)] if topics else []
    return [message for message in reversed(messages) if message is not None]
