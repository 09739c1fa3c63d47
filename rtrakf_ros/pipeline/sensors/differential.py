"""A pose that drifts, read by its increments as velocities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import rotation_from_angles, wrap
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.messages.readers import MESSAGE_TYPES, Context, Reading, make_reader
from rtrakf_ros.pipeline.timing.clock import SECOND

LONGEST_STEP = 5.0
"""Over more seconds than this, a mean velocity says nothing of the present one."""
_RATE_OF = dict(zip(q.POSE, q.TWIST, strict=True))


def as_rates(fields: Sequence[str]) -> tuple[str, ...]:
    """Name the velocity that each field of a pose gives: vx for x, and yaw_rate for yaw."""
    return tuple(dict.fromkeys(_RATE_OF.get(name, name) for name in fields))


class DifferentialReader:
    """Takes all its velocities from the increments, in the robot's frame or in the world's."""

    def __init__(
        self, type_name: str, fields: Sequence[str], context: Context, *, in_body: bool
    ) -> None:
        available = MESSAGE_TYPES[type_name]
        for name in fields:
            if name not in q.TWIST or q.axis_of(name) not in available:
                raise SettingsError(f"differential: no pose of a {type_name} gives '{name}'")
        if in_body and "yaw" not in available:
            raise SettingsError(
                f"differential: a {type_name} has no orientation, so its steps are no velocity of "
                "the robot's own. Fuse it as a position, whose slow error is learned"
            )
        if not type_name.endswith(("Stamped", "Odometry", "Imu", "NavSatFix")):
            raise SettingsError(f"differential: a {type_name} has no stamp; use its Stamped type")
        self._known = [i for i, name in enumerate(q.POSE) if name in available]
        self._reader = make_reader(type_name, [q.POSE[i] for i in self._known], context)
        self._chosen, self._in_body = [q.TWIST.index(name) for name in fields], in_body
        self._last: tuple[int, Vector] | None = None

    def read(self, message: Any) -> Reading:
        stamp, pose = stamp_ns(message.header.stamp), np.zeros(6)
        pose[self._known] = self._reader.read(message)[0]
        if not (np.abs(pose[:2]) <= q.MAX_VALUE).all() or np.isnan(pose[3:]).any():
            raise MessageError(f"no usable pose in the message: {pose.tolist()}", "unusable")
        last, dt = self._last, math.inf if self._last is None else (stamp - self._last[0]) / SECOND
        if -LONGEST_STEP < dt <= 0:
            raise MessageError("its stamp is not after that of the pose before", "late")
        self._last = stamp, pose
        if last is None or not 0 < dt <= LONGEST_STEP:
            raise MessageError("an increment needs the pose before it", "no_data")
        step = pose - last[1]
        step[3:] = wrap(step[3:])
        if self._in_body:
            step = _in_body(np.nan_to_num(step[:3]), last[1][3:], pose[3:])
        return step[self._chosen] / dt, None


def _in_body(step: Vector, before: Vector, after: Vector) -> Vector:
    """Return the step and the turn in the axes that the body had halfway."""
    start: Matrix = rotation_from_angles(*before)
    turn = Rotation.from_matrix(start.T @ rotation_from_angles(*after)).as_rotvec()
    halfway = start @ Rotation.from_rotvec(turn / 2).as_matrix()
    return np.concatenate([step @ halfway, turn])
