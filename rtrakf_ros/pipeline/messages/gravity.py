"""Check an IMU's mount against gravity: a gyro on its side reads no turns, and looks very quiet."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import IMU_TYPE, Context, Reading, make_reader

GRAVITY = 9.81
_LEAST, _MOST = 0.7 * GRAVITY, 1.3 * GRAVITY
MEMORY = 200
_QUARTER = math.pi / 2
_ROLL_AND_PITCH = {
    "+x": (0.0, -_QUARTER),
    "-x": (0.0, _QUARTER),
    "+y": (_QUARTER, 0.0),
    "-y": (-_QUARTER, 0.0),
    "+z": (0.0, 0.0),
    "-z": (math.pi, 0.0),
}


class GroundImuReader:
    """With no mount given, takes the yaw rate of an IMU on its side about the axis that is up.

    One that seems upside down is only reported, since some drivers give gravity the wrong sign.
    """

    def __init__(
        self,
        fields: Sequence[str],
        rotation: Matrix | None,
        *,
        mounted: bool,
        wants_covariance: bool = True,
        checked: bool = True,
    ) -> None:
        """A user's own model may know how the IMU sits, and is then not `checked`."""
        self.checked = checked
        self._fields, self._context = fields, Context(rotation, wants_covariance=wants_covariance)
        self._reader = make_reader(IMU_TYPE, fields, self._context)
        self._may_level = not mounted and tuple(fields) == ("yaw_rate",)
        self._assumed_up = np.eye(3)[2] if rotation is None else rotation[2]
        self._mean, self._samples = (0.0, 0.0, 0.0), 0
        self.up: str | None = None
        """The IMU's axis that points up, such as "+z", once gravity has shown it."""

    def read(self, message: Any) -> Reading:
        felt = message.linear_acceleration
        plausible = _LEAST < math.hypot(felt.x, felt.y, felt.z) < _MOST
        if plausible and float(message.linear_acceleration_covariance[0]) != -1.0:
            self._samples = n = self._samples + (self._samples < MEMORY)
            x, y, z = self._mean
            self._mean = x + (felt.x - x) / n, y + (felt.y - y) / n, z + (felt.z - z) / n
            if n < MEMORY:  # After that the choice stands, also on the steepest slope.
                self._choose_up()
        return self._reader.read(message)

    def _choose_up(self) -> None:
        along, axis = max(zip(self._mean, "xyz", strict=True), key=lambda pair: abs(pair[0]))
        up = ("+" if along > 0 else "-") + axis
        if up != self.up:
            self.up = up
            if self._may_level:
                roll, pitch = _ROLL_AND_PITCH["+z" if axis == "z" else up]
                rotation = rotation_from_angles(roll, pitch, 0.0)
                self._assumed_up = rotation[2]
                context = replace(self._context, rotation=rotation)
                self._reader = make_reader(IMU_TYPE, self._fields, context)

    def complaint(self) -> str | None:
        """Say so if the mount in use does not have gravity pointing down."""
        if not self.checked or self.up is None:
            return None
        if self._assumed_up.dot(self._mean) > 0.7 * math.hypot(*self._mean):
            return None
        roll, pitch = _ROLL_AND_PITCH[self.up]
        return (
            f"Gravity says that the IMU's {self.up} axis points up, but its mount does not. "
            f"Try a mount with roll {roll:.4f} and pitch {pitch:.4f}."
        )
