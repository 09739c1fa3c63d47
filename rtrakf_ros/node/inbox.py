"""Hand the messages of all topics on in their order of arrival.

Messages are taken from DDS at once, still serialised, and wait here. DDS would overwrite a backlog
silently; here it has a bound, a count of what was shed, and each message's true time of arrival.
"""

import functools
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from rtrakf_ros.node.distributions import USES_EVENTS
from rtrakf_ros.node.listener import Listener
from rtrakf_ros.node.process import steady_clock
from rtrakf_ros.pipeline.messages.arrays import MAX_MESSAGE_BYTES
from rtrakf_ros.pipeline.outputs import OK, WARN, Status

MAX_BACKLOG_BYTES = 128 << 20
WORK_SLICE = 0.005  # s spent on a backlog before timers, services and DDS get a turn
GATHER_SLICE = 0.1  # s
LEAST_DDS_DEPTH = 10_000  # messages per topic that DDS keeps while this process is held up
TOLERATED_LAG = 0.5  # s
SURVEY_PERIOD = 0.1  # s between looks at the publishers

Handler = Callable[[Any, int], None]  # a message and the ROS time of its arrival, in ns
DropHandler = Callable[[str, str, str], None]  # topic, reason, detail


class Source(NamedTuple):
    topic: str
    message_type: type
    handler: Handler


class Arrival(NamedTuple):
    source: Source
    data: bytes
    received_ns: int


class Inbox:
    """The node's subscriptions and their one queue, which holds `depth` messages per topic."""

    def __init__(self, node: Node, depth: int, on_drop: DropHandler) -> None:
        self.is_open = False
        self._node = node
        self._depth = depth
        self._on_drop = on_drop
        self._listeners: list[Listener] = []
        self._queue: deque[Arrival] = deque()
        self._bytes = 0
        self._busy = False
        self._survey_timer = node.create_timer(SURVEY_PERIOD, self._survey, clock=steady_clock())

    def delivered_until(self) -> int:
        """The ROS time (ns) before which nothing waits here.

        This is the pipeline's present: a message must not be called late for waiting in this queue.
        """
        return self._queue[0].received_ns if self._queue else self._now_ns()

    def status(self) -> Status:
        lag = (self._now_ns() - self.delivered_until()) / 1e9 if self._queue else 0.0
        values = {"backlog": str(len(self._queue)), "lag": f"{lag:.3f}"}
        findings = self.mismatches()
        if lag > TOLERATED_LAG:
            findings.append(f"The filter is {lag:.1f} s behind its input.")
        return Status("input queue", WARN if findings else OK, " ".join(findings) or "OK", values)

    def mismatches(self) -> list[str]:
        """Name the topics that somebody publishes with another type."""
        return [listener.mismatch for listener in self._listeners if listener.mismatch]

    def listen(self, topic: str, message_type: type, handler: Handler) -> None:
        """Pass the messages on a topic to `handler`, which must not raise."""
        source = Source(topic, message_type, handler)
        on_data = functools.partial(self._put, source)
        depth = max(self._depth, LEAST_DDS_DEPTH)
        self._listeners.append(Listener(self._node, topic, message_type, depth, on_data))

    def close(self) -> None:
        """Finish with what has arrived, and ignore what arrives from now on."""
        self.is_open = False
        while self._queue:
            self._deliver_oldest()

    def destroy(self) -> None:
        self.is_open = False
        self._queue.clear()
        self._node.destroy_timer(self._survey_timer)
        while self._listeners:
            self._listeners.pop().destroy()

    def _now_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _survey(self) -> None:
        for listener in self._listeners:
            listener.follow_publishers()

    def _put(self, source: Source, data: bytes) -> None:
        if not self.is_open:
            return
        if len(data) > MAX_MESSAGE_BYTES:
            detail = f"{len(data)} bytes, and the limit is {MAX_MESSAGE_BYTES}"
            self._on_drop(source.topic, "too_large", detail)
            return
        self._queue.append(Arrival(source, data, self._now_ns()))
        self._bytes += len(data)
        capacity = self._depth * len(self._listeners)
        while len(self._queue) > capacity or self._bytes > MAX_BACKLOG_BYTES:
            topic = self._take_oldest().source.topic
            self._on_drop(topic, "overload", "messages arrive faster than they can be used")
        if not self._busy:
            self._work()

    def _gather(self) -> None:
        """Take what waits in DDS, from each topic in turn.

        The events executor does so itself. The standard one takes one message per topic and turn,
        so a backlog would stay in DDS, where topics drift apart and losses go uncounted.
        """
        deadline = time.monotonic() + GATHER_SLICE
        while sum(listener.poll() for listener in self._listeners) and time.monotonic() < deadline:
            pass

    def _work(self) -> None:
        """Deliver for one slice, and come back once the executor has served all else.

        Until then new messages only join the queue, so that a burst leaves DDS quickly.
        """
        self._busy = True
        if not USES_EVENTS:
            self._gather()
        self._busy = bool(self._queue)
        deadline = time.monotonic() + WORK_SLICE
        while self._queue and time.monotonic() < deadline:
            self._deliver_oldest()
        if self._busy:
            self._node.executor.create_task(self._work)

    def _take_oldest(self) -> Arrival:
        arrival = self._queue.popleft()
        self._bytes -= len(arrival.data)
        return arrival

    def _deliver_oldest(self) -> None:
        source, data, received_ns = self._take_oldest()
        try:
            message = deserialize_message(data, source.message_type)
        except (RuntimeError, ValueError) as error:
            self._on_drop(source.topic, "malformed", str(error))
        else:
            source.handler(message, received_ns)
