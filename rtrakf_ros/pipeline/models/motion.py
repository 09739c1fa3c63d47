"""A motion model with the sensors' biases appended, as the engine needs it."""

import math

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, NoiseBlock, Transition, Vector
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector

KNOWN_NOISE = "known_noise"


class Motion:
    """Noise that is not learned, such as a bias's drift, enters through a fixed unit block."""

    def __init__(self, model: MotionModel, x0: Vector, drift: Vector) -> None:
        """`drift` has the known wander of each state in one second, biases included."""
        self.model = model
        self._own, self._n = len(model.state_names), len(drift)
        self._axes = len(model.noise_axes)
        self._drifting = np.flatnonzero(drift)
        self._drift = drift[self._drifting]
        self._terms = model.transition(x0[: self._own], 0.1, None)[1].shape[1] // self._axes
        self._known = math.ceil(len(self._drifting) / self._terms)
        term, column = np.divmod(np.arange(len(self._drifting)), max(self._known, 1))
        self._slots = self._drifting, term, column + self._axes
        self._identity = np.eye(self._n)

    def blocks(self, settings: Settings) -> list[NoiseBlock]:
        model, k = self.model, self._axes
        usual = as_vector("noise_guess", np.array(model.noise_guess, dtype=np.float64), k)
        try:
            guess = as_covariance("Q0", settings.Q0, usual)
        except SettingsError as error:
            raise SettingsError(f"{error}; its axes are {' '.join(model.noise_axes)}") from None
        floor = np.array(model.noise_floor) if settings.q_floor is None else settings.q_floor
        structure = settings.q_structure or "diagonal"
        learned = NoiseBlock(
            "Q", guess, structure, as_vector("q_floor", floor, k), model.noise_axes
        )
        if not self._known:
            return [learned]
        return [learned, NoiseBlock(KNOWN_NOISE, np.eye(self._known), "fixed")]

    def transition(
        self, x: Vector, dt: float, u: Vector | None, drift: Vector | None = None
    ) -> Transition:
        """`drift` replaces the usual one for this step, on the same states."""
        own = self._own
        transition = self.model.transition(x[:own], dt, u)
        if own == self._n and not self._known:
            return transition
        F = self._identity.copy()
        F[:own, :own] = transition.F
        loading = np.zeros((self._n, self._terms, self._axes + self._known))
        loading[:own, :, : self._axes] = transition.noise_input.reshape(own, self._terms, -1)
        sigma = self._drift if drift is None else drift[self._drifting]
        loading[self._slots] = math.sqrt(dt) * sigma
        drive = None
        if transition.drive is not None:
            drive = np.zeros(self._n)
            drive[:own] = transition.drive
        return Transition(F, loading.reshape(self._n, -1), drive, dt)


def moved(x: Vector, transition: Transition | None) -> Vector:
    """Return the predicted state, or raise DivergenceError."""
    if transition is None:
        return x
    predicted: Matrix = transition.F.dot(x)
    if transition.drive is not None:
        predicted += transition.drive
    if not math.isfinite(sum(predicted.tolist())):
        raise DivergenceError("the motion model gave no finite result")
    return predicted
