"""What differs between ROS distributions."""

import functools
import os
from collections.abc import Iterator
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode

try:
    from rclpy.experimental import EventsExecutor
except ImportError:  # before Jazzy
    EventsExecutor = None
try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

USES_EVENTS = bool(EventsExecutor) and os.environ.get("RTRAKF_EXECUTOR") != "standard"
Executor = EventsExecutor if USES_EVENTS else SingleThreadedExecutor

# The events executor can crash when a topic that has event handlers is destroyed, as ours are at
# cleanup (ros2/rclpy 1644), and rclpy attaches some unless it is told not to.
no_publisher_events = functools.partial(PublisherEventCallbacks, use_default_callbacks=False)
no_subscription_events = functools.partial(SubscriptionEventCallbacks, use_default_callbacks=False)


def left_waiting(subscription: Any) -> Iterator[bytes]:
    """Take the messages that the executor would leave in DDS, where a backlog is lost unseen.

    The standard executor takes one message a turn. The events executor takes all, and in their
    order of arrival across topics, which is better left undisturbed.
    """
    for _ in range(0 if USES_EVENTS else subscription.qos_profile.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]


def refuse_illegal_requests(node: LifecycleNode) -> None:
    """Answer an illegal lifecycle request with `success=False`, where Jazzy would end the node."""
    service = next(s for s in node.services if s.srv_name.endswith("/change_state"))
    change_state = service.callback

    def guarded(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError as error:  # RCLError, which rclpy does not export
            node.get_logger().error(f"Refused a lifecycle request: {error}")
            response.success = False
            return response

    service.callback = guarded
