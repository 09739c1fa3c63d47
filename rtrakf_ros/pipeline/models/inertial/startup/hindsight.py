"""What a run has found out about its own start, for another run through the same recording."""

import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.models.inertial import rotations
from rtrakf_ros.pipeline.models.inertial.attitude import (
    State,
    attitude,
    attitude_variances,
    reoriented,
)
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.startup.search import LOST
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, GYRO_BIAS, POSITION, VELOCITY

SETTLING = 10.0
"""How long after the heading has been found (s) the biases are good enough to look back with."""
LONGEST = 300.0
"""Over more time (s), the gyro does not carry the attitude back."""
LEAST_SIGMA = 0.1
"""The second run has to earn its certainty from the data: they must not count twice (rad)."""
PROMPT = 3.0
"""A position that comes this soon (s) tells where the run began."""


class Hindsight(NamedTuple):
    R: Vector
    sigma: float
    has_heading: bool
    biases: Vector
    position: Vector | None

    def applied(self, prior: State) -> State:
        x = prior[0].copy()
        x[BIASES] = self.biases
        if self.position is not None:
            x[POSITION] = self.position
        heading = self.sigma if self.has_heading else None
        return reoriented((x, prior[1]), self.R, self.sigma, heading)


class Retrospect:
    """Keeps the first turns, to undo them once the attitude and the gyro's bias are known."""

    def __init__(self) -> None:
        self._turns: list[tuple[Vector, float]] = []
        self._elapsed = self._settled = 0.0
        self._position: Vector | None = None
        self.result: Hindsight | None = None
        self.is_open = True

    def note_position(self, x: Vector) -> None:
        """The first ranges may put it on the wrong side of their anchors, so the latest counts."""
        if self._elapsed < PROMPT:
            self._position = x[POSITION] - self._elapsed * x[VELOCITY]

    def add(self, stride: Step, *, settling: bool) -> bool:
        """Follow the IMU, and return whether it is time to look back."""
        self._turns.append((stride.increment[3:], stride.dt))
        self._elapsed += stride.dt
        self._settled += stride.dt * settling
        return self._settled > SETTLING or self._elapsed > LONGEST

    def close(self, state: State, *, has_heading: bool) -> None:
        x, P = state
        R = attitude(x)
        for turn, dt in reversed(self._turns):
            R = R.dot(rotations.exp(dt * x[GYRO_BIAS] - turn))
        drift = P.diagonal()[GYRO_BIAS].max() * self._elapsed**2
        variance = np.max(attitude_variances(x, P)[: 3 if has_heading else 2]) + drift
        sigma = max(math.sqrt(variance), LEAST_SIGMA)
        if self._turns and sigma < LOST:
            biases = x[BIASES]
            self.result = Hindsight(R, sigma, has_heading, biases, self._position)
        self._turns, self.is_open = [], False
