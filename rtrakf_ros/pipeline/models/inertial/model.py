"""The states of the inertial model, and where its IMU sits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.core import Matrix, Transition, Vector
from rtrakf_ros.pipeline import geometry
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.disturbance import Disturbance
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, RATE, VELOCITY
from rtrakf_ros.pipeline.models.base import AnalyticModel
from rtrakf_ros.pipeline.models.inertial import strapdown
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, GRAVITY, NOISES

IMU_FIELDS = q.ACCELERATION + q.ANGULAR_VELOCITY
BIAS_SIGMA = np.repeat([0.2, 0.03], 3)
"""At power-on, in m/s² and rad/s."""
FASTEST, FASTEST_TURN = 340.0, 70.0
"""No robot breaks the sound barrier (m/s), or turns beyond the widest range of a gyro (rad/s)."""
EVERY_AXIS = np.ones(3)


class Step(NamedTuple):
    """What the IMU has felt over dt seconds, in the base's axes."""

    increment: Vector
    """The integrals of the accelerometer's reading and of the gyro's."""
    rate: Vector
    """The gyro's reading at the end."""
    dt: float
    period: float
    """The time between samples."""


class Inertial(AnalyticModel):
    """Its input u is the IMU's reading. The states' names are those of their published form."""

    angles = ()
    has_named_states = False

    def __init__(self, imu: str, constants: Sequence[str] = ()) -> None:
        """`constants` names further states that do not move, such as the magnetic field."""
        self.noise_names = [q.bias_name(imu, field) for field in IMU_FIELDS]
        self.state_names = (*q.POSE, *q.TWIST, *self.noise_names, *constants)
        self.disturbances: dict[str, Disturbance] = {}
        """Of each magnetometer."""
        self.origin = np.zeros(3)
        """The IMU's place on the base."""
        self.rotation: Matrix | None = None
        """From the IMU's axes to the base's, for all six readings; None where they are aligned."""

    def mount(self, offset: Sequence[float], angles: Sequence[float]) -> None:
        self.origin = np.array(offset, dtype=np.float64)
        self.rotation = block_diag(*[rotation_from_angles(*angles)] * 2) if any(angles) else None

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        u = self.resting(x) if u is None else u
        step = Step(u * dt, u[3:], dt, dt)
        _, F, loading, drive = strapdown.propagate(x, x, *step, EVERY_AXIS, True, NOISES)
        return Transition(F, loading, drive, dt)

    def resting(self, x: Vector) -> Vector:
        """Return what the IMU would read at rest."""
        return x[BIASES] + np.append(GRAVITY * geometry.exp(x[ATTITUDE])[2], np.zeros(3))

    def body(self, x: Vector) -> tuple[Vector, Matrix, Vector, Vector, Matrix]:
        return strapdown.body_of(x)

    def published(self, x: Vector) -> tuple[Vector, Matrix]:
        return strapdown.as_published(x, self.origin)

    def from_published(self, shown: Vector, covariance: Matrix) -> tuple[Vector, Matrix]:
        """Undo `strapdown.as_published`."""
        R, x = rotation_from_angles(*shown[ATTITUDE]), shown.copy()
        x[POSITION] += R.dot(self.origin)
        x[ATTITUDE] = geometry.log(R)
        x[VELOCITY] = R.dot(shown[VELOCITY] + np.cross(shown[RATE], self.origin))
        back = np.linalg.inv(self.published(x)[1])
        P = back.dot(covariance).dot(back.T)
        return x, 0.5 * (P + P.T)
