"""The group of rotations: exponential, logarithm, and the Jacobians that carry errors."""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector

SMALL_ANGLE = 1e-4
"""Below this (rad), the first term of each series is exact to rounding."""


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
