"""Observations that no sensor makes: what is known of how bodies move."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Observation, Vector
from rtrakf_ros.pipeline.models.inertial import rotations
from rtrakf_ros.pipeline.models.inertial.aids import velocity_at
from rtrakf_ros.pipeline.models.inertial.model import Inertial, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import ATTITUDE, GYRO_BIAS, VELOCITY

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
REST_INTERVALS = 8
QUIET_FORCE, QUIET_RATE = 0.1, 0.008
"""At rest, the means over an interval scatter by less (m/s² and rad/s), even with the engine on."""
SLOWEST_TURN = math.radians(2)
"""A steady rate above this (rad/s) may be a real turn."""
SLOWEST_DRIVE = 0.2


def constraint_blocks(*, wheeled: bool) -> list[NoiseBlock]:
    sigmas = {BOUNDED: [SWAY] * 3, REST: [QUIET_RATE] * 3}
    sigmas |= {FORWARD: [SKID] * 2} if wheeled else {}
    return [NoiseBlock(name, np.diag(sigmas[name]) ** 2, "fixed", checked=False) for name in sigmas]


Made = tuple[str, Callable[[Vector], Observation]]


class Constraints:
    """Says at each interval which of them hold."""

    def __init__(self, model: Inertial, *, has_speed: bool) -> None:
        self._model, self._has_speed = model, has_speed
        self.resting = False
        names = model.state_names
        self._travel = [names.index(name) for name in TRAVEL_STATES if name in names]
        self._felt: Vector = np.zeros(6)
        self._dt = 0.0
        self._means: deque[Vector] = deque(maxlen=REST_INTERVALS)

    def add(self, stride: Step) -> bool:
        """Follow the IMU, and return whether an interval is over."""
        self._felt, self._dt = self._felt + stride.increment, self._dt + stride.dt
        if self._dt < INTERVAL - 1e-6:
            return False
        self._means.append(self._felt / self._dt)
        self._felt, self._dt = np.zeros(6), 0.0
        return True

    def holding(self, x: Vector, P: Matrix, adrift: Vector) -> Iterator[Made]:
        """`adrift` marks the axes along which no sensor tells the motion."""
        self.resting = self._rests(x, adrift)
        if adrift.any():
            yield BOUNDED, lambda state: _bounded_speed(state, adrift)
        if self.resting:
            yield REST, self._no_turn
        if self._travel and not adrift[0] and (self._has_speed or _has_course(x, P)):
            yield FORWARD, self.forward

    def _rests(self, x: Vector, adrift: Vector) -> bool:
        if len(self._means) < REST_INTERVALS:
            return False
        if not adrift[0] and rotations.length(x[VELOCITY]) > SLOWEST_DRIVE:
            return False
        if rotations.length(self._means[-1][3:] - x[GYRO_BIAS]) > SLOWEST_TURN:
            return False
        scatter = np.array(self._means).std(axis=0)
        return bool(scatter[:3].max() < QUIET_FORCE and scatter[3:].max() < QUIET_RATE)

    def _no_turn(self, x: Vector) -> Observation:
        """At rest the gyro reads its bias. The newest intervals may hold the start of a motion."""
        reading = self._means[REST_INTERVALS // 2][3:]
        return Observation(REST, reading, np.eye(len(x))[GYRO_BIAS])

    def forward(self, x: Vector) -> Observation:
        """Wheels move along one axis, which an IMU is never quite aligned with."""
        velocity, by_state = velocity_at(x, -self._model.offset)
        slopes = x[self._travel]
        H = by_state[1:] - slopes[:, None] * by_state[0]
        H[(0, 1), self._travel] = -velocity[0]
        return Observation(FORWARD, H.dot(x) - (velocity[1:] - slopes * velocity[0]), H)

    def reversing(self, x: Vector) -> float:
        """Return the negative log-likelihood of the speed: on a straight, nothing else tells."""
        return 0.5 * (min(float(velocity_at(x, -self._model.offset)[0][0]), 0.0) / REVERSING) ** 2


def _has_course(x: Vector, P: Matrix) -> bool:
    """Whether the velocity is known well enough to linearise its direction."""
    sigma = math.sqrt(P.diagonal()[VELOCITY][:2].max())
    return sigma < max(COURSE * rotations.length(x[VELOCITY]), 1.0)


def _bounded_speed(x: Vector, adrift: Vector) -> Observation:
    """No body accelerates for ever, so the mean specific force points up: that gives the tilt.

    The velocity is taken in axes that turn with the heading, of which it must tell nothing.
    """
    H = np.eye(len(x))[VELOCITY]
    vx, vy, _ = x[VELOCITY].tolist()
    H[:, ATTITUDE] = np.outer((vy, -vx, 0.0), rotations.jacobian(x[ATTITUDE])[2])
    return Observation(BOUNDED, np.where(adrift, H.dot(x) - x[VELOCITY], math.nan), H)
