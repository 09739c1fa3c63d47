"""The usual step of the whitened fit, which is too short to need a trust-region iteration."""

from __future__ import annotations

from rtrakf_ros.core.linalg import Matrix, Vector, inverse, solve_definite
from rtrakf_ros.core.solver.manifold import Point

# Within this distance the barrier's gradient is right to a quarter of a per cent.
RADIUS = 0.05


class Chart:
    """The barrier to second order around a point, which makes the whole cost quadratic."""

    def __init__(self, centre: Point, barrier: float) -> None:
        """Expand −barrier · log det Z. Its Hessian in θ is the metric."""
        self.centre = centre
        self._to_frame = inverse(centre.jacobian)
        self._curvature = barrier * self._to_frame.T.dot(self._to_frame)
        self._push = 2.0 * self._curvature.dot(centre.theta)

    def optimum(self, J: Matrix, h: Vector) -> Vector | None:
        """Return the minimum of the cost, or None where it lies outside the chart.

        Every point within distance 1 of the centre is positive definite, and so is this one.
        """
        theta = solve_definite(J + self._curvature, h + self._push)
        if theta is None:
            return None
        offset = self._to_frame.dot(theta - self.centre.theta)
        return theta if offset.dot(offset) < RADIUS**2 else None
