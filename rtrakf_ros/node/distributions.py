"""What differs between ROS distributions."""

import functools
import os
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


def take(subscription: Any) -> bytes | None:
    """Take a message from a raw subscription without the executor, if one waits."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, True)
    return taken[0] if taken else None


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
