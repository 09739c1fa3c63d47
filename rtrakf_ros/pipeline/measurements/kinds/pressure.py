"""A pressure as a height: in the standard atmosphere, or from the surface of water."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.settings import SensorSettings

THINNEST_AIR, DENSEST_AIR = 2e3, 1.2e5
"""The pressure at 26 km, and that in the deepest mine (Pa)."""
OFFSET, WEATHER = 1000.0, 0.02
"""How far that height may be from the world's z (m), and how far it wanders in a second."""
ATMOSPHERE, GRAVITY = 101_325.0, 9.80665
LEAST_ABSOLUTE = 5e4
"""No lake has less air above it (Pa), so a sensor that reads less counts from the atmosphere."""
_H = frozen(np.eye(ERRORS)[2:3])


class Pressure(BuiltIn):
    message_types = ("sensor_msgs/msg/FluidPressure",)
    fields = (Field.standard("altitude", has_any_zero=True),)

    def read(self, message: Any) -> Reading:
        pressure = message.fluid_pressure
        if not THINNEST_AIR < pressure < DENSEST_AIR:
            hint = "; under water, set water_density" * (pressure >= DENSEST_AIR)
            raise MessageError(f"{pressure} is no air pressure in pascals{hint}", "not_air")
        # The troposphere of the International Standard Atmosphere.
        share = (pressure / ATMOSPHERE) ** 0.190263
        slope = 44_330.8 * 0.190263 * share / pressure
        return np.array([44_330.8 * (1 - share)]), np.array([[slope**2 * message.variance]])

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.position[2:], _H

    def reads(self, state_names: Sequence[str]) -> bool:
        return "altitude" in state_names or "z" not in state_names

    def check(self, state_names: Sequence[str]) -> None:
        """Any model that places the body in space will do."""

    def beside_an_imu(self) -> dict[str, Any]:
        return {"bias": ("altitude",), "bias_sigma": OFFSET, "bias_drift": WEATHER}


class Depth(Pressure):
    """Its altitude is minus the depth, so the world's z counts from the surface."""

    fields = (Field.standard("altitude", has_any_zero=True)._replace(sigma=0.1),)

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return settings.water_density is not None

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(replace(settings, fields=("altitude",)))
        self._weight = GRAVITY * (settings.water_density or 1e3)
        self._surface = math.nan

    def read(self, message: Any) -> Reading:
        pressure = message.fluid_pressure
        if not pressure:
            raise MessageError("its pressure is exactly zero", "unusable")
        if math.isnan(self._surface) and math.isfinite(pressure):
            self._surface = ATMOSPHERE * (pressure > LEAST_ABSOLUTE)
        height = (self._surface - pressure) / self._weight
        return np.array([height]), np.array([[message.variance / self._weight**2]])

    def beside_an_imu(self) -> dict[str, Any]:
        return {}
