"""A motion model with the sensors' states appended, as the engine needs it."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from rtrakf_ros.core import DivergenceError, ExtendedTransition, Matrix, Transition, Vector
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
        self._scales = dict(scales or {})
        self.restart()

    def restart(self) -> None:
        self._tied = dict.fromkeys(self._scales, 0.0)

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

    def tie_scales(self, transition: ExtendedTransition, x: Vector) -> None:
        """Let each speed change in the units of its sensor, leaving the prediction as it is.

        A speed's error is its scale's error times that speed. An EKF would keep the old speed in
        this product, and so take every acceleration for evidence of the scale.
        """
        F, drive = transition.F, transition.drive
        for speed, scale in self._scales.items():
            assert drive is not None
            change, kept, driven = x.item(scale), F.item(speed, speed), drive.item(speed)
            now = (kept * x.item(speed) + driven) / (1.0 + change)
            F[speed, scale] = slope = kept * self._tied[speed] - now
            drive[speed] = driven - slope * change
            self._tied[speed] = now

    def tie_anew(self, scales: Collection[int], x: Vector) -> None:
        """Take note of the speeds where a sensor with these scales reads with no step before."""
        for speed, scale in self._scales.items():
            if scale in scales:
                self._tied[speed] = float(x[speed] / (1.0 + x[scale]))


def moved(x: Vector, transition: Transition | ExtendedTransition | None) -> Vector:
    """Return the predicted state, or raise DivergenceError."""
    if transition is None:
        return x
    predicted: Matrix = transition.F.dot(x)
    if transition.drive is not None:
        predicted += transition.drive
    if not math.isfinite(sum(predicted.tolist())):
        raise DivergenceError("the motion model gave no finite result")
    return predicted
