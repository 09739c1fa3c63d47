"""Roll, pitch and yaw of the base in the world, of which a compass gives only the yaw."""

import math
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import (
    angles_from_rotation,
    euler_angles,
    rotation_from_angles,
    rotation_of,
    twist,
    wrap,
)
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import (
    ABSENT,
    IMU_TYPE,
    POSE_TYPES,
    QUATERNION_TYPE,
    Context,
    Part,
    unwrap,
)
from rtrakf_ros.pipeline.settings import SensorSettings

STEEP = math.radians(75)
"""Beyond this pitch, noise decides the yaw, which then cannot give the tilt its axes."""
MISALIGNMENT = 0.05
"""How far the line between two antennas may be from the robot's own axis (rad)."""


def _angles(quaternion: Any, covariance: Any, context: Context, first: int = 0) -> Part:
    attitude = rotation_of(quaternion)
    if attitude is None:
        return Part(ABSENT)
    if context.rotation is not None:
        attitude = attitude @ context.rotation.T
    return Part(angles_from_rotation(attitude), covariance, None, first)


def _pose(message: Any, context: Context) -> Part:
    pose, covariance = unwrap(message, "pose")
    return _angles(pose.orientation, covariance, context, 3)


def _imu(message: Any, context: Context) -> Part:
    if message.orientation_covariance[0] == -1:
        return Part(ABSENT)
    return _angles(message.orientation, message.orientation_covariance, context)


def _quaternion(message: Any, context: Context) -> Part:
    return _angles(message.quaternion, None, context)


class Orientation(BuiltIn):
    parts = dict.fromkeys(POSE_TYPES, _pose) | {IMU_TYPE: _imu, QUATERNION_TYPE: _quaternion}
    message_types = tuple(parts)
    fields = tuple(Field.standard(name, has_any_zero=True) for name in q.ORIENTATION)
    frame = "world"
    _measured: Vector = frozen(np.full(3, math.nan))

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        if settings.fields == ("yaw",) and settings.type in (IMU_TYPE, QUATERNION_TYPE):
            self.fields = (*self.fields[:2], self.fields[2]._replace(offset_sigma=MISALIGNMENT))

    def aim(self, y: Vector) -> None:
        self._measured = y

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        H = np.zeros((3, ERRORS))
        if math.isnan(self._measured[0] + self._measured[1]):
            angles, H[:, ATTITUDE] = euler_angles(body.rotation)
            return np.array(angles), H
        near, H[:, ATTITUDE] = _angles_near(body.rotation, np.nan_to_num(self._measured))
        return near, H


def _angles_near(R: Matrix, measured: Vector) -> tuple[Vector, Matrix]:
    """Return a measured roll, pitch and yaw plus the rotation from them to R, and the Jacobian.

    That rotation is split into a tilt and a turn about the vertical. So a difference to the
    measurement is as good at a pitch of 90° as anywhere, and the tilt owes nothing to the yaw.
    """
    roll, pitch, yaw = measured.tolist()
    turn = math.copysign(1.0, pitch) * roll if abs(pitch) > STEEP else 0.0
    E = R.dot(rotation_from_angles(roll, pitch, turn).T)
    miss = np.array([E[2, 1], -E[2, 0], wrap(twist(E) + turn - yaw)])
    upright = max(1 + E[2, 2], 1e-6)
    by_turn = [E[1, 1], -E[0, 1], 0], [-E[1, 0], E[0, 0], 0], [*E[:2, 2] / upright, 1]
    return measured + miss, np.array(by_turn)
