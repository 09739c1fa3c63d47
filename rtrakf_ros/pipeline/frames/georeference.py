"""`world_frame` on the Earth: latitudes and longitudes to and from it, and headings into it."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import turn
from rtrakf_ros.pipeline.messages.geodesy import Datum, LocalFrame, is_altitude, is_on_earth
from rtrakf_ros.pipeline.outputs import Odometry
from rtrakf_ros.pipeline.settings import Settings

FARTHEST = 1e6  # m from the datum; a tangent plane has long lost its meaning there


class Fix(NamedTuple):
    """A `sensor_msgs/NavSatFix` of `frame`. The covariance is in east, north and up."""

    frame: str
    latitude: float
    longitude: float
    altitude: float
    covariance: Matrix


class Georeference:
    """A model without a height is taken to be as high as its latest fix.

    That matters for x and y too: verticals diverge, by 0.16 m per km of distance and km of height.
    """

    def __init__(self, settings: Settings, datum: Datum, *, has_height: bool) -> None:
        self._datum, self._has_height = datum, has_height
        if settings.datum_yaw:
            if datum.frame is None:
                raise SettingsError("datum_yaw: needs a datum")
            datum.frame = LocalFrame(*datum.frame.origin, yaw=settings.datum_yaw)

    def to_world(self, latitude: float, longitude: float, altitude: float) -> list[float]:
        """Return x, y and z, or raise MessageError."""
        frame = self._frame()
        _check(latitude, longitude)
        if not (self._has_height and is_altitude(altitude)):
            altitude = self._datum.altitude
        x, y, z = frame.to_enu(latitude, longitude, altitude).tolist()
        return [x, y, z if self._has_height else 0.0]

    def to_earth(self, position: Sequence[float]) -> tuple[float, float, float]:
        """Return latitude, longitude and altitude, or raise MessageError."""
        frame, (x, y, z) = self._frame(), position
        if not math.hypot(x, y, z) < FARTHEST:
            raise MessageError(f"({x}, {y}, {z}) is not within {FARTHEST / 1e3:g} km of the datum")
        if self._has_height:
            return frame.to_geodetic(x, y, z)
        return frame.at_altitude(x, y, self._datum.altitude)

    def fix(self, odometry: Odometry) -> Fix:
        """Express a position on the Earth, or raise MessageError."""
        place = self.to_earth(odometry.position.tolist())
        covariance = odometry.pose_covariance[:3, :3].copy()
        if not self._has_height:  # It is a raw fix's, whose error is usually twice that in x or y.
            covariance[2, 2] = max(covariance[2, 2], 2 * float(np.trace(covariance[:2, :2])))
        to_world = self._frame().turn
        return Fix(odometry.child_frame, *place, to_world.T @ covariance @ to_world)

    def _frame(self) -> LocalFrame:
        if self._datum.frame is None:
            raise MessageError("there is no datum yet: set one, or wait for the first fix")
        return self._datum.frame


def frame_at(latitude: float, longitude: float, altitude: float, yaw: float) -> LocalFrame:
    """Return the frame of a datum, or raise MessageError."""
    _check(latitude, longitude)
    if not math.isfinite(yaw):
        raise MessageError(f"the datum's yaw is {yaw}")
    return LocalFrame(latitude, longitude, altitude if is_altitude(altitude) else 0.0, yaw)


def _check(latitude: float, longitude: float) -> None:
    if not is_on_earth(latitude, longitude):
        raise MessageError(f"({latitude}, {longitude}) is no latitude and longitude")


def with_heading_turned(message: Any, angle: float) -> Any:
    """Return a copy of an Imu or a QuaternionStamped, turned about the world's vertical."""
    part = "quaternion" if hasattr(message, "quaternion") else "orientation"
    q, turned = getattr(message, part), copy.copy(message)
    (x, y), (w, z) = turn(q.x, q.y, angle / 2), turn(q.w, q.z, angle / 2)
    setattr(turned, part, type(q)(x=x, y=y, z=z, w=w))
    return turned


def with_covariance_turned(fix: Any, to_world: Matrix) -> Any:
    """Return a copy of a NavSatFix whose covariance is in the world's axes."""
    turned = copy.copy(fix)
    declared = np.asarray(fix.position_covariance, dtype=np.float64).reshape(3, 3)
    with np.errstate(over="ignore", invalid="ignore"):
        level = to_world[:2, :2] @ declared[:2, :2] @ to_world[:2, :2].T
    covariance = np.diag([0.0, 0.0, declared[2, 2]])
    covariance[:2, :2] = level
    turned.position_covariance = covariance.ravel()
    return turned
