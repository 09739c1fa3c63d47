"""WGS 84 latitude, longitude and height to a local east-north-up frame, and back."""

import math

import numpy as np

from rtrakf_ros.core import Vector

_SEMI_MAJOR_AXIS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_ITERATIONS = 5  # Each gains two digits or more.


def is_on_earth(latitude: float, longitude: float) -> bool:
    """Longitudes may also run from 0 to 360. NaN fails."""
    return -90 <= latitude <= 90 and -180 <= longitude <= 360


def is_altitude(altitude: float) -> bool:
    """A fix without one has NaN."""
    return abs(altitude) < 1e8


class LocalFrame:
    """The tangent plane at an origin. Places are in degrees, and in m above the ellipsoid.

    Its axes are east, north and up, turned counter-clockwise by `yaw` (rad).
    """

    def __init__(
        self, latitude: float, longitude: float, altitude: float = 0.0, yaw: float = 0.0
    ) -> None:
        self.origin, self.yaw = (latitude, longitude, altitude), yaw
        cos, sin = math.cos(yaw), math.sin(yaw)
        self.turn = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        """From east, north and up to this frame's axes."""
        self._centre = _earth_centred(latitude, longitude, altitude)
        phi, lam = math.radians(latitude), math.radians(longitude)
        east = np.array([-math.sin(lam), math.cos(lam), 0.0])
        up = np.array([math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)])
        self._axes = self.turn @ np.array([east, np.cross(up, east), up])

    def to_enu(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Return x, y and z in metres."""
        enu: Vector = self._axes.dot(_earth_centred(latitude, longitude, altitude) - self._centre)
        return enu

    def to_geodetic(self, x: float, y: float, z: float) -> tuple[float, float, float]:
        """Return latitude, longitude and altitude."""
        return _geodetic(*(self._centre + self._axes.T.dot([x, y, z])).tolist())

    def at_altitude(self, x: float, y: float, altitude: float) -> tuple[float, float, float]:
        """Return the place of this altitude that is straight above or below a point."""
        z = altitude - self.origin[2]
        for _ in range(_ITERATIONS):
            latitude, longitude, reached = self.to_geodetic(x, y, z)
            z += altitude - reached
            if abs(altitude - reached) < 1e-4:
                break
        return latitude, longitude, altitude


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Vector:
    phi, lam = math.radians(latitude), math.radians(longitude)
    normal = _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
    from_axis = (normal + altitude) * math.cos(phi)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * math.sin(phi)
    return np.array([from_axis * math.cos(lam), from_axis * math.sin(lam), along_axis])


def _geodetic(x: float, y: float, z: float) -> tuple[float, float, float]:
    from_axis = math.hypot(x, y)
    phi = math.atan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))  # exact on the ellipsoid
    for _ in range(_ITERATIONS):
        normal = _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
        phi = math.atan2(z + _ECCENTRICITY_SQUARED * normal * math.sin(phi), from_axis)
    altitude = from_axis * math.cos(phi) + z * math.sin(phi) - _SEMI_MAJOR_AXIS**2 / normal
    return math.degrees(phi), math.degrees(math.atan2(y, x)), altitude


class Datum:
    """The origin that all NavSatFix sensors share: given, or else the first good fix."""

    def __init__(self, frame: LocalFrame | None = None) -> None:
        self.frame = frame
        self._altitude: float | None = None

    @property
    def altitude(self) -> float:
        """That of the latest fix which had one, or else the origin's."""
        if self._altitude is None:
            return self.frame.origin[2] if self.frame else 0.0
        return self._altitude

    def locate(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Return x, y and z. A fix without an altitude has NaN for z."""
        has_altitude = is_altitude(altitude)
        if self.frame is None:
            self.frame = LocalFrame(latitude, longitude, altitude if has_altitude else 0.0)
        if has_altitude:
            self._altitude = altitude
            return self.frame.to_enu(latitude, longitude, altitude)
        position = self.frame.to_enu(latitude, longitude, self.altitude)
        position[2] = math.nan
        return position
