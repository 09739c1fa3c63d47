"""A barometer, as the height at which the standard atmosphere has its pressure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.measurements.body import ERRORS, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import Reading

THINNEST_AIR, DENSEST_AIR = 2e3, 1.2e5
"""The pressure at 26 km, and that in the deepest mine (Pa)."""
OFFSET, WEATHER = 1000.0, 0.02
"""How far that height may be from the world's z (m), and how far it wanders in a second."""
_H = frozen(np.eye(ERRORS)[2:3])


class Pressure(BuiltIn):
    message_types = ("sensor_msgs/msg/FluidPressure",)
    fields = (Field.standard("altitude", has_any_zero=True),)

    def read(self, message: Any) -> Reading:
        pressure = message.fluid_pressure
        if not THINNEST_AIR < pressure < DENSEST_AIR:
            raise MessageError(f"{pressure} is no air pressure in pascals", "out_of_range")
        # The troposphere of the International Standard Atmosphere.
        share = (pressure / 101_325.0) ** 0.190263
        slope = 44_330.8 * 0.190263 * share / pressure
        return np.array([44_330.8 * (1 - share)]), np.array([[slope**2 * message.variance]])

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.position[2:], _H

    def check(self, state_names: Sequence[str]) -> None:
        """Any model that places the body in space will do."""

    def beside_an_imu(self) -> dict[str, Any]:
        return {"bias": ("altitude",), "bias_sigma": OFFSET, "bias_drift": WEATHER}
