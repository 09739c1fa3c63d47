"""Try to wear the live node out. The tests run the same trials, shortened.

`python -m benchmarks.soak` prints each trial's figures, and fails if one is out of bounds.
"""

import argparse
import functools
import signal
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from rclpy.duration import Duration
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from benchmarks.node.rig import PAPER, PLANT, Remote, Rig, dropped, values
from benchmarks.node.traffic import SCENARIOS, Feeder, Scenario, at
from rtrakf_ros.node.messages import stamped_array

MEMORY_SLACK = 5.0  # MB: allocators grow in steps
TIME_SLACK = 1.25
BURST = 5000  # messages
TURN = 500  # steps


class Figure(NamedTuple):
    name: str
    value: float
    at_most: float = np.inf
    at_least: float = -np.inf
    is_timing: bool = False

    @property
    def holds(self) -> bool:
        return self.at_least <= self.value <= self.at_most


def long_run(rig: Rig, steps: int, name: str) -> list[Figure]:
    """Every estimate is checked. The first tenth is the warm-up."""
    node = rig.start(SCENARIOS[name].parameters)
    feeder = Feeder(rig, node, SCENARIOS[name])
    megabytes = [node.resources()["megabytes"]]
    for _ in range(10):
        feeder.play(steps // 10)
        megabytes.append(node.resources()["megabytes"])
    return [
        Figure("estimates", feeder.answered, feeder.sent, feeder.sent),
        Figure("not finite, symmetric and positive definite", feeder.unsound, 0),
        Figure("memory (MB)", megabytes[-1]),
        # From its least, since an early fall would hide a slow leak.
        Figure(
            "growth of memory from its least after the first tenth (MB)",
            megabytes[-1] - min(megabytes[1:]),
            MEMORY_SLACK,
        ),
        _ageing(rig, node, feeder, SCENARIOS[name], turn=min(steps // 100, TURN)),
    ]


def _ageing(rig: Rig, aged: Remote, feeder: Feeder, scenario: Scenario, turn: int) -> Figure:
    """The worn node and a new one take turns, so that the machine's changing speed hits both."""
    fresh = rig.start(scenario.parameters)
    fresh_feeder = Feeder(rig, fresh, scenario)
    fresh_feeder.play(5 * turn)
    before = np.array([aged.cpu_seconds(), fresh.cpu_seconds()])
    for _ in range(20):
        feeder.play(turn)
        fresh_feeder.play(turn)
    old, new = np.array([aged.cpu_seconds(), fresh.cpu_seconds()]) - before
    name = "processor time per step, beside a new node's"
    return Figure(name, old / max(new, 1e-9), TIME_SLACK, is_timing=True)


def lifecycle(rig: Rig, cycles: int) -> list[Figure]:
    """Each cycle takes the node from active to unconfigured and back, and filters ten steps."""
    node = rig.start(SCENARIOS["robot"].parameters)
    feeder = Feeder(rig, node, SCENARIOS["robot"])
    usage = []
    for _ in range(cycles):
        feeder.play(10)
        usage.append(node.resources())
        assert node.transition("deactivate", "cleanup"), node.log
        rig.until(lambda: not any(feeder.matches()))
        assert node.transition("configure", "activate"), node.log
        rig.until(lambda: all(feeder.matches()))
    growth = {name: last - usage[cycles // 10][name] for name, last in usage[-1].items()}
    return [
        _memory_growth([entry["megabytes"] for entry in usage]),
        Figure("of threads", growth["threads"], 0),
        Figure("of open files", growth["files"], 0),
    ]


def overload(rig: Rig, bursts: int) -> list[Figure]:
    """A reliable publisher sends burst after burst, far faster than a 30-state filter follows."""
    node = rig.start(
        {"F": 0.5, "H": [1] * 30, "state_size": 30, "queue_size": 100, "estimator": "none"}
    )
    answers: list[None] = []
    node.subscribe("~/state", Float64MultiArray, lambda _data: answers.append(None), raw=True)
    publisher = node.publisher("measurement", PointCloud2)
    node.sync()
    message = serialize_message(stamped_array(at(0), {"y": np.ones(1)}))
    megabytes = []
    for _ in range(bursts):
        for _ in range(BURST):
            publisher.publish(message)
        rig.until(lambda: publisher.wait_for_all_acked(Duration(seconds=0.01)))
        node.sync()
        megabytes.append(node.resources()["megabytes"])

    def is_settled(report: dict[str, Any]) -> bool:
        idle = values(report["input queue"])["backlog"] == "0"
        return idle and int(values(report["measurement"])["used"]) == len(answers)

    shed = dropped(node.diagnostics(is_settled))
    return [
        Figure("measurements", bursts * BURST),
        Figure("dropped and counted", shed, at_least=1),
        Figure("neither answered nor counted", bursts * BURST - len(answers) - shed, 0, 0),
        _memory_growth(megabytes),
    ]


def restarts(rig: Rig, count: int) -> list[Figure]:
    """The publishing process is killed and started again."""
    node = rig.start(PAPER)
    estimates = node.record("~/estimate", PointCloud2)
    for _ in range(count):
        plant = rig.spawn(PLANT, node.namespace)
        rig.until(lambda plant=plant: "\n    100 " in plant.log)
        plant.stop(signal.SIGKILL)
    return [
        Figure("publishers killed", count),
        Figure("estimates", len(estimates), at_least=90 * count),
    ]


def kills(rig: Rig, count: int) -> list[Figure]:
    """The node is killed while it answers a queue of `~/save_noise` requests."""
    file = rig.folder / "noise.yaml"
    rng = np.random.default_rng(0)
    damaged = 0
    for _ in range(count):
        node = rig.start(PAPER, "-p", f"noise_file:={file}")
        assert node.call("~/save_noise", Trigger).success
        whole = file.read_bytes()
        for _ in range(10):
            node.request("~/save_noise", Trigger)
        time.sleep(rng.uniform(0, 0.01))
        node.stop(signal.SIGKILL)
        damaged += file.read_bytes() != whole
    return [
        Figure("kills", count),
        Figure("of which in the middle of a write", len(list(rig.folder.glob(".noise.*.tmp")))),
        Figure("damaged files", damaged, 0),
    ]


def _memory_growth(megabytes: list[float]) -> Figure:
    growth = megabytes[-1] - megabytes[len(megabytes) // 10]
    return Figure("growth of memory after the first tenth (MB)", growth, MEMORY_SLACK)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000, help="length of each long run")
    steps = parser.parse_args().steps
    trials = {
        "100 lifecycle cycles": functools.partial(lifecycle, cycles=100),
        "overload": functools.partial(overload, bursts=100),
        "publishers that die": functools.partial(restarts, count=20),
        "kills while saving": functools.partial(kills, count=30),
        "the paper's system": functools.partial(long_run, steps=steps, name="paper"),
        "a robot with two sensors": functools.partial(long_run, steps=steps, name="robot"),
    }
    failed = False
    print("| trial | figure | |\n|---|---|---|")
    for title, trial in trials.items():
        with Rig() as rig:
            figures = trial(rig)
        for figure in figures:
            verdict = "" if figure.holds else " **out of bounds**"
            print(f"| {title} | {figure.name} | {round(figure.value, 2):,}{verdict} |", flush=True)
            failed |= not figure.holds
            title = ""
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
