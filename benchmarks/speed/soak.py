"""A million steps, with flat time and memory: `python -m benchmarks.speed.soak`.

It feeds `Pipeline` in this process, and fails if a figure is out of bounds.
"""

from __future__ import annotations

import argparse
import itertools
import math
import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.fusion import messages
from benchmarks.inertial import flight
from benchmarks.speed.pipelines import IMU_RATE, INERTIAL
from benchmarks.speed.steps import plain_step
from benchmarks.systems import PAPER
from benchmarks.tables import print_table
from rtrakf_ros.pipeline import Pipeline, Settings

TIME_SLACK = 1.25
MEMORY_SLACK = 5.0  # MB: allocators grow in steps
TURN, REFERENCE_TURN = 500, 50  # steps
LAP = 60  # s, after which a body is where it began and its messages are used again
PLANAR = {
    "sensors.wheels.type": "Odometry",
    "sensors.imu.type": "Imu",
    "sensors.position.type": "PointStamped",
}
Step = Callable[[], tuple[np.ndarray, np.ndarray] | None]
"""Takes the next step, and returns the newest state and covariance, if there are any."""


class Eight:
    """A level figure of eight, driven forwards."""

    def pose(self, t):
        angle = math.tau * t / LAP
        position = np.column_stack([20 * np.sin(angle), 10 * np.sin(2 * angle), 0 * t])
        yaw = np.arctan2(np.cos(2 * angle), np.cos(angle))
        return position, Rotation.from_euler("z", yaw[:, None])


def _laps(parameters, rows) -> Step:
    pipeline = Pipeline(Settings.from_parameters(parameters))

    def records() -> Iterator[tuple]:
        for lap in itertools.count():
            for t, topic, message in rows:
                yield topic, message, messages.ns(flight.START + lap * LAP + t)
            for _, _, message in rows:
                message.header.stamp.sec += LAP

    stream = records()

    def step():
        outputs = pipeline.push(*next(stream))
        return (outputs[-1].x, outputs[-1].P) if outputs else None

    return step


def planar() -> Step:
    """Wheels at 10 Hz, a gyro at 30 Hz and positions at 5 Hz."""
    body, t = flight.Flight(Eight(), LAP), np.arange(0.007, LAP, 0.1)
    _, _, velocity, _, rate = body.truth(t)
    felt = body.rng.normal(np.column_stack([velocity[:, 0], rate[:, 2]]), 0.03)
    wheels = [
        (s, "wheels", messages.odometry(flight.START + s, *row))
        for s, row in zip(t.tolist(), felt.tolist(), strict=True)
    ]
    return _laps(PLANAR, flight.merged(wheels, body.imu(30), body.positions(sigma=0.3)))


def inertial() -> Step:
    """An IMU at 100 Hz and positions at 5 Hz."""
    body = flight.Flight(Eight(), LAP)
    return _laps(INERTIAL, flight.merged(body.imu(IMU_RATE), body.positions()))


def paper() -> Step:
    """The paper's system, whose matrices repeat after one run."""
    kalman, run = PAPER.make_filter(), PAPER.simulate(0)
    stream = itertools.chain.from_iterable(PAPER.estimates(kalman, run) for _ in itertools.count())

    def step():
        estimate = next(stream)
        return estimate.x, estimate.P

    return step


TRIALS = {"the paper's system": paper, "the planar model": planar, "the inertial model": inertial}


class Wear(NamedTuple):
    """By tenth of a run: the time per step over the reference's, and the memory (MB)."""

    ratios: list[float]
    megabytes: list[float]
    unsound: int
    """How many turns ended without a finite state and a positive semidefinite covariance."""

    @property
    def slowing(self) -> float:
        """The last three tenths against the three after the first, which is the warm-up."""
        return sum(self.ratios[-3:]) / sum(self.ratios[1:4])

    @property
    def growth(self) -> float:
        """Of the memory from its lowest, so that what an earlier run frees hides no leak (MB)."""
        return self.megabytes[-1] - min(self.megabytes)

    @property
    def holds(self) -> bool:
        return self.slowing <= TIME_SLACK and self.growth <= MEMORY_SLACK and not self.unsound


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def _is_sound(result) -> bool:
    if result is None or not all(np.isfinite(array).all() for array in result):
        return False
    values = np.linalg.eigvalsh(result[1])
    return bool(values[0] >= -1e-12 * values[-1])


def wear(step: Step, steps: int) -> Wear:
    """Take turns with filterpy, so that the machine's changing speed hits both."""
    reference, ratios, megabytes, unsound = plain_step(6, 2), [], [], 0
    for _ in range(10):
        ours = theirs = 0.0
        for _ in range(max(steps // (10 * TURN), 1)):
            start, result = time.thread_time(), None
            for _ in range(TURN):
                result = step() or result
            middle = time.thread_time()
            for k in range(REFERENCE_TURN):
                reference(k)
            ours, theirs = ours + middle - start, theirs + time.thread_time() - middle
            unsound += not _is_sound(result)
        ratios.append((ours / TURN) / (theirs / REFERENCE_TURN))
        megabytes.append(_megabytes())
    return Wear(ratios, megabytes, unsound)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000, help="length of each run")
    steps, failed = parser.parse_args().steps, []

    def rows() -> Iterator[list[object]]:
        for name, make in TRIALS.items():
            result = wear(make(), steps)
            failed.append(not result.holds)
            yield [
                name if result.holds else f"{name} **out of bounds**",
                ", ".join(f"{ratio:.1f}" for ratio in result.ratios),
                f"{result.slowing:.2f}×",
                f"{result.growth:.1f}",
                result.unsound,
            ]

    header = [
        "run",
        "time to filterpy's, by tenth",
        "late to early",
        "memory growth, MB",
        "unsound",
    ]
    print_table(f"{steps:,} steps", header, rows())
    return int(any(failed))


if __name__ == "__main__":
    sys.exit(main())
