"""The weak prior behind a fit: BARRIER · ((1 + RISE) log det(RISE · A + Z) − log det Z).

Without data its optimum is the anchor A, which starts at the guess. So a direction that the data
hardly show stays there. Its tails are heavy: each factor of e costs at most BARRIER downwards and
RISE · BARRIER upwards, so a guess that is far off is soon overruled. The second term also holds a
variance off zero, where the filter would stop listening.

The axes of one matrix tend to be guessed wrongly alike, and the gain depends on their ratios. So
the anchor of a matrix keeps its shape, and its size follows the axes that the data do show.
"""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.linalg import Mask, Vector, identity, inverse, whitener
from rtrakf_ros.core.noise import RELATIVE_FLOOR
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.manifold import Manifold, Point

# In units of log-likelihood. One measurement that shows a variance fully has this much information.
BARRIER = 0.5
# Rising costs more than falling: a hidden variance that is too large feeds noise into the state.
RISE = 3.0
# A variance is proven too small where it stays so with this many standard errors taken off. Its
# anchor then gains RAISE times the variance, so that a fluke does not take it far.
PROOF = 5.0
RAISE = 10.0
# Less information than this share of the barrier's is rounding.
NEGLIGIBLE = 1e-12


class Prior:
    """Where the estimate rests while the data say nothing."""

    def __init__(self, manifold: Manifold) -> None:
        """Start at the guess."""
        self._manifold = manifold
        self._anchor = identity(manifold.size)
        self._cones = manifold.cone[manifold.on_diagonal]
        self._sizes = np.bincount(self._cones)
        self._scales = np.ones(len(self._sizes))

    def follow(self, point: Point, shown: Mask) -> None:
        """Scale each matrix's anchor towards a soft median of its axes and its first size.

        An axis that nothing has ``shown`` at all keeps its own.
        """
        if self._manifold.dimension == self._manifold.size:  # Every cone is a scalar.
            return
        A, scales = self._anchor, self._scales
        above = 1.0 - 2.0 * (inverse(A + point.S.dot(point.S.T)) * A).sum(axis=0)
        votes = np.bincount(self._cones, above) - (scales - 1.0) / (scales + 1.0)
        factors = np.exp(votes / (self._sizes + 1.0) * (self._sizes > 1))
        root = np.where(shown[self._manifold.on_diagonal], np.sqrt(factors)[self._cones], 1.0)
        self._anchor, self._scales = root[:, None] * A * root, scales * factors

    def pull(self, point: Point) -> Vector:
        """Return the gradient of the first term. That term is concave, so its tangent bounds it."""
        inverted = inverse(RISE * self._anchor + point.S.dot(point.S.T))
        return BARRIER * (1.0 + RISE) * self._manifold.coordinates(inverted)

    def review(self, point: Point, data: Cost) -> bool:
        """Raise the anchor where the data prove a variance too small, and return whether they do.

        Such a variance may be too small to be felt, and then no gradient overcomes the pull.
        """
        T, manifold = point.jacobian, self._manifold
        W = whitener(T.T.dot(data.J).dot(T) + BARRIER * identity(len(T)))
        if W is None:
            return False
        axes = manifold.principal_directions(point)
        held = self.pull(point).dot(T) - BARRIER * manifold.unit
        gradient, spread = data.slope(point.theta).dot(T) + held, W.dot(axes.T)
        # The data's information and call along each axis, once all other unknowns have followed.
        curvature = 1.0 / (spread * spread).sum(axis=0)
        call = axes.dot(held) - curvature * W.dot(gradient).dot(spread)
        information = np.maximum(curvature - BARRIER, NEGLIGIBLE * BARRIER)
        proven = (call > PROOF * np.sqrt(information) + information) & (call < RISE * BARRIER)
        self._anchor = self._anchor + manifold.matrix(T.dot((RAISE * proven).dot(axes)))
        return bool(proven.any())

    def steer(self, theta: Vector, factor: float, unknowns: slice | Mask) -> None:
        """Move the anchor of whole cones to this multiple of θ. Data that see them overrule it."""
        manifold = self._manifold
        anchor = manifold.coordinates(self._anchor)
        anchor[unknowns] = (factor * theta + RELATIVE_FLOOR * manifold.unit)[unknowns]
        self._anchor = manifold.matrix(anchor)
