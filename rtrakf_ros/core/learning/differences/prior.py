"""The weak prior behind the whitened fit: BARRIER · (tr(A⁻¹Z) − log det Z), for an anchor A.

It is convex, and without data its optimum is the anchor, which starts at the guess. From above it
is only a barrier, which holds a variance near half its standard error rather than at zero: a
filter whose Q rests on zero stops listening to its sensor. From below it would hold the estimate
down, so the anchor rises as soon as the data prove it too small.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Mask,
    Matrix,
    Vector,
    apply,
    dot,
    inverse_root,
    is_definite,
    transposed,
    whitener,
)
from rtrakf_ros.core.noise import RELATIVE_FLOOR, NoiseModel

BARRIER = 0.25
PROOF = 3.0  # standard errors
PROOF_PERIOD = 40
# Information that stays definite with this share off its diagonal needs no eigenvalues.
WELL_POSED = 1e-6

# A sum of LAG_BLOCK whitened innovations has unit power per step where the filter is well tuned,
# about LAGGING where Q is far too small, and about NERVOUS where it is far too large.
LAG_BLOCK = 20
LAGGING, NERVOUS = 3.0, 0.4
LAG_EVIDENCE = 7.0  # a log-likelihood ratio
STEERING = 4.0


@kernel
def _safe_whitener(J: Matrix) -> Matrix | None:
    return whitener(J) if is_definite(J, WELL_POSED) else None


@kernel
def _least(W: Matrix, h: Vector) -> Vector:
    """Return the solution of J θ = h less PROOF standard errors, given WᵀW = J⁻¹."""
    root = transposed(W)
    least = apply(root, apply(W, h))
    for j in range(len(least)):
        least[j] -= PROOF * math.sqrt(dot(root[j], root[j]))
    return least


class Anchor:
    """Where the estimate rests while the data say nothing.

    Attributes:
        pull: The gradient of BARRIER · tr(A⁻¹Z).

    """

    def __init__(self, noise: NoiseModel) -> None:
        """Start at the guess."""
        self._unit = noise.manifold.unit
        self._reviews = 0
        self._set(np.ones(noise.dimension))

    def _set(self, levels: Vector) -> None:
        self._levels = np.maximum(levels, RELATIVE_FLOOR)
        self.pull: Vector = BARRIER * self._unit / self._levels

    def review(self, J: Matrix, h: Vector, steps: int = 1) -> None:
        """Raise the anchor as far as the fit J θ = h proves necessary, after so many steps."""
        self._reviews += steps
        if self._reviews > PROOF_PERIOD and self._reviews % PROOF_PERIOD >= steps:
            return
        unit = self._unit
        W = _safe_whitener(J)
        proven = _least(inverse_root(J).T.copy() if W is None else W, h)
        if self._reviews <= PROOF_PERIOD:
            # The guess as a whole is proven too small long before any one entry is.
            weight = float(unit.dot(J).dot(unit))
            proven = np.maximum(proven, float(unit.dot(h)) / weight / PROOF if weight > 0 else 0)
        self._set(np.maximum(self._levels, np.where(J.diagonal() > 0.0, proven, 0.0)))

    def steer(self, theta: Vector, factor: float, unknowns: slice | Mask) -> None:
        """Move some anchors to this multiple of the estimate. Data that see them overrule it."""
        levels = self._levels.copy()
        further = np.maximum if factor > 1.0 else np.minimum
        levels[unknowns] = further(levels[unknowns], factor * theta[unknowns])
        self._set(levels)


class LagTest:
    """Tells from one sensor's innovations that Q is far off, where the window cannot see it."""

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
