"""Recursive maximum likelihood on the innovations of a moving body's filter.

The innovation is the best-weighted difference over an unlimited window, so this sees Q at any
rate. Derivatives and information are kept in the tangent frame, where they are relative to the
present estimate: a start that was 1,000 times off leaves no wrong scale behind.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.audience import Audience
from rtrakf_ros.core.learning.departure import LARGEST_GROWTH, LARGEST_LEAP, Departure, growth
from rtrakf_ros.core.learning.learner import Knowledge, Learner
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD, Batch, Memory, forgotten
from rtrakf_ros.core.learning.revival import Lag, Opening, Revival
from rtrakf_ros.core.learning.sensitivity import Sensitivity
from rtrakf_ros.core.linalg import (
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    minus,
    overwrite,
    plus,
    times,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.solver.manifold import Point
from rtrakf_ros.core.solver.trust_region import Stop, newton_step, truncated_cg
from rtrakf_ros.core.steps import AnyTransition, Reading

TRUST_RADIUS = 0.3
# Steps so short that an update period's worth of them fits the trust region are taken together, but
# not within HURRY reviews of the start or of a shift.
HURRY = 4
# Information from far off the optimum is of little worth. While an unknown has less than
# SETTLED, each step forgets up to HASTE times as much as it brings.
SETTLED = 20.0
HASTE = 0.7
# While the filter falls behind, Q grows by this much a step.
CATCH_UP = 3.0

INTERIOR, RADIUS, DEFERRED = Stop.INTERIOR, Stop.RADIUS, Stop.DEFERRED


@kernel
def _hasten(J: WritableMatrix, gained: Matrix, prior: Matrix) -> None:
    """Forget some of the information J, as more evidence has been gained."""
    kept = np.empty(len(J))
    for j in range(len(J)):
        held, guessed = J[j, j], prior[j, j]
        kept[j] = 1.0 / (1.0 + HASTE * gained[j, j] / ((held + guessed) * (1.0 + held / SETTLED)))
    overwrite(J, forgotten(J, kept))


@kernel
def _with_earlier(J: Matrix, total: Matrix, newest: Matrix) -> Matrix:
    """Return J with the information of a batch, but for that of its newest evidence."""
    return plus(J, minus(total[:-1], newest[:-1]))


@kernel
def _inform(J: WritableMatrix, newest: Matrix, scored: Matrix, prior: Matrix) -> Vector | None:
    """Add the newest information to J, and return the step on a score, if within the radius."""
    overwrite(J, plus(J, newest[:-1]))
    return newton_step(times(-1.0, scored[-1]), plus(J, prior), TRUST_RADIUS)


class InnovationsLearner(Learner):
    """Takes trust-region steps on a quadratic model of the likelihood."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Start with a state that does not depend on θ."""
        super().__init__(noise)
        self._start_at(self._point)
        d = noise.dimension
        self._usual, self._headroom = np.ones(d), noise.headroom
        period = options.period(d)
        self._batches, period = period > 1, period if period > 1 else REVIEW_PERIOD
        self._memory = Memory(noise, options, period=period)
        self._batch = Batch(d, period)
        self._calm_step = TRUST_RADIUS / period
        self._revival = Revival(noise.manifold)
        self._audience = Audience(noise)
        lone = len(noise.sensor_names) == 1
        self._opening, self._hurry = Opening(lone=lone), HURRY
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

    def checkpoint(self) -> Any:
        """Return the estimate with its information."""
        return self._point, self._J, self._usual.copy(), self._highest.copy()

    def rewind(self, checkpoint: Any) -> None:
        """Go back to those."""
        point, self._J, usual, highest = checkpoint
        self._usual, self._highest = usual.copy(), highest.copy()
        self._move_to(point)

    def undo_rises(self, checkpoint: Any) -> None:
        """Let no variance be larger than it was then."""
        then, manifold = checkpoint[0].theta, self._manifold
        self._move_to(manifold.capped(self._point, then[manifold.on_diagonal]))

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        self._sensitivity.restart()

    def _start_at(self, point: Point) -> None:
        most = self._noise.headroom
        self._move_to(point if most is None else self._manifold.capped(point, most))

    def _move_by(self, step: Vector) -> None:
        self._move_to(self._manifold.exp(self._point, step, self._headroom))

    def shift(self, step: Vector) -> None:
        """Move without evidence. The information is relative to the estimate, so it holds."""
        self._move_by(step)

    def expect(self, unknowns: slice, usual: Vector, least: Vector, most: Vector) -> None:
        """Move some scalar unknowns as their usual values move, and keep them within bounds."""
        manifold, given = self._manifold, self._noise.headroom
        entries = manifold.rows[unknowns]
        self._headroom = np.full(manifold.size, np.inf) if given is None else given.copy()
        self._headroom[entries] = np.minimum(self._headroom[entries], most)
        change, step = np.ones(len(self._usual)), np.zeros(len(self._usual))
        change[unknowns], self._usual[unknowns] = usual / self._usual[unknowns], usual
        step[unknowns] = np.log(np.maximum(change[unknowns], least / self._point.theta[unknowns]))
        self._move_by(step)
        # Such a change is no sign that the past was noisier than the filter took it to be.
        for j in self._highest:
            self._highest[j] *= change.item(j)

    def predict(self, transition: AnyTransition) -> None:
        """Let the derivatives and the memory follow a transition."""
        self._sensitivity.predict(transition.F, transition.noise_input, self._point.jacobian)
        if self._memory.ages:
            self._memory.advance(transition.dt)

    def observe(self, reading: Reading) -> None:
        """Have the prediction and R differentiated."""
        self._sensitivity.observe(reading, self._point.jacobian)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add this innovation's score and information, and step towards the optimum."""
        newest = self._batch.blank()
        if not self._weigh(reading, innovation, limit, newest):
            self.restart()
            return None
        if self._opening.left and self._rescale(innovation, limit, newest[:-1]):
            return RADIUS
        if self._departure and self._sets_off(self._departure, reading, innovation, limit):
            return RADIUS
        lag = self._lag_tests.get(reading.sensor)
        if lag and lag.shows(innovation, reading.H) and self._catches_up(lag, newest[-1]):
            return RADIUS
        if self._memory.ages:
            self._forget(self._memory.aged(reading.sensor))
        total = self._batch.add()
        calm = self._batches and self._hurry <= 0
        return DEFERRED if calm and total is None else self._step(newest, total, calm=calm)

    def _step(self, newest: Matrix, total: Matrix | None, *, calm: bool) -> Stop:
        """Move on the newest evidence, or when calm on the total of a whole batch."""
        scored = newest
        # Estimates keep the J that they were given, so it is a new one that is changed below.
        if calm and total is not None:
            scored, self._J = total, _with_earlier(self._J, total, newest)
        else:
            self._J = self._J.copy()
        if total is not None:  # This is before the newest information is added, and after the rest.
            self._review(total)
        step, inside = _inform(self._J, newest, scored, self._prior), True
        if step is None:
            step, inside = truncated_cg(-scored[-1], self._J + self._prior, TRUST_RADIUS)
        self._move_by(step)
        if total is not None:
            short = inside if calm else step.dot(step) < self._calm_step**2
            self._hurry = max(self._hurry - 1, 0 if short else 1)
        return INTERIOR if inside else RADIUS

    def revision(self) -> Matrix | None:
        """Return what the variances that count from the start add to the predicted P."""
        for j, highest in self._highest.items():
            if (now := self.theta.item(j)) > highest:
                self._highest[j], self._grown[j] = now, now / highest
        if not self._grown:
            return None
        grown, self._grown = self._grown, {}
        added: Matrix = np.add.reduce([self._sensitivity.grow(*one) for one in grown.items()])
        return added

    def explains(self, innovation: Innovation) -> bool:
        """Return whether an outlier is a sudden departure, which `learn` will then take up."""
        departure = self._departure
        self._leap = innovation if departure and departure.leaps(innovation) else None
        return self._leap is not None

    def _sets_off(
        self, departure: Departure, reading: Reading, innovation: Innovation, limit: float
    ) -> bool:
        """Where the body leaves its rest, raise Q at once to what explains the innovation."""
        shown = departure.shows(reading.y, innovation, limit)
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

    def _catches_up(self, lag: Lag, score: Vector) -> bool:
        """Where the filter falls behind, raise the Q that the score calls for, and leave R alone.

        R answers a large innovation much sooner than Q does. Left to the score it would swallow
        the lag, and the filter would listen to its sensor less and less.
        """
        if any(map(lag.shares_a_state, self._lag_tests.values())):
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
        """Scale a guess that is far off as a whole, and return whether it was."""
        if not (leap := self._opening.leap(innovation, limit)):
            return False
        seen = self._manifold.same_cones(information.diagonal() > 0.0)
        step = leap * self._manifold.unit * seen
        self._move_by(step)
        self._J = np.zeros_like(self._J)
        return True

    def _review(self, total: Matrix) -> None:
        """Forget what the latest steps contradict or outdate, and revive what they call for."""
        kept = self._memory.shifted(total[-1], total.diagonal().copy(), self._J)
        if kept is not None:
            self._forget(kept)
            self._hurry = HURRY
        _hasten(self._J, total, self._prior)
        lift = self._revival.lift(self._point, total)
        if lift is not None:
            self._move_by(lift)

    def _weigh(
        self, reading: Reading, innovation: Innovation, limit: float, evidence: Matrix
    ) -> bool:
        shown = self._audience.shown(reading)
        return self._sensitivity.weigh(reading.H, innovation, limit, shown, evidence)

    def _forget(self, kept: Vector | None) -> None:
        if kept is not None:
            self._J = np.ascontiguousarray(forgotten(self._J, kept))

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the Kalman update, and differentiate it."""
        return self._sensitivity.correct(x, P, H, innovation)
