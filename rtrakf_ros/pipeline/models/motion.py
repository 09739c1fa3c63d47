"""A motion model with the sensors' states appended, as the engine needs it."""

import math

import numpy as np

from rtrakf_ros.core import DivergenceError, ExtendedTransition, Matrix, Transition, Vector
from rtrakf_ros.pipeline.models.base import MotionModel


class Motion:
    """Noise that is not learned, such as a bias's drift, enters as the transition's known part."""

    def __init__(self, model: MotionModel, drift: Vector) -> None:
        """`drift` has the known wander of each state in one second, biases included."""
        self.model = model
        self._own, self._n = len(model.state_names), len(drift)
        self._density = drift**2
        self._identity = np.eye(self._n)

    def transition(self, x: Vector, dt: float, u: Vector | None) -> ExtendedTransition:
        return self.extended(self.model.transition(x[: self._own], dt, u))

    def extended(self, transition: Transition) -> ExtendedTransition:
        """Append the sensors' states to a transition of the model's own."""
        own = self._own
        if own == self._n:
            return ExtendedTransition(*transition)
        F = self._identity.copy()
        F[:own, :own] = transition.F
        loading = np.zeros((self._n, transition.noise_input.shape[1]))
        loading[:own] = transition.noise_input
        drive = None
        if transition.drive is not None:
            drive = np.zeros(self._n)
            drive[:own] = transition.drive
        known = self._density * transition.dt
        return ExtendedTransition(F, loading, drive, transition.dt, known)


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
