"""The class that every motion model derives from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, Transition, Vector
from rtrakf_ros.pipeline.measurements import SensorModel
from rtrakf_ros.pipeline.measurements.plugins import differentiate, failure, load_model
from rtrakf_ros.pipeline.quantities import ORIENTATION

__all__ = ["MotionModel", "SensorModel", "differentiate", "load_model"]


class MotionModel(ABC):
    """How the state moves. Set `state_names` and write `predict`; the rest has defaults.

    States named as in the built-in models (x, y, z, yaw, vx, vy, vz, yaw_rate) are matched with
    the sensors' fields and published as odometry. Where there is a yaw, velocities are in the
    robot's own frame.
    """

    state_names: Sequence[str]
    angles: Sequence[str] = ORIENTATION
    """The states that wrap at ±π."""
    noise_names: Sequence[str] = ()
    """The states that white noise drives, which are the axes of Q. Empty means all."""
    noise_guess: Sequence[float] | float = 1.0
    """The density of each, in its unit squared per second, from which learning starts."""
    noise_floor: Sequence[float] | float = 0.0

    @abstractmethod
    def predict(self, x: Vector, dt: float, u: Vector | None) -> Vector:
        """Return the state dt seconds on. u is the commanded vx, vy and yaw rate, if any."""

    def jacobian(self, x: Vector, dt: float, u: Vector | None) -> Matrix:
        """Return ∂predict/∂x, (n, n). By default it is found numerically."""
        angles = [name in self.angles for name in self.state_names]
        return differentiate(lambda state: self.predict(state, dt, u), x, angles)

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        """Linearise one step. The noise is integrated over it by Simpson's rule."""
        n = len(x)
        try:
            moved = np.array(self.predict(x.copy(), dt, u), dtype=np.float64).reshape(n)
            F = np.array(self.jacobian(x.copy(), dt, u), dtype=np.float64).reshape(n, n)
            driven = [list(self.state_names).index(name) for name in self.noise_axes]
        except Exception as error:
            raise DivergenceError(failure(self, error)) from error
        at_end, from_start = np.eye(n)[:, driven], F[:, driven]
        loading = math.sqrt(dt / 6) * np.hstack([at_end, at_end + from_start, from_start])
        return Transition(F, loading, moved - F.dot(x), dt)

    @property
    def noise_axes(self) -> tuple[str, ...]:
        return tuple(self.noise_names or self.state_names)


class AnalyticModel(MotionModel):
    """A model that writes its own `transition`, with a drive, from which the prediction follows."""

    def predict(self, x: Vector, dt: float, u: Vector | None) -> Vector:
        F, _, drive, _ = self.transition(x, dt, u)
        moved: Vector = F.dot(x) + drive
        return moved
