"""A least-squares fit of θ to evidence that is linear in it, whatever that evidence comes from.

Evidence is one (d+1, d) matrix: the information, and below it the score at the present θ. It is
unbiased at any θ, and weighted best at the true one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.learner import Learner
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD, Batch, Memory, forgotten
from rtrakf_ros.core.learning.prior import BARRIER, Prior
from rtrakf_ros.core.linalg import (
    Mask,
    Matrix,
    Vector,
    apply,
    plus,
    scaled_columns,
    times,
    transposed,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.solver.chart import Chart
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.manifold import Point
from rtrakf_ros.core.solver.trust_region import Stop, descend
from rtrakf_ros.core.steps import AnyTransition

# Early weights come from a poor θ, and may count far too much. So while the fit settles, after the
# start or a shift, evidence counts in proportion to its lateness to this power.
HASTE = 3
# Whatever the update period, a solve is due once this share of all measurements has come since.
OVERDUE = 0.1
# No single score counts for more standard deviations than this towards an alarm.
LARGEST_SCORE = 6.0
# Measurements between two reviews of the prior. Fewer would prove nothing: a score is far from
# Gaussian until it is the sum of many.
PROOF_PERIOD = 50
# The standard errors that prove a variance too small, on their own and with an alarm.
PROOF, PROOF_ON_ALARM = 5.0, 3.0


class Pace(NamedTuple):
    """How boldly a fit may follow its kind of evidence, after the start or a shift.

    Attributes:
        radius: The trust radius of a solve.
        settling: The measurements that it takes until the weights are about right.
        unwatched: The measurements whose scores raise no alarm, since θ is still on its way.

    """

    radius: float
    settling: int
    unwatched: int


class LeastSquares(Learner):
    """Keeps the information matrix J and vector h of all evidence, and forgets them with age."""

    def __init__(self, noise: NoiseModel, options: Options) -> None:
        """Start with no evidence."""
        super().__init__(noise)
        self._memory = Memory(noise, options, tests=noise.dimension)
        self._h = np.zeros(noise.dimension)

    def predict(self, transition: AnyTransition) -> None:
        """Let the evidence age."""
        if self._memory.ages:
            self._memory.advance(transition.dt)

    def _forget(self, kept: Vector | None) -> None:
        """Keep this share of each unknown's information, without moving the estimate."""
        if kept is None:
            return
        theta = self.theta[:-1]
        pull = self._h - self._J.dot(theta)
        self._J = np.ascontiguousarray(forgotten(self._J, kept))
        self._h = self._J.dot(theta) + kept * pull


class Fit(LeastSquares):
    """Minimises the cost under a weak prior, and starts over where the noise shifts."""

    def __init__(self, noise: NoiseModel, options: Options, period: int, pace: Pace) -> None:
        """Solve once for ``period`` measurements, once θ is under way."""
        super().__init__(noise, options)
        self._detect_change = options.detect_change
        self._period, self._pace = period, pace
        self._batch = Batch(noise.dimension, REVIEW_PERIOD)
        self._prior = Prior(self._manifold)
        self._move_to(self._point)
        self._age, self._settled = np.full(noise.dimension, float(REVIEW_PERIOD)), False
        self._since_shift = self._unsolved = self._unproven = 0

    def _move_to(self, point: Point) -> None:
        super()._move_to(point)
        self._chart = Chart(point, BARRIER)
        self._prior.follow(point, self._J.diagonal() > 0.0)
        self._pull = self._prior.pull(point)

    def _steer(self, factor: float, unknowns: slice | Mask) -> None:
        self._prior.steer(self.theta[:-1] - self._floor, factor, unknowns)
        self._pull = self._prior.pull(self._point)

    def _is_due(self, waiting: int = 0) -> bool:
        """Return whether to solve, were so many more measurements added."""
        unsolved = self._unsolved + waiting
        return unsolved >= self._period or unsolved >= OVERDUE * self._since_shift

    def _add(self, evidence: Matrix, steps: int, excess: float, trust: float = 1.0) -> Stop:
        """Count the evidence of so many measurements, which is in the batch's blank, and solve.

        ``excess`` is the variance of the data behind it, as a multiple of what θ predicts.
        ``trust`` is the share that counts, since weights from too small a θ count too much.
        """
        self._since_shift += steps
        self._unsolved += steps
        self._unproven += steps
        if (total := self._batch.add(steps)) is not None:
            self._review(total, excess)
        if self._settled and not self._detect_change:
            trust = 1.0  # Nothing else would let θ follow.
        self._J, self._h = _count(self._J, self._h, evidence, self.theta, trust)
        return self._solve() if self._is_due() else Stop.DEFERRED

    def _solve(self) -> Stop:
        self._unsolved = 0
        if self._unproven >= PROOF_PERIOD:
            self._review_prior(PROOF)
        h = self._h_above_floor()
        theta = self._chart.optimum(self._J, h, self._pull)
        if theta is not None:
            self._adopt(theta)
            return Stop.INTERIOR
        solution = descend(
            self._manifold, Cost(self._J, h - self._pull, BARRIER), self._point, self._pace.radius
        )
        self._move_to(solution.point)
        return solution.stop

    def _h_above_floor(self) -> Vector:
        return self._h - self._J.dot(self._floor) if self._is_floored else self._h

    def _review_prior(self, proof: float) -> None:
        self._unproven = 0
        if self._prior.review(self._point, Cost(self._J, self._h_above_floor()), proof):
            self._pull = self._prior.pull(self._point)

    def _shift(self, kept: Vector, excess: float) -> None:
        """Keep these shares of the information, and let the unknowns that lose any settle anew."""
        self._age[kept < 1.0], self._settled, self._since_shift = REVIEW_PERIOD, False, 0
        self._forget(kept)
        self._prior.keep(self._point)
        self._pull = self._prior.pull(self._point)

    def _review(self, total: Matrix, excess: float) -> None:
        """Forget what a shift has outdated, and what was weighted before θ had settled."""
        kept = None
        if self._since_shift > self._pace.unwatched:
            kept = self._memory.shifted(*_relative(total, self._point.jacobian, self._J))
        if kept is not None:
            # A variance that the prior holds down raises alarms too, and its proof would be lost.
            if self._since_shift >= PROOF_PERIOD:
                self._review_prior(PROOF_ON_ALARM)
            self._shift(kept, excess)
        elif not self._settled:
            shown = self._J.diagonal() > 0.0
            older = np.minimum(self._age + REVIEW_PERIOD * shown, self._pace.settling)
            self._forget((self._age / older) ** HASTE)
            self._age, self._settled = older, bool(older.min() == self._pace.settling)


@kernel
def _count(
    J: Matrix, h: Vector, evidence: Matrix, theta: Vector, weight: float
) -> tuple[Matrix, Vector]:
    """Return J and h with weighted evidence. Estimates keep the ones that they were given."""
    gained = plus(evidence[-1], apply(evidence[:-1], theta[:-1]))
    return plus(J, times(weight, evidence[:-1])), plus(h, times(weight, gained))


@kernel
def _relative(total: Matrix, frame: Matrix, J: Matrix) -> tuple[Vector, Vector, Matrix]:
    """Return a batch's score, its variance and J, relative to the size of each unknown."""
    size, score, variance = np.empty(len(J)), np.empty(len(J)), np.empty(len(J))
    for j in range(len(J)):
        size[j], own = frame[j, j], abs(total[j, j])
        most = LARGEST_SCORE * math.sqrt(own)
        score[j] = size[j] * max(-most, min(total[-1, j], most))
        variance[j] = own * size[j] ** 2
    return score, variance, scaled_columns(transposed(scaled_columns(J, size)), size)
