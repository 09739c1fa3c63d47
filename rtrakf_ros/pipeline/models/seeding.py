"""Start without an initial state: each state is taken from the first measurement of it."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.sensors.measurements import BeaconRange, Direct
from rtrakf_ros.pipeline.sensors.probing import Line
from rtrakf_ros.pipeline.sensors.sensor import Sensor
from rtrakf_ros.pipeline.timing.clock import SECOND

KNOWN = 1e-9
"""The variance of what holds by definition, such as the start of a path at its own origin."""
BEACON_PATIENCE = 3 * SECOND


def absolute_fields(sensor: Sensor) -> list[str]:
    """The fields that give their state as it is: not an angle with an unknown offset."""
    unknown = [
        name
        for name, sigma in zip(sensor.settings.bias, sensor.bias_sigma, strict=True)
        if name in sensor.model.angles and sigma > 1.0
    ]
    direct = isinstance(sensor.model, Direct)
    return [name for name in sensor.fields if direct and name not in unknown]


def own_compass(sensor: Sensor) -> Line | None:
    """The field of a user's model that gives the heading, if it has no bias to learn."""
    compass = sensor.settings.line("yaw")
    return None if compass is None or compass.row in sensor.bias_rows else compass


class Seeder:
    """Puts each state on its first measurement, however far from zero that is.

    The variance stays wide, so that the measurement then counts in full and only once.
    """

    def __init__(
        self, names: Sequence[str], sensors: Sequence[Sensor], P0: Matrix, *, given: bool
    ) -> None:
        self._names, self._P0 = list(names), P0
        self._seeds: dict[str, list[tuple[int, int]]] = {}
        self.offsets: list[int] = []
        """The biases that may be any angle."""
        for sensor in sensors:
            absolute = absolute_fields(sensor)
            seeds = (
                [] if given else [(sensor.fields.index(f), self._names.index(f)) for f in absolute]
            )
            # From a heading that is far off, the model's other fields would be linearised wrongly.
            if sensor.settings.model and not given and (compass := own_compass(sensor)):
                seeds.append((compass.row, self._names.index("yaw")))
            seeds = [(row, state) for row, state in seeds if P0[state, state] > KNOWN]
            for row, state in zip(sensor.bias_rows, sensor.bias_states, strict=True):
                if isinstance(sensor.model, Direct) and sensor.fields[row] not in absolute:
                    seeds.append((row, state))
                    self.offsets.append(state)
            self._seeds[sensor.name] = seeds
        self._beacons = {s.name: s.model for s in sensors if isinstance(s.model, BeaconRange)}
        self._ranges: dict[str, float] = {}
        self._first_range = 0
        self.unseeded = {state for seeds in self._seeds.values() for _, state in seeds}
        if not given:
            self.unseeded.update(state for b in self._beacons.values() for state in b.axes)

    def concerns(self, sensor: Sensor) -> bool:
        """Whether this sensor could seed a state that is still open."""
        if sensor.name in self._beacons:
            return self.awaits_position()
        return any(state in self.unseeded for _, state in self._seeds[sensor.name])

    def awaits_position(self) -> bool:
        return any(self._names[state] in ("x", "y") for state in self.unseeded)

    def seed(
        self, sensor: Sensor, stamp_ns: int, y: Vector, x: Vector, P: Matrix
    ) -> tuple[Vector, Matrix] | None:
        """Return the state moved to this measurement, or None if it seeds nothing."""
        if sensor.name in self._beacons:
            return self._trilaterate(sensor.name, stamp_ns, float(y[0]), x, P)
        seeds = [
            (row, state)
            for row, state in self._seeds[sensor.name]
            if state in self.unseeded and not np.isnan(y[row])
        ]
        if not seeds:
            return None
        rows, states = map(list, zip(*seeds, strict=True))
        x = x.copy()
        compass = own_compass(sensor) if sensor.settings.model else None
        gain = compass.gain if compass else 1.0
        for _ in range(2):  # Once the yaw is known, so is where the mount points.
            x[states] += sensor.residual(y, sensor.expect(x)[0])[rows] / gain
        self.unseeded.difference_update(states)
        return x, replaced(P, states, np.diag(self._P0.diagonal()[states]))

    def _trilaterate(
        self, name: str, stamp_ns: int, distance: float, x: Vector, P: Matrix
    ) -> tuple[Vector, Matrix] | None:
        """A range is no use to a linearised filter until several have fixed the position."""
        axes = self._beacons[name].axes
        if not self._ranges:
            self._first_range = stamp_ns
        self._ranges[name] = distance
        enough = len(self._ranges) > len(axes) or len(self._ranges) == len(self._beacons)
        if not enough and stamp_ns - self._first_range < BEACON_PATIENCE:
            return None
        places = np.array([self._beacons[heard].place for heard in self._ranges])
        x = x.copy()
        x[axes], covariance = _intersect(places, np.array([*self._ranges.values()]), len(axes))
        self.unseeded.difference_update(axes)
        return x, replaced(P, axes, covariance)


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


def replaced(P: Matrix, states: Sequence[int], covariance: Matrix) -> Matrix:
    """Return P with these states independent of all others, and of this covariance."""
    P = P.copy()
    P[states, :] = P[:, states] = 0.0
    P[np.ix_(states, states)] = covariance
    return P
