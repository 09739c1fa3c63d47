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

from rtrakf_ros.core.linalg import Mask, Matrix, Vector, identity, inverse, positive_part, whitener
from rtrakf_ros.core.noise import RELATIVE_FLOOR
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.manifold import Manifold, Point

# In units of log-likelihood. One measurement that shows a variance fully has this much information.
BARRIER = 0.5
# Rising costs more than falling: a hidden variance that is too large feeds noise into the state.
RISE = 3.0
# Where a variance is proven too small, its anchor gains what is proven, within these multiples of
# it: enough to be felt, and not so much that a fluke takes it far.
LEAST_RISE, MOST_RISE = 10.0, 100.0
# The guess counts for so many axes against a smaller anchor, and for one against a larger. A hidden
# variance that is too small makes P claim too much.
RELUCTANCE = 3.0
# A hidden variance may be so many standard errors larger, and so many times its guess at most.
PLAUSIBLE = 2.0
WORST_GUESS = 1000.0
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
        held = np.where(scales < 1.0, RELUCTANCE, 1.0) * (scales - 1.0) / (scales + 1.0)
        votes = np.bincount(self._cones, above) - held
        factors = np.exp(votes / (self._sizes + 1.0) * (self._sizes > 1))
        root = np.where(shown[self._manifold.on_diagonal], np.sqrt(factors)[self._cones], 1.0)
        self._anchor, self._scales = root[:, None] * A * root, scales * factors

    def pull(self, point: Point) -> Vector:
        """Return the gradient of the first term. That term is concave, so its tangent bounds it."""
        inverted = inverse(RISE * self._anchor + point.S.dot(point.S.T))
        return BARRIER * (1.0 + RISE) * self._manifold.coordinates(inverted)

    def review(self, point: Point, data: Cost, proof: float) -> bool:
        """Raise the anchor where the data prove a variance too small, and return whether they do.

        Such a variance may be too small to be felt, and then no gradient overcomes the pull. It is
        proven where it stays too small with ``proof`` standard errors taken off.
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
        proven = (call - proof * np.sqrt(information)) / information * (call < RISE * BARRIER)
        raised = np.where(proven > 1.0, np.clip(proven, LEAST_RISE, MOST_RISE), 0.0)
        self._anchor = self._anchor + manifold.matrix(T.dot(raised.dot(axes)))
        return bool(raised.any())

    def allowance(self, point: Point, J: Matrix) -> Vector:
        """Return by how much the mean of θ exceeds its most probable value, given information J.

        A variance that the data hardly show may be anywhere up to where they would, and as far
        from its guess as the others have proved to be. Its logarithm is taken as uniform.
        """
        T, manifold = point.jacobian, self._manifold
        axes = manifold.principal_directions(point).dot(T.T)
        variances = axes.dot(manifold.unit)
        missed = min(max(variances.max(), 1.0 / variances.min()), WORST_GUESS)
        information = (axes.dot(J) * axes).sum(axis=1)
        room = 1.0 + PLAUSIBLE / np.sqrt(np.where(information > 0.0, information, np.inf))
        width = np.log(np.maximum(np.minimum(room, missed / variances), 1.0 + 1e-6))
        allowance: Vector = (np.sinh(width) / width - 1.0).dot(axes)
        return allowance

    def keep(self, point: Point) -> None:
        """Raise the anchor to this point, so that θ does not sink back without its evidence."""
        self._anchor = self._anchor + positive_part(point.S.dot(point.S.T) - self._anchor)

    def steer(self, theta: Vector, factor: float, unknowns: slice | Mask) -> None:
        """Move the anchor of whole cones to this multiple of θ. Data that see them overrule it."""
        manifold = self._manifold
        anchor = manifold.coordinates(self._anchor)
        anchor[unknowns] = (factor * theta + RELATIVE_FLOOR * manifold.unit)[unknowns]
        self._anchor = manifold.matrix(anchor)
