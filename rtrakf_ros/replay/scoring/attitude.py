"""Attitudes as rows of quaternions (x, y, z, w), and how far one series is from another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector


class AttitudeError(NamedTuple):
    """In radians. They use no Euler angles, and so hold where the body points straight up."""

    tilt: Vector
    """The angle between the estimated vertical and the true one."""
    yaw: Vector
    """The turn about the vertical that is left."""


def quaternions(roll: Vector, pitch: Vector, yaw: Vector) -> Matrix:
    """Turn about the fixed x, y and z, in that order."""
    return _product(_about(2, yaw), _product(_about(1, pitch), _about(0, roll)))


def angles(attitude: Matrix) -> dict[str, Vector]:
    """Return roll, pitch and yaw by name."""
    x, y, z, w = attitude.T
    return {
        "roll": np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        "pitch": np.arcsin(np.clip(2 * (w * y - x * z), -1, 1)),
        "yaw": np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    }


def turned(attitude: Matrix, angle: float) -> Matrix:
    """Turn about the vertical."""
    return _product(_about(2, np.array([angle])), attitude)


def error(estimate: Matrix, truth: Matrix) -> AttitudeError:
    """Split the rotation from the truth to the estimate, as the world's axes see it."""
    x, y, z, w = _product(estimate, truth * [-1, -1, -1, 1]).T
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    return AttitudeError(tilt, 2 * np.arctan2(np.where(w < 0, -z, z), np.abs(w)))


def _about(axis: int, angle: Vector) -> Matrix:
    rotation = np.zeros((len(angle), 4))
    rotation[:, axis], rotation[:, 3] = np.sin(angle / 2), np.cos(angle / 2)
    return rotation


def _product(a: Matrix, b: Matrix) -> Matrix:
    u, s, v, t = a[:, :3], a[:, 3:], b[:, :3], b[:, 3:]
    return np.hstack([s * v + t * u + np.cross(u, v), s * t - np.sum(u * v, axis=1, keepdims=True)])
