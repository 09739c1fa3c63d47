"""The weak prior behind the whitened fit: BARRIER · (tr(A⁻¹Z) − log det Z), for an anchor A.

It is convex, and without data its optimum is the anchor, which starts at the guess. From above it
is only a barrier, which holds a variance near half its standard error rather than at zero: a
filter whose Q rests on zero stops listening to its sensor. From below it would hold the estimate
down, so the anchor rises as soon as the data prove it too small.
"""

from __future__ import annotations

import numpy as np

from .kalman import Innovation
from .linalg import Matrix, Vector, inverse_root
from .noise import NoiseModel

BARRIER = 0.25
PROOF = 3.0  # standard errors
REVIEW_PERIOD = 16
# Innovations are smoothed over LAG_SMOOTHING steps. The power that remains, averaged over
# LAG_MEMORY steps, is 1 where they are white and exceeds LAGGING where the filter falls behind.
LAG_SMOOTHING = 20
LAG_MEMORY = 400
LAGGING = 2.0


class Anchor:
    """Where the estimate rests while the data say nothing."""

    def __init__(self, noise: NoiseModel) -> None:
        """Start at the guess."""
        self._unit = noise.manifold.unit
        self._process = noise.process_unknowns
        self._levels = np.ones(noise.dimension)
        self.pull: Vector = BARRIER * self._unit
        self._reviews = 0
        self._drift = 0.0
        self._lag = 1.0

    def review(self, J: Matrix, h: Vector, innovation: Innovation) -> None:
        """Raise the anchor where the fit J θ = h, or the filter's innovations, call for it."""
        self._reviews += 1
        if self._reviews > REVIEW_PERIOD and self._reviews % REVIEW_PERIOD:
            return
        unit = self._unit
        root = inverse_root(J)
        proven = root.dot(h.dot(root)) - PROOF * np.linalg.norm(root, axis=1)
        # The guess as a whole is proven too small long before any one entry is.
        weight = float(unit.dot(J).dot(unit))
        common = float(unit.dot(h)) / weight / PROOF if weight > 0.0 else 0.0
        proven = np.where(J.diagonal() > 0.0, np.maximum(proven, common), 0.0)
        self._levels = np.maximum(self._levels, proven)
        self.pull = BARRIER * unit / self._levels
