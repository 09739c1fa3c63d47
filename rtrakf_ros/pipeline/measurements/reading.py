"""Which fields each type of message has, and the reader of some of them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError, suggestion
from rtrakf_ros.pipeline.geometry import rotation_from_angles, wrap
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds import KINDS
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, Context, PartsReader, Reader, Reading
from rtrakf_ros.pipeline.settings import SensorSettings
from rtrakf_ros.pipeline.timing.clock import SECOND

LONGEST_STEP = 5.0
"""Over more seconds than this, a mean velocity says nothing of the present one."""
_RATE_OF = dict(zip(q.POSE, q.TWIST, strict=True))


MESSAGE_TYPES: dict[str, tuple[str, ...]] = {
    name: tuple(f.name for kind in KINDS if name in kind.message_types for f in kind.fields)
    for first in KINDS
    for name in first.message_types
}
"""Each sensor message with its fields. A JointState's are `JOINT` and `JOINT_rate`."""


def full_type_name(name: str, types: Iterable[str] = MESSAGE_TYPES) -> str:
    """Expand `Imu` or `sensor_msgs/Imu` to `sensor_msgs/msg/Imu`."""
    by_short_name = {full.rpartition("/")[2].lower(): full for full in types}
    package, _, short = name.replace("/msg/", "/").rpartition("/")
    full = by_short_name.get(short.lower())
    if full is None or not full.startswith(package):
        known = [full.rpartition("/")[2] for full in types]
        hint = suggestion(short, known) or "; use one of " + ", ".join(known)
        raise SettingsError(f"unsupported message type '{name}'{hint}")
    return full


def require_fields(type_name: str, fields: Sequence[str], available: Sequence[str]) -> None:
    for name in fields:
        if name not in available:
            raise SettingsError(f"{type_name} has no '{name}'; it has {' '.join(available)}")


def make_reader(
    type_name: str,
    fields: Sequence[str],
    context: Context | None = None,
    *,
    variants: Sequence[type[BuiltIn]] = (),
) -> Reader:
    """Build the reader of some fields of a standard message, or raise SettingsError.

    `variants` are kinds that take the place of those with the same fields.
    """
    type_name, context = full_type_name(type_name), context or Context()
    if not fields:
        raise SettingsError(f"name the fields to read from {type_name}")
    if type_name != JOINT_TYPE:
        require_fields(type_name, fields, MESSAGE_TYPES[type_name])
    kinds = [kind for kind in (*KINDS, *variants) if type_name in kind.message_types]
    if kinds[0].parts:
        parts = {tuple(f.name for f in kind.fields): kind.parts[type_name] for kind in kinds}
        return PartsReader(parts, fields, context)
    return kinds[0](SensorSettings("", type=type_name, fields=tuple(fields))).reader(
        fields, context
    )


def as_rates(fields: Sequence[str]) -> tuple[str, ...]:
    """Name the velocity that each field of a pose gives: vx for x, and yaw_rate for yaw."""
    return tuple(dict.fromkeys(_RATE_OF.get(name, name) for name in fields))


class DifferentialReader:
    """Reads a pose that drifts by its increments, as velocities in the model's axes."""

    def __init__(self, type_name: str, fields: Sequence[str], context: Context) -> None:
        available, in_body = MESSAGE_TYPES[type_name], not context.world_velocity
        for name in fields:
            if name not in q.TWIST or q.axis_of(name) not in available:
                raise SettingsError(f"differential: no pose of a {type_name} gives '{name}'")
        if in_body and "yaw" not in available:
            raise SettingsError(
                f"differential: a {type_name} has no orientation, so its steps are no velocity of "
                "the robot's own. If its frame drifts, set `reference: own` instead"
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
