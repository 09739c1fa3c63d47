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
    padded,
    plus,
    product,
    sandwich,
    times,
    transposed,
)
from rtrakf_ros.pipeline.geometry import (
    about_z,
    angles_from_rotation,
    euler_angles,
    exp,
    inverse_jacobian,
    jacobian,
    log,
    rotation_from_angles,
    skew,
)
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, VELOCITY, into_body
from rtrakf_ros.pipeline.startup.seeding import State

GRAVITY = 9.80665
"""Local gravity differs by up to 0.03 m/s², which the accelerometer's bias takes up."""
ACCEL_BIAS, GYRO_BIAS = slice(12, 15), slice(15, 18)
BIASES = slice(12, 18)
YAW = 5
STATES = 18
NOISES = 12
"""The walks of the six biases, and then the white noise of the six readings."""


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


@kernel
def body_of(x: Vector) -> tuple[Vector, Matrix, Vector, Vector, Matrix]:
    """Return the pose and twist at the IMU's place, in the base's axes, and their Jacobian."""
    R, J, B = exp(x[3:6]), jacobian(x[3:6]), padded(identity(12), 12, len(x))
    for i in range(3):
        overwrite(B[3 + i, 3:6], J[i])
    return x[0:3], R, into_body(R, x[6:9], B), x[9:12], B


def as_published(x: Vector, offset: Vector) -> tuple[Vector, Matrix]:
    """Return the states of the base as users see them, and their Jacobian.

    `offset` is the IMU's place on the base. The velocity is turned into the base's axes.
    """
    R, J = exp(x[3:6]), jacobian(x[3:6])
    back, lever, arm = transposed(R), apply(R, offset), skew(offset)
    velocity = plus(apply(back, x[6:9]), apply(arm, x[9:12]))
    angles, by_turn = euler_angles(R)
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


def attitude(x: Vector) -> Matrix:
    return exp(x[ATTITUDE])


@kernel
def attitude_variances(x: Vector, P: Matrix) -> Vector:
    """Return those of the error about the world's x, y and z."""
    own = sandwich(jacobian(x[3:6]), P[3:6, 3:6].copy())
    return np.array((own[0, 0], own[1, 1], own[2, 2]))


def reoriented(
    state: State, R: Matrix, tilt: float | None, heading: float | None, *, carry: bool = False
) -> State:
    """Return the state at the attitude R.

    A standard deviation for the tilt or the heading makes that independent of all else. What has
    none keeps its error, turned along with the body. With `carry` it is the velocity in the
    body's axes that stays, and not that in the world's.
    """
    x, P = state[0].copy(), state[1]
    turn, T = R.dot(attitude(x).T), np.eye(len(x))
    T[ATTITUDE, ATTITUDE] = turn.dot(jacobian(x[ATTITUDE]))
    x[ATTITUDE] = log(R)
    if carry:
        x[VELOCITY], T[VELOCITY, VELOCITY] = turn.dot(x[VELOCITY]), turn
        T[VELOCITY, ATTITUDE] = skew(x[VELOCITY]).dot(T[ATTITUDE, ATTITUDE])
    P = T.dot(P).dot(T.T)
    for index, sigma in ((YAW - 2, tilt), (YAW - 1, tilt), (YAW, heading)):
        if sigma is not None:
            P[index, :] = P[:, index] = 0.0
            P[index, index] = sigma**2
    T = np.eye(len(x))
    T[ATTITUDE, ATTITUDE] = inverse_jacobian(x[ATTITUDE])
    if carry:
        T[VELOCITY, ATTITUDE] = -skew(x[VELOCITY])
    P = T.dot(P).dot(T.T)
    return x, 0.5 * (P + P.T)


def turned(state: State, angle: float, sigma: float, *, carry: bool) -> State:
    """Return the state turned about the vertical, with this standard deviation of its heading."""
    R = about_z(angle).dot(attitude(state[0]))
    return reoriented(state, R, None, sigma, carry=carry)


def levelled(R: Matrix, force: Vector) -> Matrix:
    """Return the attitude with R's yaw in which a specific force points up."""
    roll, pitch = math.atan2(force[1], force[2]), math.atan2(-force[0], math.hypot(*force[1:]))
    return rotation_from_angles(roll, pitch, angles_from_rotation(R)[2])
