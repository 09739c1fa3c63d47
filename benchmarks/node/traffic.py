"""Endless simulated traffic for a node, and a way to send it no faster than it is used."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import PAPER, Remote, Rig
from rtrakf_ros.node.messages import stamp, stamped_array
from rtrakf_ros.node.plant import simulate
from rtrakf_ros.pipeline import decode_stamped

SECOND = 1_000_000_000
IN_FLIGHT = 200  # measurements
VY = 4  # among the planar states

Step = dict[str, Any]  # messages by topic, of which exactly one is a measurement


def at(step: float) -> int:
    """The stamp of a step, at 10 Hz."""
    return 1_700_000_000 * SECOND + round(step * SECOND / 10)


def point(stamp_ns: int, x: float, y: float) -> PointStamped:
    message = PointStamped()
    message.header.stamp = stamp(stamp_ns)
    message.point.x, message.point.y = float(x), float(y)
    return message


def wheel_odometry(stamp_ns: int, speed: float, yaw_rate: float) -> Odometry:
    message = Odometry(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = stamp(stamp_ns), "odom"
    message.twist.twist.linear.x, message.twist.twist.angular.z = float(speed), float(yaw_rate)
    return message


def paper_steps() -> Iterator[Step]:
    for k, step in enumerate(simulate(seed=0)):
        yield {topic: stamped_array(at(k), arrays) for topic, arrays in step.items()}


def robot_steps() -> Iterator[Step]:
    """A robot that wanders, with wheel odometry and a position fix in turn."""
    rng = np.random.default_rng(0)
    x = y = yaw = 0.0
    speed, yaw_rate = 1.0, 0.0
    for k in itertools.count():
        if k % 2:
            yield {"tag": point(at(k), *rng.normal([x, y], 0.3))}
        else:
            yield {"wheels": wheel_odometry(at(k), *rng.normal([speed, yaw_rate], 0.05))}
        heading = yaw + yaw_rate / 20
        x, y = x + speed * math.cos(heading) / 10, y + speed * math.sin(heading) / 10
        yaw += yaw_rate / 10
        speed += 0.01 * (1 - speed) + rng.normal(0, 0.02)
        yaw_rate += -0.01 * yaw_rate + rng.normal(0, 0.02)


class Scenario(NamedTuple):
    parameters: Mapping[str, object] | Path
    topics: Mapping[str, type]
    steps: Callable[[], Iterator[Step]]
    pinned: tuple[int, ...] = ()
    """States that the model holds fixed, and whose row of Q is therefore zero."""


ROBOT = {
    "sensors.wheels.type": "Odometry",
    "sensors.wheels.fields": "vx yaw_rate",
    "sensors.tag.type": "PointStamped",
    "sensors.tag.fields": "x y",
}
SCENARIOS = {
    "paper": Scenario(
        PAPER, dict.fromkeys(("system", "measurement", "control"), PointCloud2), paper_steps
    ),
    "robot": Scenario(ROBOT, {"wheels": Odometry, "tag": PointStamped}, robot_steps, (VY,)),
}


class Feeder:
    """Plays a scenario to a node, and counts its answers and the unsound ones among them."""

    def __init__(self, rig: Rig, node: Remote, scenario: Scenario) -> None:
        self.sent = self.answered = self.unsound = 0
        self._rig = rig
        self._steps, self._pinned = scenario.steps(), list(scenario.pinned)
        self._output = node.resolve("~/estimate")
        node.subscribe(self._output, PointCloud2, self._check)
        self.publishers = {
            name: node.publisher(name, kind) for name, kind in scenario.topics.items()
        }
        node.sync()

    def matches(self) -> list[int]:
        """How many of the node's endpoints each of ours is connected to."""
        inputs = [publisher.get_subscription_count() for publisher in self.publishers.values()]
        return [*inputs, self._rig.node.count_publishers(self._output)]

    def send(self, steps: int) -> None:
        """Send at once."""
        for step in itertools.islice(self._steps, steps):
            for topic, message in step.items():
                self.publishers[topic].publish(message)
            self.sent += 1

    def play(self, steps: int) -> None:
        """Send at the node's own pace, and wait for the last answer."""
        missing = self.sent - self.answered
        for _ in range(steps):
            self.send(1)
            self._rig.until(lambda: self.sent - self.answered < missing + IN_FLIGHT)
        self._rig.until(lambda: self.sent - self.answered <= missing)

    def _check(self, message: PointCloud2) -> None:
        arrays = decode_stamped(message)
        self.answered += 1
        P, Q, R = (arrays[name].reshape(math.isqrt(arrays[name].size), -1) for name in "PQR")
        Q[self._pinned, self._pinned] += 1
        sound = np.isfinite(arrays["x"]).all() and all(map(_is_spd, (P, Q, R)))
        self.unsound += not sound


def _is_spd(matrix: np.ndarray) -> bool:
    symmetric = np.isfinite(matrix).all() and (matrix == matrix.T).all()
    return bool(symmetric and np.linalg.eigvalsh(matrix)[0] > 0)
