"""The node's latency beside a bare rclpy node, and the paper's system at 1 kHz.

Run it on a quiet machine: `python -m benchmarks.node`.
"""

import argparse
import contextlib
import itertools
import sys
import time

import numpy as np
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import FILTER, PAPER, Remote, Rig
from rtrakf_ros.node.messages import stamped_array
from rtrakf_ros.node.plant import simulate

RATE = 1000  # Hz
PAUSE = 0.002  # s between the messages of the latency test, so that each finds the node idle
WARM_UP = 200  # steps
ORDER = ("system", "control", "measurement")
ECHO = (sys.executable, "-m", "benchmarks.node.echo")
STANDARD = ("env", "RTRAKF_EXECUTOR=standard")
WITH_PAPER = ("--params-file", str(PAPER))


class Link:
    """Sends the paper's system to a node and notes when each answer arrives.

    Messages are serialised beforehand and answers stay so: our own work must not dilute a ratio.
    """

    def __init__(self, remote: Remote, steps: int, topics: tuple[str, ...] = ORDER) -> None:
        self.sent: list[float] = []
        self.answered: list[float] = []
        remote.subscribe("~/estimate", PointCloud2, self._note, raw=True)
        self._publishers = {topic: remote.publisher(topic, PointCloud2) for topic in topics}
        self._steps = [
            {topic: serialize_message(stamped_array(k * 10**6, step[topic])) for topic in topics}
            for k, step in enumerate(itertools.islice(simulate(seed=0), steps), start=1)
        ]
        remote.sync()

    def send_model(self) -> None:
        for topic, publisher in self._publishers.items():
            if topic != "measurement":
                publisher.publish(self._steps[len(self.sent)][topic])

    def send_measurement(self) -> None:
        message = self._steps[len(self.sent)]["measurement"]
        self.sent.append(time.perf_counter())
        self._publishers["measurement"].publish(message)

    def is_answered(self) -> bool:
        return len(self.answered) >= len(self.sent)

    def microseconds(self) -> np.ndarray:
        return 1e6 * (np.array(self.answered) - self.sent[: len(self.answered)])

    def _note(self, _data: bytes) -> None:
        self.answered.append(time.perf_counter())


def latencies(rig: Rig, steps: int) -> dict[str, np.ndarray]:
    """Time the round trip through each node in turn, so that all see the same machine."""
    total = WARM_UP + steps
    links = {
        "bare rclpy node": Link(rig.spawn([*ECHO, "spin", "--ros-args"]), total, ORDER[-1:]),
        "the same, events executor": Link(
            rig.spawn([*ECHO, "events", "--ros-args"]), total, ORDER[-1:]
        ),
        "rtrakf_node": Link(rig.start(PAPER), total),
        "the same, standard executor": Link(rig.spawn([*STANDARD, *FILTER, *WITH_PAPER]), total),
    }
    for _, link in itertools.product(range(total), links.values()):
        link.send_model()
        rig.pause(PAUSE)
        link.send_measurement()
        rig.until(link.is_answered)
    return {name: link.microseconds()[WARM_UP:] for name, link in links.items()}


def sustain(rig: Rig, seconds: float) -> dict[str, float]:
    """Send all three topics at RATE without waiting for answers."""
    steps = round(RATE * seconds)
    node = rig.start(PAPER)
    link = Link(node, steps)
    start, cpu = time.monotonic(), node.cpu_seconds()
    for k in range(steps):
        rig.pause(start + k / RATE - time.monotonic())
        link.send_model()
        link.send_measurement()
    elapsed = time.monotonic() - start
    with contextlib.suppress(TimeoutError):
        rig.until(link.is_answered)
    delays = link.microseconds()
    return {
        "rate sent (Hz)": steps / elapsed,
        "measurements": steps,
        "lost": steps - len(delays),
        "median delay, first tenth (µs)": np.median(delays[: steps // 10]),
        "median delay, last tenth (µs)": np.median(delays[-steps // 10 :]),
        "longest delay (µs)": delays.max(),
        "node's load (% of a core)": 100 * (node.cpu_seconds() - cpu) / elapsed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000, help="round trips through each node")
    parser.add_argument("--seconds", type=float, default=60, help="length of the 1 kHz run")
    options = parser.parse_args()

    with Rig() as rig:
        times = latencies(rig, options.steps)
    ours = np.median(times["rtrakf_node"])
    print("| measurement in to estimate out | median (µs) | 99% (µs) | ours ÷ this |")
    print("|---|---|---|---|")
    for name, sample in times.items():
        median, slowest = np.percentile(sample, [50, 99])
        print(f"| {name} | {median:.0f} | {slowest:.0f} | {ours / median:.2f} |")

    print(f"\n| the paper's system at {RATE} Hz for {options.seconds:g} s | |\n|---|---|")
    with Rig() as rig:
        for name, figure in sustain(rig, options.seconds).items():
            print(f"| {name} | {figure:.0f} |")


if __name__ == "__main__":
    main()
