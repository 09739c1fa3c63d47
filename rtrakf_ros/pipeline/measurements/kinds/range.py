"""The distance from the sensor to a beacon. Without a beacon it is a plain signal."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field, find_by_frame
from rtrakf_ros.pipeline.messages.readers import RANGE_TYPE, Context, Noted, Reader, Reading
from rtrakf_ros.pipeline.settings import SensorSettings

SCALE = 0.05
"""How far a radio's or a sonar's scale may be from 1."""
OFFSET = 0.3
"""An antenna's delay (m)."""
ACCURACY = 0.1
"""That of ultra-wideband radio (m). In motion it errs by as much, however steady it reads."""
FADING = 1.5
"""Its least white noise, in units of that. Its errors come in bursts, which count as one."""
MOST_APART = 16
"""Up to so many `beacons` each have their own noise, offset and slow error. More share them."""


class Range(BuiltIn):
    """A beacon that is given without a height is level with the sensor."""

    message_types = (RANGE_TYPE,)
    fields: Sequence[Field] = (Field.standard("range"),)

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        self.places = np.zeros((1, 0))
        """The beacon of each field."""
        self.count, self._key = 1, settings.key("beacon")
        if settings.beacon is not None:
            self.places = settings.beacon.reshape(1, -1)
            self.locates, self.reads_states = True, False
            self.fields = (Field.standard("range", scale_sigma=SCALE, offset_sigma=OFFSET),)

    def read(self, message: Any) -> Reading:
        distance, low, high = message.range, message.min_range, message.max_range
        if math.isinf(distance) or (low < high and (distance < low or distance > high)):
            raise MessageError(f"{distance} m is outside [{low}, {high}]", "out_of_range")
        variance = getattr(message, "variance", 0.0)  # Humble's Range has none.
        return np.array([distance], dtype=np.float64), np.array([[variance]], dtype=np.float64)

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        count, size = self.places.shape
        away, H = body.position[:size] - self.places, np.zeros((count, ERRORS))
        distances = np.sqrt((away * away).sum(axis=1) + 1e-18)
        H[:, :size] = away / distances[:, None]
        return distances, H

    def check(self, state_names: Sequence[str]) -> None:
        key, size = self._key, self.places.shape[1]
        if not self.locates:
            raise SettingsError(f"{key} is missing: say where the beacon is, or list `beacons`")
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


class Beacons(Range):
    """The ranges to many beacons on one topic. A reading has one of them, and NaN for the rest."""

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return bool(settings.beacons)

    def __init__(self, settings: SensorSettings) -> None:
        self._known = {name: place.ravel() for name, place in settings.beacons.items()}
        apart = [*self._known][: None if len(self._known) <= MOST_APART else 1]
        names = [f"range_{name}" for name in apart] if len(apart) > 1 else ["range"]
        bias = tuple(names) if settings.bias == ("range",) else settings.bias
        super().__init__(replace(settings, fields=tuple(names), bias=bias))
        self.count, self._key = len(self._known), settings.key("beacons")
        if settings.beacon is not None or len({*map(len, self._known.values())}) > 1:
            raise SettingsError(f"{self._key}: give all a height or none, and leave out `beacon`")
        self.locates, self.reads_states = True, False
        field = Field.standard("range", scale_sigma=SCALE, offset_sigma=OFFSET, scale_of=names[0])
        self.fields = tuple(field._replace(name=name) for name in names)
        self.places = np.array([self._known[name] for name in apart])
        self._rows = {name: row for row, name in enumerate(apart)}

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        return self

    def read(self, message: Any) -> Reading:
        name = find_by_frame(message.header.frame_id, self._known, "beacons")
        (distance, variance), row = super().read(message), self._rows.get(name, 0)
        assert variance is not None
        values, variances = np.full(len(self.fields), math.nan), np.zeros(len(self.fields))
        values[row], variances[row] = distance.item(), variance.item()
        return Noted(values, np.diag(variances), functools.partial(self._turn_to, row, name))

    def _turn_to(self, row: int, name: str) -> None:
        self.seen, self.places[row] = name, self._known[name]
