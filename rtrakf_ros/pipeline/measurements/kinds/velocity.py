"""How fast the sensor moves: in the base's axes, in the world's, or through water or air.

A model without a heading takes the first for the second.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import frozen
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import rotation_of, skew
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, VELOCITY, Body
from rtrakf_ros.pipeline.measurements.kind import Bounds, BuiltIn, Field, State, UsualFields
from rtrakf_ros.pipeline.measurements.plugins import Response
from rtrakf_ros.pipeline.messages.readers import (
    ABSENT,
    ODOMETRY_TYPE,
    TWIST_TYPES,
    Context,
    Part,
    PartsReader,
    Reader,
    Reading,
    unwrap,
    vector_part,
)
from rtrakf_ros.pipeline.settings import SensorSettings

WHEEL_SCALE = 0.03
"""How far a speed's scale may be from 1: a tyre's wear and load, or the speed of sound."""
STRAFE_SCALE = 0.15
"""The same for a sideways speed, at which the rollers of mecanum and omni wheels slip."""
MISALIGNMENT = 0.03
"""How far a DVL may be turned from its given yaw (rad)."""
CURRENT = 3.0
"""How fast water or air may flow (m/s). Up and down it is a tenth of that."""
CURRENT_DRIFT = Bounds(0.001, 0.01, 0.5)
"""In m/s after one second: from a tide to gusts."""
LEAST_SIDESLIP = 0.02
"""No hull or wing keeps to its own axis better than this (m/s)."""
_H = frozen(np.eye(ERRORS)[VELOCITY])


def _twist(message: Any, context: Context) -> Part:
    twist, covariance = unwrap(message, "twist")
    return vector_part(twist.linear, covariance, context.rotation)


def _odometry(message: Any, context: Context) -> Part:
    part = _twist(message, context)
    if not context.world_velocity:
        return part
    attitude = rotation_of(message.pose.pose.orientation)
    return Part(ABSENT) if attitude is None else replace(part, rotation=attitude)


def _east_north_up(message: Any, context: Context) -> Part:
    twist, covariance = unwrap(message, "twist")
    world = context.datum.frame
    return vector_part(twist.linear, covariance, world.turn if world and world.yaw else None)


def linear_fields(usual: UsualFields) -> tuple[str, ...]:
    """Return the axes of a velocity that the model has a use for."""
    return tuple(name for name in usual(TWIST_TYPES[0]) if name in q.VELOCITY)


class Velocity(BuiltIn):
    """One of three axes is of a single instrument, such as a DVL, with one scale and one yaw."""

    parts = dict.fromkeys(TWIST_TYPES, _twist) | {ODOMETRY_TYPE: _odometry}
    message_types = tuple(parts)
    fields: Sequence[Field] = (
        Field.standard("vx", scale_sigma=WHEEL_SCALE),
        Field.standard("vy", scale_sigma=STRAFE_SCALE),
        Field.standard("vz"),
    )
    reads_states = False

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        if {*q.VELOCITY} <= {*settings.fields}:
            shared = (Field.standard(n, scale_sigma=WHEEL_SCALE, scale_of="vx") for n in q.VELOCITY)
            self.fields, self.turn_sigmas = tuple(shared), {"yaw": MISALIGNMENT}

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        return body.velocity, _H


class WorldVelocity(BuiltIn):
    """East, north and up, as a GNSS receiver has them from the Doppler shift."""

    parts = dict.fromkeys(TWIST_TYPES, _east_north_up)
    message_types = tuple(parts)
    fields = tuple(Field.standard(n)._replace(quantity=f"{n[1]}_rate") for n in q.VELOCITY)
    faults, reads_states, checks_motion = ("frozen", "jump"), False, True

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        self.response = Response(frozenset({"yaw", *q.VELOCITY} & {"yaw", *settings.fields}))

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        velocity, H = body.rotation.dot(body.velocity), np.zeros((3, ERRORS))
        H[:, ATTITUDE], H[:, VELOCITY] = -skew(velocity), body.rotation
        return velocity, H


class MediumVelocity(BuiltIn):
    """Through water or air, whose own velocity in the world is learned.

    An axis that is not among its `fields` reads zero: a hull or a wing goes where it points.
    """

    message_types = TWIST_TYPES
    faults, reads_states, is_relative_to_states = ("frozen", "jump"), False, True
    response, drift = Response(frozenset(q.VELOCITY)), CURRENT_DRIFT

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return settings.reference == "medium"

    @classmethod
    def build(cls, settings: SensorSettings, usual: UsualFields) -> "MediumVelocity":
        read = settings.fields or linear_fields(usual)
        if not {*read} <= {*q.VELOCITY}:
            raise SettingsError(
                f"{settings.key('fields')}: only vx, vy and vz are relative to a medium. For the "
                "rest, add a second sensor on the same topic"
            )
        axes = tuple(dict.fromkeys((*read, *linear_fields(usual))))
        kind = cls(replace(settings, fields=axes))
        kind.measured = len(read)
        return kind

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        self.measured = len(settings.fields)
        """So many of its fields are in the message."""
        self.fields = tuple(
            Field.standard(
                name,
                scale_sigma=WHEEL_SCALE * (name == "vx"),
                noise_limits=(LEAST_SIDESLIP * (name != "vx"), math.inf),
            )._replace(quantity=f"{name[1]}_flow_rate")
            for name in q.VELOCITY
        )
        axes = "xyz" if "vz" in settings.fields else "xy"
        self.states = tuple(State(f"current_{a}", CURRENT / (10 if a == "z" else 1)) for a in axes)
        self.reported = {state.name: "m/s" for state in self.states}

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        read = PartsReader({q.VELOCITY: _twist}, names[: self.measured], context)
        return _WithZeros(read, len(names) - self.measured)

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        current, back, size = np.zeros(3), body.rotation.T, len(states)
        current[:size], H = states, np.zeros((3, ERRORS + size))
        H[:, ATTITUDE], H[:, VELOCITY] = -back.dot(skew(current)), np.eye(3)
        H[:, ERRORS:] = -back[:, :size]
        return body.velocity - back.dot(current), H

    def check(self, state_names: Sequence[str]) -> None:
        self.require_heading(state_names, "reference")
        self.require_states(state_names)


class _WithZeros:
    def __init__(self, reader: Reader, zeros: int) -> None:
        self._reader, self._zeros = reader, zeros

    def read(self, message: Any) -> Reading:
        values, covariance = self._reader.read(message)
        more = 0, self._zeros
        return np.pad(values, more), None if covariance is None else np.pad(covariance, more)
