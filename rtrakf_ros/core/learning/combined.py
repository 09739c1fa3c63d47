"""Several estimates of the noise, each weighed by how well a filter that uses it predicts.

Each candidate runs a filter of its own, which nobody sees. The published filter is a plain one at
their weighted mean of θ, which is positive definite as they all are.
"""

from __future__ import annotations

import copy
import math
from operator import attrgetter

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.gate import Ruling, as_ruled
from rtrakf_ros.core.kalman import Innovation, anticipate, coast
from rtrakf_ros.core.learning.learner import Knowledge, Learner
from rtrakf_ros.core.learning.likelihood import LikelihoodLearner
from rtrakf_ros.core.linalg import Matrix, Vector
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading

# Predictions are scored over about this many measurements.
MEMORY = 1000
# A candidate that trails by this log-likelihood has no weight. It falls no further behind, so that
# it is back soon after it has become the best.
LARGEST_DEFICIT = 20.0
# After a sudden change of θ, the published P is still that of the old one. Once that has cost this
# log-likelihood against the leader's filter, the published one takes the leader's state.
HANDOVER = 4.0

_SCORE = attrgetter("score")


class Candidate:
    """A learner with the filter on which it is judged.

    Attributes:
        state: Its x and P; None until it has taken the published ones.
        score: The log-likelihood of its recent predictions, less that of the best candidate's.
        innovation: That of the measurement in hand; None where there is none.

    """

    def __init__(self, learner: Learner, noise: NoiseModel) -> None:
        """Start without a state, and take the published one at the next measurement."""
        self.learner = learner
        self._noise = copy.copy(noise)  # It keeps the Q of the latest θ, and this one has its own.
        self.score = 0.0
        self.restart()

    def restart(self) -> None:
        """Give up the state."""
        self.learner.restart()
        self.state: tuple[Vector, Matrix] | None = None
        self._pending: AnyTransition | None = None
        self.innovation: Innovation | None = None

    def predict(self, transition: AnyTransition) -> None:
        """Take note of a transition, which mostly goes with the next measurement in one call."""
        if self.state and self._pending:
            try:
                dynamics = self._noise.dynamics(self._pending, self.learner.theta)
                self.state = coast(*self.state, dynamics)
            except DivergenceError:
                self.restart()
        self._pending = transition
        self.learner.predict(transition)

    def observe(self, reading: Reading, x: Vector, P: Matrix) -> None:
        """Predict a measurement. A candidate without a state starts from the prediction x, P."""
        theta, pending, self._pending = self.learner.theta, self._pending, None
        dynamics = self._noise.dynamics(pending, theta) if pending and self.state else None
        try:
            x, P, self.innovation = anticipate(*(self.state or (x, P)), dynamics, reading, theta)
        except DivergenceError:
            return self.restart()
        if not self.innovation.squared < 1e100:
            return self.restart()
        self.state, self._H = (x, P), reading.H
        return self.learner.observe(reading)

    def overrule(self, ruling: Ruling, overshoot: float) -> None:
        """Give the measurement as little weight as the published filter does."""
        if self.state and self.innovation:
            x, P = self.state
            P, self.innovation = as_ruled(ruling, overshoot, P, self._H, self.innovation)
            self.state = x, P

    def correct(self) -> None:
        """Take in the measurement in hand, if there is one."""
        if self.state and self.innovation:
            self.state = self.learner.correct(*self.state, self._H, self.innovation)
            self.innovation = None


def log_likelihood(innovation: Innovation, limit: float) -> float:
    """Return the log density, but for a constant. Beyond the gate its tail is a power law."""
    squared = innovation.squared
    if squared > limit:
        squared = limit * (1.0 + math.log(squared / limit))
    return sum(map(math.log, innovation.W.diagonal().tolist())) - 0.5 * squared


class CombinedLearner(Learner):
    """Weighs its candidates by the likelihood of their one-step predictions."""

    shares_the_filter = False

    def __init__(
        self, noise: NoiseModel, innovations: LikelihoodLearner, *, guess: bool,
        differences: Learner | None = None,
    ) -> None:  # fmt: skip
        """The innovations give the standard errors, and the differences the plain least squares."""
        super().__init__(noise)
        self._innovations, self._differences = innovations, differences
        self._guess = Learner(noise) if guess else None
        learners = filter(None, (innovations, differences, self._guess))
        self._candidates = [Candidate(learner, noise) for learner in learners]
        self._leader, self._behind = self._candidates[0], 0.0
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
        for candidate in self._candidates:
            candidate.restart()

    def set_floor(self, floor: Vector) -> None:
        """Hold every candidate above the floor, and so their mean."""
        for candidate in self._candidates:
            candidate.learner.set_floor(floor)
        self._mix()

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition."""
        for candidate in self._candidates:
            candidate.predict(transition)

    def explains(self, innovation: Innovation) -> bool:
        """Return whether an outlier is a sudden departure."""
        return self._innovations.explains(innovation)

    def anticipate(self, reading: Reading, x: Vector, P: Matrix) -> None:
        """Have every candidate predict the measurement."""
        for candidate in self._candidates:
            candidate.observe(reading, x, P)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Score the predictions and let each learn. θ moves when the first of them solves."""
        stop, published = None, log_likelihood(innovation, limit)
        for candidate in self._candidates:
            own = candidate.innovation
            gained = log_likelihood(own, limit) - published if own else -LARGEST_DEFICIT
            candidate.score += gained - candidate.score / MEMORY
            if candidate is self._leader and len(reading.y) == innovation.entries:
                self._behind = max(self._behind + gained, 0.0)
            if own:
                reason = candidate.learner.learn(reading, own, limit)
                stop = stop or reason
        self._leader = max(self._candidates, key=_SCORE)
        best = self._leader.score
        for candidate in self._candidates:
            candidate.score = max(candidate.score - best, -LARGEST_DEFICIT)
        if stop not in (None, Stop.DEFERRED):
            self._mix()
        return stop

    def _mix(self) -> None:
        least = math.exp(-LARGEST_DEFICIT)
        weights = [math.exp(candidate.score) - least for candidate in self._candidates]
        theta = np.dot(weights, [candidate.learner.theta for candidate in self._candidates])
        self.theta = theta / theta[-1]
        self._learned_share = 1.0 - weights[-1] / sum(weights) if self._guess else 1.0

    def overrule(self, ruling: Ruling, overshoot: float) -> None:
        """Pass the ruling on."""
        for candidate in self._candidates:
            candidate.overrule(ruling, overshoot)

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the published filter's update, after those of the candidates."""
        for candidate in self._candidates:
            candidate.correct()
        self._margin = self._learned_share * self._innovations.margin()
        if self._behind > HANDOVER and self._leader.state:
            self._behind = 0.0
            return self._leader.state
        return super().correct(x, P, H, innovation)
