"""The product of SPD cones under the affine-invariant metric (the paper's section 3.1).

A point is one block-diagonal matrix Z = S Sᵀ. A tangent vector is S V Sᵀ, stored as the entries
of V. In that frame the metric tr(Z⁻¹V₁Z⁻¹V₂) is the plain dot product.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import NOTHING, Mask, Matrix, Vector, cholesky, eigh, frozen, identity


class Point(NamedTuple):
    """A point Z = S Sᵀ, its entries θ, and the d×d matrix ∂θ/∂v of its tangent frame."""

    S: Matrix
    theta: Vector
    jacobian: Matrix


@kernel
def _scalar_exp(theta: Vector, step: Vector, most: Vector) -> tuple[Matrix, Vector, Matrix]:
    """Return the fields of the Point θ eᵛ, with no entry above ``most`` if that is given."""
    d = len(step)
    S, moved, jacobian = np.zeros((d, d)), np.empty(d), np.zeros((d, d))
    for j in range(d):
        entry = min(theta[j] * math.exp(step[j]), most[j] if len(most) else math.inf)
        S[j, j], moved[j], jacobian[j, j] = math.sqrt(entry), entry, entry
    return S, moved, jacobian


class Manifold:
    """Block-diagonal SPD matrices with the given block sizes.

    Coordinates are the paper's vech, block after block, with √2 on the off-diagonal entries so
    that they are orthonormal.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        """Lay out the coordinates."""
        self.size = sum(sizes)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self._inside = (owner[:, None] == owner).astype(float)
        self.columns, self.rows = np.nonzero(np.triu(self._inside))
        self.dimension = len(self.rows)
        self.cone = owner[self.rows]
        self.on_diagonal = self.rows == self.columns
        self.unit = frozen(self.on_diagonal.astype(float))

        rows, columns, size = self.rows, self.columns, self.size
        self._weight = np.where(self.on_diagonal, 1.0, np.sqrt(2.0))
        self._flat = rows * size + columns
        self._coordinate = np.zeros((size, size), dtype=np.intp)
        self._coordinate[rows, columns] = self._coordinate[columns, rows] = np.arange(len(rows))
        self._unweight = self._inside / self._weight[self._coordinate]

        # Entry (i, j) of a symmetric Kronecker product pairs these four entries of its factors.
        pairs = [(rows, rows), (columns, columns), (rows, columns), (columns, rows)]
        self._pairs = np.array([a[:, None] * size + b for a, b in pairs])
        self._pair_weight = 0.5 * np.outer(self._weight, self._weight)
        partners = identity(size).take(self._pairs)[[1, 0, 3, 2]]
        self._partner_weight = 0.5 * self._pair_weight * partners

    def matrix(self, coordinates: Vector) -> Matrix:
        """Return the symmetric matrix that has these coordinates."""
        matrix: Matrix = coordinates[self._coordinate] * self._unweight
        return matrix

    def coordinates(self, matrix: Matrix) -> Vector:
        """Return the coordinates of a symmetric matrix."""
        coordinates: Vector = matrix.take(self._flat) * self._weight
        return coordinates

    def same_cones(self, chosen: Mask) -> Mask:
        """Return all coordinates of the cones that hold one of the chosen."""
        return np.isin(self.cone, self.cone[chosen])

    def congruence(self, S: Matrix) -> Matrix:
        """Return the d×d matrix of the map V ↦ S V Sᵀ."""
        entries = S.take(self._pairs)
        product: Matrix = (entries[0] * entries[1] + entries[2] * entries[3]) * self._pair_weight
        return product

    def symmetric_product(self, gradient: Vector) -> Matrix:
        """Return the d×d matrix of the map V ↦ sym(V G), where G has the given coordinates."""
        entries = self.matrix(gradient).take(self._pairs)
        product: Matrix = np.add.reduce(entries * self._partner_weight)
        return product

    def rank_one(self, axes: Matrix) -> Matrix:
        """Return the coordinates of a aᵀ for each column a, as rows."""
        coordinates: Matrix = (axes[self.rows] * axes[self.columns]).T * self._weight
        return coordinates

    def principal_directions(self, point: Point) -> Matrix:
        """Return, as rows, the tangent vectors that stretch one principal axis of a point each."""
        if self.dimension == self.size:
            return identity(self.size)
        return np.ascontiguousarray(self.rank_one(eigh(point.S.T.dot(point.S))[1]))

    def from_factor(self, S: Matrix) -> Point:
        """Return the point S Sᵀ."""
        jacobian = self.congruence(S)
        return Point(S, jacobian.dot(self.unit), jacobian)

    def point(self, theta: Vector) -> Point | None:
        """Return the point with entries θ, or None where they are not positive definite."""
        S = cholesky(self.matrix(theta))
        return None if S is None else self.from_factor(S)

    def origin(self) -> Point:
        """Return the point Z = I."""
        return self.from_factor(identity(self.size))

    def exp(self, point: Point, step: Vector, most: Vector | None = None) -> Point:
        """Follow the geodesic S Exp(V) Sᵀ, and stay `capped` at ``most``.

        The frame is parallel transported along it.
        """
        if self.dimension == self.size:  # Every block is a scalar.
            return Point(*_scalar_exp(point.theta, step, NOTHING if most is None else most))
        values, vectors = eigh(self.matrix(step))
        target = self.stretch(point, np.exp(0.5 * values), vectors)
        return target if most is None else self.capped(target, most)

    def capped(self, point: Point, most: Vector) -> Point:
        """Scale down the rows and columns of Z whose diagonal entries exceed ``most``."""
        room = most / point.theta[self.on_diagonal]
        if room.min() >= 1.0:
            return point
        return self.from_factor(np.sqrt(np.minimum(room, 1.0))[:, None] * point.S)

    def stretch(self, point: Point, factors: Vector, axes: Matrix) -> Point:
        """Return the point whose frame is stretched by the factors along the orthogonal axes."""
        # Equal eigenvalues let the axes mix blocks; the mask removes the rounding that leaves.
        return self.from_factor(point.S.dot((axes * factors).dot(axes.T) * self._inside))
