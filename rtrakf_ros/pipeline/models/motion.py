"""A motion model with the sensors' states appended, as the engine needs it."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from rtrakf_ros.core import DivergenceError, ExtendedTransition, Matrix, Transition, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    WritableMatrix,
    WritableVector,
    apply,
    magnitude,
    plus,
)
from rtrakf_ros.pipeline.models.base import MotionModel

CREEP = 1e-12
"""A density (m²/s, rad²/s) that no one can feel. It keeps Q definite where nothing slips."""


class Motion:
    """Noise that is not learned, such as a bias's drift, enters as the transition's known part."""

    def __init__(
        self,
        model: MotionModel,
        drift: Vector,
        axes: tuple[int, int] = (1, 1),
        scales: Mapping[int, int] | None = None,
    ) -> None:
        """Lay out the states.

        Args:
            model: Moves the first of them.
            drift: The known wander of each state in one second.
            axes: How many noise axes the model has, and how many there are in all.
            scales: For a speed or a rate, the state that is the scale of its first sensor.

        """
        self.model = model
        self._own, self._n = len(model.state_names), len(drift)
        self.density = drift**2
        self._identity = np.eye(self._n)
        self._own_axes, self.axes = axes
        self._speeds = np.array([*(scales or {})], dtype=np.intp)
        self._scales = np.array([*(scales or {}).values()], dtype=np.intp)
        self.restart()

    def restart(self) -> None:
        self._tied = np.zeros(len(self._scales))

    def transition(self, x: Vector, dt: float, u: Vector | None) -> ExtendedTransition:
        return self.extended(self.model.transition(x[: self._own], dt, u))

    def extended(self, transition: Transition) -> ExtendedTransition:
        """Append the sensors' states to a transition of the model's own."""
        own, (own_F, own_loading, own_drive, dt) = self._own, transition
        if own == self._n:
            return ExtendedTransition(own_F, own_loading, own_drive, dt)
        F, drive = self._identity.copy(), np.zeros(self._n)
        F[:own, :own] = own_F
        if own_drive is not None:
            drive[:own] = own_drive
        terms = own_loading.reshape(own, -1, self._own_axes)
        loading = np.zeros((self._n, terms.shape[1], self.axes))
        loading[:own, :, : self._own_axes] = terms
        return ExtendedTransition(F, loading.reshape(self._n, -1), drive, dt, self.density * dt)

    def take(self, transition: ExtendedTransition, x: Vector) -> Vector:
        """Do what `tie_scales` does, and return what `moved` does."""
        if not len(self._scales):
            return moved(x, transition)
        F, _, drive, _, _ = transition
        assert drive is not None
        return _finite(_tied(x, F, drive, self._speeds, self._scales, self._tied))

    def tie_scales(self, transition: ExtendedTransition, x: Vector) -> None:
        """Let each speed change in the units of its sensor, leaving the prediction as it is.

        A speed's error is its scale's error times that speed. An EKF would keep the old speed in
        this product, and so take every acceleration for evidence of the scale.
        """
        if len(self._scales):
            self.take(transition, x)

    def tie_anew(self, scales: Collection[int], x: Vector) -> None:
        """Take note of the speeds where a sensor with these scales reads with no step before."""
        for k, scale in enumerate(self._scales.tolist()):
            if scale in scales:
                self._tied[k] = x[self._speeds[k]] / (1.0 + x[scale])


def moved(x: Vector, transition: Transition | ExtendedTransition | None) -> Vector:
    """Return the predicted state, or raise DivergenceError."""
    if transition is None:
        return x
    drive = transition.drive
    return _finite(_moved(x, transition.F, NOTHING if drive is None else drive))


def _finite(x: Vector | None) -> Vector:
    if x is None:
        raise DivergenceError("the motion model gave no finite result")
    return x


@kernel
def _moved(x: Vector, F: Matrix, drive: Vector) -> Vector | None:
    predicted = plus(apply(F, x), drive) if len(drive) else apply(F, x)
    return predicted if math.isfinite(magnitude(predicted.reshape(1, len(x)))) else None


@kernel
def _tied(
    x: Vector, F: WritableMatrix, drive: WritableVector, speeds: Indices, scales: Indices,
    tied: WritableVector,
) -> Vector | None:  # fmt: skip
    for k in range(len(speeds)):
        speed, scale = speeds[k], scales[k]
        change, kept = x[scale], F[speed, speed]
        now = (kept * x[speed] + drive[speed]) / (1.0 + change)
        F[speed, scale] = slope = kept * tied[k] - now
        drive[speed] -= slope * change
        tied[k] = now
    return _moved(x, F, drive)
