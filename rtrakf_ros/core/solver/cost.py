"""The cost that every estimator minimises, and its Riemannian derivatives (section 3.2)."""

from __future__ import annotations

from typing import NamedTuple

from rtrakf_ros.core.linalg import Matrix, Vector
from rtrakf_ros.core.solver.manifold import Manifold, Point


class Cost(NamedTuple):
    """f(θ) = ½ θᵀ J θ − hᵀθ − barrier · log det Z.

    J is the information matrix Ψ⁻¹ and h the information vector. Without the barrier this is the
    paper's recursive least-squares cost, up to a constant.
    """

    J: Matrix
    h: Vector
    barrier: float = 0.0

    def slope(self, theta: Vector) -> Vector:
        """Return the Euclidean gradient of the quadratic part."""
        slope: Vector = self.J.dot(theta) - self.h
        return slope

    def change(self, theta: Vector, target: Vector) -> float:
        """Return the rise of the quadratic part, without subtracting two large numbers."""
        return float((target - theta).dot(self.slope(0.5 * (theta + target))))

    def derivatives(self, manifold: Manifold, point: Point) -> tuple[Vector, Matrix]:
        """Return the Riemannian gradient and Hessian, in the point's frame.

        grad f = Z ∇f Z and Hess f[V] = Z D∇f[V] Z + sym(V ∇f Z). The barrier is linear along
        geodesics, so it adds nothing to the Hessian.
        """
        T = point.jacobian
        gradient = self.slope(point.theta).dot(T)
        hessian = T.T.dot(self.J).dot(T) + manifold.symmetric_product(gradient)
        return gradient - self.barrier * manifold.unit, hessian
