"""A pose or a point in a frame of the sensor's own: of lidar or visual odometry, or of a SLAM."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import angles_from_rotation, euler_axes, rotation_from_angles
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, POSITION, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field, State, UsualFields
from rtrakf_ros.pipeline.measurements.kinds.orientation import Orientation
from rtrakf_ros.pipeline.measurements.kinds.position import Position
from rtrakf_ros.pipeline.measurements.plugins import Response
from rtrakf_ros.pipeline.messages.checks import LOST
from rtrakf_ros.pipeline.messages.readers import (
    POINT_TYPES,
    POSE_TYPES,
    Context,
    Noted,
    PartReader,
    PartsReader,
    Reader,
    Reading,
    rotate,
)
from rtrakf_ros.pipeline.settings import SensorSettings

JITTER = 0.02, 0.01
"""The first guess of a reading's white noise (m and rad)."""
METRIC_SCALE = 0.01
"""How far the scale of a lidar, a stereo camera or a visual-inertial odometry may be from 1."""
MISALIGNMENT = 0.03
"""How far the sensor may be turned from its given yaw (rad)."""
UPRIGHT = math.cos(math.pi / 4)
"""A frame in which the base begins steeper than this is a camera's, with y down."""
DEGRADED = 9.0
"""A variance that is so many times the least so far says that tracking is poor."""
_PRIORS = 1.0, 1.0, 1.0, 0.05, 0.05, 1e-3
"""Until they are fitted to a reading, the frame's axes are the world's, and about level."""


class OwnFrame(BuiltIn):
    """Its states are the latest reading's place in the world, the frame's angles and its unit.

    The unit is one over the scale, in metres, since the path is linear in that.
    So the frame turns and stretches about the sensor, and not about an origin that may be far off.
    `calibration.frame_drift` carries that place along with the readings.
    """

    message_types = (*POINT_TYPES, *POSE_TYPES)
    fields = tuple(
        Field(name, q.unit(name), JITTER[is_angle], f"own_{name}", is_angle)
        for name in q.POSE
        for is_angle in [name in q.ORIENTATION]
    )
    frame, reads_states, faults, checks_motion = "world", False, ("frozen",), True

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return settings.reference == "own"

    @classmethod
    def build(cls, settings: SensorSettings, usual: UsualFields) -> "OwnFrame":
        is_point = settings.type in POINT_TYPES
        fields = settings.fields or tuple(usual(POINT_TYPES[0] if is_point else POSE_TYPES[0]))
        if settings.differential:
            raise SettingsError(f"{settings.key('differential')}: `reference: own` takes its place")
        if not {"x", "y"} <= {*fields} <= {*(q.POSITION if is_point else q.POSE)}:
            raise SettingsError(
                f"{settings.key('fields')}: a frame of its own needs x y, and may have the rest of "
                "a pose. For a twist, add a second sensor on the same topic"
            )
        return cls(replace(settings, fields=fields))

    def __init__(self, settings: SensorSettings) -> None:
        given = 1.0 if settings.scale is None else settings.scale.ravel().item(0)
        if not given > 0 or (settings.scale is not None and np.ptp(settings.scale)):
            raise SettingsError(f"{settings.key('scale')}: a frame has one scale, above zero")
        own, self.learns_scale = self.taking("scale", replace(settings, scale=None))
        super().__init__(replace(own, correlated_error=False))
        self.axes = [0, 1, 2, 3, 4, 5] if "z" in settings.fields else [0, 1, 5]
        """Those of x, y, z, roll, pitch and yaw that are states. The unit follows them."""
        unit = State("unit", (1e-6 if self.learns_scale is False else METRIC_SCALE) / given)
        self.states = (
            *(State(q.POSE[a], _PRIORS[a]) for a in self.axes),
            unit._replace(initial=1 / given),
        )
        self.reported = {"yaw": "rad"}
        self.has_heading = "yaw" in settings.fields
        self.response = Response(frozenset(q.VELOCITY), frozenset(["yaw_rate"] * self.has_heading))
        self.turn_sigmas = {"yaw": MISALIGNMENT} if self.has_heading else {}
        self.is_a_cameras = False
        """Whether the readings are levelled by the first of them."""
        self.declared_drift: Vector = np.zeros(6)
        """The variances by which the reading in hand says that the frame has drifted."""
        self._attitude, self._measured = Orientation(settings), np.zeros(3)

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        return _Reader(self, [q.POSE.index(name) for name in names], context)

    def declare(self, drift: Vector) -> None:
        self.declared_drift = drift

    def placed(self, states: Vector) -> tuple[Vector, Matrix, Matrix]:
        """Return the place, the rotation to the world, and the axes about which its angles turn."""
        pose = np.zeros(6)
        pose[self.axes] = states[:-1]
        return pose[:3], rotation_from_angles(*pose[3:]), euler_axes(*pose[4:])

    def aim(self, y: Vector) -> None:
        self._attitude.aim(y[3:])
        self._measured = np.nan_to_num(y[:3])

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        """The place misses the sensor only by its noise, so turning that miss changes nothing."""
        place, rotation, axes = self.placed(states)
        back, H = rotation.T, np.zeros((6, ERRORS + 7))
        within = body._replace(rotation=back.dot(body.rotation))
        angles, by_turn = self._attitude.linearise(within, states)
        H[:3, POSITION], H[3:, ATTITUDE] = back, by_turn[:, ATTITUDE].dot(back)
        H[:3, ERRORS : ERRORS + 3], H[3:, ERRORS + 3 : -1] = -back, -H[3:, ATTITUDE].dot(axes)
        columns = [*range(ERRORS), *(ERRORS + axis for axis in self.axes), -1]
        return np.append(self._measured + back.dot(body.position - place), angles), H[:, columns]

    def check(self, state_names: Sequence[str]) -> None:
        self.require_states(state_names)


class _Reader:
    """Levels a camera's frame, and tells a covariance that accumulates from that of one step."""

    def __init__(self, kind: OwnFrame, rows: list[int], context: Context) -> None:
        type_name = kind.settings.type or ""
        parts: dict[tuple[str, ...], PartReader] = {q.POSITION: Position.parts[type_name]}
        if type_name in POSE_TYPES:
            parts[q.ORIENTATION] = Orientation.parts[type_name]
        self._size = 3 * len(parts)
        self._reader = PartsReader(
            parts, q.POSE[: self._size], replace(context, wants_covariance=True)
        )
        self._kind, self._rows = kind, rows
        self._level: Matrix | None = None
        self._last, self._least, self._trend = np.zeros(6), np.full(6, math.inf), 0.0

    def read(self, message: Any) -> Reading:
        values, covariance = self._reader.read(message)
        assert covariance is not None
        if min(covariance[0, 0], covariance[1, 1]) >= LOST > self._least[0]:
            raise MessageError(f"its position has a variance of {LOST:g} or more", "lost")
        if not np.isfinite(values[self._rows]).all():
            raise MessageError(f"no usable pose in the message: {values.tolist()}", "lost")
        if self._size == 6 and np.isfinite(values).all():
            self._straighten(values, covariance)
        variances = np.pad(covariance.diagonal(), (0, 6 - self._size))
        drift, accumulates = self._declared_drift(np.where(variances < LOST, variances, 0.0))
        jitter = None if accumulates else covariance[np.ix_(self._rows, self._rows)]
        return Noted(values[self._rows], jitter, functools.partial(self._kind.declare, drift))

    def _straighten(self, values: Vector, covariance: Matrix) -> None:
        attitude = rotation_from_angles(*values[3:])
        if self._level is None:
            self._level = np.zeros(0) if attitude[2, 2] > UPRIGHT else attitude.T
            self._kind.is_a_cameras = bool(self._level.size)
        if self._level.size:
            values[:3], covariance[:3, :3] = rotate(self._level, values[:3], covariance[:3, :3])
            covariance[3:, 3:] = rotate(self._level, np.zeros(3), covariance[3:, 3:])[1]
            values[3:] = angles_from_rotation(self._level.dot(attitude))

    def _declared_drift(self, variances: Vector) -> tuple[Vector, bool]:
        growth, self._last = variances - self._last, variances
        self._least = np.minimum(self._least, np.where(variances > 0, variances, math.inf))
        if change := growth[:2].sum():
            self._trend += 0.05 * (math.copysign(1.0, change) - self._trend)
        if self._trend > 0.3:
            return np.maximum(growth, 0.0), True
        return np.maximum(variances - DEGRADED * self._least, 0.0), False
