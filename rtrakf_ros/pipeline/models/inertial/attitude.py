"""Read and set the attitude within a whole state and its covariance."""

import math

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import sandwich
from rtrakf_ros.pipeline.geometry import angles_from_rotation, rotation_from_angles
from rtrakf_ros.pipeline.models.inertial import rotations
from rtrakf_ros.pipeline.models.inertial.rotations import jacobian
from rtrakf_ros.pipeline.models.inertial.strapdown import ATTITUDE, VELOCITY, YAW

State = tuple[Vector, Matrix]


def attitude(x: Vector) -> Matrix:
    return rotations.exp(x[ATTITUDE])


@kernel
def attitude_variances(x: Vector, P: Matrix) -> Vector:
    """Return those of the error about the world's x, y and z."""
    own = sandwich(jacobian(x[3:6]), P[3:6, 3:6].copy())
    return np.array((own[0, 0], own[1, 1], own[2, 2]))


def heading_between(x: Vector, other: Vector) -> float:
    """Return by how much x is turned from the other about the vertical."""
    return rotations.twist(attitude(x).dot(attitude(other).T))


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
    x[ATTITUDE] = rotations.log(R)
    if carry:
        x[VELOCITY], T[VELOCITY, VELOCITY] = turn.dot(x[VELOCITY]), turn
        T[VELOCITY, ATTITUDE] = rotations.skew(x[VELOCITY]).dot(T[ATTITUDE, ATTITUDE])
    P = T.dot(P).dot(T.T)
    for index, sigma in ((YAW - 2, tilt), (YAW - 1, tilt), (YAW, heading)):
        if sigma is not None:
            P[index, :] = P[:, index] = 0.0
            P[index, index] = sigma**2
    T = np.eye(len(x))
    T[ATTITUDE, ATTITUDE] = rotations.inverse_jacobian(x[ATTITUDE])
    if carry:
        T[VELOCITY, ATTITUDE] = -rotations.skew(x[VELOCITY])
    P = T.dot(P).dot(T.T)
    return x, 0.5 * (P + P.T)


def turned(state: State, angle: float, sigma: float, *, carry: bool) -> State:
    """Return the state turned about the vertical, with this standard deviation of its heading."""
    R = rotations.about_z(angle).dot(attitude(state[0]))
    return reoriented(state, R, None, sigma, carry=carry)


def levelled(R: Matrix, force: Vector) -> Matrix:
    """Return the attitude with R's yaw in which a specific force points up."""
    roll, pitch = math.atan2(force[1], force[2]), math.atan2(-force[0], math.hypot(*force[1:]))
    return rotation_from_angles(roll, pitch, angles_from_rotation(R)[2])
