"""The equations of strapdown navigation, and of its errors.

The engine's state has the IMU's position and velocity in the world's axes, the attitude of the
base as a rotation vector, its angular rate, and the biases. The rotation vector is only a chart:
errors are small rotations δθ in the world's axes, and enter and leave it through its Jacobian.
"""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    apply,
    identity,
    minus,
    overwrite,
    plus,
    product,
    times,
    transposed,
)
from rtrakf_ros.pipeline.models.inertial.rotations import exp, inverse_jacobian, jacobian, log, skew

GRAVITY = 9.80665
"""Local gravity differs by up to 0.03 m/s², which the accelerometer's bias takes up."""
POSITION, ATTITUDE, VELOCITY, RATE = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
ACCEL_BIAS, GYRO_BIAS = slice(12, 15), slice(15, 18)
BIASES = slice(12, 18)
YAW = 5
STATES = 18
NOISES = 12
"""The walks of the six biases, and then the white noise of the six readings."""
LEAST_COSINE = 1e-4
"""Roll and yaw have no separate errors at a pitch of 90°, so it counts as this far off (rad)."""


@kernel
def propagate(
    x: Vector,
    predicted: Vector,
    increment: Vector,
    rate: Vector,
    dt: float,
    period: float,
    travels: Vector,
    located: bool,
    noises: int,
) -> tuple[Vector, Matrix, Matrix, Vector]:
    """Return the state dt seconds on, and F, the loading of the noises and the drive to it.

    Args:
        x: The state. What follows the 18 of the strapdown stays as it is.
        predicted: What x was before the measurements of this moment corrected it.
        increment: The integrals over dt of the accelerometer's and of the gyro's reading.
        rate: The gyro's reading at the end.
        dt: The step (s). A negative one goes back, with the integrals negated too.
        period: The time between the IMU's samples (s).
        travels: 1 for each axis on which the position follows the velocity, otherwise 0.
        located: Whether the corrections came from positions in the world.
        noises: How many columns the loading has. Those after the first 12 are zero.

    """
    R, to_world = _corrected(x[3:6], predicted[3:6], located)
    felt = minus(increment, times(dt, x[12:18]))
    half_turn = times(0.5, felt[3:6])
    half = exp(half_turn)
    midway = product(R, half)
    gained = apply(midway, felt[0:3])
    chart = log(product(midway, half))
    moved = x.copy()
    for i in range(3):
        moved[6 + i] += gained[i] - (GRAVITY * dt if i == 2 else 0.0)
        moved[i] += 0.5 * dt * travels[i] * (x[6 + i] + moved[6 + i])
        moved[3 + i], moved[9 + i] = chart[i], rate[i] - x[15 + i]

    to_chart, swing = inverse_jacobian(chart), skew(times(-1.0, gained))
    attitude_by_attitude = product(to_chart, to_world)
    attitude_by_gyro = product(to_chart, product(R, jacobian(felt[3:6])))
    velocity_by_attitude = product(swing, to_world)
    velocity_by_gyro = times(0.5, product(swing, product(R, jacobian(half_turn))))
    F, loading, root = identity(len(x)).copy(), np.zeros((len(x), noises)), math.sqrt(abs(dt))
    for i in range(3):
        reach = dt * travels[i]
        for j in range(3):
            F[3 + i, 3 + j] = attitude_by_attitude[i, j]
            F[6 + i, 3 + j] = velocity_by_attitude[i, j]
            F[i, 3 + j] = 0.5 * reach * velocity_by_attitude[i, j]
            # White noise is an error of a reading, as a bias is.
            for row, column, effect in (
                (i, j, 0.5 * reach * midway[i, j]),
                (i, 3 + j, 0.5 * reach * velocity_by_gyro[i, j]),
                (3 + i, 3 + j, attitude_by_gyro[i, j]),
                (6 + i, j, midway[i, j]),
                (6 + i, 3 + j, velocity_by_gyro[i, j]),
            ):
                F[row, 12 + column], loading[row, 6 + column] = -dt * effect, root * effect
        F[i, 6 + i] = reach
        F[9 + i, 9 + i], F[9 + i, 15 + i], loading[9 + i, 9 + i] = 0.0, -1.0, period**-0.5
        loading[12 + i, i] = loading[15 + i, 3 + i] = root
    if not located:  # An error of the heading also turns what has just been added to the path.
        for start in (0, 6):
            for j in range(3):
                F[start, 3 + j] -= (x[start + 1] - predicted[start + 1]) * to_world[2, j]
                F[start + 1, 3 + j] += (x[start] - predicted[start]) * to_world[2, j]
    return moved, F, loading, minus(moved, apply(F, x))


def _corrected(chart: Vector, predicted: Vector, located: bool) -> tuple[Matrix, Matrix]:
    """Return the attitude after its correction, and the map from errors in the chart to δθ.

    A correction must not make the filter believe that it has seen the heading. Positions cannot
    show a turn about the specific force, which is fixed in the body, so then the errors turn with
    the body. Sensors on the body cannot show a turn about the vertical, so then they stay.
    """
    J = jacobian(predicted)
    correction = exp(apply(J, minus(chart, predicted)))
    return product(correction, exp(predicted)), product(correction, J) if located else J


@kernel
def rates_of(x: Vector, force: Vector, rate: Vector) -> Vector:
    """Return the state's derivative by time, at an angular rate of the body.

    `force` begins with the accelerometer's reading. If it is empty, the velocity stays.
    """
    R, rates = exp(x[3:6]), np.zeros(len(x))
    overwrite(rates[0:3], x[6:9])
    overwrite(rates[3:6], apply(inverse_jacobian(x[3:6]), apply(R, rate)))
    if len(force):
        overwrite(rates[6:9], apply(R, minus(force[0:3], x[12:15])))
        rates[8] -= GRAVITY
    return rates


def as_published(x: Vector, offset: Vector) -> tuple[Vector, Matrix]:
    """Return the states of the base as users see them, and their Jacobian.

    `offset` is the IMU's place on the base. The velocity is turned into the base's axes.
    """
    R, J = exp(x[3:6]), jacobian(x[3:6])
    back, lever, arm = transposed(R), apply(R, offset), skew(offset)
    velocity = plus(apply(back, x[6:9]), apply(arm, x[9:12]))
    angles, by_turn = _angles(R)
    position_by_attitude, angles_by_attitude = product(skew(lever), J), product(by_turn, J)
    velocity_by_attitude = product(back, product(skew(x[6:9]), J))
    shown, T = x.copy(), identity(len(x)).copy()
    for i in range(3):
        shown[i], shown[3 + i], shown[6 + i] = x[i] - lever[i], angles[i], velocity[i]
        for j in range(3):
            T[i, 3 + j], T[3 + i, 3 + j] = position_by_attitude[i, j], angles_by_attitude[i, j]
            T[6 + i, 3 + j] = velocity_by_attitude[i, j]
            T[6 + i, 6 + j], T[6 + i, 9 + j] = back[i, j], arm[i, j]
    return shown, T


def _angles(R: Matrix) -> tuple[tuple[float, float, float], Matrix]:
    """Return roll, pitch and yaw, and their derivatives by δθ."""
    level = math.hypot(R[0, 0], R[1, 0])
    roll, yaw = math.atan2(R[2, 1], R[2, 2]), math.atan2(R[1, 0], R[0, 0])
    if level < 1e-9:  # Pointing straight up or down, roll and yaw are one angle.
        roll, yaw = 0.0, math.atan2(-R[0, 1], R[1, 1])
    cos, sin, secant = math.cos(yaw), math.sin(yaw), 1 / max(level, LEAST_COSINE)
    tan = -R[2, 0] * secant
    by_turn = np.array((cos * secant, sin * secant, 0.0, -sin, cos, 0.0, cos * tan, sin * tan, 1.0))
    return (roll, math.atan2(-R[2, 0], level), yaw), by_turn.reshape(3, 3)
