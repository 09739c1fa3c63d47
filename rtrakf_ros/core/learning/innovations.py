"""Recursive maximum likelihood on the filter's own innovations.

The innovation is the best-weighted difference over an unlimited window, so this sees Q at any
rate. Derivatives and information are kept in the tangent frame, where they are relative to the
present estimate: a start that was 1,000 times off leaves no wrong scale behind.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kalman import Correction, Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.audience import Audience
from rtrakf_ros.core.learning.departure import LARGEST_GROWTH, LARGEST_LEAP, Departure, growth
from rtrakf_ros.core.learning.learner import Knowledge, Learner
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD, Memory, forgotten
from rtrakf_ros.core.learning.revival import Lag, Revival
from rtrakf_ros.core.learning.sensitivity import Sensitivity
from rtrakf_ros.core.linalg import Matrix, Stack, Vector
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.solver.manifold import Point
from rtrakf_ros.core.solver.trust_region import Stop, propose
from rtrakf_ros.core.steps import AnyTransition, Reading

TRUST_RADIUS = 0.3
# Steps so short that a review's worth of them fits the trust region are taken together, but
# not within HURRY reviews of the start or of a shift.
HURRY = 4
CALM_STEP = TRUST_RADIUS / REVIEW_PERIOD
# Information from far off the optimum is of little worth. While an unknown has less than
# SETTLED, each step forgets up to HASTE times as much as it brings.
SETTLED = 20.0
HASTE = 0.7
# In the first OPENING measurements of a lone sensor, a guess far off is scaled by GROWTH a step.
OPENING = 30
GROWTH = 3.0
TINY_NIS = 0.1
# While the filter falls behind, Q grows by this much a step.
CATCH_UP = 3.0


@kernel
def _hastened(J: Matrix, gained: Matrix, prior: Matrix) -> Matrix:
    """Return what is kept of the information J once more has been gained."""
    kept = np.empty(len(J))
    for j in range(len(J)):
        held, guessed = J[j, j], prior[j, j]
        kept[j] = 1.0 / (1.0 + HASTE * gained[j, j] / ((held + guessed) * (1.0 + held / SETTLED)))
    return forgotten(J, kept)


class InnovationsLearner(Learner):
    """Takes trust-region steps on a quadratic model of the likelihood."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Start with a state that does not depend on θ."""
        super().__init__(noise)
        self._start_at(self._point)
        d = noise.dimension
        self._memory = Memory(noise, options)
        self._revival = Revival(noise.manifold)
        self._audience = Audience(noise)
        lone = len(noise.sensor_names) == 1
        self._opening = OPENING if lone else 0
        self._votes, self._hurry = 0, HURRY
        learns_Q = noise.process_unknowns.stop > 0
        self._lag_tests = {name: Lag() for name in noise.sensor_names if learns_Q}
        self._departure = Departure(noise.largest_sensor) if lone and learns_Q else None
        self._leap: Innovation | None = None
        self._grown: dict[int, float] = {}
        self._prior = np.diag(noise.confidence)
        learned = noise.process_basis[noise.process_unknowns]
        self._sensitivity = Sensitivity(n, d, learned)
        self._highest = dict.fromkeys(noise.retroactive, 1.0)

    def knowledge(self) -> Knowledge:
        """Return the estimate with its information in the tangent frame."""
        return Knowledge(self.theta, self._J, self._point.jacobian)

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        self._sensitivity.restart()

    def _start_at(self, point: Point) -> None:
        most = self._noise.headroom
        self._move_to(point if most is None else self._manifold.capped(point, most))

    def _move_by(self, step: Vector) -> None:
        self._move_to(self._manifold.exp(self._point, step, self._noise.headroom))

    def predict(self, transition: AnyTransition) -> None:
        """Let the derivatives and the memory follow a transition."""
        self._sensitivity.predict(transition.F, transition.noise_input, self._point.jacobian)
        self._memory.advance(transition.dt)

    def observe(self, reading: Reading) -> None:
        """Differentiate the prediction and R."""
        self._sensitivity.observe(reading, self._point.jacobian)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add this innovation's score and information, and step towards the optimum."""
        evidence = self._evidence(reading, innovation, limit)
        if evidence is None:
            self.restart()
            return None
        score, information = evidence
        if self._opening and self._rescale(innovation, limit, information):
            return Stop.RADIUS
        if self._sets_off(reading, innovation, limit) or self._lags(reading, innovation, score):
            return Stop.RADIUS
        self._forget(self._memory.aged(reading.sensor))
        batch = self._memory.batch(score, information)
        if calm := self._hurry <= 0:
            if batch is None:
                return Stop.INTERIOR
            # A review comes before the newest information is added, and after the rest.
            score, self._J = batch[0], self._J + (batch[1] - information)
        if batch:
            self._review(*batch)
        self._J = self._J + information
        step, inside = propose(-score, self._J + self._prior, TRUST_RADIUS)
        self._move_by(step)
        if batch:
            short = inside if calm else step.dot(step) < CALM_STEP**2
            self._hurry = max(self._hurry - 1, 0 if short else 1)
        return Stop.INTERIOR if inside else Stop.RADIUS

    def revised(self, P: Matrix) -> Matrix:
        """Return the predicted P, with the variances that count from the start."""
        for j, highest in self._highest.items():
            if self.theta[j] > highest:
                self._highest[j] = float(self.theta[j])
                self._grown[j] = self.theta[j] / highest
        while self._grown:
            P = P + self._sensitivity.grow(*self._grown.popitem())
        return P

    def explains(self, innovation: Innovation) -> bool:
        """Return whether an outlier is a sudden departure, which `learn` will then take up."""
        departure = self._departure
        self._leap = innovation if departure and departure.leaps(innovation) else None
        return self._leap is not None

    def _sets_off(self, reading: Reading, innovation: Innovation, limit: float) -> bool:
        """Where the body leaves its rest, raise Q at once to what explains the innovation."""
        departure = self._departure
        shown = departure is not None and departure.shows(reading.y, innovation, limit)
        if innovation is self._leap:
            shares = self._sensitivity.latest_shares(reading.H, innovation, self._point.jacobian)
            return bool(self._explain(innovation, shares, LARGEST_LEAP))
        if shown:
            # The filter is behind by what it should have allowed for all along.
            shares = self._sensitivity.shares(reading.H, innovation)
            self._grown = self._explain(innovation, shares, LARGEST_GROWTH)
        return bool(self._grown)

    def _explain(self, innovation: Innovation, shares: Stack, most: float) -> dict[int, float]:
        """Raise the process variances by what their shares call for, and return the factors."""
        before, step = self.theta, np.zeros(len(self._J))
        for j in np.flatnonzero(self._manifold.unit[self._noise.process_unknowns]):
            step[j] = math.log(growth(shares[:, :, j], innovation.whitened, most))
        if step.any():
            self._raise_by(step)
            self._hurry = HURRY
        return {int(j): self.theta[j] / before[j] for j in np.flatnonzero(step)}

    def _lags(self, reading: Reading, innovation: Innovation, score: Vector) -> bool:
        """Where the filter falls behind, raise the Q that the score calls for, and leave R alone.

        R answers a large innovation much sooner than Q does. Left to the score it would swallow
        the lag, and the filter would listen to its sensor less and less.
        """
        lags = self._lag_tests
        lag = lags.get(reading.sensor)
        if lag is None or not lag.shows(innovation, reading.H):
            return False
        if any(map(lag.shares_a_state, lags.values())):
            return False
        called, process = np.zeros(len(score)), self._noise.process_unknowns
        called[process] = np.maximum(score * self._manifold.unit, 0.0)[process]
        if called.max() > 0.0:
            self._raise_by(math.log(CATCH_UP) / called.max() * called)
        return True

    def _raise_by(self, step: Vector) -> None:
        self._forget(np.exp(-step))
        self._move_by(step)

    def _rescale(self, innovation: Innovation, limit: float, information: Matrix) -> bool:
        """While most innovations are far too large or small, scale the guess and keep its shape.

        Following the score from so far off is slow, and squashes a full matrix onto one axis.
        """
        tiny = innovation.squared < TINY_NIS * len(innovation.e)
        vote = 1 if innovation.squared > limit else -1 if tiny else 0
        self._opening, self._votes = self._opening - 1, self._votes + vote
        if 2 * vote * self._votes <= max(OPENING - self._opening, 4):
            return False
        seen = self._manifold.same_cones(information.diagonal() > 0.0)
        step = vote * math.log(GROWTH) * self._manifold.unit * seen
        self._move_by(step)
        self._J = np.zeros_like(self._J)
        return True

    def _review(self, score: Vector, information: Matrix) -> None:
        """Forget what the latest steps contradict or outdate, and revive what they call for."""
        kept = self._memory.shifted(score, information.diagonal().copy(), self._J)
        if kept is not None:
            self._forget(kept)
            self._hurry = HURRY
        self._J = _hastened(self._J, information, self._prior)
        lift = self._revival.lift(self._point, score, information)
        if lift is not None:
            self._move_by(lift)

    def _evidence(
        self, reading: Reading, innovation: Innovation, limit: float
    ) -> tuple[Vector, Matrix] | None:
        shown = self._audience.shown(reading)
        return self._sensitivity.evidence(reading.H, innovation, limit, shown)

    def _forget(self, kept: Vector | None) -> None:
        if kept is not None:
            self._J = forgotten(self._J, kept)

    def follow(self, reading: Reading, innovation: Innovation, correction: Correction) -> None:
        """Differentiate the Kalman update."""
        self._sensitivity.follow(reading.H, innovation, correction)
