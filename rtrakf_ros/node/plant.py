"""The paper's simulated system, as a node that feeds the filter."""

import itertools
import math
import sys
from collections.abc import Iterator
from threading import Event

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from rtrakf_ros.core import Matrix
from rtrakf_ros.node.messages import stamped_array
from rtrakf_ros.node.process import run, steady_clock
from rtrakf_ros.pipeline import decode_stamped

TRUE_Q = np.array([[3.0, 1.0], [1.0, 2.0]])
TRUE_R = np.array([[2.0]])
TAU = 10_000  # steps in which the matrices repeat
RATE = 500  # Hz
DEPTH = 1_000  # messages
TOPICS = ("system", "measurement", "control")

Step = dict[str, dict[str, Matrix]]


def simulate(seed: int) -> Iterator[Step]:
    """Yield, for k = 0, 1, …, the arrays that each topic carries with the stamp t_k.

    F and G lead to t_k; u is applied from t_k on.
    """
    rng = np.random.default_rng(seed)
    process_root, sensor_root = np.linalg.cholesky(TRUE_Q), np.linalg.cholesky(TRUE_R)
    G = np.ones((2, 1))
    x = np.zeros(2)
    for k in itertools.count():
        H = np.array([[1.0, 2 * math.sin(10 * math.pi * k / TAU)]])
        y = H @ x + sensor_root @ rng.standard_normal(1)
        u = rng.standard_normal(1)
        system = {"F": _transition(k - 1), "G": G, "H": H}
        yield {"system": system, "measurement": {"y": y}, "control": {"u": u}}
        x = _transition(k) @ x + G @ u + process_root @ rng.standard_normal(2)


def _transition(k: int) -> Matrix:
    """F_k, whose poles are -c_k ± i s_k."""
    c = -0.7 + 0.2 * math.cos(2 * math.pi * k / TAU)
    s = 0.4 + 0.2 * math.sin(2 * math.pi * k / TAU)
    return np.array([[0.0, 1.0], [-(c * c + s * s), -2 * c]])


class Plant(Node):
    """Publishes once the filter listens, and prints the learned noise beside the truth."""

    def __init__(self, finished: Event) -> None:
        super().__init__("plant")
        descriptor = ParameterDescriptor(description="Stop after this many estimates; 0 is never.")
        self._last_step = self.declare_parameter("steps", 0, descriptor).value
        self._finished = finished
        self._simulation = simulate(seed=0)
        self._answered = 0
        self._stamp_ns = 0
        self._outputs = {name: self.create_publisher(PointCloud2, name, DEPTH) for name in TOPICS}
        self.create_subscription(PointCloud2, "rtrakf/estimate", self._show, DEPTH)
        self.create_timer(1 / RATE, self._step, clock=steady_clock())

    def _step(self) -> None:
        if not all(publisher.get_subscription_count() for publisher in self._outputs.values()):
            return
        self._stamp_ns = max(self._stamp_ns + 1, self.get_clock().now().nanoseconds)
        for topic, arrays in next(self._simulation).items():
            self._outputs[topic].publish(stamped_array(self._stamp_ns, arrays))

    def _show(self, message: PointCloud2) -> None:
        self._answered += 1
        step = self._answered
        if step == 1:
            print(f"{'step':>7}{'Q11':>8}{'Q12':>8}{'Q22':>8}{'R':>8}")
            print(_row("truth", TRUE_Q, TRUE_R))
        if step in (1, 10, 30, 100, 300) or step % 1000 == 0:
            estimate = decode_stamped(message)
            print(_row(str(step), estimate["Q"], estimate["R"]), flush=True)
        if step == self._last_step:
            self._finished.set()


def _row(label: str, Q: Matrix, R: Matrix) -> str:
    entries = [*Q.ravel()[[0, 1, 3]], R.item()]
    return f"{label:>7}" + "".join(f"{entry:8.3f}" for entry in entries)


if __name__ == "__main__":
    sys.exit(run(Plant, "plant"))
