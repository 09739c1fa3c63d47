"""What a sensor's constants and slow errors do to the reading of an ideal sensor."""

from collections.abc import Iterable

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Indices, apply, dot, minus, padded, plus

ADDS = -1.0
"""In the place of a least value: the state is added to the row, and does not scale it."""
_MISSHAPEN = "a sensor model gave an array whose shape does not fit its fields"


def table(
    shared: Iterable[tuple[int, int]],
    factors: Iterable[tuple[int, int, float]],
    added: Iterable[tuple[int, int]],
) -> Matrix:
    """Return each term's row, state and least value, in the order in which they apply."""
    terms = [*((*term, ADDS) for term in shared), *factors, *((*term, ADDS) for term in added)]
    return np.array(terms, dtype=np.float64).reshape(-1, 3)


@kernel
def displaced(
    ideal: Vector, ideal_H: Matrix, x: Vector, delay: int, rates: Vector, mount: Indices,
    by_mount: Matrix,
) -> tuple[Vector, Matrix]:  # fmt: skip
    """Return a reading with the mount moved as x says, and its Jacobian by all states.

    `delay` and `mount` are their states, or −1. `rates` are those of the first states at the delay.
    """
    expected, H = ideal.copy(), padded(ideal_H, len(ideal_H), len(x))
    if len(ideal) != len(H) or (mount.max() >= 0 and by_mount.shape != (len(H), 3)):
        raise ValueError(_MISSHAPEN)
    for row in range(len(H)):
        if delay >= 0:
            H[row, delay] = -dot(ideal_H[row], rates)
        for axis in range(3):
            if mount[axis] >= 0:
                H[row, mount[axis]] = by_mount[row, axis]
                expected[row] += by_mount[row, axis] * x[mount[axis]]
    return expected, H


@kernel
def applied(
    ideal: Vector, ideal_H: Matrix, affine: bool, x: Vector, terms: Matrix
) -> tuple[Vector, Matrix]:
    """Return what the sensor should read at x, and the Jacobian.

    `ideal_H` is by the first states. If `affine`, it is constant and `ideal` is the reading at 0.
    """
    H = padded(ideal_H, len(ideal_H), len(x))
    expected = plus(apply(H, x), ideal) if affine else ideal.copy()
    for k in range(len(terms)):
        row, state, least = int(terms[k, 0]), int(terms[k, 1]), terms[k, 2]
        if row >= min(len(expected), len(H)):
            raise ValueError(_MISSHAPEN)
        value = expected[row]
        if least == ADDS:
            expected[row], H[row, state] = value + x[state], 1.0
        else:
            factor = 1.0 + x[state]
            H[row] *= factor
            expected[row], H[row, state] = factor * value, value if abs(value) >= least else 0.0
    return expected, H


@kernel
def linearised(
    y: Vector, ideal: Vector, ideal_H: Matrix, affine: bool, x: Vector, terms: Matrix
) -> tuple[Vector, Matrix]:
    """Return the reading of a linear sensor with the same innovation at x, and its H."""
    expected, H = applied(ideal, ideal_H, affine, x, terms)
    # In this order, a linear sensor's y stays exact.
    return plus(y, minus(apply(H, x), expected)), H
