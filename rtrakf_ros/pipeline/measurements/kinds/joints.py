"""The positions and rates of joints, as `JOINT` and `JOINT_rate`: plain signals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, Reading
from rtrakf_ros.pipeline.settings import SensorSettings

_FOR_WHEELS = ". For wheels, name the left and right joints, wheel_radius and wheel_separation"


class Joints(BuiltIn):
    message_types = (JOINT_TYPE,)

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        self.fields = tuple(map(Field.standard, settings.fields))

    def read(self, message: Any) -> Reading:
        return joint_values(message, self.settings.fields), None

    def require_states(self, state_names: Sequence[str], advice: str = "") -> None:
        super().require_states(state_names, _FOR_WHEELS * (self.settings.type == JOINT_TYPE))


def joint_values(message: Any, fields: Sequence[str]) -> Vector:
    """Joints are found by name in each message: their order may change, and some may be absent."""
    names = list(message.name)
    found = {f"{name}_rate": rate for name, rate in zip(names, message.velocity, strict=False)}
    found.update(zip(names, message.position, strict=False))
    if found.keys().isdisjoint(fields):
        raise MessageError(f"none of {', '.join(fields)} in {names[:20]}", "no_data")
    return np.array([found.get(name, math.nan) for name in fields], np.float64)
