"""The positions and rates of joints, as `JOINT` and `JOINT_rate`: plain signals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE, Reading
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings import SensorSettings
from rtrakf_ros.pipeline.timing.clock import SECOND

LONGEST_STEP = 1.0
"""Over more seconds than this, nobody knows how often a wheel has gone round."""
FOLLOWING = 0.3
"""The share of each rate that goes into the expected one. A wild reading then costs no turn."""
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


class JointRates:
    """The rates of wheels, from their positions for as long as no message has had a velocity.

    Positions that stay within one turn are taken to wrap.
    """

    def __init__(self, joints: Sequence[str]) -> None:
        self._joints, self._rates = joints, [f"{joint}_rate" for joint in joints]
        self._has_rates, self._wraps = False, True
        self._last: tuple[int, Vector] | None = None
        self._expected = np.zeros(len(joints))

    def read(self, message: Any) -> Vector:
        if self._has_rates:
            return joint_values(message, self._rates)
        both = joint_values(message, [*self._joints, *self._rates])
        positions, rates = np.split(np.where(np.abs(both) <= MAX_VALUE, both, math.nan), 2)
        self._has_rates = bool(np.nan_to_num(rates).any())
        stepped = None if self._has_rates else self._stepped(message, positions)
        if stepped is None and np.isnan(rates).all():
            raise MessageError("a rate needs the position of an earlier stamp", "no_data")
        return rates if stepped is None else stepped

    def _stepped(self, message: Any, positions: Vector) -> Vector | None:
        stamp, last = stamp_ns(message.header.stamp), self._last
        dt = math.inf if last is None else (stamp - last[0]) / SECOND
        if np.isnan(positions).any() or -LONGEST_STEP < dt <= 0:
            return None
        self._last = stamp, positions
        self._wraps &= bool(np.abs(positions).max() <= math.tau + 1e-6)
        if last is None or not 0 < dt <= (LONGEST_STEP if self._wraps else math.inf):
            return None
        step = positions - last[1]
        if self._wraps:
            expected = np.where(step == 0, 0.0, self._expected * dt)
            step = expected + wrap(step - expected)
            self._expected += FOLLOWING * (step / dt - self._expected)
        rates: Vector = step / dt
        return rates
