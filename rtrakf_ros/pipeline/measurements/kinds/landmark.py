"""A landmark of known place, seen from the robot: a tag, a reflector or a pole."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import (
    angles_from_rotation,
    length,
    rotation_from_angles,
    rotation_of,
    skew,
)
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, POSITION, Body
from rtrakf_ros.pipeline.measurements.kind import BuiltIn, Field, UsualFields, find_by_frame
from rtrakf_ros.pipeline.measurements.kinds.orientation import Orientation
from rtrakf_ros.pipeline.messages.readers import (
    ODOMETRY_TYPE,
    PLACED_TYPES,
    POINT_TYPES,
    POSE_TYPES,
    TRANSFORM_TYPES,
    Context,
    Noted,
    Reader,
    Reading,
    rotate,
    unwrap,
)
from rtrakf_ros.pipeline.settings import SensorSettings

NOISE = 0.02
"""The first guess of a sighting's error for each metre of distance (m or rad)."""
NEAREST = 0.3
"""Closer than this (m), a sighting gets no better."""
OUT_OF_SIGHT = 60.0
"""For so many seconds, a sensor that is silent may simply see no landmark."""
MISALIGNMENT = 0.05
"""How far a camera or a lidar may be turned from its given mount (rad)."""
STEEPEST_GROWTH, GROWTH_SIGMA = 2.5, 0.5
"""Noise grows as the distance to a power from 0 to this, which is 1 within so much at first."""
SETTLING, MEMORY, CLIP = 30, 2000, 12.0
"""So many sightings say nothing of that power yet, and so many are remembered. One's squared error
counts as at most so many times the usual."""


class Landmark(BuiltIn):
    """Its point is read in the base's axes, and its orientation as that which the base must have.

    The noise of x is that along the line of sight, of y that across it and of z that above it, each
    for one metre of distance.
    """

    message_types = (*(name for name in PLACED_TYPES if name != ODOMETRY_TYPE), *TRANSFORM_TYPES)
    fields = (
        *(Field(axis, "m", NOISE, f"sight_{axis}") for axis in q.POSITION),
        *(Field.standard(angle)._replace(sigma=NOISE) for angle in q.ORIENTATION),
    )
    locates, reads_states, faults, checks_motion = True, False, ("frozen", "jump"), True

    @classmethod
    def is_asked_for(cls, settings: SensorSettings) -> bool:
        return bool(settings.landmarks) or settings.type in TRANSFORM_TYPES

    @classmethod
    def build(cls, settings: SensorSettings, usual: UsualFields) -> "Landmark":
        has_angles = any(place.size == 6 for place in settings.landmarks.values())
        is_point = settings.type in POINT_TYPES or not has_angles
        fields = settings.fields or tuple(usual(POINT_TYPES[0] if is_point else POSE_TYPES[0]))
        if not {"x", "y"} <= {*fields} <= {*(q.POSITION if is_point else q.POSE)}:
            raise SettingsError(
                f"{settings.key('fields')}: a landmark is seen as x y, in the base's axes, and may "
                "have z. Angles need a pose, and landmarks with roll, pitch and yaw"
            )
        return cls(replace(settings, fields=fields, timeout=settings.timeout or OUT_OF_SIGHT))

    def __init__(self, settings: SensorSettings) -> None:
        super().__init__(settings)
        key = settings.key("landmarks")
        if not settings.landmarks:
            raise SettingsError(f"{key} is missing: give each as {key}.ID: [x, y, z]")
        self.places: dict[str, tuple[Vector, Matrix | None]] = {}
        for name, spelled in settings.landmarks.items():
            pose = spelled.ravel()
            if len(pose) not in (2, 3, 6):
                raise SettingsError(f"{key}.{name}: expected x, y, z or x, y, z, roll, pitch, yaw")
            angles = rotation_from_angles(*pose[3:]) if len(pose) == 6 else None
            self.places[name] = np.append(pose, 0.0)[:3], angles
        self.seen = next(iter(self.places))
        turning = q.ORIENTATION if "z" in settings.fields else ("yaw",)
        self.turn_sigmas = dict.fromkeys(turning, MISALIGNMENT)
        self._attitude, self._growth = Orientation(settings), Growth()
        self._axes, self._distance = np.eye(6), 1.0

    def reader(self, names: Sequence[str], context: Context) -> Reader:
        return _Reader(self, [q.POSE.index(name) for name in names], context.rotation)

    def look_at(self, name: str) -> None:
        self.seen = name

    def aim(self, y: Vector) -> None:
        self._attitude.aim(y[3:])
        sight = np.nan_to_num(y[:3])
        self._distance = max(length(sight), NEAREST)
        bearing, elevation = math.atan2(sight[1], sight[0]), math.asin(sight[2] / self._distance)
        self._axes[:3, :3] = rotation_from_angles(0.0, -elevation, bearing)

    def noise_shape(self) -> Matrix:
        return self._axes * self._growth.sizes(self._distance)

    def learn(self, innovation: Vector) -> None:
        errors = np.nan_to_num(innovation).dot(self._axes)
        self._growth.add(self._distance, errors, ~np.isnan(innovation))

    def linearise(self, body: Body, states: Vector) -> tuple[Vector, Matrix]:
        away, back = self.places[self.seen][0] - body.position, body.rotation.T
        angles, H = np.zeros(3), np.zeros((6, ERRORS))
        H[:3, POSITION], H[:3, ATTITUDE] = -back, back.dot(skew(away))
        if len(self.settings.fields) > 2:
            angles, H[3:] = self._attitude.linearise(body, states)
        return np.append(back.dot(away), angles), H

    def check(self, state_names: Sequence[str]) -> None:
        self.require_heading(state_names, "landmarks")


class Growth:
    """Learns the power of the distance by which each noise grows, by Fisher scoring.

    A lidar's range is as good far as near, and a camera's worsens with the square. At the usual
    distance the power changes nothing, so that the noise's size is learned apart from it.
    """

    def __init__(self) -> None:
        self.powers, self._levels, self._information = np.ones(6), np.zeros(6), np.zeros(6)
        self._usual, self._count = 0.0, 0

    def sizes(self, distance: float) -> Vector:
        sizes: Vector = distance * (distance / math.exp(self._usual)) ** (self.powers - 1.0)
        return sizes

    def add(self, distance: float, errors: Vector, present: Any) -> None:
        self._count += 1
        weight, squares = 1.0 / min(self._count, MEMORY), (errors / self.sizes(distance)) ** 2
        self._usual += weight * (math.log(distance) - self._usual)
        if self._count > SETTLING:
            squares = np.minimum(squares, CLIP * self._levels + 1e-12)
            farther = present * (math.log(distance) - self._usual)
            self._information += 2.0 * farther**2 - self._information / MEMORY
            score = farther * (squares / (self._levels + 1e-12) - 1.0)
            step = score / (self._information + SETTLING / GROWTH_SIGMA**2)
            self.powers = np.clip(self.powers + step, 0.0, STEEPEST_GROWTH)
        # The first errors are those of the start, and are soon forgotten.
        self._levels += present * min(3.0 * weight + 0.01, 1.0) * (squares - self._levels)


class _Reader:
    def __init__(self, kind: Landmark, rows: list[int], mount: Matrix | None) -> None:
        self._kind, self._rows, self._mount = kind, rows, np.eye(3) if mount is None else mount

    def read(self, message: Any) -> Reading:
        covariance = orientation = None
        if hasattr(message, "transform"):
            frame, point = message.child_frame_id, message.transform.translation
            orientation = message.transform.rotation
        elif hasattr(message, "point"):
            frame, point = message.header.frame_id, message.point
        else:
            frame, (pose, covariance) = message.header.frame_id, unwrap(message, "pose")
            point, orientation = pose.position, pose.orientation
        name = find_by_frame(frame, self._kind.places, "landmarks")
        if not (point.x or point.y or point.z):
            raise MessageError(f"{name} is seen at no distance", "unusable")
        values, declared = np.full(6, math.nan), np.zeros((6, 6))
        if covariance is not None:
            declared[:3, :3] = np.reshape(covariance, (6, 6))[:3, :3]
        seen = np.array((point.x, point.y, point.z))
        values[:3], declared[:3, :3] = rotate(self._mount, seen, declared[:3, :3])
        placed = self._kind.places[name][1]
        if placed is not None and orientation and (turned := rotation_of(orientation)) is not None:
            values[3:] = angles_from_rotation(placed.dot(self._mount.dot(turned).T))
        if np.isnan(values[:2]).any():
            raise MessageError(f"{name} is seen at {seen.tolist()}", "unusable")
        chosen = None if covariance is None else declared[np.ix_(self._rows, self._rows)]
        return Noted(values[self._rows], chosen, functools.partial(self._kind.look_at, name))
