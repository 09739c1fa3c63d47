"""The usual step of the whitened fit, which is too short to need a trust-region iteration."""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.kernels import kernel, suited
from rtrakf_ros.core.linalg import Matrix, Vector, apply, dot, inverse, minus, plus, solve_definite
from rtrakf_ros.core.solver.manifold import Point

# Within this distance the barrier's gradient is right to 4%, which is far within the noise of θ.
RADIUS = 0.2


class Chart:
    """The barrier to second order around a point, which makes the whole cost quadratic."""

    def __init__(self, centre: Point, barrier: float) -> None:
        """Expand −barrier · log det Z. Its Hessian in θ is the metric."""
        self.centre = centre
        self._to_frame = np.ascontiguousarray(inverse(centre.jacobian))
        self._curvature = barrier * self._to_frame.T.dot(self._to_frame)
        self._push = 2.0 * self._curvature.dot(centre.theta)

    def optimum(self, J: Matrix, h: Vector, pull: Vector) -> Vector | None:
        """Return the minimum of the cost plus pullᵀθ, or None where it lies outside the chart.

        Every point within distance 1 of the centre is positive definite, and so is this one.
        """
        optimum = suited(_optimum, len(h) ** 3 // 6)
        return optimum(J, h, pull, self._curvature, self._push, self._to_frame, self.centre.theta)


@kernel
def _optimum(
    J: Matrix,
    h: Vector,
    pull: Vector,
    curvature: Matrix,
    push: Vector,
    to_frame: Matrix,
    centre: Vector,
) -> Vector | None:
    theta = solve_definite(plus(J, curvature), plus(minus(h, pull), push))
    if theta is None:
        return None
    offset = apply(to_frame, minus(theta, centre))
    return theta if dot(offset, offset) < RADIUS**2 else None
