"""Try to wear the live node out. The tests run the same trials, shortened.

`python -m benchmarks.soak` prints each trial's figures, and fails if one is out of bounds.
"""

import signal
import time
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from benchmarks.node_rig import PAPER, PLANT, Rig
from benchmarks.node_traffic import SCENARIOS, Feeder

MEMORY_SLACK = 5.0  # MB: allocators grow in steps


class Figure(NamedTuple):
    name: str
    value: float
    at_most: float = np.inf
    at_least: float = -np.inf

    @property
    def holds(self) -> bool:
        return self.at_least <= self.value <= self.at_most


def long_run(rig: Rig, steps: int, name: str) -> list[Figure]:
    """Every estimate is checked. The first tenth is the warm-up."""
    node = rig.start(SCENARIOS[name].parameters)
    feeder = Feeder(rig, node, SCENARIOS[name])
    megabytes, cpu = [], []
    for _ in range(10):
        feeder.play(steps // 10)
        megabytes.append(node.resources()["megabytes"])
        cpu.append(node.cpu_seconds())
    per_step = 1e6 * np.diff(cpu) / (steps // 10)
    return [
        Figure("estimates", feeder.answered, feeder.sent, feeder.sent),
        Figure("not finite, symmetric and positive definite", feeder.unsound, 0),
        Figure("memory (MB)", megabytes[-1]),
        Figure("its growth after the first tenth (MB)", megabytes[-1] - megabytes[0], MEMORY_SLACK),
        Figure("processor time per step, second tenth (µs)", per_step[0]),
        Figure("the same, last tenth (µs)", per_step[-1]),
    ]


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
        Figure("cycles", cycles),
        Figure("growth of memory after the first tenth (MB)", growth["megabytes"], MEMORY_SLACK),
        Figure("of threads", growth["threads"], 0),
        Figure("of open files", growth["files"], 0),
    ]


def overload(rig: Rig, measurements: int) -> list[Figure]:
    """A reliable publisher sends several times faster than a 30-state filter can follow."""
    node = rig.start({"F": 0.5, "H": 1, "state_size": 30, "estimator": "none", "queue_size": QUEUE})
    answers = itertools.count()
    node.subscribe("~/estimate", PointCloud2, lambda _: next(answers), raw=True)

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
    return [Figure("kills", count), Figure("damaged files", damaged, 0)]
