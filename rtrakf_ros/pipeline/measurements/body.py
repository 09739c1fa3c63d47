"""The pose and twist of the body: all that a measurement kind gets to know of a model."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import WritableMatrix, apply, overwrite, plus, product, transposed
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import exp, skew

POSITION, ATTITUDE, VELOCITY, RATE = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
ERRORS = 12
"""A Jacobian by the body has so many columns: the four groups above, as in `Body.perturbed`."""


class Body(NamedTuple):
    """Where a frame on the robot is and how it moves. What a model does not estimate is zero."""

    position: Vector
    """In the world (m)."""
    rotation: Matrix
    """From its own axes to the world's."""
    velocity: Vector
    """In its own axes (m/s)."""
    rate: Vector
    """In its own axes (rad/s)."""

    def perturbed(self, error: Vector) -> "Body":
        """Add twelve errors. That of the attitude is a small rotation about the world's axes."""
        return Body(
            self.position + error[POSITION],
            exp(error[ATTITUDE]).dot(self.rotation),
            self.velocity + error[VELOCITY],
            self.rate + error[RATE],
        )


class Kinematics(Protocol):
    """How a model's own states place the body."""

    state_names: Sequence[str]
    origin: Vector
    """The point that `body` describes, in the base's frame."""
    has_named_states: bool
    """Whether each state is the quantity that its name says, and so is published as it is."""

    def body(self, x: Vector) -> tuple[Vector, Matrix, Vector, Vector, Matrix]:
        """Return the four parts of a Body in the base's axes, and their Jacobian, (12, n)."""

    def published(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return the states as their names mean them, and the Jacobian."""


class NamedStates:
    """The kinematics of a model whose pose and twist are among its states, by their names."""

    has_named_states = True

    def __init__(self, state_names: Sequence[str], *, body_velocity: bool = True) -> None:
        self.state_names, self.origin, self._in_body = state_names, np.zeros(3), body_velocity
        self._pick = np.array([[float(n == s) for s in state_names] for n in q.POSE + q.TWIST])

    def body(self, x: Vector) -> tuple[Vector, Matrix, Vector, Vector, Matrix]:
        return _picked(x, self._pick, self._in_body)

    def published(self, x: Vector) -> tuple[Vector, Matrix]:
        return x, np.eye(len(x))


@kernel
def _picked(
    x: Vector, pick: Matrix, in_body: bool
) -> tuple[Vector, Matrix, Vector, Vector, Matrix]:
    values, B = apply(pick, x), pick.copy()
    cr, cp, cy = math.cos(values[3]), math.cos(values[4]), math.cos(values[5])
    sr, sp, sy = math.sin(values[3]), math.sin(values[4]), math.sin(values[5])
    R = np.array((
        cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr,
        sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr,
        -sp, cp * sr, cp * cr,
    )).reshape(3, 3)  # fmt: skip
    # The axes about which roll, pitch and yaw turn, in the world.
    axes = np.array((cy * cp, -sy, 0.0, sy * cp, cy, 0.0, -sp, 0.0, 1.0)).reshape(3, 3)
    overwrite(B[3:6], product(axes, pick[3:6]))
    velocity = values[6:9] if in_body else into_body(R, values[6:9], B)
    return values[0:3], R, velocity, values[9:12], B


def into_body(R: Matrix, velocity: Vector, B: WritableMatrix) -> Vector:
    """Turn a velocity from the world's axes into the body's, and its rows of B with it."""
    back = transposed(R)
    overwrite(B[6:9], product(back, plus(B[6:9], product(skew(velocity), B[3:6]))))
    return apply(back, velocity)
