"""Steps of the engine's whole state, with the other sensors' constants in it."""

from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.models.inertial import strapdown
from rtrakf_ros.pipeline.models.inertial.attitude import State, attitude
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.strapdown import (
    ACCEL_BIAS,
    ATTITUDE,
    POSITION,
    RATE,
    STATES,
    VELOCITY,
)
from rtrakf_ros.pipeline.models.navigator import Parts
from rtrakf_ros.pipeline.sensors import Sensor

UNSEEN_ACCELERATION, UNSEEN_RATE = 2.0, 0.3
"""How a body may move while the IMU's samples are missing (m/s² and rad/s)."""
STEADY = 1.0
"""For how long (s) it keeps up such an acceleration or rate."""

Move = tuple[Vector, ExtendedTransition]
"""The next state, and the step to it."""


class Mover:
    """Also keeps the filter from seeing a delay or a mount that the motion has not shown.

    A sensor of positions that is late by d reads the same as a body that is v·d further on, and
    one that is moved by m the same as a body that is R·m further back. An EKF would keep the v and
    R from before a correction in these products, and so take each correction for a manoeuvre.

    Attributes:
        travels: 1 for each axis on which the position follows the velocity, otherwise 0.
        reading: The IMU's mean over the last stride, or empty.

    """

    def __init__(self, parts: Parts, placing: Sequence[Sensor]) -> None:
        second = parts.motion.transition(parts.prior[0], 1.0, None)
        self._noises = second.noise_input.shape[1]
        self._drift = np.zeros(len(second.F)) if second.known is None else second.known
        constants = [sensor.constants for sensor in placing]
        self._delay = [one.delay for one in constants if one.delay is not None][:1]
        self._mount = next((one.mount for one in constants if one.mount), {})
        self._tied = [*self._delay, *self._mount.values()]
        self.travels: Vector = np.zeros(3)
        self.reading: Vector = np.zeros(0)

    def driven(self, x: Vector, predicted: Vector, step: Step, located: bool) -> Move:
        """`predicted` is what x was before any correction, and else x itself.

        `located` says that the correction came from a position in the world.
        """
        moved, F, loading, drive = strapdown.propagate(
            x, predicted, *step, self.travels, located, self._noises
        )
        if predicted is not x and self._tied:
            F[:, self._tied] += F[:, :9].dot(self._gained(predicted, x))
            drive = moved - F.dot(x)
        return moved, ExtendedTransition(F, loading, drive, step.dt, self._drift * step.dt)

    def blind(self, x: Vector, dt: float) -> Move:
        """With no IMU, the velocity and the attitude stay."""
        F, loading = np.eye(len(x)), np.zeros((len(x), self._noises))
        F[POSITION, VELOCITY] = np.diag(dt * self.travels)
        loading[ACCEL_BIAS.start : STATES, :6] = np.sqrt(dt) * np.eye(6)
        return F.dot(x), ExtendedTransition(F, loading, np.zeros(len(x)), dt, self._drift * dt)

    def add_unseen(self, step: ExtendedTransition, P: Matrix, start: float, end: float) -> None:
        """Add what may have happened from `start` to `end` seconds after samples went missing."""
        assert step.known is not None
        growth = end * min(end, STEADY) - start * min(start, STEADY)
        step.known[VELOCITY] += UNSEEN_ACCELERATION**2 * growth
        step.known[POSITION] += UNSEEN_ACCELERATION**2 * growth * step.dt**2 / 3 * self.travels
        for states in (ATTITUDE, RATE):
            room = max(UNKNOWN_ANGLE_VARIANCE - P.diagonal()[states].min(), 0.0)
            step.known[states] += min(UNSEEN_RATE**2 * growth, room)

    def retied(self, before: Vector, state: State) -> State:
        """Return a state that has been turned, with its sensor of positions where it was."""
        x, P = state
        T = np.eye(len(x))
        T[:9, self._tied] = self._gained(before, x)
        P = T.dot(P).dot(T.T)
        return T.dot(x), 0.5 * (P + P.T)

    def _gained(self, before: Vector, x: Vector) -> Matrix:
        """Return the change in how the first nine states can move, unseen, with each constant."""
        R, earlier, change = attitude(x), attitude(before), np.zeros((9, len(self._tied)))
        if self._delay:
            change[POSITION, 0] = x[VELOCITY] - before[VELOCITY]
        if self._delay and len(self.reading):
            force = self.reading[:3]
            pushed = R.dot(force - x[ACCEL_BIAS]) - earlier.dot(force - before[ACCEL_BIAS])
            change[VELOCITY, 0] = pushed
        change[POSITION, len(self._delay) :] = (earlier - R)[:, list(self._mount)]
        return change
