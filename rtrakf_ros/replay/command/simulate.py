"""``rtrakf simulate``: an example bag, for trying the filter without a recording."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtrakf_ros.replay.command import flight
from rtrakf_ros.replay.inputs.bags.writer import fill, new_bag, stamped
from rtrakf_ros.replay.outputs.folder import refuse_to_overwrite, staged

POSITION_TOPIC = "/position"
TRUTH_TOPIC = "/ground_truth"
RATE = 10  # Hz
DURATION = 300.0  # s
SIGMAS = (0.15, 0.5)  # m, in the first and in the second half
OUTLIER_SHARE = 0.01
OUTLIER_DISTANCE = 8.0  # m
DESCRIPTION = (
    f"A robot wanders at about 1 m/s. {POSITION_TOPIC} measures it at {RATE} Hz with noise of "
    f"{SIGMAS[0]} m, then from half time {SIGMAS[1]} m, and {OUTLIER_SHARE:.0%} outliers. "
    f"{TRUTH_TOPIC} is where it was."
)

_FILES = ("example.mcap", "metadata.yaml")
_START_NS = 1_700_000_000 * 10**9
_LATENCY_NS = 5_000_000
# Random pushes (m²/s³) and a weak pull (1/s², 1/s) that keeps the robot within a yard.
_PUSH, _SPRING, _DRAG = 0.06, 0.004, 0.04


def write(folder: Path, duration: float, start_ns: int, rng: np.random.Generator) -> None:
    """Write the bag of the wandering robot."""
    steps, dt = max(round(duration * RATE), 1), 1 / RATE
    position, velocity = np.zeros(2), np.array([1.0, 0.0])
    with new_bag(folder) as bag:
        for step in range(steps):
            stamp_ns = start_ns + step * 10**9 // RATE
            error = rng.normal(0, SIGMAS[2 * step >= steps], 2)
            if rng.random() < OUTLIER_SHARE:
                error *= OUTLIER_DISTANCE / np.hypot(*error)
            for topic, point in (TRUTH_TOPIC, position), (POSITION_TOPIC, position + error):
                message = stamped("geometry_msgs/msg/PointStamped", stamp_ns, "map")
                fill(message.point, point)
                bag.write(topic, stamp_ns + _LATENCY_NS, message)
            pull = -_SPRING * position - _DRAG * velocity
            change = pull * dt + rng.normal(0, math.sqrt(_PUSH * dt), 2)
            position, velocity = position + (velocity + change / 2) * dt, velocity + change


def simulate(
    folder: Path,
    duration: float,
    seed: int,
    overwrite: bool = False,
    *,
    inertial: bool = False,
    write: Callable[[Path, float, int, np.random.Generator], None] = write,
) -> None:
    """Write a bag of ``duration`` seconds: a drone's if ``inertial``, or else with ``write``."""
    refuse_to_overwrite(folder, _FILES, overwrite)
    with staged(folder, _FILES) as draft:
        bag_folder = draft / Path(_FILES[0]).stem  # The writer names the file after its folder.
        rng = np.random.default_rng(seed)
        (flight.write if inertial else write)(bag_folder, duration, _START_NS, rng)
        for name in _FILES:
            (bag_folder / name).rename(draft / name)
        bag_folder.rmdir()
