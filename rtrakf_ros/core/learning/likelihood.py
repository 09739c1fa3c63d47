"""The innovations of a plant as evidence for a fit: differences over a window without end.

The filter's error is linear in θ for the gains that it has used, and so is its covariance. So when
θ moves, the state and P are moved along as if it had always been there. Otherwise a slow mode would
go on calling for a change that has already been made, and the estimate would overshoot.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import Innovation, innovate
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.kernels.registry import BLAS_WINS
from rtrakf_ros.core.learning.departure import LARGEST_GROWTH, LARGEST_LEAP, Departure, growth
from rtrakf_ros.core.learning.fit import HASTE, Fit, Pace
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD
from rtrakf_ros.core.learning.revival import LagTest, Opening
from rtrakf_ros.core.learning.sensitivity import Evidence, LargeSensitivity, Sensitivity, dense_work
from rtrakf_ros.core.linalg import (
    NOTHING,
    Mask,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    apply,
    identity,
    minus,
    overwrite,
    plus,
    positive_definite,
    symmetric_definite,
    times,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import DEFAULT_GATE, MANY_UNKNOWNS, Options
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading

# Innovations depend on θ through the filter. If a solve changed a variance by much more than a
# factor of two, they would chase each other.
PACE = Pace(radius=0.7, settling=60, unwatched=60)
# The measurements that it takes, for each unknown, until the gain is about right.
SETTLING = 30
# ∂x/∂θ falls as the noise grows. That matters where a solve makes P grow by more than this factor.
NEARLY_LINEAR = 1.1
# Two steps of a quantiser, as a squared innovation against its variance.
TWO_COUNTS = 4 * 12.0


class LikelihoodLearner(Fit):
    """Fits θ by Fisher scoring. It revises the filter's past, so that filter must be its own."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Start with a state that does not depend on θ."""
        d = noise.dimension
        pace = PACE._replace(settling=max(PACE.settling, SETTLING * d))
        super().__init__(noise, options, options.period(d), pace)
        self._sensitivity = Sensitivity(
            n, d, noise.process_basis[noise.process_unknowns], relative=False
        )
        self.states, self._frame = n, identity(d)
        self._filtered_at = self.theta
        watches = len(noise.sensor_names) == 1 and noise.process_unknowns.stop > 0
        self._departure = Departure(noise.largest_sensor) if watches else None
        self._leaps = self._has_leapt = False
        self._allowance = np.zeros(d)
        self._opening = Opening(lone=len(noise.sensor_names) == 1)
        self._lag_tests = {name: LagTest() for name in noise.sensor_names}

    def margin(self, share: float) -> Matrix:
        """Return a share of what the variances that the data hardly show may add to P."""
        return _covariance_change(self._sensitivity.dP, self._allowance, share)

    def _review_prior(self, proof: float) -> None:
        super()._review_prior(proof)
        self._allowance = self._prior.allowance(self._point, self._J)

    def explains(self, innovation: Innovation) -> bool:
        """Return whether an outlier is a sudden departure, which `learn` will then take up."""
        self._leaps = self._departure is not None and self._departure.leaps(innovation)
        return self._leaps

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        self._sensitivity.restart()

    def predict(self, transition: AnyTransition) -> None:
        """Let the derivatives follow a transition."""
        super().predict(transition)
        self._sensitivity.predict(transition.F, transition.noise_input, self._frame)

    def observe(self, reading: Reading) -> None:
        """Have the prediction and R differentiated."""
        self._sensitivity.observe(reading, self._frame)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add this innovation to the fit and move to its optimum."""
        evidence, most = self._batch.blank(), threshold(DEFAULT_GATE, innovation.entries)
        if not self._sensitivity.weigh(reading.H, innovation, most, NOTHING, evidence):
            self.restart()
            return None
        if (self._opening.left and self._rescale(innovation, most, evidence)) or (
            self._departure and self._sets_off(self._departure, reading, innovation, limit)
        ):
            return Stop.RADIUS
        factor = self._lag_tests[reading.sensor].add(innovation.whitened_list)
        if factor and factor > 1.0:  # So far under its true value, Q has no score to speak of.
            self._steer(factor, self._noise.process_unknowns)
        if self._memory.ages:
            self._forget(self._memory.aged(reading.sensor))
        squared = innovation.squared
        return self._add(evidence, 1, squared / innovation.entries, most / max(most, squared))

    def _rescale(self, innovation: Innovation, limit: float, evidence: Matrix) -> bool:
        """Raise a guess that is far too small as a whole. Too large a one does no harm for long."""
        leap = self._opening.leap(innovation, limit)
        if leap > 0.0:
            seen = self._manifold.same_cones(evidence.diagonal() > 0.0)
            self._leap(seen, leap, np.zeros(len(seen)))
        return leap > 0.0

    def _sets_off(
        self, departure: Departure, reading: Reading, innovation: Innovation, limit: float
    ) -> bool:
        """Where the plant leaves its rest, raise Q at once to what explains the innovation."""
        leaps, self._leaps = self._leaps, False
        shown = departure.shows(reading.y, innovation, limit)
        # A quantised reading that moves on by one count looks like a departure too.
        if not (leaps or shown) or (self._is_floored and innovation.squared < TWO_COUNTS):
            return False
        process, before = self._noise.process_unknowns, self.theta
        share = self._sensitivity.shares(reading.H, innovation)[:, :, process].dot(before[process])
        factor = growth(share, innovation.whitened, LARGEST_LEAP if leaps else LARGEST_GROWTH)
        if factor == 1.0:
            return False
        grows = np.zeros(len(self._J), dtype=bool)
        grows[process] = True
        self._leap(grows, math.log(factor), np.where(grows, factor**-HASTE, 1.0))
        return True

    def _leap(self, unknowns: Mask, logarithm: float, kept: Vector) -> None:
        """Scale whole cones by e^logarithm, and keep these shares of the information."""
        manifold, before = self._manifold, self.theta
        self._move_to(manifold.exp(self._point, logarithm * manifold.unit * unknowns))
        self._h = self._h + self._J.dot((self.theta - before)[:-1])
        self._shift(kept, 1.0)
        self._has_leapt = True

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the Kalman update, moved on to the present θ."""
        derivatives = self._sensitivity
        before, self._filtered_at = self._filtered_at, self.theta
        if self._has_leapt:  # Over such a leap P is still linear in θ, and the state is not.
            derivatives.dx.fill(0.0)
            x, P = self._revise(x, P, before)
            innovation = innovate(innovation.e, P, H, innovation.R)
            before, self._has_leapt = self.theta, False
        x, P = derivatives.correct(x, P, H, innovation)
        return (x, P) if before is self.theta else self._revise(x, P, before)

    def _revise(self, x: Vector, P: Matrix, before: Vector) -> tuple[Vector, Matrix]:
        derivatives = self._sensitivity
        x, P, definite = _revised(x, P, derivatives.dx, derivatives.dP, before, self.theta)
        return x, P if definite else positive_definite(P)


class LargeLikelihoodLearner(LikelihoodLearner):
    """Counts the evidence of a review at once, since even to add two informations takes long."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Start with a state that does not depend on θ."""
        self._large = LargeSensitivity(
            n, noise.dimension, noise.process_basis[noise.process_unknowns]
        )
        super().__init__(noise, options, n)
        self._sensitivity = self._large

    def _adopt(self, theta: Vector) -> None:
        """A score holds only at its own θ. None waits at a solve, and few at a leap."""
        super()._adopt(theta)
        self._waiting: list[tuple[float, Evidence]] = []
        self._large.expire()

    def _add(self, evidence: Matrix, steps: int, excess: float, trust: float = 1.0) -> Stop:
        if self._settled and not self._detect_change:
            trust = 1.0
        self._waiting.append((trust, self._large.latest))
        if len(self._waiting) < REVIEW_PERIOD and not self._is_due(len(self._waiting)):
            return Stop.DEFERRED
        waiting, self._waiting = self._waiting, []
        u = np.concatenate([math.sqrt(weight) * one.u for weight, one in waiting])
        information = u.T.dot(u, evidence[:-1])
        for _, run in itertools.groupby(waiting, lambda entry: id(entry[1].information)):
            weights, alike = zip(*run, strict=True)
            information += sum(weights) * alike[0].information
        evidence[-1] = sum(weight * one.score for weight, one in waiting)
        return super()._add(evidence, len(waiting), excess)


def likelihood_learner(noise: NoiseModel, options: Options, n: int) -> LikelihoodLearner:
    """Return the one that suits the plant's size."""
    is_large = dense_work(n, noise.largest_sensor, noise.dimension) > BLAS_WINS
    is_large &= noise.dimension > MANY_UNKNOWNS
    return (LargeLikelihoodLearner if is_large else LikelihoodLearner)(noise, options, n)


@kernel
def _covariance_change(dP: Stack, change: Vector, share: float) -> Matrix:
    n = len(dP)
    return apply(dP.reshape(n * n, len(change)), times(share, change)).reshape(n, n)


@kernel
def _revised(
    x: Vector, P: Matrix, dx: WritableMatrix, dP: Stack, before: Vector, theta: Vector
) -> tuple[Vector, Matrix, bool]:
    change = minus(theta, before)[:-1]
    moved, definite = symmetric_definite(plus(P, _covariance_change(dP, change, 1.0)))
    growth = (np.diag(moved) / np.diag(P)).max()
    if growth > NEARLY_LINEAR:
        overwrite(dx, times(1.0 / growth, dx))
    return plus(x, apply(dx, change)), moved, definite
