"""Bringing back a variance that has become far too small to be felt.

The score of a logarithm vanishes with its variance, so ordinary steps barely move it, however
clearly the data call for more. This is the boundary trap as the innovations estimator meets it.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.gate import Run
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.linalg import Matrix, Vector, eigh
from rtrakf_ros.core.solver.manifold import Manifold, Point

PERIOD = 5  # reviews
DECAY = 0.9  # per period
CALL = 4.0  # standard deviations
STARVED = 1.0  # information
LARGEST_LIFT = 10.0

# White innovations give a run of this length and size about once in a million steps.
LAG_RUN = 4
LAG_NIS = 4.0
# A lag that this many calls have not cured is something else, such as a wrong model.
# One call is earned back per LAG_REFILL steps.
LAG_CALLS = 10.0
LAG_REFILL = 100


class Lag:
    """Tells from one sensor that the filter is falling behind, as when a robot at rest sets off."""

    def __init__(self) -> None:
        """Start with no run."""
        self._run, self._calls = Run(), LAG_CALLS
        self._H: Matrix | None = None

    def shares_a_state(self, other: Lag) -> bool:
        """Return whether both sensors last measured the same state, and so may simply disagree."""
        if other is self or self._H is None or other._H is None:
            return False
        return bool((self._H.any(axis=0) & other._H.any(axis=0)).any())

    def shows(self, innovation: Innovation, H: Matrix) -> bool:
        """Return whether this innovation continues a run of large ones that agree."""
        self._H = H
        if self._calls < LAG_CALLS:
            self._calls = min(self._calls + 1.0 / LAG_REFILL, LAG_CALLS)
        if self._run.count(innovation, LAG_NIS * len(innovation.e)) < LAG_RUN or self._calls < 1.0:
            return False
        self._calls -= 1.0
        return True


class Revival:
    """Watches the score along the principal axes of the estimate."""

    def __init__(self, manifold: Manifold) -> None:
        """Start with no record."""
        self._manifold = manifold
        self._reviews = 0
        self._clear()

    def _clear(self) -> None:
        d = self._manifold.dimension
        self._score, self._information = np.zeros(d), np.zeros((d, d))

    def lift(self, point: Point, score: Vector, information: Matrix) -> Vector | None:
        """Count some evidence, and return a tangent step where a starved axis is called for."""
        self._score, self._information = self._score + score, self._information + information
        self._reviews += 1
        if self._reviews % PERIOD:
            return None
        directions = self._manifold.rank_one(eigh(point.S.T.dot(point.S))[1])
        call = directions.dot(self._score)
        variance = np.abs((directions.dot(self._information) * directions).sum(axis=1))
        self._score, self._information = DECAY * self._score, DECAY**2 * self._information
        called = (call > CALL * np.sqrt(variance)) & (variance > 0.0) & (variance < STARVED)
        if not called.any():
            return None
        self._clear()
        growth = np.minimum(np.log1p(call[called] / variance[called]), math.log(LARGEST_LIFT))
        step: Vector = growth.dot(directions[called])
        return step
