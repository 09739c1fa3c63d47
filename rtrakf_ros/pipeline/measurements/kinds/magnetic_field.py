"""A magnetometer, in µT. The field around it is three states in the world's axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import skew
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field, State
from rtrakf_ros.pipeline.messages.readers import HUGE_VARIANCE, Context, Reader, Reading

AXES = ("mag_x", "mag_y", "mag_z")
EARTH_FIELD = 45.0
"""Its strength is from 25 to 65 µT."""
HARD_IRON, LEFT_OVER = 20.0, 5.0
"""The field of the robot itself (µT): where `bias` says that it has one, and where nothing does."""


class MagneticField(BuiltIn):
    message_types = ("sensor_msgs/msg/MagneticField",)
    fields = tuple(Field.standard(axis, offset_sigma=LEFT_OVER) for axis in AXES)
    states = tuple(State(f"field_{axis}", 1.0) for axis in q.POSITION)
    is_world_vector = True

    def read(self, message: Any) -> Reading:
        return _Reader(AXES, Context()).read(message)

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        return _Reader(names, context)

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        back, H = body.rotation.T, np.zeros((3, ERRORS + 3))
        H[:, ATTITUDE], H[:, ERRORS:] = back.dot(skew(states)), back
        return back.dot(states), H

    def reads(self, state_names: Sequence[str]) -> bool:
        return "yaw" not in state_names or AXES[0] in state_names

    def check(self, state_names: Sequence[str]) -> None:
        if not {*AXES} <= {*self.settings.fields}:
            raise SettingsError(
                f"{self.settings.key('fields')}: the field's three axes go together"
            )

    def beside_an_imu(self) -> dict[str, Any]:
        return {"bias_sigma": HARD_IRON} if self.settings.bias else {}


class _Reader:
    """Drivers send tesla, gauss, µT or nT. The unit is the one that fits the Earth's field."""

    def __init__(self, fields: Sequence[str], context: Context) -> None:
        self._rows = [AXES.index(name) for name in fields]
        self._rotation = np.eye(3) if context.rotation is None else context.rotation
        self._scale = 0.0

    def read(self, message: Any) -> Reading:
        field = message.magnetic_field
        strength = math.hypot(field.x, field.y, field.z)
        if not 1e-12 < strength < 1e12:
            raise MessageError(f"the field is ({field.x}, {field.y}, {field.z})", "unusable")
        self._scale = self._scale or 10.0 ** round(math.log10(EARTH_FIELD / strength))
        turn = self._scale * self._rotation[self._rows]
        covariance = np.asarray(message.magnetic_field_covariance).reshape(3, 3)
        covariance = np.clip(np.nan_to_num(covariance), -HUGE_VARIANCE, HUGE_VARIANCE)
        return turn.dot((field.x, field.y, field.z)), turn.dot(covariance).dot(turn.T)
