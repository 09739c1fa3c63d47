"""A body in space: its pose in the world, and its twist in its own frame."""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Transition, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Indices, apply, identity, minus, product, times
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import euler_angles, exp, jacobian, length, skew
from rtrakf_ros.pipeline.measurements.kind import Bounds
from rtrakf_ros.pipeline.models.base import AnalyticModel

NOISE = {
    **dict.fromkeys(q.VELOCITY, Bounds(0.01, 0.3, 10.0)),
    **dict.fromkeys(q.ANGULAR_VELOCITY, Bounds(0.01, 0.3, 15.0)),
    "position": Bounds(0.002, 0.01, 0.1),
    "attitude": Bounds(1e-4, 0.002, 0.03),
}
"""The standard deviations after one second. The position's is after one metre."""
# Gauss-Legendre nodes, which integrate the noise of constant velocity exactly.
_EARLY, _LATE = 0.5 + math.sqrt(1 / 12), 0.5 - math.sqrt(1 / 12)
_TERMS = 3


class Spatial(AnalyticModel):
    """Moves along a screw, at a twist that wanders.

    The pose also slips by itself, for what sensors of the twist get wrong for longer than a sample.
    """

    state_names = q.POSE + q.TWIST

    def __init__(self, noise_names: Sequence[str]) -> None:
        """A velocity or a rate that is not among `noise_names` stays as it is."""
        self.noise_names = own = tuple(noise_names)
        self.noise_guess = [NOISE[name].usual ** 2 for name in own]
        self.noise_floor = [NOISE[name].least ** 2 for name in own]
        self._columns = np.array([own.index(n) if n in own else -1 for n in NOISE], dtype=np.intp)

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        state, axes = np.array(x, dtype=np.float64), len(self.noise_names)
        return Transition(*_screw(state, float(dt), self._columns, axes), dt)


@kernel
def _screw(x: Vector, dt: float, columns: Indices, axes: int) -> tuple[Matrix, Matrix, Vector]:
    """Return F, the loading of the noise and the drive. `columns` are in the order of NOISE."""
    about_z, about_y = exp(np.array((0.0, 0.0, x[5]))), exp(np.array((0.0, x[4], 0.0)))
    R = product(product(about_z, about_y), exp(np.array((x[3], 0.0, 0.0))))
    cos, sin, level = math.cos(x[5]), math.sin(x[5]), math.cos(x[4])
    euler = np.array((cos * level, -sin, 0.0, sin * level, cos, 0.0, -math.sin(x[4]), 0.0, 1.0))
    turn = times(dt, x[9:12])
    mean = product(R, jacobian(turn))
    step = times(dt, apply(mean, x[6:9]))
    angles, to_angles = euler_angles(product(R, exp(turn)))

    moved, F, swing = x.copy(), identity(12).copy(), skew(times(-1.0, step))
    blocks = (
        product(swing, euler.reshape(3, 3)),
        product(swing, mean),
        product(to_angles, euler.reshape(3, 3)),
        product(to_angles, mean),
    )
    for i in range(3):
        moved[i] += step[i]
        # Roll and yaw count on past ±π, so that a smoother sees no jump.
        moved[3 + i] += (angles[i] - x[3 + i] + math.pi) % (2 * math.pi) - math.pi
        for j in range(3):
            F[i, 3 + j], F[i, 6 + j] = blocks[0][i, j], dt * mean[i, j]
            F[i, 9 + j], F[3 + i, 3 + j] = 0.5 * dt * blocks[1][i, j], blocks[2][i, j]
            F[3 + i, 9 + j] = dt * blocks[3][i, j]

    G, root = np.zeros((12, _TERMS * axes)), math.sqrt(0.5 * dt)
    for k in range(6):
        for term in range(2 if columns[k] >= 0 else 0):
            share, column = _EARLY if term == 0 else _LATE, term * axes + columns[k]
            G[6 + k, column] = root
            for i in range(3):
                G[i, column] = root * share * F[i, 6 + k] * (share if k >= 3 else 1.0)
                G[3 + i, column] = root * share * F[3 + i, 6 + k]
    for term in range(_TERMS):
        if columns[6] >= 0:
            G[term, term * axes + columns[6]] = math.sqrt(length(step))
        for i in range(3 if columns[7] >= 0 else 0):
            G[3 + i, term * axes + columns[7]] = math.sqrt(dt) * to_angles[i, term]
    return F, G, minus(moved, apply(F, x))
