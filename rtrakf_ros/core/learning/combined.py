"""Several estimates of the noise, each weighed by how well a filter that uses it predicts.

Each candidate runs a filter of its own, which nobody sees. The published filter is a plain one at
their weighted mean of θ, which is positive definite as they all are.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.gate import Ruling, as_ruled
from rtrakf_ros.core.kalman import Innovation, coast, compared, corrected, gain, parts, predict
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.learner import Knowledge, Learner
from rtrakf_ros.core.learning.likelihood import LikelihoodLearner
from rtrakf_ros.core.linalg import (
    NOTHING,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    WritableStack,
    WritableVector,
    complement,
    overwrite,
    positive_definite,
    product,
    times,
)
from rtrakf_ros.core.noise import NoiseModel, covariance
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading, Transition, known_part

# Predictions are scored over about this many measurements.
MEMORY = 1000
# A candidate that trails by this log-likelihood has no weight. It falls no further behind, so that
# it is back soon after it has become the best.
LARGEST_DEFICIT = 20.0
# After a sudden change of θ, the published P is still that of the old one. Once that has cost this
# log-likelihood against the leader's filter, the published one takes the leader's state.
HANDOVER = 4.0

_STANDSTILL = Transition(np.zeros((0, 0)), np.zeros((0, 0)))


class Bank:
    """The candidates' filters, which take each step in one call. The first is the innovations'.

    Attributes:
        thetas: The θ of each, in rows. So too are `x` and `P`, which are changed in place.
        tables: That of each one's innovation, while a measurement is in hand.
        squared: The squared lengths of those; NaN for a filter that has no state.

    """

    def __init__(self, learners: list[Learner], noise: NoiseModel, n: int) -> None:
        """Start without states, and take the published one at the next measurement."""
        self._learners, self._noise, count = learners, noise, len(learners)
        self.thetas = np.array([learner.theta for learner in learners])
        self.x, self.P = np.zeros((count, n)), np.zeros((count, n, n))
        self.squared = np.full(count, math.nan)
        self.tables: Stack | None = None
        self._pending: AnyTransition = _STANDSTILL
        self._is_whole = False

    def restart(self, which: int) -> None:
        """Give up one filter's state."""
        self._learners[which].restart()
        self.squared[which], self._is_whole = math.nan, False

    def running(self) -> list[int]:
        """Return the filters that have a state."""
        return [i for i, squared in enumerate(self.squared.tolist()) if not math.isnan(squared)]

    def innovation(self, which: int) -> Innovation | None:
        """Return one filter's, if it has a state and a measurement is in hand."""
        squared = self.squared.item(which)
        if self.tables is None or math.isnan(squared):
            return None
        return Innovation(self.tables[which], squared)

    def predict(self, transition: AnyTransition) -> None:
        """Take note of a transition, which mostly goes with the next measurement in one call."""
        if len(self._pending.F):
            self._coast()
        self._pending = transition

    def _coast(self) -> None:
        pending, self._pending = self._pending, _STANDSTILL
        for i in self.running():
            try:
                dynamics = self._noise.dynamics(pending, self.thetas[i])
                self.x[i], self.P[i] = coast(self.x[i], self.P[i], dynamics)
            except DivergenceError:
                self.restart(i)

    def observe(self, reading: Reading, x: Vector, P: Matrix) -> None:
        """Predict a measurement. A filter without a state starts from the prediction x, P."""
        if not self._is_whole:
            self.predict(_STANDSTILL)
            lost = np.isnan(self.squared)
            self.x[lost], self.P[lost], self._is_whole = x, P, True
        step, self._pending, self._H = self._pending, _STANDSTILL, reading.H
        self.tables = _observe(
            self.x, self.P, self.thetas, step[0], NOTHING if step[2] is None else step[2],
            known_part(step), step[1], self._noise.process_basis,
            reading.y, reading.H, reading.R_basis, self.squared,
        )  # fmt: skip
        for i, squared in enumerate(self.squared.tolist()):
            if squared < 1e100:
                self._learners[i].observe(reading)
            else:
                self.restart(i)

    def overrule(self, ruling: Ruling, overshoot: float) -> None:
        """Give the measurement as little weight as the published filter does."""
        if self.tables is not None:
            tables = self.tables.copy()  # A learner may have kept its innovation.
            for i in self.running():
                plain = Innovation(self.tables[i], self.squared.item(i))
                self.P[i], ruled = as_ruled(ruling, overshoot, self.P[i], self._H, plain)
                tables[i], self.squared[i] = ruled.table, ruled.squared
            self.tables = tables

    def correct(self) -> None:
        """Take in the measurement in hand, if there is one."""
        if self.tables is None:
            return
        x, P = self.x, self.P
        if first := self.innovation(0):
            x[0], P[0] = self._learners[0].correct(x[0], P[0], self._H, first)
        if not _correct_the_others(x, P, self._H, self.tables, self.squared):
            for i in self.running():
                P[i] = positive_definite(P[i])
        self.tables = None


@kernel
def _observe(
    x: WritableMatrix, P: WritableStack, thetas: Matrix, F: Matrix, drive: Vector, known: Vector,
    noise_input: Matrix, basis: Stack, y: Vector, H: Matrix, R_basis: Stack,
    squared: WritableVector,
) -> Stack:  # fmt: skip
    """Predict each filter unless F is empty, and return the tables of the innovations."""
    tables = np.zeros((len(x), 2 * len(y) + 2, len(y)))
    for i in range(len(x)):
        if len(F):
            X = covariance(thetas[i], basis)
            moved, whole, bounded = predict(x[i], P[i], F, drive, known, noise_input, X)
            if not bounded:
                squared[i] = math.nan
                continue
            overwrite(x[i], moved)
            overwrite(P[i], whole)
        table, squared[i] = compared(y, x[i], P[i], H, R_basis, thetas[i])
        overwrite(tables[i], table)
    return tables


@kernel
def _correct_the_others(
    x: WritableMatrix, P: WritableStack, H: Matrix, tables: Stack, squared: Vector
) -> bool:
    """Update each filter but the first, and return whether all stay positive definite."""
    all_definite = True
    for i in range(1, len(x)):
        if not math.isnan(squared[i]):
            e, _, W, R = parts(tables[i])
            K = gain(P[i], H, W)
            moved, narrowed, definite = corrected(x[i], P[i], H, R, e, K, complement(K, H))
            overwrite(x[i], moved)
            overwrite(P[i], narrowed)
            all_definite = all_definite and definite
    return all_definite


def log_likelihood(table: Matrix, squared: float, limit: float) -> float:
    """Return an innovation's, but for a constant. Beyond the gate its tail is a power law."""
    if squared > limit:
        squared = limit * (1.0 + math.log(squared / limit))
    total, W = -0.5 * squared, parts(table)[2]
    for i in range(len(W)):
        total += math.log(W[i, i])
    return total


@kernel
def _score(
    scores: WritableVector, tables: Stack, squared: Vector, table: Matrix, published: float,
    limit: float, leader: int,
) -> tuple[int, float]:  # fmt: skip
    """Count each prediction. Return the new leader, and the old one's gain on the published."""
    usual, best, lead = log_likelihood(table, published, limit), 0, 0.0
    for i in range(len(scores)):
        gained = -LARGEST_DEFICIT
        if not math.isnan(squared[i]):
            gained = log_likelihood(tables[i], squared[i], limit) - usual
        scores[i] += gained - scores[i] / MEMORY
        best, lead = i if scores[i] > scores[best] else best, gained if i == leader else lead
    highest = scores[best]
    for i in range(len(scores)):
        scores[i] = max(scores[i] - highest, -LARGEST_DEFICIT)
    return best, lead


@kernel
def _mean(scores: Vector, thetas: Matrix) -> tuple[Vector, float]:
    """Return the weighted θ, and the last candidate's share of the weight."""
    weights = np.empty((1, len(scores)))
    for i in range(len(scores)):
        weights[0, i] = max(math.exp(scores[i]) - math.exp(-LARGEST_DEFICIT), 0.0)
    total = product(weights, thetas)[0]
    mean = times(1.0 / total[-1], total)
    mean[-1] = 1.0
    return mean, float(weights[0, -1] / total[-1])


class CombinedLearner(Learner):
    """Weighs its candidates by the likelihood of their one-step predictions."""

    shares_the_filter = False

    def __init__(
        self, noise: NoiseModel, innovations: LikelihoodLearner, *, guess: bool,
        differences: Learner | None = None,
    ) -> None:  # fmt: skip
        """The innovations give the standard errors, and the differences the plain least squares."""
        super().__init__(noise)
        self._innovations, self._differences, self._has_guess = innovations, differences, guess
        self._learners: list[Learner] = [innovations, differences] if differences else [innovations]
        self._candidates = self._learners + [Learner(noise)] * guess
        self._bank = Bank(self._candidates, noise, innovations.states)
        self._scores = np.zeros(len(self._candidates))
        """The log-likelihood of each one's recent predictions, less that of the best one's."""
        self._leader, self._behind = 0, 0.0
        self._margin: Matrix | None = None
        self._learned_share = 0.0  # of the weight, which is all but the guess's

    def knowledge(self) -> Knowledge:
        """Return the weighted estimate."""
        information = self._innovations.knowledge().information
        least_squares = self._differences.knowledge().least_squares if self._differences else None
        return Knowledge(self.theta, information, None, least_squares, None, self._margin)

    def restart(self) -> None:
        """Let all start again from the published state."""
        self._margin = None
        for i in range(len(self._candidates)):
            self._bank.restart(i)

    def set_floor(self, floor: Vector) -> None:
        """Hold every candidate above the floor, and so their mean."""
        for i, candidate in enumerate(self._candidates):
            candidate.set_floor(floor)
            self._bank.thetas[i] = candidate.theta
        self._mix()

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition."""
        self._bank.predict(transition)
        for learner in self._learners:
            learner.predict(transition)

    def explains(self, innovation: Innovation) -> bool:
        """Return whether an outlier is a sudden departure."""
        return self._innovations.explains(innovation)

    def anticipate(self, reading: Reading, x: Vector, P: Matrix) -> None:
        """Have every candidate predict the measurement."""
        self._bank.observe(reading, x, P)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Score the predictions and let each learn. θ moves when the first of them solves."""
        bank, stop = self._bank, None
        assert bank.tables is not None
        self._leader, lead = _score(
            self._scores, bank.tables, bank.squared, innovation.table, innovation.squared, limit,
            self._leader,
        )  # fmt: skip
        if len(reading.y) == innovation.entries:
            self._behind = max(self._behind + lead, 0.0)
        for i, learner in enumerate(self._learners):
            if own := bank.innovation(i):
                reason = learner.learn(reading, own, limit)
                stop, bank.thetas[i] = stop or reason, learner.theta
        if stop is not None and stop is not Stop.DEFERRED:
            self._mix()
        return stop

    def _mix(self) -> None:
        self.theta, last = _mean(self._scores, self._bank.thetas)
        self._learned_share = 1.0 - last if self._has_guess else 1.0

    def overrule(self, ruling: Ruling, overshoot: float) -> None:
        """Pass the ruling on."""
        self._bank.overrule(ruling, overshoot)

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the published filter's update, after those of the candidates."""
        bank, leader = self._bank, self._leader
        bank.correct()
        self._margin = self._innovations.margin(self._learned_share)
        if self._behind > HANDOVER and leader in bank.running():
            self._behind = 0.0
            return bank.x[leader].copy(), bank.P[leader].copy()
        return super().correct(x, P, H, innovation)
