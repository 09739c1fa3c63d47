"""Angles and rotations by REP 103: right-handed; roll, pitch and yaw about fixed x, y and z."""

import math
from typing import Any, TypeVar

import numpy as np

from rtrakf_ros.core import Matrix, Vector

_Angle = TypeVar("_Angle", float, Vector)

UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3
"""The variance of an angle spread evenly around the circle."""


def wrap(angle: _Angle) -> _Angle:
    """Bring an angle into [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def rotation_from_angles(roll: float, pitch: float, yaw: float) -> Matrix:
    rotation = rotation_from_quaternion(*quaternion_from_angles(roll, pitch, yaw))
    assert rotation is not None
    return rotation


def quaternion_from_angles(
    roll: float, pitch: float, yaw: float
) -> tuple[float, float, float, float]:
    """Return x, y, z, w."""
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def rotation_from_quaternion(x: float, y: float, z: float, w: float) -> Matrix | None:
    """Return None for what is no rotation: all zeros, as unfilled messages have, or not finite."""
    norm_squared = x * x + y * y + z * z + w * w
    if not 1e-6 < norm_squared < 1e6:
        return None
    s = 2 / norm_squared
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def rotation_of(quaternion: Any) -> Matrix | None:
    """Read a `geometry_msgs/Quaternion`."""
    return rotation_from_quaternion(quaternion.x, quaternion.y, quaternion.z, quaternion.w)


def angles_from_rotation(rotation: Matrix) -> tuple[float, float, float]:
    """Return roll, pitch and yaw."""
    (r00, r01, _), (r10, r11, _), (r20, r21, r22) = rotation.tolist()
    level = math.hypot(r00, r10)
    pitch = math.atan2(-r20, level)
    if level < 1e-9:  # Pointing straight up or down, roll and yaw are one angle.
        return 0.0, pitch, math.atan2(-r01, r11)
    return math.atan2(r21, r22), pitch, math.atan2(r10, r00)


def turn(x: float, y: float, yaw: float) -> tuple[float, float]:
    """Rotate a vector in the plane."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return cos * x - sin * y, sin * x + cos * y
