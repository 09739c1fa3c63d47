"""Named quantities out of standard messages, from rclpy and rosbags alike.

A reader turns orientations and velocities into the axes of the robot's base. The offset of the
mount depends on the state, so it is left to the sensor models. Whatever is absent reads as NaN.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import fabs
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError, suggestion
from rtrakf_ros.pipeline.geometry import angles_from_rotation, rotation_of
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth

Reading = tuple[Vector, Matrix | None]
"""Values, and the covariance that the message declares for them, if it has one."""

FIX_TYPE = "sensor_msgs/msg/NavSatFix"
IMU_TYPE = "sensor_msgs/msg/Imu"
JOINT_TYPE = "sensor_msgs/msg/JointState"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
RANGE_TYPE = "sensor_msgs/msg/Range"
MAGNETIC_TYPE = "sensor_msgs/msg/MagneticField"
PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"
MAGNETIC_FIELD = ("mag_x", "mag_y", "mag_z")
"""In µT."""
ALTITUDE = ("altitude",)
"""The height at which the standard atmosphere has the measured pressure (m)."""
EARTH_FIELD = 45.0
"""Its strength is from 25 to 65 µT."""
THINNEST_AIR, DENSEST_AIR = 2e3, 1.2e5
"""The pressure at 26 km, and that in the deepest mine (Pa)."""

_ABSENT = (math.nan,) * 3
_DIAGONALS = {0: (0, 7, 14), 3: (21, 28, 35)}
"""Where a 6×6 covariance has the variances of a part, by its first row."""
_HUGE_VARIANCE = 1e100
_ORDINARY = 1e24
"""A sum of squares too small for a rotation's rounding to carry it into another axis."""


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
class _Part:
    """Three quantities that turn together, and where the message declares their covariance."""

    values: Sequence[float]
    covariance: Any = None
    """3×3 or 6×6, row by row."""
    rotation: Matrix | None = None
    first: int = 0
    """Their first row in a 6×6 covariance."""


_PartReader = Callable[[Any, Context], _Part]


def _vector(vector: Any, covariance: Any, rotation: Matrix | None, first: int = 0) -> _Part:
    return _Part((vector.x, vector.y, vector.z), covariance, rotation, first)


def _orientation(quaternion: Any, covariance: Any, context: Context, first: int = 0) -> _Part:
    attitude = rotation_of(quaternion)
    if attitude is None:
        return _Part(_ABSENT)
    if context.rotation is not None:
        attitude = attitude @ context.rotation.T
    return _Part(angles_from_rotation(attitude), covariance, None, first)


def unwrap(message: Any, name: str) -> tuple[Any, Any]:
    """Descend through the Stamped and WithCovariance layers to a bare Pose, Twist or Point."""
    covariance = None
    while hasattr(message, name):
        covariance = getattr(message, "covariance", None)
        message = getattr(message, name)
    return message, covariance


def _point(message: Any, context: Context) -> _Part:
    return _vector(unwrap(message, "point")[0], None, None)


def _pose_position(message: Any, context: Context) -> _Part:
    pose, covariance = unwrap(message, "pose")
    return _vector(pose.position, covariance, None)


def _pose_orientation(message: Any, context: Context) -> _Part:
    pose, covariance = unwrap(message, "pose")
    return _orientation(pose.orientation, covariance, context, 3)


def _twist_linear(message: Any, context: Context) -> _Part:
    twist, covariance = unwrap(message, "twist")
    return _vector(twist.linear, covariance, context.rotation)


def _twist_angular(message: Any, context: Context) -> _Part:
    twist, covariance = unwrap(message, "twist")
    return _vector(twist.angular, covariance, context.rotation, 3)


def _odometry_linear(message: Any, context: Context) -> _Part:
    part = _twist_linear(message, context)
    if not context.world_velocity:
        return part
    attitude = rotation_of(message.pose.pose.orientation)
    return _Part(_ABSENT) if attitude is None else replace(part, rotation=attitude)


def _imu_orientation(message: Any, context: Context) -> _Part:
    if message.orientation_covariance[0] == -1:
        return _Part(_ABSENT)
    return _orientation(message.orientation, message.orientation_covariance, context)


def _imu_vector(name: str) -> _PartReader:
    both = attrgetter(name, name + "_covariance")

    def read(message: Any, context: Context) -> _Part:
        vector, covariance = both(message)
        if float(covariance[0]) == -1.0:
            return _Part(_ABSENT)
        return _Part((vector.x, vector.y, vector.z), covariance, context.rotation)

    return read


def require_fix(message: Any) -> None:
    """Raise MessageError unless a NavSatFix has a position."""
    latitude, longitude, status = message.latitude, message.longitude, message.status.status
    # −1 is NO_FIX. −2 is UNKNOWN, which since Jazzy is what a driver that sets no status sends.
    if status == -1 or not is_on_earth(latitude, longitude) or latitude == longitude == 0:
        raise MessageError(f"status {status} at ({latitude}, {longitude})", "no_fix")


def _fix(message: Any, context: Context) -> _Part:
    require_fix(message)
    position = context.datum.locate(message.latitude, message.longitude, message.altitude)
    known = message.position_covariance_type != 0
    return _Part(position.tolist(), message.position_covariance if known else None)


_POSE_PARTS = {q.POSITION: _pose_position, q.ORIENTATION: _pose_orientation}
_TWIST_PARTS = {q.VELOCITY: _twist_linear, q.ANGULAR_VELOCITY: _twist_angular}
_FORMS = ("", "Stamped", "WithCovariance", "WithCovarianceStamped")
_PARTS: dict[str, Any] = {
    **{f"geometry_msgs/msg/Point{form}": {q.POSITION: _point} for form in _FORMS[:2]},
    **{f"geometry_msgs/msg/Pose{form}": _POSE_PARTS for form in _FORMS},
    **{f"geometry_msgs/msg/Twist{form}": _TWIST_PARTS for form in _FORMS},
    ODOMETRY_TYPE: {**_POSE_PARTS, **_TWIST_PARTS, q.VELOCITY: _odometry_linear},
    FIX_TYPE: {q.POSITION: _fix},
    IMU_TYPE: {
        q.ORIENTATION: _imu_orientation,
        q.ANGULAR_VELOCITY: _imu_vector("angular_velocity"),
        q.ACCELERATION: _imu_vector("linear_acceleration"),
    },
}

MESSAGE_TYPES: dict[str, tuple[str, ...]] = {
    **{name: sum(parts, ()) for name, parts in _PARTS.items()},
    RANGE_TYPE: ("range",),
    MAGNETIC_TYPE: MAGNETIC_FIELD,
    PRESSURE_TYPE: ALTITUDE,
    JOINT_TYPE: (),
}
"""Each sensor message with its fields. A JointState's are `JOINT` and `JOINT_rate`."""


class _PartsReader:
    """Reads only those parts of a message that hold a chosen field."""

    def __init__(self, type_name: str, fields: Sequence[str], context: Context) -> None:
        parts = {names: read for names, read in _PARTS[type_name].items() if set(names) & {*fields}}
        self._parts: list[_PartReader] = list(parts.values())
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


def rotate(rotation: Matrix, values: Vector, covariance: Matrix) -> tuple[Vector, Matrix]:
    """An unusable axis spoils only the axes that it is turned into."""
    if float(np.vdot(values, values)) + float(np.vdot(covariance, covariance)) < _ORDINARY:
        return rotation.dot(values), rotation.dot(covariance).dot(rotation.T)
    rotation = np.where(np.abs(rotation) < 1e-9, 0.0, rotation)
    usable = np.abs(values) < _HUGE_VARIANCE
    turned = rotation @ np.where(usable, values, 0.0)
    turned[rotation[:, ~usable].any(axis=1)] = math.nan
    bounded = np.clip(np.nan_to_num(covariance), -_HUGE_VARIANCE, _HUGE_VARIANCE)
    return turned, rotation @ bounded @ rotation.T


class _RangeReader:
    def read(self, message: Any) -> Reading:
        distance, low, high = message.range, message.min_range, message.max_range
        if math.isinf(distance) or (low < high and (distance < low or distance > high)):
            raise MessageError(f"{distance} m is outside [{low}, {high}]", "out_of_range")
        variance = getattr(message, "variance", 0.0)  # Humble's Range has none.
        return np.array([distance], dtype=np.float64), np.array([[variance]], dtype=np.float64)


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


class _MagneticReader:
    """Drivers send tesla, gauss, µT or nT. The unit is the one that fits the Earth's field."""

    def __init__(self, fields: Sequence[str], context: Context) -> None:
        self._rows = [MAGNETIC_FIELD.index(name) for name in fields]
        self._rotation = np.eye(3) if context.rotation is None else context.rotation
        self._scale = 0.0

    def read(self, message: Any) -> Reading:
        field = message.magnetic_field
        strength = math.hypot(field.x, field.y, field.z)
        if not 1e-12 < strength < 1e12:
            raise MessageError(f"the field is ({field.x}, {field.y}, {field.z})", "unusable")
        self._scale = self._scale or 10.0 ** round(math.log10(EARTH_FIELD / strength))
        turn = self._scale * self._rotation[self._rows]
        covariance = np.asarray(message.magnetic_field_covariance).reshape(3, 3)
        covariance = np.clip(np.nan_to_num(covariance), -_HUGE_VARIANCE, _HUGE_VARIANCE)
        return turn.dot((field.x, field.y, field.z)), turn.dot(covariance).dot(turn.T)


class _PressureReader:
    def read(self, message: Any) -> Reading:
        pressure = message.fluid_pressure
        if not THINNEST_AIR < pressure < DENSEST_AIR:
            raise MessageError(f"{pressure} is no air pressure in pascals", "out_of_range")
        # The troposphere of the International Standard Atmosphere.
        share = (pressure / 101_325.0) ** 0.190263
        slope = 44_330.8 * 0.190263 * share / pressure
        return np.array([44_330.8 * (1 - share)]), np.array([[slope**2 * message.variance]])


class _JointReader:
    """Joints are found by name in each message: their order may change, and some may be absent."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._fields = fields

    def read(self, message: Any) -> Reading:
        names = list(message.name)
        found = {f"{name}_rate": rate for name, rate in zip(names, message.velocity, strict=False)}
        found.update(zip(names, message.position, strict=False))
        if found.keys().isdisjoint(self._fields):
            raise MessageError(f"none of {', '.join(self._fields)} in {names[:20]}", "no_data")
        return np.array([found.get(name, math.nan) for name in self._fields], np.float64), None


class WheelReader:
    """Forward speed and yaw rate of a differential drive, from its left and then right joints."""

    def __init__(self, joints: Sequence[str], radius: float, separation: float) -> None:
        self._joints = _JointReader([f"{joint}_rate" for joint in joints])
        side = np.repeat([-1.0, 1.0], len(joints) // 2)
        self._kinematics = radius / len(joints) * np.array([np.abs(side), 2 * side / separation])

    def read(self, message: Any) -> Reading:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._kinematics @ self._joints.read(message)[0], None


def full_type_name(name: str) -> str:
    """Expand `Imu` or `sensor_msgs/Imu` to `sensor_msgs/msg/Imu`."""
    by_short_name = {full.rpartition("/")[2].lower(): full for full in MESSAGE_TYPES}
    package, _, short = name.replace("/msg/", "/").rpartition("/")
    full = by_short_name.get(short.lower())
    if full is None or not full.startswith(package):
        known = [full.rpartition("/")[2] for full in MESSAGE_TYPES]
        hint = suggestion(short, known) or "; use one of " + ", ".join(known)
        raise SettingsError(f"unsupported message type '{name}'{hint}")
    return full


def make_reader(type_name: str, fields: Sequence[str], context: Context | None = None) -> Reader:
    """Build the reader of some fields of a standard message, or raise SettingsError."""
    type_name = full_type_name(type_name)
    if not fields:
        raise SettingsError(f"name the fields to read from {type_name}")
    if type_name == JOINT_TYPE:
        return _JointReader(fields)
    available = MESSAGE_TYPES[type_name]
    for name in fields:
        if name not in available:
            raise SettingsError(f"{type_name} has no '{name}'; it has {' '.join(available)}")
    if type_name == RANGE_TYPE:
        return _RangeReader()
    if type_name == PRESSURE_TYPE:
        return _PressureReader()
    if type_name == MAGNETIC_TYPE:
        return _MagneticReader(fields, context or Context())
    return _PartsReader(type_name, fields, context or Context())
