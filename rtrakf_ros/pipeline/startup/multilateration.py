"""A first position from ranges, which a linearised filter cannot use until it has one."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.kinds.range import Range
from rtrakf_ros.pipeline.timing.clock import SECOND

BEACON_PATIENCE = 3 * SECOND
"""After so long, the beacons that have been heard have to do."""


class Multilateration:
    """Gathers the latest range to each beacon, until there are enough."""

    def __init__(self, beacons: Mapping[str, Range], dimensions: int) -> None:
        self._beacons, self._dimensions = beacons, dimensions
        self.ranges: dict[tuple[float, ...], float] = {}
        """By the place of the beacon, less the height of the sensor."""
        self._first_range = 0

    def add(self, sensor: Measurement, stamp: int, y: Vector) -> tuple[Vector, Matrix] | None:
        """Take a reading, and return the position with its covariance once that is fixed."""
        ranges, known = self.ranges, len(self.ranges)
        if not known:
            self._first_range = stamp
        for place, distance in zip(self._beacons[sensor.name].places.tolist(), y, strict=True):
            if not np.isnan(distance):
                height = place[2] - sensor.lever[2] if len(place) == 3 else 0.0
                ranges[place[0], place[1], height] = float(distance)
        count = sum(kind.count for kind in self._beacons.values())
        # The fewest that fix a place may lie in a row, so all that are in reach are awaited.
        enough = self._dimensions < len(ranges) == known or len(ranges) == count
        if not ranges or (not enough and stamp - self._first_range < BEACON_PATIENCE):
            return None
        return _intersect(np.array([*ranges]), np.array([*ranges.values()]), self._dimensions)


def _intersect(places: Matrix, ranges: Vector, dimensions: int) -> tuple[Vector, Matrix]:
    """Return the position that fits the ranges best, and a generous covariance."""
    centre = np.append(places[:, :dimensions].mean(axis=0), np.zeros(3 - dimensions))

    def misfit(offset: Vector) -> Vector:
        position = centre + np.append(offset, np.zeros(3 - dimensions))
        distances: Vector = np.linalg.norm(position - places, axis=1)
        return distances - ranges

    # Beacons in a row or a plane leave a mirror image, so look from every side.
    reach = max(float(np.abs(ranges).mean()), 1e-3)
    corners = itertools.product((-0.5 * reach, 0.5 * reach), repeat=dimensions)
    fits = [least_squares(misfit, corner, max_nfev=50) for corner in corners]
    best = min(fits, key=lambda fit: round(float(fit.cost) / reach**2, 9))
    variance = 4 * max(q.rough_sigma("range") ** 2, 2 * best.cost)
    information = best.jac.T @ best.jac / variance + np.eye(dimensions) / max(reach**2, variance)
    return centre[:dimensions] + best.x, np.linalg.inv(information)
