"""The subscription to /tf_static."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from rtrakf_ros.node.distributions import no_subscription_events
from rtrakf_ros.node.messages import message_class
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, TF_TYPE

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2_ros's
PATIENCE = 2.0  # s for a publisher that is known to deliver


class StaticFrames:
    """Listens in every configured state, since each publisher's message comes only once."""

    def __init__(self, node: Node, on_message: Callable[[Any], None]) -> None:
        """Raises SettingsError without tf2_msgs."""
        self._node, self._on_message = node, on_message
        self._heard, self._deadline = 0, time.monotonic() + PATIENCE
        self._subscription = node.create_subscription(
            message_class(TF_TYPE),
            STATIC_TOPIC,
            self._receive,
            LATCHED,
            event_callbacks=no_subscription_events(),
        )

    def is_incomplete(self) -> bool:
        """Whether a publisher has yet to be heard, which may give the base a parent."""
        if time.monotonic() > self._deadline:
            return False
        return bool(self._heard < self._node.count_publishers(self._subscription.topic_name))

    def destroy(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _receive(self, message: Any) -> None:
        self._heard += 1
        self._on_message(message)
