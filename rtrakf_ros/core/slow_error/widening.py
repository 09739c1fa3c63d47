"""What the published covariance has beyond the Kalman filter's own: error that is not white."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.kalman import Innovation, gain
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Stack,
    Vector,
    combine,
    identity,
    magnitude,
    minus,
    padded,
    plus,
    positive_definite,
    positive_part,
    product,
    row_products,
    sandwich,
    symmetric_definite,
    times,
    transposed,
    whitener,
)
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.slow_error.second_filter import SlowFilter, SlowKnowledge
from rtrakf_ros.core.steps import AnyTransition, Reading

# A claim is taken for white noise, and adds nothing, while the learned R is this share of it.
EXPLAINED = 0.5


class Offset(NamedTuple):
    """A sensor's unknown constant error c, which has put B c into the state."""

    B: Matrix
    variance: Vector


class Widening(NamedTuple):
    """A snapshot of the errors that the gain does not know of."""

    offsets: Mapping[str, Offset]
    slow: SlowKnowledge | None

    def after(self, transition: AnyTransition) -> Widening:
        """Return the snapshot after a transition."""
        slow = self.slow
        if slow is not None:
            slow = slow.after(slow.model.transition(transition, slow.theta))
        return Widening(_mapped(transition.F, self.offsets), slow)

    def apply(self, x: Vector, P: Matrix) -> Matrix:
        """Return the covariance of x, which in no direction is smaller than P."""
        for B, variance in self.offsets.values():
            P = P + (B * variance).dot(B.T)
        slow = self.slow
        if slow is not None:
            P, definite = _covering(x, P, slow.x, slow.P, slow.probability)
            if definite:
                return P
        return positive_definite(P)


@kernel
def _covering(
    x: Vector, P: Matrix, slow_x: Vector, slow_P: Matrix, probability: float
) -> tuple[Matrix, bool]:
    """Add a share of what the second filter's view of x's error has beyond P, in any direction.

    It also says whether the result is positive definite.
    """
    n, W = len(x), whitener(P)
    if W is None:
        return P.copy(), False
    apart = minus(slow_x[:n], x).reshape(1, n)
    whitened = sandwich(W, plus(padded(slow_P, n, n), product(transposed(apart), apart)))
    if not magnitude(whitened) < 1e100:
        return P.copy(), False
    excess = times(probability, positive_part(minus(whitened, identity(n))))
    return symmetric_definite(plus(P, sandwich(row_products(P, W), excess)))  # P Wᵀ is W⁻¹.


def _mapped(A: Matrix, offsets: Mapping[str, Offset]) -> dict[str, Offset]:
    return {name: Offset(A.dot(B), variance) for name, (B, variance) in offsets.items()}


class Widener:
    """Follows the filter, to know what slow errors and claimed offsets have done to its state."""

    def __init__(self, noise: NoiseModel, options: Options, correlated: Collection[str]) -> None:
        """Prepare for slow error in the ``correlated`` sensors."""
        self._offsets: dict[str, Offset] = {}
        self._slow = SlowFilter(noise, options, correlated)
        self.is_idle = not correlated
        """Whether there has never been anything to follow."""

    def snapshot(self) -> Widening | None:
        """Return what widens the covariance now, if anything does."""
        slow = self._slow.knowledge
        return Widening(self._offsets, slow) if self._offsets or slow else None

    def restart(self, x: Vector, P: Matrix) -> None:
        """Start again from a state that owes nothing to the sensors."""
        self._offsets = {}
        self._slow.restart(x, P)

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition."""
        if self._offsets:
            self._offsets = _mapped(transition.F, self._offsets)
        if self._slow.knowledge:
            self._slow.predict(transition)

    def follow_offsets(
        self,
        reading: Reading,
        claimed: Matrix | None,
        R_basis: Stack,
        theta: Vector,
        P: Matrix,
        W: Matrix,
    ) -> None:
        """Follow the update of a predicted P: B ← (I − K H) B, plus K for the sensor's own offset.

        ``R_basis`` is that of the whole observation, with its missing entries.
        """
        if claimed is None and not self._offsets:
            return
        self.is_idle, K = False, gain(P, reading.H, W)
        offsets = self._offsets = _mapped(identity(len(K)) - K.dot(reading.H), self._offsets)
        own = offsets.get(reading.sensor)
        if claimed is not None:
            R = combine(theta, R_basis)
            variance = np.maximum(claimed.diagonal() - R.diagonal() / EXPLAINED, 0.0)
            own = Offset(own.B if own else np.zeros((len(P), len(R))), variance)
        if own is not None:
            own.B[:, slice(None) if reading.present is None else reading.present] += K
            offsets[reading.sensor] = own

    def follow_slow_error(
        self,
        reading: Reading,
        innovation: Innovation,
        limit: float,
        x: Vector,
        P: Matrix,
        theta: Vector,
        *,
        adapting: bool,
        lost: bool,
    ) -> None:
        """Give the second filter the measurement, or move it along where the state was lost."""
        slow = self._slow
        if not slow.has_sensors:
            return
        if slow.knowledge is None:
            slow.await_start(reading, theta, x, P)
        elif lost:
            slow.restart(x, P)
        else:
            try:
                slow.update(reading, innovation, limit, adapting=adapting)
            except DivergenceError:
                slow.restart(x, P)
