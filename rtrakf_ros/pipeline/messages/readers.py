"""What all readers of standard messages share, from rclpy and rosbags alike.

A reader turns orientations and velocities into the axes of the robot's base. The offset of the
mount depends on the state, so it is left to `calibration`. Whatever is absent reads as NaN.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import fabs
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth

Reading = tuple[Vector, Matrix | None]
"""Values, and the covariance that the message declares for them, if it has one."""

FIX_TYPE = "sensor_msgs/msg/NavSatFix"
IMU_TYPE = "sensor_msgs/msg/Imu"
JOINT_TYPE = "sensor_msgs/msg/JointState"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
RANGE_TYPE = "sensor_msgs/msg/Range"
QUATERNION_TYPE = "geometry_msgs/msg/QuaternionStamped"
TRANSFORM_TYPES = ("tf2_msgs/msg/TFMessage", "geometry_msgs/msg/TransformStamped")
POINT_TYPES = ("geometry_msgs/msg/Point", "geometry_msgs/msg/PointStamped")
_FORMS = ("", "Stamped", "WithCovariance", "WithCovarianceStamped")
POSE_TYPES = (*(f"geometry_msgs/msg/Pose{form}" for form in _FORMS), ODOMETRY_TYPE)
TWIST_TYPES = (*(f"geometry_msgs/msg/Twist{form}" for form in _FORMS), ODOMETRY_TYPE)
PLACED_TYPES = tuple(n for n in POINT_TYPES + POSE_TYPES if n.endswith(("Stamped", "Odometry")))
"""Those whose header names the frame of their pose."""

ABSENT = (math.nan,) * 3
_DIAGONALS = {0: (0, 7, 14), 3: (21, 28, 35)}
"""Where a 6×6 covariance has the variances of a part, by its first row."""
HUGE_VARIANCE = 1e100
_ORDINARY = 1e24
"""A sum of squares too small for a rotation's rounding to carry it into another axis."""


class Noted(tuple[Vector, Matrix | None]):
    """A reading with something that its kind has to be told when the reading's turn comes."""

    _note: Callable[[], None]

    def __new__(
        cls, values: Vector, covariance: Matrix | None, note: Callable[[], None]
    ) -> "Noted":
        reading = super().__new__(cls, (values, covariance))
        reading._note = note
        return reading

    def in_turn(self, checked: Reading) -> Reading:
        self._note()
        return checked


class Reader(Protocol):
    def read(self, message: Any) -> tuple[Any, Matrix | None]:
        """Return the chosen fields in order, or raise MessageError."""


@dataclass(frozen=True)
class Context:
    """What reading needs besides the message."""

    rotation: Matrix | None = None
    """From the sensor's axes to the base's; None where they are aligned."""
    datum: Datum = field(default_factory=Datum)
    world_velocity: bool = False
    """Turn an Odometry's velocity into its world frame, for models without a heading."""
    wants_covariance: bool = True
    """Otherwise it is left out, unless it declares an axis absent."""


@dataclass(slots=True)
class Part:
    """Three quantities that turn together, and where the message declares their covariance."""

    values: Sequence[float]
    covariance: Any = None
    """3×3 or 6×6, row by row."""
    rotation: Matrix | None = None
    first: int = 0
    """Their first row in a 6×6 covariance."""


PartReader = Callable[[Any, Context], Part]


def vector_part(vector: Any, covariance: Any, rotation: Matrix | None, first: int = 0) -> Part:
    return Part((vector.x, vector.y, vector.z), covariance, rotation, first)


def unwrap(message: Any, name: str) -> tuple[Any, Any]:
    """Descend through the Stamped and WithCovariance layers to a bare Pose, Twist or Point."""
    covariance = None
    while hasattr(message, name):
        covariance = getattr(message, "covariance", None)
        message = getattr(message, name)
    return message, covariance


def imu_part(name: str) -> PartReader:
    """Read a vector of an Imu, which a covariance that begins with −1 declares absent."""
    both = attrgetter(name, name + "_covariance")

    def read(message: Any, context: Context) -> Part:
        vector, covariance = both(message)
        if float(covariance[0]) == -1.0:
            return Part(ABSENT)
        return Part((vector.x, vector.y, vector.z), covariance, context.rotation)

    return read


def require_fix(message: Any) -> None:
    """Raise MessageError unless a NavSatFix has a position."""
    latitude, longitude, status = message.latitude, message.longitude, message.status.status
    # −1 is NO_FIX. −2 is UNKNOWN, which since Jazzy is what a driver that sets no status sends.
    if status == -1 or not is_on_earth(latitude, longitude) or latitude == longitude == 0:
        raise MessageError(f"status {status} at ({latitude}, {longitude})", "no_fix")


class PartsReader:
    """Reads only those parts of a message that hold a chosen field."""

    def __init__(
        self, parts: Mapping[tuple[str, ...], PartReader], fields: Sequence[str], context: Context
    ) -> None:
        parts = {names: read for names, read in parts.items() if set(names) & {*fields}}
        self._parts: list[PartReader] = list(parts.values())
        self._rows = [sum(parts, ()).index(name) for name in fields]
        self._places = [
            (read, [(place, names.index(f)) for place, f in enumerate(fields) if f in names])
            for names, read in parts.items()
        ]
        self._chosen = np.array(self._rows)
        self._chosen_block = 3 * len(parts) * self._chosen[:, None] + self._chosen
        self._context = context

    def read(self, message: Any) -> Reading:
        context = self._context
        if context.wants_covariance:
            return self._with_covariance(message)
        chosen = np.empty(len(self._rows))
        for read, places in self._places:
            part = read(message, context)
            x, y, z = values = part.values
            size, declared, rotation = x * x + y * y + z * z, part.covariance, part.rotation
            if declared is not None:
                i, j, k = (0, 4, 8) if len(declared) == 9 else _DIAGONALS[part.first]
                size += fabs(declared[i]) + fabs(declared[j]) + fabs(declared[k])
            if not size < _ORDINARY:  # It is not finite, or a huge variance marks an axis absent.
                return self._with_covariance(message)
            for place, axis in places:
                if rotation is None:
                    chosen[place] = values[axis]
                else:
                    a, b, c = rotation.tolist()[axis]
                    chosen[place] = a * x + b * y + c * z
        return chosen, None

    def _with_covariance(self, message: Any) -> Reading:
        parts = [read(message, self._context) for read in self._parts]
        if not any(part.rotation is not None for part in parts):
            return self._unturned(parts)
        size = 3 * len(parts)
        values, covariance = np.empty(size), np.zeros((size, size))
        for start, part in zip(range(0, size, 3), parts, strict=True):
            rows = slice(start, start + 3)
            own, block = values[rows], covariance[rows, rows]
            own[:] = part.values
            if part.covariance is not None:
                side, first = (3, 0) if len(part.covariance) == 9 else (6, part.first)
                whole = np.asarray(part.covariance).reshape(side, side)
                block[:] = whole[first : first + 3, first : first + 3]
            if part.rotation is not None:
                own[:], block[:] = rotate(part.rotation, own, block)
        return values.take(self._chosen), covariance.take(self._chosen_block)

    def _unturned(self, parts: list[Part]) -> Reading:
        values, covariance = np.empty(len(self._rows)), np.zeros((len(self._rows),) * 2)
        for part, (_, places) in zip(parts, self._places, strict=True):
            declared = part.covariance
            side, first = (6, part.first) if declared is not None and len(declared) > 9 else (3, 0)
            for place, axis in places:
                values[place] = part.values[axis]
                for column, other in () if declared is None else places:
                    covariance[place, column] = declared[(first + axis) * side + first + other]
        return values, covariance


def rotate(rotation: Matrix, values: Vector, covariance: Matrix) -> tuple[Vector, Matrix]:
    """An unusable axis spoils only the axes that it is turned into."""
    if float(np.vdot(values, values)) + float(np.vdot(covariance, covariance)) < _ORDINARY:
        return rotation.dot(values), rotation.dot(covariance).dot(rotation.T)
    rotation = np.where(np.abs(rotation) < 1e-9, 0.0, rotation)
    usable = np.abs(values) < HUGE_VARIANCE
    turned = rotation @ np.where(usable, values, 0.0)
    turned[rotation[:, ~usable].any(axis=1)] = math.nan
    bounded = np.clip(np.nan_to_num(covariance), -HUGE_VARIANCE, HUGE_VARIANCE)
    return turned, rotation @ bounded @ rotation.T


class ImuReader:
    """The accelerometer and then the gyro, in the IMU's own axes."""

    def read(self, message: Any) -> Reading:
        force, rate = message.linear_acceleration, message.angular_velocity
        values = np.empty(6)
        values[0], values[1], values[2] = force.x, force.y, force.z
        values[3], values[4], values[5] = rate.x, rate.y, rate.z
        if float(message.linear_acceleration_covariance[0]) == -1.0:
            values[:3] = math.nan
        if float(message.angular_velocity_covariance[0]) == -1.0:
            values[3:] = math.nan
        return values, None
