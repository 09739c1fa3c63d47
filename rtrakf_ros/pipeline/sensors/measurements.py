"""What the built-in sensors read, given the state and where they are mounted."""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import turn
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, RANGE_TYPE
from rtrakf_ros.pipeline.sensors.base import SensorModel
from rtrakf_ros.pipeline.sensors.plugins import load_model
from rtrakf_ros.pipeline.settings import SensorSettings

_FOR_WHEELS = ". For wheels, name the left and right joints, wheel_radius and wheel_separation"


def mount_of(settings: SensorSettings) -> tuple[list[float], list[float]]:
    """Return a sensor's x, y, z and its roll, pitch, yaw in the base frame."""
    mount = [0.0] * 6 if settings.mount is None else settings.mount.ravel().tolist()
    if len(mount) == 3:
        mount = [mount[0], mount[1], 0.0, 0.0, 0.0, mount[2]]
    if len(mount) != 6:
        raise SettingsError(
            f"{settings.key('mount')}: expected x, y, yaw or x, y, z, roll, pitch, yaw"
        )
    return mount[:3], mount[3:]


class _Mounted(SensorModel):
    def __init__(self, state_names: Sequence[str], settings: SensorSettings) -> None:
        super().__init__(state_names, settings)
        self._index = {name: i for i, name in enumerate(state_names)}
        self._offset = mount_of(settings)[0]
        self._has_lever = any(self._offset[:2])
        if self._has_lever and "yaw" not in self._index:
            raise SettingsError(
                f"{settings.key('mount')}: an offset in x or y needs a model with a yaw, such as "
                "planar"
            )

    def measure(self, x: Vector) -> Vector:
        return self.linearise(x)[0]

    def jacobian(self, x: Vector) -> Matrix:
        return self.linearise(x)[1]

    def _axes(self, x: Vector) -> Sequence[tuple[float, float, float]]:
        """The world's x and y, by the robot's x, y and z."""
        cos, sin = turn(1.0, 0.0, x.item(self._index["yaw"]))
        return (cos, -sin, 0.0), (sin, cos, 0.0)

    def _lever(self, x: Vector) -> tuple[float, float]:
        """The sensor's offset in the world's axes."""
        return turn(self._offset[0], self._offset[1], x[self._index["yaw"]])


class Direct(_Mounted):
    """Fields that are states of the same name, as seen from the mount."""

    def __init__(self, state_names: Sequence[str], settings: SensorSettings) -> None:
        super().__init__(state_names, settings)
        fields = settings.fields
        for name in fields:
            if name not in self._index:
                raise SettingsError(
                    f"{settings.key('fields')}: the model has no state '{name}'; it has "
                    + " ".join(state_names)
                    + (_FOR_WHEELS if settings.type == JOINT_TYPE else "")
                )
        self._H = np.eye(len(state_names))[[self._index[name] for name in fields]]
        self._constant = np.array([self._offset[2] * (name == "z") for name in fields])
        # A sensor away from the centre moves at v + ω × offset.
        for name, arm in (("vx", -self._offset[1]), ("vy", self._offset[0])):
            if name in fields and "yaw_rate" in self._index:
                self._H[fields.index(name), self._index["yaw_rate"]] = arm
        self._swung = [(row, "xy".index(f)) for row, f in enumerate(fields) if f in ("x", "y")]
        self.affine = None if self._has_lever and self._swung else (self._constant, self._H)
        """c and H, if it reads c + H x."""

    def linearise(self, x: Vector) -> tuple[Vector, Matrix]:
        expected = self._H.dot(x) + self._constant
        if self.affine:
            return expected, self._H
        H, lever = self._H.copy(), self._lever(x)
        for row, axis in self._swung:
            expected[row] += lever[axis]
            H[row, self._index["yaw"]] = (-lever[1], lever[0])[axis]
        return expected, H

    def mount_jacobian(self, x: Vector) -> Matrix:
        jacobian, axes = np.zeros((len(self._H), 3)), self._axes(x)
        for row, axis in self._swung:
            jacobian[row, 0], jacobian[row, 1], _ = axes[axis]
        return jacobian


class BeaconRange(_Mounted):
    """The distance to a beacon. One that is given without a height is level with the sensor."""

    def __init__(self, state_names: Sequence[str], settings: SensorSettings) -> None:
        super().__init__(state_names, settings)
        assert settings.beacon is not None
        place = settings.beacon.ravel().tolist()
        if len(place) not in (2, 3):
            raise SettingsError(f"{settings.key('beacon')}: expected x, y or x, y, z")
        self.axes = [self._index[axis] for axis in q.POSITION if axis in self._index]
        if "x" not in self._index or "y" not in self._index or len(self.axes) > len(place):
            raise SettingsError(
                f"{settings.key('beacon')}: needs the states x and y, and a height if there is a z"
            )
        self.place = [*place[:2], place[2] - self._offset[2] if len(place) == 3 else 0.0]

    def linearise(self, x: Vector) -> tuple[Vector, Matrix]:
        away = [-coordinate for coordinate in self.place]
        for axis, state in enumerate(self.axes):
            away[axis] += float(x[state])
        lever = self._lever(x) if self._has_lever else (0.0, 0.0)
        away[0] += lever[0]
        away[1] += lever[1]
        distance = max(math.hypot(*away), 1e-9)
        H = np.zeros((1, len(x)))
        for axis, state in enumerate(self.axes):
            H[0, state] = away[axis] / distance
        if self._has_lever:
            H[0, self._index["yaw"]] = (away[1] * lever[0] - away[0] * lever[1]) / distance
        return np.array([distance]), H

    def mount_jacobian(self, x: Vector) -> Matrix:
        jacobian: Matrix = self.linearise(x)[1][:, self.axes[:2]].dot(self._axes(x))
        return jacobian


def own_model(settings: SensorSettings, states: Sequence[str]) -> SensorModel | None:
    """Load the user's own model, if the sensor has one."""
    if settings.model is None:
        return None
    own: SensorModel = load_model(
        settings.key("model"), settings.model, SensorModel, states, settings
    )
    return own


def sensor_model(settings: SensorSettings, states: Sequence[str]) -> SensorModel:
    """Return the built-in model that suits the sensor."""
    if settings.beacon is None:
        if settings.type == RANGE_TYPE and "range" not in states:
            raise SettingsError(f"{settings.key('beacon')} is missing: say where the beacon is")
        return Direct(states, settings)
    if settings.type != RANGE_TYPE:
        raise SettingsError(f"{settings.key('beacon')}: only a Range has a beacon")
    return BeaconRange(states, settings)
