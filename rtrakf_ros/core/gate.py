"""An outlier gate that cannot lock its sensor out."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from rtrakf_ros.core.kalman import Innovation, innovate
from rtrakf_ros.core.linalg import Mask, Matrix, Vector, solve_definite

# Outliers are spikes while they are rarer than this among the last MEMORY measurements or so.
CROWDED = 0.2
MEMORY = 20
# Within this multiple of the gate's squared distance, a sharp turn is as likely as a spike.
NEAR_MISS = 4.0
# This many outliers in a row that agree with each other suggest, and then show, that the state
# is what is wrong.
DOUBTFUL_RUN = 3
AGREEING_RUN = 5
# Large innovations that were used may have thrown the state, and then a good measurement looks like
# a spike. So the gate widens while their mean NIS over UNREST_MEMORY steps is above CALM.
UNREST_MEMORY = 5
CALM = 1.25
# After this many equal readings a sensor is stuck, or rounds a standstill to the same number.
STUCK = 10


class Verdict(Enum):
    """What to do with a measurement."""

    ACCEPT = "use it"
    REJECT = "a spike: ignore it"
    DOUBT = "it may be real: learn from it, and give it little weight"
    REACQUIRE = "the state is lost: move it to the measurement"


# Looking a member up in an Enum is slow.
ACCEPT, REJECT, REACQUIRE = Verdict.ACCEPT, Verdict.REJECT, Verdict.REACQUIRE


class Surprise(NamedTuple):
    """A measurement that did not pass the gate, with the prediction that it contradicts."""

    innovation: Innovation
    x: Vector
    P: Matrix
    H: Matrix
    R: Matrix
    present: Mask | None
    verdict: Verdict
    """What the gate would do, knowing only this sensor's record."""
    overshoot: float


class Ruling(NamedTuple):
    """What to do with a surprise.

    Attributes:
        verdict: Takes the place of the gate's.
        jump: (n, k). The state may have jumped by about each column, so P grows by jump · jumpᵀ.
        learn: Whether the measurement counts as evidence of the noise.

    """

    verdict: Verdict
    jump: Matrix | None = None
    learn: bool = True


Judge = Callable[[Surprise], Ruling]
"""Overrules the gate with what the engine cannot know, such as physics and other sensors."""


@lru_cache(maxsize=1024)
def threshold(probability: float, entries: int) -> float:
    """Return the chi-square value that a sound innovation stays under with this probability."""
    return math.inf if probability >= 1.0 else float(chdtri(entries, 1.0 - probability))


class Run:
    """Counts the large innovations in a row that agree with each other."""

    def __init__(self) -> None:
        """Start with no run."""
        self.length = 0
        self._previous: Vector = np.zeros(0)

    def count(self, innovation: Innovation, limit: float) -> int:
        """Return the run's length after an innovation, which is large beyond ``limit``."""
        if innovation.squared <= limit:
            self.length = 0
        else:
            self.length = self.length + 1 if agrees(innovation, self._previous) else 1
            self._previous = innovation.e
        return self.length


class Gate:
    """Judges one sensor's measurements by their innovations and by its recent record."""

    def __init__(self) -> None:
        """Start out crowded: until some measurements have fitted, the guess proves nothing."""
        self._rate = 1.5 * CROWDED
        self._run = Run()
        self._repeats = STUCK  # It has yet to show that it is not stuck.
        self._unrest, self._limit = 1.0, math.inf
        self._reading: list[float] = []

    def stuck(self, y: Vector) -> bool:
        """Return whether the sensor keeps repeating itself, which says nothing of its noise."""
        reading = y.tolist()
        self._repeats = self._repeats + 1 if reading == self._reading or not self._reading else 0
        self._reading = reading
        return self._repeats >= STUCK

    def judge(self, innovation: Innovation, limit: float) -> tuple[Verdict, float]:
        """Classify the next measurement, and say by what factor it overshoots the gate.

        While the filter is calm, squared whitened innovations up to ``limit`` pass.
        """
        self._run.count(innovation, limit)
        self._limit = limit * (self._unrest / CALM) if self._unrest > CALM else limit
        overshoot = innovation.squared / self._limit
        return self._verdict(overshoot), overshoot

    def admit(self, innovation: Innovation) -> None:
        """Take note that the measurement just judged is used, and so may throw the state."""
        squared, most = innovation.squared, NEAR_MISS * self._limit
        nis = (squared if squared < most else most) / innovation.entries
        self._unrest += (nis - self._unrest) / UNREST_MEMORY

    def _verdict(self, overshoot: float) -> Verdict:
        self._rate *= 1.0 - 1.0 / MEMORY
        if self._run.length >= AGREEING_RUN:
            return REACQUIRE
        if overshoot <= 1.0:
            return ACCEPT
        crowded = self._rate > CROWDED
        self._rate += 1.0 / MEMORY
        plausible = overshoot < NEAR_MISS or crowded or self._run.length >= DOUBTFUL_RUN
        return Verdict.DOUBT if plausible else Verdict.REJECT


def agrees(innovation: Innovation, previous: Vector) -> bool:
    """Return whether an innovation is much nearer to the previous one than to zero."""
    if len(previous) != innovation.entries:
        return True
    difference = innovation.W.dot(innovation.e - previous)
    return bool(difference.dot(difference) < 0.5 * innovation.squared)


def soften(P: Matrix, H: Matrix, R: Matrix, overshoot: float) -> Matrix:
    """Return R for a measurement that overshot the gate by this factor.

    Beyond a near miss it also outgrows H P Hᵀ, so that no measurement moves the state far.
    """
    softened: Matrix = overshoot * R + max(overshoot / NEAR_MISS - 1.0, 0.0) * H.dot(P).dot(H.T)
    return softened


def widened(P: Matrix, H: Matrix, R: Matrix, e: Vector) -> Matrix:
    """Widen each state by the jump that would explain the innovation e, and no state otherwise."""
    seen = H.dot(P).dot(H.T)
    weights = solve_definite(seen + 1e-9 * (np.diag(seen.diagonal()) + R), e)
    if weights is None:
        return P
    jump: Vector = P.dot(H.T).dot(weights)
    return P + np.diag(jump * jump)


def as_ruled(
    ruling: Ruling, overshoot: float, P: Matrix, H: Matrix, innovation: Innovation
) -> tuple[Matrix, Innovation]:
    """Return P and the innovation as a ruling has widened them."""
    (verdict, jump, _), e, R = ruling, innovation.e, innovation.R
    if jump is not None:
        P = P + jump.dot(jump.T)
    if verdict is REACQUIRE:
        P = widened(P, H, R, e)
    elif verdict is Verdict.DOUBT:
        R = soften(P, H, R, overshoot)
    return P, innovate(e, P, H, R)
