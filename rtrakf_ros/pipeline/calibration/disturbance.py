"""What currents and iron add to a magnetometer's reading, as Gauss-Markov states in its axes.

Such a field lasts for seconds. Taken for white noise, it would turn the body instead.
"""

import math

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.calibration.constants import HiddenStates
from rtrakf_ros.pipeline.calibration.sensor import Sensor

GUESS, MOST = 1.0, 30.0
"""The standard deviation (µT) from which learning starts, and the most that is learned."""
TIME_CONSTANT = 10.0
STRONG, OFTEN = 10.0, 3
"""A step of the field (µT) that would turn a compass by tens of degrees; so many are no chance."""


class Disturbance:
    """One sensor's. Its size is learned."""

    def __init__(self, sensor: Sensor, hidden: HiddenStates) -> None:
        name, size = f"{sensor.name}.disturbance", len(sensor.fields)
        block = NoiseBlock(
            name, GUESS**2 * np.eye(size), "scaled", ceiling=MOST**2, retroactive=True,
            shown_by=[sensor.name],
        )  # fmt: skip
        self._states = [hidden.state((name, row), GUESS) for row in range(size)]
        self._columns = hidden.noise(block, size)
        self._strong, self._largest = 0, 0.0
        sensor.constants.shared += enumerate(self._states)

    def advance(self, moved: Vector, F: Matrix, loading: Matrix, dt: float) -> None:
        """Write dt seconds of it into a step."""
        kept = math.exp(-dt / TIME_CONSTANT)
        for state, column in zip(self._states, self._columns, strict=True):
            F[state, state], loading[state, column] = kept, math.sqrt(1.0 - kept * kept)
            moved[state] *= kept

    def explain(self, outlier: Surprise) -> Ruling:
        """A motor switches at once, whereas a turn that sudden would have shown in the gyro."""
        size = float(np.linalg.norm(outlier.innovation.e))
        self._strong, self._largest = self._strong + (size > STRONG), max(self._largest, size)
        return Ruling(Verdict.ACCEPT, size * np.eye(len(outlier.x))[:, self._states])

    def complaint(self) -> str | None:
        if self._strong < OFTEN:
            return None
        return (
            f"The magnetic field is disturbed, by steps of up to {self._largest:.0f} µT. Move the "
            "magnetometer away from motors and their cables."
        )
