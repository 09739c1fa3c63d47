"""Wahba's problem: the rotation that best lays some points and directions on others."""

from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector

UP = np.array([0.0, 0.0, 1.0])


class Pair(NamedTuple):
    """A point or a direction as it was reckoned and as it is in the world."""

    reckoned: Vector
    known: Vector
    sigma: float


def best_rotation(
    points: list[Pair], directions: list[Pair]
) -> tuple[Matrix, Vector, Matrix, float]:
    """Return the rotation, the shift, the rotation's covariance, and the worst miss in sigmas."""
    reckoned, known, sigmas = map(np.array, zip(*points, *directions, strict=True))
    weights, count = sigmas**-2.0, len(points)
    centres = [np.average(side[:count], 0, weights[:count]) for side in (reckoned, known)]
    reckoned[:count] -= centres[0]
    known[:count] -= centres[1]
    U, _, Vt = np.linalg.svd((weights * known.T).dot(reckoned))
    turn = (U * [1.0, 1.0, np.linalg.det(U.dot(Vt))]).dot(Vt)
    scatter = (weights * known.T).dot(known)
    covariance = np.linalg.inv((np.trace(scatter) + 1e-3) * np.eye(3) - scatter)
    misses = np.linalg.norm(reckoned.dot(turn.T) - known, axis=1) / sigmas
    return turn, centres[1] - turn.dot(centres[0]), covariance, float(misses.max())
