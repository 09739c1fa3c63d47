"""The equations of strapdown navigation, and of its errors.

The engine's state has the IMU's position and velocity in the world's axes, the attitude of the
base as a rotation vector, its angular rate, and the biases. The rotation vector is only a chart:
errors are small rotations δθ in the world's axes, and enter and leave it through its Jacobian.
"""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.models.inertial.rotations import exp, inverse_jacobian, jacobian, log, skew

GRAVITY = 9.80665
"""Local gravity differs by up to 0.03 m/s², which the accelerometer's bias takes up."""
POSITION, ATTITUDE, VELOCITY, RATE = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
ACCEL_BIAS, GYRO_BIAS = slice(12, 15), slice(15, 18)
YAW = 5
STATES = 18
NOISES = 12
"""The walks of the six biases, and then the white noise of the six readings."""
LEAST_COSINE = 1e-4
"""Roll and yaw have no separate errors at a pitch of 90°, so it counts as this far off (rad)."""


def propagate(
    x: Vector,
    predicted: Vector,
    increment: Vector,
    rate: Vector,
    dt: float,
    period: float,
    travels: Vector,
    located: bool,
) -> tuple[Vector, Matrix, Matrix]:
    """Return the state dt seconds on, its Jacobian F, and how the noises enter it.

    Args:
        x: The state. What follows the 18 of the strapdown stays as it is.
        predicted: What x was before the measurements of this moment corrected it.
        increment: The integrals over dt of the accelerometer's and of the gyro's reading.
        rate: The gyro's reading at the end.
        dt: The step (s).
        period: The time between the IMU's samples (s).
        travels: 1 for each axis on which the position follows the velocity, otherwise 0.
        located: Whether the corrections came from positions in the world.

    """
    R, to_world = _corrected(x, predicted, located)
    turn = increment[3:6] - dt * x[15:18]
    half = exp(0.5 * turn)
    midway = R @ half
    gained = midway @ (increment[0:3] - dt * x[12:15])
    moved = x.copy()
    moved[3:6] = log(midway @ half)
    moved[6:9] += gained
    moved[8] -= GRAVITY * dt
    moved[0:3] += 0.5 * dt * travels * (x[6:9] + moved[6:9])
    moved[9:12] = rate - x[15:18]

    # How an error in each reading moves the state. A bias is such an error, and so is noise.
    to_chart, swing = inverse_jacobian(moved[3:6]), skew(gained)
    by_reading = np.zeros((9, 6))
    by_reading[3:6, 3:6] = to_chart @ (R @ jacobian(turn))
    by_reading[6:9, 0:3] = midway
    by_reading[6:9, 3:6] = -0.5 * (swing @ (R @ jacobian(0.5 * turn)))
    F = np.eye(len(x))
    F[3:6, 3:6] = to_chart @ to_world
    F[6:9, 3:6] = -(swing @ to_world)
    if not located:
        _keep_heading_hidden(F, x - predicted, to_world[2])
    for axis in range(3):
        reach = dt * travels[axis]
        by_reading[axis] = 0.5 * reach * by_reading[6 + axis]
        F[axis, 3:6] += 0.5 * reach * F[6 + axis, 3:6]
        F[axis, 6 + axis] = reach
    F[0:9, 12:18] = -dt * by_reading

    root = math.sqrt(dt)
    loading = np.zeros((len(x), NOISES))
    loading[0:9, 6:12] = root * by_reading
    for axis in range(3):
        F[9 + axis, 9 + axis], F[9 + axis, 15 + axis] = 0.0, -1.0
        loading[9 + axis, 9 + axis] = 1 / math.sqrt(period)
        loading[12 + axis, axis] = loading[15 + axis, 3 + axis] = root
    return moved, F, loading


def _corrected(x: Vector, predicted: Vector, located: bool) -> tuple[Matrix, Matrix]:
    """Return the attitude after its correction, and the map from errors in the chart to δθ.

    A correction must not make the filter believe that it has seen the heading. Positions cannot
    show a turn about the specific force, which is fixed in the body, so then the errors turn with
    the body. Sensors on the body cannot show a turn about the vertical, so then they stay.
    """
    J = jacobian(predicted[3:6])
    correction = exp(J @ (x[3:6] - predicted[3:6]))
    return correction @ exp(predicted[3:6]), correction @ J if located else J


def _keep_heading_hidden(F: Matrix, correction: Vector, heading: Vector) -> None:
    """An error of the heading turns the whole path, and so also what has just been added to it."""
    for start in (0, 6):
        F[start, 3:6] -= correction[start + 1] * heading
        F[start + 1, 3:6] += correction[start] * heading


def as_published(x: Vector, offset: Vector) -> tuple[Vector, Matrix]:
    """Return the states of the base as users see them, and their Jacobian.

    `offset` is the IMU's place on the base. The velocity is turned into the base's axes.
    """
    R, J = exp(x[3:6]), jacobian(x[3:6])
    back, lever, arm = R.T.copy(), R @ offset, skew(offset)
    shown, T = x.copy(), np.eye(len(x))
    shown[0:3] -= lever
    T[0:3, 3:6] = skew(lever) @ J
    shown[6:9] = back @ x[6:9] + arm @ x[9:12]
    T[6:9, 3:6], T[6:9, 6:9], T[6:9, 9:12] = back @ (skew(x[6:9]) @ J), back, arm

    level = math.hypot(R[0, 0], R[1, 0])
    if level < 1e-9:  # Pointing straight up or down, roll and yaw are one angle.
        shown[3], shown[5] = 0.0, math.atan2(-R[0, 1], R[1, 1])
    else:
        shown[3], shown[5] = math.atan2(R[2, 1], R[2, 2]), math.atan2(R[1, 0], R[0, 0])
    shown[4] = math.atan2(-R[2, 0], level)
    cos, sin, secant = math.cos(shown[5]), math.sin(shown[5]), 1 / max(level, LEAST_COSINE)
    tan = -R[2, 0] * secant
    by_turn = ((cos * secant, sin * secant, 0.0), (-sin, cos, 0.0), (cos * tan, sin * tan, 1.0))
    T[3:6, 3:6] = np.array(by_turn) @ J
    return shown, T


def express(x: Vector, P: Matrix, offset: Vector) -> tuple[Vector, Matrix]:
    """Return the published states and their covariance."""
    shown, T = as_published(x, offset)
    covariance = T @ P @ T.T
    return shown, 0.5 * (covariance + covariance.T)
