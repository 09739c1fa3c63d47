"""The two classes that a user's own models derive from, and how they are found."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, Transition, Vector
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.quantities import ORIENTATION
from rtrakf_ros.pipeline.settings import SensorSettings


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
            raise DivergenceError(_fault(self, error)) from error
        at_end, from_start = np.eye(n)[:, driven], F[:, driven]
        loading = math.sqrt(dt / 6) * np.hstack([at_end, at_end + from_start, from_start])
        return Transition(F, loading, moved - F.dot(x), dt)

    @property
    def noise_axes(self) -> tuple[str, ...]:
        return tuple(self.noise_names or self.state_names)


class SensorModel(ABC):
    """What a sensor would read in a given state. Write `measure`; the rest has defaults."""

    angles: Sequence[str] = ORIENTATION
    """The fields that wrap at ±π."""

    def __init__(self, state_names: Sequence[str], settings: SensorSettings) -> None:
        self.state_names = tuple(state_names)
        self.settings = settings
        """This sensor's parameters, such as `fields`, `mount` and `beacon`."""

    @abstractmethod
    def measure(self, x: Vector) -> Vector:
        """Return the fields, in their order, without noise or bias."""

    def jacobian(self, x: Vector) -> Matrix:
        """Return ∂measure/∂x, (p, n). By default it is found numerically."""
        angles = [name in self.angles for name in self.settings.fields]
        return differentiate(self.measure, x, angles)

    def linearise(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return the expected fields and their Jacobian."""
        p = len(self.settings.fields)
        try:
            expected = np.array(self.measure(x.copy()), dtype=np.float64).reshape(p)
            H = np.array(self.jacobian(x.copy()), dtype=np.float64).reshape(p, len(x))
        except Exception as error:
            raise MessageError(_fault(self, error), "model_error") from error
        if not (np.isfinite(expected).all() and np.isfinite(H).all()):
            raise MessageError(f"{type(self).__name__} gave no finite result", "model_error")
        return expected, H


def _fault(model: object, error: Exception) -> str:
    return f"{type(model).__name__} failed ({type(error).__name__}: {error})"


def differentiate(
    function: Callable[[Vector], Vector], x: Vector, angles: Sequence[bool]
) -> Matrix:
    """Central differences. `angles` marks the results that may have wrapped in between."""
    # Far from the origin the step grows only as much as rounding demands.
    steps = np.maximum(1e-6, 1e-9 * np.abs(x))
    rises = np.array(
        [np.atleast_1d(function(x + step)) - function(x - step) for step in np.diag(steps)]
    ).T
    wrapped = np.array(angles)[:, None] & (np.abs(rises) > math.pi)
    jacobian: Matrix = np.where(wrapped, wrap(rises), rises) / (2 * steps)
    return jacobian


def load_model(parameter: str, path: str, base: type, *arguments: object) -> Any:
    """Build the class at `package.module:Class`, or raise SettingsError."""
    module, _, name = path.partition(":")
    if not module or not name:
        raise SettingsError(f"{parameter}: expected package.module:Class, got '{path}'")
    try:
        found = getattr(importlib.import_module(module), name)
        if isinstance(found, type) and issubclass(found, base):
            return found(*arguments)
    except Exception as error:  # A user's module may raise anything.
        problem = f"{type(error).__name__}: {error}"
        raise SettingsError(f"{parameter}: cannot load '{path}' ({problem})") from None
    raise SettingsError(f"{parameter}: '{path}' must derive from {base.__name__}")
