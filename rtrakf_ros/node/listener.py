"""A subscription that does not depend on the publisher's QoS."""

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from rtrakf_ros.node.distributions import no_subscription_events, take
from rtrakf_ros.node.messages import type_name


class Listener:
    """One topic, heard from reliable and best-effort publishers alike.

    No single QoS does that: a reliable subscription is deaf to best-effort publishers, and a
    best-effort one loses messages. So there is always a reliable one, and a best-effort one beside
    it for as long as some publisher needs it.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        message_type: type,
        depth: int,
        on_data: Callable[[bytes], None],
    ) -> None:
        self.mismatch = ""
        """A complaint about a publisher of another type, which DDS would ignore in silence."""
        self._topic = topic
        self._message_type = message_type
        self._node = node
        self._depth = depth
        self._on_data = on_data
        self._copies = Copies(depth)
        self._best_effort: Any = None
        self._reliable = self._subscribe(ReliabilityPolicy.RELIABLE, side=+1)

    def follow_publishers(self) -> None:
        """Add or remove the best-effort subscription, and check the publishers' types."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        expected = type_name(self._message_type)
        others = ", ".join(sorted({publisher.topic_type for publisher in publishers} - {expected}))
        self.mismatch = others and (
            f"{self._reliable.topic_name} is published as {others}, "
            f"but the parameters ask for {expected}."
        )
        needed = any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)
        if needed and not self._best_effort:
            self._best_effort = self._subscribe(ReliabilityPolicy.BEST_EFFORT, side=-1)
        elif self._best_effort and not needed:
            self._node.destroy_subscription(self._best_effort)
            self._best_effort = None
            self._copies.clear()

    def poll(self) -> bool:
        """Pass on a message from each subscription that has one, and say whether any had."""
        found = False
        for subscription in (self._reliable, self._best_effort):
            if subscription and (data := take(subscription)) is not None:
                subscription.callback(data)
                found = True
        return found

    def destroy(self) -> None:
        self._node.destroy_subscription(self._reliable)
        if self._best_effort:
            self._node.destroy_subscription(self._best_effort)

    def _subscribe(self, reliability: ReliabilityPolicy, side: int) -> Any:
        return self._node.create_subscription(
            self._message_type,
            self._topic,
            functools.partial(self._receive, side),
            QoSProfile(depth=self._depth, reliability=reliability),
            raw=True,
            event_callbacks=no_subscription_events(),
        )

    def _receive(self, side: int, data: bytes) -> None:
        if not self._best_effort or self._copies.is_first(data, side):
            self._on_data(data)


class Copies:
    """Tells a message from its copy when two subscriptions both hear a reliable publisher.

    It keeps, per content, how far one subscription is ahead of the other, so that a publisher may
    repeat itself.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._leads: OrderedDict[int, int] = OrderedDict()

    def is_first(self, data: bytes, side: int) -> bool:
        """Whether `data`, heard by subscription +1 or -1, has yet to be heard by the other."""
        key = hash(data)
        lead = self._leads.pop(key, 0)
        if lead + side:
            self._leads[key] = lead + side
        if len(self._leads) > self._capacity:
            self._leads.popitem(last=False)
        return lead * side >= 0

    def clear(self) -> None:
        self._leads.clear()
