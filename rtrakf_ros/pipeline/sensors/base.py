"""The class that every sensor model derives from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.quantities import ORIENTATION
from rtrakf_ros.pipeline.sensors.plugins import differentiate, failure
from rtrakf_ros.pipeline.settings import SensorSettings


class SensorModel(ABC):
    """What a sensor would read in a given state. Write `measure`; the rest has defaults."""

    angles: Sequence[str] = ORIENTATION
    """The fields that wrap at ±π."""
    standard_fields: Sequence[str] = ()
    """The fields that mean what they do for a built-in sensor, such as x for the world's x.

    Only those are compared with other sensors, and checked for faults.
    """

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

    def aim(self, y: Vector) -> None:  # noqa: B027
        """Take note of the reading that is about to be compared with the state."""

    def mount_jacobian(self, x: Vector) -> Matrix:
        """Return ∂measure by the x, y and z of the mount, (p, 3), so that it can be learned."""
        return np.zeros((len(self.settings.fields), 3))

    def linearise(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return the expected fields and their Jacobian."""
        p = len(self.settings.fields)
        try:
            expected = np.array(self.measure(x.copy()), dtype=np.float64).reshape(p)
            H = np.array(self.jacobian(x.copy()), dtype=np.float64).reshape(p, len(x))
        except Exception as error:
            raise MessageError(failure(self, error), "model_error") from error
        if not (np.isfinite(expected).all() and np.isfinite(H).all()):
            raise MessageError(f"{type(self).__name__} gave no finite result", "model_error")
        return expected, H
