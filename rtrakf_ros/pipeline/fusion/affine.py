"""Steps of a linearised filter as affine maps of a state and its covariance, and chains of them."""

import math
from typing import NamedTuple

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kalman import gain
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    apply,
    carried,
    complement,
    dot,
    identity,
    joseph_form,
    minus,
    plus,
    product,
    sandwich,
    whitener,
)


class AffineMap(NamedTuple):
    """x → A x + b, and P → A P Aᵀ + C."""

    A: Matrix
    b: Vector
    C: Matrix


@kernel
def mapped(A: Matrix, b: Vector, C: Matrix, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    """Return a state and its covariance after a map."""
    return plus(apply(A, x), b), plus(carried(A, P), C)


@kernel
def joined(
    A: Matrix, b: Vector, C: Matrix, next_A: Matrix, next_b: Vector, next_C: Matrix
) -> tuple[Matrix, Vector, Matrix]:
    """Return the map that does one and then the next."""
    shift, noise = mapped(next_A, next_b, next_C, b, C)
    return product(next_A, A), shift, noise


@kernel
def kalman_map(
    x: Vector, P: Matrix, y: Vector, H: Matrix, assumed_H: Matrix, R: Matrix
) -> tuple[Matrix, Vector, Matrix, Vector, Matrix, float]:
    """Return the update by y = H x + v as a map, with the gain that P and `assumed_H` give.

    After the map come x and P as updated, and the squared Mahalanobis distance, which is NaN if
    there is no gain.
    """
    W = whitener(plus(sandwich(assumed_H, P), R))
    if W is None:
        return P.copy(), x.copy(), P.copy(), x.copy(), P.copy(), math.nan
    e, K = minus(y, apply(H, x)), gain(P, assumed_H, W)
    A, whitened = minus(identity(len(x)), product(K, H)), apply(W, e)
    narrowed = joseph_form(P, complement(K, assumed_H), K, assumed_H, R)
    return A, apply(K, y), sandwich(K, R), plus(x, apply(K, e)), narrowed, dot(whitened, whitened)


class Chain:
    """A queue of maps that is applied at the same cost however long it is.

    The older maps are each kept joined to those after them, and the newer ones to those before.
    When the older run out, the newer become them. So each map is joined twice in its life.
    """

    def __init__(self) -> None:
        self._older: list[AffineMap] = []
        self._newer: list[AffineMap] = []
        self._all_newer: AffineMap | None = None

    def append(self, step: AffineMap) -> None:
        self._newer.append(step)
        self._all_newer = AffineMap(*joined(*self._all_newer, *step)) if self._all_newer else step

    def appendleft(self, step: AffineMap) -> None:
        self._older.append(AffineMap(*joined(*step, *self._older[-1])) if self._older else step)

    def popleft(self) -> None:
        if not self._older:
            self._all_newer = None
            while self._newer:
                self.appendleft(self._newer.pop())
        self._older.pop()

    def applied(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Return a state and its covariance after all the maps."""
        if self._older:
            x, P = mapped(*self._older[-1], x, P)
        return mapped(*self._all_newer, x, P) if self._all_newer else (x, P)
