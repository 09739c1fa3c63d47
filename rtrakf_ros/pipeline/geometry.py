"""Angles and rotations by REP 103: right-handed; roll, pitch and yaw about fixed x, y and z."""

import math
from typing import Any, TypeVar

import numpy as np

from rtrakf_ros.core import Matrix, Vector

_Angle = TypeVar("_Angle", float, Vector)

UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3
"""The variance of an angle spread evenly around the circle."""
LEAST_COSINE = 1e-4
"""Roll and yaw have no separate errors at a pitch of 90°, so it counts as this far off (rad)."""
SMALL_ANGLE = 1e-4
"""Below this (rad), the first term of each series is exact to rounding."""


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


def skew(v: Vector) -> Matrix:
    """Return [v]×, by which [v]× w = v × w."""
    return np.array((0.0, -v[2], v[1], v[2], 0.0, -v[0], -v[1], v[0], 0.0)).reshape(3, 3)


def _series(v: Vector, a: float, b: float) -> Matrix:
    """Return I + a [v]× + b [v]×²."""
    x, y, z = float(v[0]), float(v[1]), float(v[2])
    return np.array((
        1 - b * (y * y + z * z), b * x * y - a * z, b * x * z + a * y,
        b * x * y + a * z, 1 - b * (x * x + z * z), b * y * z - a * x,
        b * x * z - a * y, b * y * z + a * x, 1 - b * (x * x + y * y),
    )).reshape(3, 3)  # fmt: skip


def length(v: Vector) -> float:
    x, y, z = float(v[0]), float(v[1]), float(v[2])
    return math.sqrt(x * x + y * y + z * z)


def exp(v: Vector) -> Matrix:
    """Return the rotation about v by its length."""
    angle = length(v)
    if angle < SMALL_ANGLE:
        return _series(v, 1 - angle**2 / 6, 0.5)
    return _series(v, math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2)


def log(R: Matrix) -> Vector:
    """Return the rotation vector, of length up to π."""
    a, b, c = float(R[0, 0]), float(R[1, 1]), float(R[2, 2])
    # Each case is a multiple of the quaternion. That of its largest entry is free of cancellation.
    if a + b + c > 0:
        w, x, y, z = 1 + a + b + c, R[2, 1] - R[1, 2], R[0, 2] - R[2, 0], R[1, 0] - R[0, 1]
    elif a >= b and a >= c:
        w, x, y, z = R[2, 1] - R[1, 2], 1 + a - b - c, R[0, 1] + R[1, 0], R[0, 2] + R[2, 0]
    elif b >= c:
        w, x, y, z = R[0, 2] - R[2, 0], R[0, 1] + R[1, 0], 1 - a + b - c, R[1, 2] + R[2, 1]
    else:
        w, x, y, z = R[1, 0] - R[0, 1], R[0, 2] + R[2, 0], R[1, 2] + R[2, 1], 1 - a - b + c
    sine = max(math.sqrt(x * x + y * y + z * z), 1e-150)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w)
    return np.array((scale * x, scale * y, scale * z))


def jacobian(v: Vector) -> Matrix:
    """Return J, by which exp(v + δ) = exp(J δ) exp(v) for a small δ."""
    angle = length(v)
    if angle < SMALL_ANGLE:
        return _series(v, 0.5, 1 / 6)
    return _series(v, 2 * (math.sin(angle / 2) / angle) ** 2, (angle - math.sin(angle)) / angle**3)


def inverse_jacobian(v: Vector) -> Matrix:
    angle = length(v)
    if angle < SMALL_ANGLE:
        return _series(v, -0.5, 1 / 12)
    return _series(v, -0.5, (1 - 0.5 * angle / math.tan(angle / 2)) / angle**2)


def about_z(angle: float) -> Matrix:
    return exp(np.array((0.0, 0.0, angle)))


def twist(R: Matrix) -> float:
    """Return how far a rotation turns about z. Unlike a yaw, it does not mind a pitch of 90°."""
    return math.atan2(R[1, 0] - R[0, 1], R[0, 0] + R[1, 1])


def euler_axes(pitch: float, yaw: float) -> Matrix:
    """Return as columns the axes in the world about which roll, pitch and yaw turn."""
    cos, sin, level = math.cos(yaw), math.sin(yaw), math.cos(pitch)
    return np.array([[cos * level, -sin, 0.0], [sin * level, cos, 0.0], [-math.sin(pitch), 0, 1.0]])


def euler_angles(R: Matrix) -> tuple[tuple[float, float, float], Matrix]:
    """Return roll, pitch and yaw, and their derivatives by δθ."""
    level = math.hypot(R[0, 0], R[1, 0])
    roll, yaw = math.atan2(R[2, 1], R[2, 2]), math.atan2(R[1, 0], R[0, 0])
    if level < 1e-9:  # Pointing straight up or down, roll and yaw are one angle.
        roll, yaw = 0.0, math.atan2(-R[0, 1], R[1, 1])
    cos, sin, secant = math.cos(yaw), math.sin(yaw), 1 / max(level, LEAST_COSINE)
    tan = -R[2, 0] * secant
    by_turn = np.array((cos * secant, sin * secant, 0.0, -sin, cos, 0.0, cos * tan, sin * tan, 1.0))
    return (roll, math.atan2(-R[2, 0], level), yaw), by_turn.reshape(3, 3)
