"""Let a delay or a mount move the published state only as far as the data have proven it.

Many sensors are exactly as their user described them, which a Gaussian prior cannot say. So the
filter leaves each constant free, and what is published is a Bayesian model average over which of
them are as given. To hold some is one more update, and its evidence is the Savage-Dickey ratio.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Indices,
    apply,
    dot,
    minus,
    plus_diagonal,
    positive_definite,
    product,
    sandwich,
    transposed,
    whitener,
)
from rtrakf_ros.pipeline.calibration.constants import STAMP_ERROR
from rtrakf_ros.pipeline.calibration.sensor import Sensor

MOST_GROUPS = 6
"""Each group doubles the hypotheses. Those beyond this number stand or fall with the last."""
PROVEN = 0.8
"""The probability from which a constant is reported to differ from its given value."""


class Weighing(NamedTuple):
    """The published state is x − Cᵀ·pull, and its covariance P − Cᵀ·cut·C.

    C has the rows of P that belong to the constants.
    """

    pull: Vector
    cut: Matrix
    free: Vector
    """For each constant, the probability that it is not as given."""


class Proof:
    """Weighs "as given" against "free" for each delay, and for each mount as a whole."""

    def __init__(self, sensors: Sequence[Sensor], position: Sequence[int]) -> None:
        """`position` has the states whose error counts."""
        self._sensors, self._position = sensors, np.array(position, dtype=np.intp)
        self.refresh()

    def refresh(self) -> None:
        """Take up the sensors' priors, which change when TF gives a mount."""
        groups: dict[tuple[int, ...], list[float]] = {}
        delays = []
        for constants in (sensor.constants for sensor in self._sensors):
            if constants.delay is not None and constants.priors.delay:
                groups[(constants.delay,)] = [constants.priors.delay]
                delays.append(constants.delay)
            if constants.mount:
                groups[tuple(constants.mount.values())] = [*constants.priors.mount.values()]
        self.states = np.array([state for group in groups for state in group], dtype=np.intp)
        places = [min(k, MOST_GROUPS - 1) for k, group in enumerate(groups) for _ in group]
        self._groups = np.array(places, dtype=np.intp)
        self._prior = np.square([sigma for sigmas in groups.values() for sigma in sigmas])
        self._is_delay = np.isin(self.states, delays).astype(np.float64)

    def weigh(self, x: Vector, P: Matrix, lag: float) -> Weighing:
        """`lag` is how late (s) the dead reckoning may be, which makes other sensors seem early."""
        slack = self._is_delay * (STAMP_ERROR**2 + (x[self.states] < 0.0) * lag**2)
        return Weighing(
            *_weighed(x, P, self.states, self._groups, self._prior, slack, self._position)
        )

    def unproven(self, x: Vector, P: Matrix, lag: float) -> list[int]:
        """Return the states of the constants that may well be as they were given."""
        if not len(self.states):
            return []
        unproven: list[int] = self.states[self.weigh(x, P, lag).free < PROVEN].tolist()
        return unproven

    def applied(self, x: Vector, P: Matrix, weighing: Weighing, n: int) -> tuple[Vector, Matrix]:
        """Return all the states as they are believed, and the covariance of the first n."""
        x, P = _applied(x, P, self.states, weighing.pull, weighing.cut, n)
        return x, positive_definite(P)


@kernel
def _weighed(
    x: Vector, P: Matrix, states: Indices, groups: Indices, prior: Vector, slack: Vector,
    position: Indices,
) -> tuple[Vector, Matrix, Vector]:  # fmt: skip
    """Go through the hypotheses, whose bits say which groups are held.

    The mean weighs each by its probability over its position's variance. That minimises the
    relative error, so a precise sensor asks for more proof than a coarse one. The covariance is
    the whole mixture's about that mean.
    """
    k, count = len(states), 1 << (groups[len(states) - 1] + 1)
    c, own, effect = x[states], _block(P, states, states), _block(P, position, states)
    whole = _trace(P, position)
    pulls, cuts = np.zeros((count, k)), np.zeros((count, k, k))
    scores, variances = np.full(count, -math.inf), np.full(count, whole)
    scores[0] = 0.0
    for h in range(1, count):
        held = np.flatnonzero((h >> groups) & 1)
        C = _block(own, held, held)
        W, loose = whitener(C), whitener(plus_diagonal(C, slack[held]))
        if W is None or loose is None:
            continue
        apart = apply(loose, c[held])
        scores[h] = -0.5 * dot(apart, apart)
        inverse = product(transposed(W), W)
        for i in range(len(held)):
            scores[h] += math.log(loose[i, i]) + 0.5 * math.log(prior[held[i]] + slack[held[i]])
            for j in range(len(held)):
                cuts[h, held[i], held[j]] = inverse[i, j]
        pulls[h] = apply(cuts[h], c)
        gained = sandwich(effect, cuts[h])
        for i in range(len(position)):
            variances[h] -= gained[i, i]
    odds = np.exp(scores - scores.max())
    odds /= odds.sum()
    votes = odds / np.maximum(variances, 1e-12)
    pull, cut, free = apply(transposed(pulls), votes / votes.sum()), np.zeros((k, k)), np.zeros(k)
    for h in range(count):
        away = minus(pulls[h], pull)
        cut += odds[h] * (cuts[h] - np.outer(away, away))
        free += odds[h] * (1 - ((h >> groups) & 1))
    return pull, cut, free


def _block(A: Matrix, rows: Indices, columns: Indices) -> Matrix:
    return A[rows][:, columns].copy()


def _trace(P: Matrix, states: Indices) -> float:
    total = 0.0
    for state in states:
        total += P[state, state]
    return total


@kernel
def _applied(
    x: Vector, P: Matrix, states: Indices, pull: Vector, cut: Matrix, n: int
) -> tuple[Vector, Matrix]:
    columns = transposed(P[states])
    shrunk = minus(P[:n, :n].copy(), sandwich(columns[:n], cut))
    return minus(x, apply(columns, pull)), shrunk
