"""Observations that no sensor makes: what is known of how bodies move."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Observation, Vector
from rtrakf_ros.pipeline import geometry
from rtrakf_ros.pipeline.calibration.delay_mount import at_lever
from rtrakf_ros.pipeline.calibration.zero_velocity import QUIET_RATE, RestByImu
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, VELOCITY
from rtrakf_ros.pipeline.models.inertial.model import Inertial, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import GYRO_BIAS

BOUNDED, REST, FORWARD = "bounded speed", "at rest", "forward axis"
"""No sensor can have a name with a space."""
TRAVEL_STATES = ("travel_left", "travel_up")
"""The direction in which a wheeled base travels, as slopes from its x axis."""
TRAVEL_SIGMA = 0.1
INTERVAL = 0.2
"""The time between made-up observations (s)."""
SWAY = 3.0
"""How far the velocity strays from its mean (m/s). The tilt then has a time constant of 4 s."""
SKID = 0.1
"""How fast wheels move sideways and up (m/s)."""
COURSE = 0.2
"""The error (rad) up to which a direction is linear in the velocity."""
REVERSING = 5.0
"""Few vehicles back up as fast as this (m/s)."""


def constraint_blocks(*, wheeled: bool) -> list[NoiseBlock]:
    sigmas = {BOUNDED: [SWAY] * 3, REST: [QUIET_RATE] * 3}
    sigmas |= {FORWARD: [SKID] * 2} if wheeled else {}
    return [NoiseBlock(name, np.diag(sigmas[name]) ** 2, "fixed", checked=False) for name in sigmas]


Made = tuple[str, Callable[[Vector], Observation]]


class Constraints:
    """Says at each interval which of them hold."""

    def __init__(self, model: Inertial, *, has_speed: bool) -> None:
        self._model, self._has_speed = model, has_speed
        self.zupt = RestByImu()
        names = model.state_names
        self._travel = [names.index(name) for name in TRAVEL_STATES if name in names]
        self._felt: Vector = np.zeros(6)
        self._dt = 0.0

    def add(self, stride: Step) -> bool:
        """Follow the IMU, and return whether an interval is over."""
        self._felt, self._dt = self._felt + stride.increment, self._dt + stride.dt
        if self._dt < INTERVAL - 1e-6:
            return False
        self.zupt.add(self._felt / self._dt)
        self._felt, self._dt = np.zeros(6), 0.0
        return True

    def holding(self, x: Vector, P: Matrix, adrift: Vector) -> Iterator[Made]:
        """`adrift` marks the axes along which no sensor tells the motion."""
        bias = self.zupt.gyro_bias(0.0 if adrift[0] else geometry.length(x[VELOCITY]), x[GYRO_BIAS])
        if adrift.any():
            yield BOUNDED, lambda state: _bounded_speed(state, adrift)
        if bias is not None:
            yield REST, lambda state: Observation(REST, bias, np.eye(len(state))[GYRO_BIAS])
        if self._travel and not adrift[0] and (self._has_speed or _has_course(x, P)):
            yield FORWARD, self.forward

    def _base_velocity(self, x: Vector) -> tuple[Vector, Matrix]:
        position, R, velocity, rate, B = self._model.body(x)
        _, velocity, T = at_lever(position, R, velocity, rate, -self._model.origin)
        return velocity, T[VELOCITY, :ERRORS].dot(B)

    def forward(self, x: Vector) -> Observation:
        """Wheels move along one axis, which an IMU is never quite aligned with."""
        velocity, by_state = self._base_velocity(x)
        slopes = x[self._travel]
        H = by_state[1:] - slopes[:, None] * by_state[0]
        H[(0, 1), self._travel] = -velocity[0]
        return Observation(FORWARD, H.dot(x) - (velocity[1:] - slopes * velocity[0]), H)

    def reversing(self, x: Vector) -> float:
        """Return the negative log-likelihood of the speed: on a straight, nothing else tells."""
        return 0.5 * (min(float(self._base_velocity(x)[0][0]), 0.0) / REVERSING) ** 2


def _has_course(x: Vector, P: Matrix) -> bool:
    """Whether the velocity is known well enough to linearise its direction."""
    sigma = math.sqrt(P.diagonal()[VELOCITY][:2].max())
    return sigma < max(COURSE * geometry.length(x[VELOCITY]), 1.0)


def _bounded_speed(x: Vector, adrift: Vector) -> Observation:
    """No body accelerates for ever, so the mean specific force points up: that gives the tilt.

    The velocity is taken in axes that turn with the heading, of which it must tell nothing.
    """
    H = np.eye(len(x))[VELOCITY]
    vx, vy, _ = x[VELOCITY].tolist()
    H[:, ATTITUDE] = np.outer((vy, -vx, 0.0), geometry.jacobian(x[ATTITUDE])[2])
    return Observation(BOUNDED, np.where(adrift, H.dot(x) - x[VELOCITY], math.nan), H)
