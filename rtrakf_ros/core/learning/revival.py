"""Bringing back a variance that has become far too small to be felt.

The score of a logarithm vanishes with its variance, so ordinary steps barely move it, however
clearly the data call for more. This is the boundary trap as a recursive estimator meets it.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.gate import Run
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Vector,
    WritableMatrix,
    apply,
    dot,
    overwrite,
    product,
    times,
    transposed,
)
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

# A sum of LAG_BLOCK whitened innovations has unit power per step where the filter is well tuned,
# about LAGGING where Q is far too small, and about NERVOUS where it is far too large.
LAG_BLOCK = 20
LAGGING, NERVOUS = 3.0, 0.4
LAG_EVIDENCE = 7.0  # a log-likelihood ratio
STEERING = 4.0

# In the first OPENING measurements of a lone sensor, a guess far off is scaled by GROWTH a step.
OPENING = 30
GROWTH = 3.0
TINY_NIS = 0.1


class Opening:
    """Has the guess scaled as a whole while most innovations are far too large or too small.

    Following the score from so far off is slow, and squashes a full matrix onto one axis.
    """

    def __init__(self, *, lone: bool) -> None:
        """Only a ``lone`` sensor speaks for the whole guess."""
        self.left, self._votes = OPENING if lone else 0, 0

    def leap(self, innovation: Innovation, limit: float) -> float:
        """Count an innovation, and return the logarithm of the factor that it calls for."""
        tiny = innovation.squared < TINY_NIS * innovation.entries
        vote = 1 if innovation.squared > limit else -1 if tiny else 0
        self.left, self._votes = self.left - 1, self._votes + vote
        carried = 2 * vote * self._votes > max(OPENING - self.left, 4)
        return carried * vote * math.log(GROWTH)


class LagTest:
    """Tells from a long record of one sensor's innovations that Q is far off."""

    def __init__(self) -> None:
        """Start with no evidence either way."""
        self._block: list[list[float]] = []
        self._evidence = {LAGGING: 0.0, NERVOUS: 0.0}

    def add(self, whitened: list[float]) -> float | None:
        """Count an innovation, and return a factor for Q once a CUSUM test calls for one."""
        if self._block and len(whitened) != len(self._block[0]):
            return None
        self._block.append(whitened)
        if len(self._block) < LAG_BLOCK:
            return None
        total = [*map(sum, zip(*self._block, strict=True))]
        power = math.hypot(*total) ** 2 / LAG_BLOCK
        self._block = []
        for ratio, evidence in self._evidence.items():
            gained = 0.5 * (power * (1.0 - 1.0 / ratio) - len(total) * math.log(ratio))
            self._evidence[ratio] = max(evidence + gained, 0.0)
            if self._evidence[ratio] > LAG_EVIDENCE:
                self._evidence = dict.fromkeys(self._evidence, 0.0)
                return STEERING if ratio == LAGGING else 1.0 / STEERING
        return None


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
        if self._run.count(innovation, LAG_NIS * innovation.entries) < LAG_RUN or self._calls < 1.0:
            return False
        self._calls -= 1.0
        return True


class Revival:
    """Watches the score along the principal axes of the estimate."""

    def __init__(self, manifold: Manifold) -> None:
        """Start with no record."""
        self._manifold = manifold
        self._reviews = 0
        self._evidence = np.zeros((manifold.dimension + 1, manifold.dimension))

    def lift(self, point: Point, evidence: Matrix) -> Vector | None:
        """Count some evidence, and return a tangent step where a starved axis is called for."""
        self._evidence += evidence
        self._reviews += 1
        if self._reviews % PERIOD:
            return None
        return _called(self._evidence, self._manifold.principal_directions(point))


@kernel
def _called(evidence: WritableMatrix, directions: Matrix) -> Vector | None:
    """Return the step that the evidence calls for and clear it, or else let it decay."""
    calls, spread = apply(directions, evidence[-1]), product(directions, evidence[:-1])
    growth, called = np.zeros(len(calls)), False
    for i in range(len(calls)):
        variance = abs(dot(spread[i], directions[i]))
        if 0.0 < variance < STARVED and calls[i] > CALL * math.sqrt(variance):
            growth[i], called = min(math.log1p(calls[i] / variance), math.log(LARGEST_LIFT)), True
    kept = 0.0 if called else DECAY
    overwrite(evidence[:-1], times(kept * kept, evidence[:-1]))
    overwrite(evidence[-1], times(kept, evidence[-1]))
    return apply(transposed(directions), growth) if called else None
