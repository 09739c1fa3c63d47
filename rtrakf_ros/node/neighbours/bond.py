"""The heartbeat by which Nav2's lifecycle manager knows that the node is alive."""

import uuid

from rclpy.duration import Duration
from rclpy.node import Node

from rtrakf_ros.node.distributions import no_publisher_events
from rtrakf_ros.node.messages import message_class
from rtrakf_ros.node.process import steady_clock

HEARTBEAT_PERIOD = 0.1  # s, as Nav2's own servers
HEARTBEAT_TIMEOUT = 4.0  # s; only announced, since the manager applies its own
DEPTH = 10
LAST_WORD = Duration(seconds=0.5)
"""The most that it waits for the manager to hear of the end, which DDS drops with the publisher."""


class Bond:
    """Our side of a bond, anew for each activation.

    It beats on the filter's own thread, so a filter that hangs is noticed. It does not watch the
    manager: a robot needs its pose all the more when that has gone.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._instance = ""
        # Made ahead of activation, after which the manager allows 2 s, discovery included.
        self._publisher = node.create_publisher(
            message_class("bond/msg/Status"), "bond", DEPTH, event_callbacks=no_publisher_events()
        )
        self._timer = node.create_timer(HEARTBEAT_PERIOD, self._beat, clock=steady_clock())

    def form(self) -> None:
        self._instance = str(uuid.uuid4())
        self._beat()

    def end(self) -> None:
        self._send(active=False)
        self._instance = ""

    def destroy(self) -> None:
        self.end()
        self._publisher.wait_for_all_acked(LAST_WORD)
        self._node.destroy_timer(self._timer)
        self._node.destroy_publisher(self._publisher)

    def _beat(self) -> None:
        self._send(active=True)

    def _send(self, *, active: bool) -> None:
        if not self._instance:
            return
        status = self._publisher.msg_type(
            id=self._node.get_name(),
            instance_id=self._instance,
            active=active,
            heartbeat_timeout=HEARTBEAT_TIMEOUT,
            heartbeat_period=HEARTBEAT_PERIOD,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(status)
