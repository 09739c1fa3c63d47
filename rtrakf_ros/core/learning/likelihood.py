"""The innovations of a plant as evidence for a fit: differences over a window without end.

The filter's error is linear in θ for the gains that it has used, and so is its covariance. So when
θ moves, the state and P are moved along as if it had always been there. Otherwise a slow mode would
go on calling for a change that has already been made, and the estimate would overshoot.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import Innovation, innovate
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.departure import LARGEST_GROWTH, LARGEST_LEAP, Departure, growth
from rtrakf_ros.core.learning.fit import HASTE, Fit, Pace
from rtrakf_ros.core.learning.sensitivity import Sensitivity
from rtrakf_ros.core.linalg import (
    NOTHING,
    Matrix,
    Stack,
    Vector,
    apply,
    identity,
    minus,
    plus,
    positive_definite,
    symmetric_definite,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import DEFAULT_GATE, Options
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading

# Innovations depend on θ through the filter. If a solve changed a variance by much more than a
# factor of two, they would chase each other.
PACE = Pace(radius=0.7, settling=60, unwatched=60)
# The measurements that it takes, for each unknown, until the gain is about right.
SETTLING = 30
# Two steps of a quantiser, as a squared innovation against its variance.
TWO_COUNTS = 4 * 12.0


class LikelihoodLearner(Fit):
    """Fits θ by Fisher scoring. It revises the filter's past, so that filter must be its own."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Start with a state that does not depend on θ."""
        d = noise.dimension
        pace = PACE._replace(settling=max(PACE.settling, SETTLING * d))
        super().__init__(noise, options, options.period(d), pace)
        self._sensitivity = Sensitivity(n, d, noise.process_basis[noise.process_unknowns])
        self._frame = identity(d)
        self._filtered_at = self.theta
        watches = len(noise.sensor_names) == 1 and noise.process_unknowns.stop > 0
        self._departure = Departure(noise.largest_sensor) if watches else None
        self._leaps = self._has_set_off = False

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
        evidence = self._batch.blank()
        if not self._sensitivity.weigh(reading.H, innovation, math.inf, NOTHING, evidence):
            self.restart()
            return None
        if self._departure and self._sets_off(self._departure, reading, innovation, limit):
            self._has_set_off = True
            return Stop.RADIUS
        if self._memory.ages:
            self._forget(self._memory.aged(reading.sensor))
        squared, entries = innovation.squared, innovation.entries
        most = threshold(DEFAULT_GATE, entries)
        return self._add(evidence, 1, squared / entries, (most / max(squared, most)) ** 2)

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
        self._shift(np.where(grows, factor**-HASTE, 1.0), 1.0)
        self._move_to(
            self._manifold.exp(self._point, math.log(factor) * self._manifold.unit * grows)
        )
        self._h = self._h + self._J.dot((self.theta - before)[:-1])
        return True

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the Kalman update, moved on to the present θ."""
        derivatives = self._sensitivity
        before, self._filtered_at = self._filtered_at, self.theta
        if self._has_set_off:  # Over such a leap P is still linear in θ, and the state is not.
            derivatives.dx.fill(0.0)
            x, P = self._revise(x, P, before)
            innovation = innovate(innovation.e, P, H, innovation.R)
            before, self._has_set_off = self.theta, False
        x, P = derivatives.correct(x, P, H, innovation)
        return (x, P) if before is self.theta else self._revise(x, P, before)

    def _revise(self, x: Vector, P: Matrix, before: Vector) -> tuple[Vector, Matrix]:
        derivatives = self._sensitivity
        x, P, definite = _revised(x, P, derivatives.dx, derivatives.dP, before, self.theta)
        return x, P if definite else positive_definite(P)


@kernel
def _revised(
    x: Vector, P: Matrix, dx: Matrix, dP: Stack, before: Vector, theta: Vector
) -> tuple[Vector, Matrix, bool]:
    n, change = len(x), minus(theta, before)[:-1]
    added = apply(dP.reshape(n * n, len(change)), change).reshape(n, n)
    moved, definite = symmetric_definite(plus(P, added))
    return plus(x, apply(dx, change)), moved, definite
