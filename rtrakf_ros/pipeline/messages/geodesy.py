"""WGS 84 latitude, longitude and height to a local east-north-up frame."""

import math

import numpy as np

from rtrakf_ros.core import Vector

_SEMI_MAJOR_AXIS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def is_on_earth(latitude: float, longitude: float) -> bool:
    """Longitudes may also run from 0 to 360. NaN fails."""
    return -90 <= latitude <= 90 and -180 <= longitude <= 360


class LocalFrame:
    """The tangent plane at an origin. Angles are in degrees, heights in m above the ellipsoid."""

    def __init__(self, latitude: float, longitude: float, altitude: float = 0.0) -> None:
        self.origin = (latitude, longitude, altitude)
        self._centre = _earth_centred(latitude, longitude, altitude)
        phi, lam = math.radians(latitude), math.radians(longitude)
        east = np.array([-math.sin(lam), math.cos(lam), 0.0])
        up = np.array([math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)])
        self._axes = np.array([east, np.cross(up, east), up])

    def to_enu(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Return east, north and up in metres."""
        enu: Vector = self._axes @ (_earth_centred(latitude, longitude, altitude) - self._centre)
        return enu


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Vector:
    phi, lam = math.radians(latitude), math.radians(longitude)
    normal = _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
    from_axis = (normal + altitude) * math.cos(phi)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * math.sin(phi)
    return np.array([from_axis * math.cos(lam), from_axis * math.sin(lam), along_axis])


class Datum:
    """The origin that all NavSatFix sensors share: given, or else the first good fix."""

    def __init__(self, frame: LocalFrame | None = None) -> None:
        self.frame = frame

    def locate(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Return east, north and up. A fix without an altitude has NaN for up."""
        has_altitude = abs(altitude) < 1e8
        if self.frame is None:
            self.frame = LocalFrame(latitude, longitude, altitude if has_altitude else 0.0)
        if has_altitude:
            return self.frame.to_enu(latitude, longitude, altitude)
        position = self.frame.to_enu(latitude, longitude, self.frame.origin[2])
        position[2] = math.nan
        return position
