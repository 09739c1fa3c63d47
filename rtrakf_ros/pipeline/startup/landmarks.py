"""The first pose from landmarks: the rotation that lays what was seen on the map.

One oriented landmark does. So do two points, also one after the other while a speed is measured,
and one beside a compass or a position.
"""

import math

import numpy as np

from rtrakf_ros.core import Estimate, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import angles_from_rotation, length, rotation_from_angles
from rtrakf_ros.pipeline.measurements.kinds.landmark import NOISE, Landmark
from rtrakf_ros.pipeline.startup.situation import FOUND, Situation
from rtrakf_ros.pipeline.startup.wahba import UP, Pair, best_rotation
from rtrakf_ros.pipeline.timing.clock import SECOND

SLIP, UNSEEN_SPEED = 0.05, 0.5
"""A sighting ages by this share of the way since, or at this speed (m/s) where none is measured."""
ANGLE_SIGMA, LEAST_SIGMA = 0.1, 1e-3
"""That of a compass and of a tag's orientation (rad), and the least of any angle."""
MISFIT = 4.0
"""Sightings that miss their landmarks by so many standard deviations do not belong together."""
FAR_OFF, LOST_AFTER = 25.0, 20
"""So many sightings in a row with such a normalised innovation show that the pose is wrong."""


class LandmarkStart:
    """Withholds a sensor's sightings until they, or other sensors, have given the pose."""

    def __init__(self, sensor: Sensor, kind: Landmark, situation: Situation) -> None:
        self._sensor, self._kind, self._situation = sensor, kind, situation
        self._axes = [q.POSE.index(name) for name in sensor.fields]
        self._sightings: dict[str, tuple[Pair, float, int]] = {}
        """The latest of each landmark, with the path and the stamp at that time."""
        self._misses = 0
        self.is_waiting = True

    def admit(self, stamp: int, y: Vector) -> Vector:
        situation = self._situation
        is_lost = self._misses >= LOST_AFTER and not situation.has_track(stamp, self._sensor.name)
        has_heading = situation.has_heading and not is_lost
        self.is_waiting = situation.run.awaits == "position" or not has_heading
        if not self.is_waiting:
            return y
        read = np.full(6, math.nan)
        read[self._axes] = y
        if not np.isnan(read[:2]).any() and self._placed(stamp, read, has_heading=has_heading):
            self.is_waiting, self._misses, self._sightings = False, 0, {}
            return y
        return y * math.nan

    def conclude(self, y: Vector, estimate: Estimate) -> None:
        self._misses = self._misses + 1 if estimate.nis > FAR_OFF else 0
        innovation = np.full(6, math.nan)
        innovation[self._axes] = estimate.innovation
        if not estimate.outlier:
            self._kind.learn(innovation)

    def _placed(self, stamp: int, read: Vector, *, has_heading: bool) -> bool:
        situation = self._situation
        shown, sigmas = situation.shown()
        attitude, reckoned = rotation_from_angles(*shown[3:6]), situation.reckoned.copy()
        known = self._kind.places[self._kind.seen][0]
        seen = reckoned + attitude.dot(np.nan_to_num(read[:3]) + self._sensor.measurement.lever)
        if math.isnan(read[2]):
            seen[2] = known[2]
        distance = length(seen - reckoned)
        newest = Pair(seen, known, NOISE * (1.0 + distance))
        self._sightings[self._kind.seen] = newest, situation.path, stamp
        points = [self._aged(*sighting, stamp) for sighting in self._sightings.values()]
        if situation.has_track(stamp, self._sensor.name):
            here = np.append(shown[:2], reckoned[2] + known[2] - seen[2])
            points.append(Pair(reckoned, here, math.hypot(*sigmas[:2]) + newest.sigma))
        has_heading |= len(self._kind.places) == 1 and math.isnan(read[5]) and len(points) == 1
        directions = _directions(shown, sigmas, read, has_heading=has_heading)
        turn, shift, covariance, misfit = best_rotation(points, directions)
        if misfit > MISFIT:
            self._sightings = {self._kind.seen: self._sightings[self._kind.seen]}
        sigma = math.sqrt(np.linalg.eigvalsh(covariance)[-1])
        if misfit > MISFIT or (sigma > FOUND and not (has_heading and situation.is_driven)):
            return False
        position, angles = turn.dot(reckoned) + shift, angles_from_rotation(turn.dot(attitude))
        spread = 2 * (newest.sigma + min(sigma, FOUND) * distance)
        values = {name: (position[k], spread) for k, name in enumerate(q.POSITION)}
        if math.isnan(read[2]):
            values["z"] = shown[2], min(sigmas[2], spread)
        sigma = max(sigma, ANGLE_SIGMA)
        if sigmas[3:5].max() > sigma and not situation.is_driven:
            steep = sigma / max(math.cos(angles[1]), 0.01)  # There roll and yaw are almost one.
            values |= zip(
                q.ORIENTATION, zip(angles, (steep, sigma, steep), strict=True), strict=True
            )
        elif not has_heading or not situation.has_heading:
            situation.face(angles[2], sigma)
        situation.place(values)
        return True

    def _aged(self, pair: Pair, path: float, then: int, now: int) -> Pair:
        situation = self._situation
        unseen = 0.0 if situation.has_speed(now) else UNSEEN_SPEED * (now - then) / SECOND
        return pair._replace(sigma=pair.sigma + SLIP * (situation.path - path) + unseen)


def _directions(shown: Vector, sigmas: Vector, read: Vector, *, has_heading: bool) -> list[Pair]:
    """Return what is known of the attitude apart from the points."""

    def ahead(yaw: float) -> Vector:
        return np.array([math.cos(yaw), math.sin(yaw), 0.0])

    if not np.isnan(read[3:]).any():
        axes = rotation_from_angles(*shown[3:6]).T, rotation_from_angles(*read[3:]).T
        return [Pair(own, known, ANGLE_SIGMA) for own, known in zip(*axes, strict=True)]
    directions = [Pair(UP, UP, max(sigmas[3:5].max(), LEAST_SIGMA))]
    if has_heading or not math.isnan(read[5]):
        heading = shown[5] if has_heading else read[5]
        directions.append(Pair(ahead(shown[5]), ahead(heading), ANGLE_SIGMA))
    return directions
