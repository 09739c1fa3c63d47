"""The state as odometry by REP 103, and a pose as states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import cholesky
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.frames.tree import TF_TOPIC as TF_TOPIC
from rtrakf_ros.pipeline.frames.tree import TF_TYPE as TF_TYPE
from rtrakf_ros.pipeline.frames.tree import bare
from rtrakf_ros.pipeline.geometry import (
    UNKNOWN_ANGLE_VARIANCE,
    quaternion_from_angles,
    rotation_from_angles,
)
from rtrakf_ros.pipeline.measurements.reading import make_reader
from rtrakf_ros.pipeline.outputs import Odometry, Output
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings import Settings

ASSUMED_ZERO = 1e-6
"""The variance of what the model holds at zero, such as a ground robot's height."""
NOT_ESTIMATED = 1e6
_OFF_THE_GROUND = ("z", "roll", "pitch")


class Navigation:
    """Finds the pose and the twist among the states by their names."""

    def __init__(self, settings: Settings, state_names: Sequence[str], *, body_frame: bool) -> None:
        """`body_frame` says that the velocities are in the robot's frame already."""
        frames = settings.world_frame, settings.odom_frame, settings.base_frame
        self._world, odom, self._base = map(bare, frames)
        if self._base in (self._world, odom):
            raise SettingsError("base_frame: must differ from world_frame and odom_frame")
        self._body_frame = body_frame
        names = q.POSE + q.TWIST
        self._pick = np.array([[float(name == state) for state in state_names] for name in names])
        self._has_yaw = "yaw" in state_names
        self._pose_states = {n: state_names.index(n) for n in q.POSE if n in state_names}
        self.estimated = set(self._pose_states)
        """Those of x, y, z, roll, pitch and yaw that are states."""
        missing = [0.0 if name in state_names else self._filler(name) for name in names]
        self._missing = np.diag(missing)
        self._pose_reader = make_reader("PoseWithCovarianceStamped", list(self._pose_states))

    def _filler(self, name: str) -> float:
        if name in q.ORIENTATION and not self._has_yaw:
            return UNKNOWN_ANGLE_VARIANCE
        axis = q.axis_of(name)
        unknown = name in q.TWIST and (
            axis in self._pose_states or (axis in q.ORIENTATION and not self._has_yaw)
        )
        return NOT_ESTIMATED if unknown else ASSUMED_ZERO

    def pose(self, output: Output) -> list[float]:
        """Return x, y, z, roll, pitch and yaw."""
        return list(self._pick[:6].dot(output.x).tolist())

    def odometry(self, output: Output, height: float = 0.0) -> Odometry:
        """`height` is added to z."""
        values = self._pick.dot(output.x)
        values[2] += height
        covariance = self._pick.dot(output.P).dot(self._pick.T) + self._missing
        roll, pitch, yaw = values[3:6].tolist()
        twist, twist_covariance = values[6:], covariance[6:, 6:]
        if not self._body_frame and (roll or pitch or yaw):
            to_body = _rates_to_twist(roll, pitch, yaw)
            twist, twist_covariance = to_body @ twist, to_body @ twist_covariance @ to_body.T
        orientation = quaternion_from_angles(roll, pitch, yaw)
        return Odometry(
            self._world, self._base, values[:3], orientation,
            twist[:3], twist[3:], covariance[:6, :6], twist_covariance,
        )  # fmt: skip

    def read_pose(self, message: Any) -> tuple[list[int], Vector, Matrix]:
        """Return the states that a PoseWithCovarianceStamped sets, their values and covariance."""
        frame = bare(message.header.frame_id)
        if frame not in ("", self._world):
            raise MessageError(f"the pose is in '{frame}', but world_frame is '{self._world}'")
        values, covariance = self._pose_reader.read(message)
        if not (np.abs(values) <= MAX_VALUE).all():
            raise MessageError("the pose is not finite, or its quaternion is all zeros")
        assert covariance is not None
        if not ((np.abs(covariance) <= MAX_VALUE).all() and (covariance.diagonal() >= 0).all()):
            raise MessageError("the pose's covariance is negative or not finite")
        rows = self._rows_given(values, covariance)
        states = [list(self._pose_states.values())[row] for row in rows]
        values, covariance = values[rows], 0.5 * (covariance + covariance.T)[np.ix_(rows, rows)]
        if cholesky(covariance - 0.5 * ASSUMED_ZERO * np.eye(len(values))) is None:
            covariance = np.diag(np.maximum(covariance.diagonal(), ASSUMED_ZERO))
        return states, values, covariance

    def _rows_given(self, values: Vector, covariance: Matrix) -> list[int]:
        """RViz's 2D Pose Estimate has zeros for the height, the tilt and their variances only."""
        rows = range(len(values))
        ground = [row for row, name in enumerate(self._pose_states) if name not in _OFF_THE_GROUND]
        is_flat = all(
            covariance[row, row] > 0 if row in ground else covariance[row, row] == values[row] == 0
            for row in rows
        )
        return ground if is_flat else list(rows)


def _rates_to_twist(roll: float, pitch: float, yaw: float) -> Matrix:
    """From the rates of x, y, z, roll, pitch and yaw to velocities in the body's axes.

    The rates of the three angles are about three different axes, so they are no vector to rotate.
    """
    cos_roll, sin_roll, cos_pitch = math.cos(roll), math.sin(roll), math.cos(pitch)
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = rotation_from_angles(roll, pitch, yaw).T
    matrix[3:, 3:] = [
        [1.0, 0.0, -math.sin(pitch)],
        [0.0, cos_roll, sin_roll * cos_pitch],
        [0.0, -sin_roll, cos_roll * cos_pitch],
    ]
    return matrix
