"""The distance from the sensor to a beacon. Without a beacon it is a plain signal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import RANGE_TYPE, Reading
from rtrakf_ros.pipeline.settings import SensorSettings

SCALE = 0.05
"""How far a radio's or a sonar's scale may be from 1."""
OFFSET = 0.3
"""An antenna's delay (m)."""
ACCURACY = 0.1
"""That of ultra-wideband radio (m). In motion it errs by as much, however steady it reads."""
FADING = 1.5
"""Its least white noise, in units of that. Its errors come in bursts, which count as one."""


class Range(BuiltIn):
    """A beacon that is given without a height is level with the sensor."""

    message_types = (RANGE_TYPE,)
    fields = (Field.standard("range"),)

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        self.beacon = np.zeros(0) if settings.beacon is None else settings.beacon.ravel()
        if settings.beacon is not None:
            self.locates, self.reads_states = True, False
            self.fields = (Field.standard("range", scale_sigma=SCALE, offset_sigma=OFFSET),)

    def read(self, message: Any) -> Reading:
        distance, low, high = message.range, message.min_range, message.max_range
        if math.isinf(distance) or (low < high and (distance < low or distance > high)):
            raise MessageError(f"{distance} m is outside [{low}, {high}]", "out_of_range")
        variance = getattr(message, "variance", 0.0)  # Humble's Range has none.
        return np.array([distance], dtype=np.float64), np.array([[variance]], dtype=np.float64)

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        away, H = body.position[: len(self.beacon)] - self.beacon, np.zeros((1, ERRORS))
        distance = max(math.hypot(*away.tolist()), 1e-9)
        H[0, : len(away)] = away / distance
        return np.array([distance]), H

    def check(self, state_names: Sequence[str]) -> None:
        key, size = self.settings.key("beacon"), len(self.beacon)
        if not self.locates:
            raise SettingsError(f"{key} is missing: say where the beacon is")
        if size not in (2, 3):
            raise SettingsError(f"{key}: expected x, y or x, y, z")
        if not {"x", "y"} <= {*state_names} & {*q.POSITION} <= {*q.POSITION[:size]}:
            raise SettingsError(f"{key}: needs the states x and y, and a height if there is a z")

    def require_states(self, state_names: Sequence[str], advice: str = "") -> None:
        if "range" not in state_names:
            self.check(state_names)

    def beside_an_imu(self) -> dict[str, Any]:
        accuracy = ACCURACY if self.settings.accuracy is None else self.settings.accuracy
        usual = {"accuracy": accuracy, "slow_error": 1.0, "r_floor": (FADING * accuracy) ** 2}
        return usual if self.locates else {}
