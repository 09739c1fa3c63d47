"""Start without an initial state: each state is taken from the first measurement of it."""

import itertools
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.measurements.kinds.range import Range

State = tuple[Vector, Matrix]

KNOWN = 1e-9
"""The variance of what holds by definition, such as the start of a path at its own origin."""
WIDE, WIDE_RATE = 1e6, 1e4
"""The variance of a position (m²) and of a rate that nothing is known of."""
MOST_ITERATIONS, CONVERGED = 20, 1e-9
"""Gauss-Newton stops after so many steps, or at one as small as this (SI units)."""
FIRST_VECTOR = 5.0
"""The error of a magnetometer's first reading (µT), so generous that it may then count again."""
LEAST_BEARING = 1e-3
"""No bearing is taken to be better than this (rad), which keeps P definite."""


class Seeder:
    """Puts each state on its first measurement, however far from zero that is.

    The variance stays wide, so that the measurement then counts in full and only once.

    Attributes:
        unseeded: The states that are still open.
        position: Those of x, y and z that some sensor can seed.

    """

    def __init__(
        self, names: Sequence[str], sensors: Sequence[Sensor], variances: Vector, *, given: bool
    ) -> None:
        """A state whose variance is KNOWN is left alone. With `given`, only offsets are open."""
        self._names, self._sensors, self._variances = list(names), sensors, variances
        self._axes = [self._names.index(axis) for axis in q.POSITION if axis in names]
        self._seeds = {sensor.name: self._seeds_of(sensor) for sensor in sensors}
        ranging = (s.measurement for s in sensors if s.measurement.ranges)
        self._beacons = {one.name: kind for one in ranging if (kind := one.kind_of(Range))}
        seeded = {state for seeds in self._seeds.values() for _, state in seeds}
        sees_landmarks = any(s.measurement.landmarks and not s.measurement.model for s in sensors)
        seeded.update(self._axes if self._beacons or sees_landmarks else ())
        self.position = seeded & {*self._axes}
        offsets = {state for sensor in sensors for state in sensor.unknown_zeros.values()}
        self.unseeded = offsets if given else seeded
        if self._beacons:  # Others are spared SciPy's optimisers, which take 20 MB.
            from rtrakf_ros.pipeline.startup.multilateration import Multilateration

            self._multilateration = Multilateration(self._beacons, len(self._axes))

    def _seeds_of(self, sensor: Sensor) -> list[tuple[int, int]]:
        """Return each row with a state that it sets."""
        names, sensed = self._names, sensor.measurement
        seeds = [
            (row, names.index(quantity))
            for row, quantity in enumerate(sensor.measures)
            if quantity in names and row not in sensor.unknown_zeros and not sensed.ranges
        ]
        if "altitude" in {*sensed.measures} - {*names, *sensed.bias} and "z" in names:
            seeds.append((sensed.measures.index("altitude"), names.index("z")))
        # From a heading that is far off, a model's other fields would be linearised wrongly.
        if "yaw" not in sensor.measures and (compass := sensor.compass):
            seeds.append((compass.row, names.index("yaw")))
        if sensed.own_kind and sensed.ranges:
            seeds += itertools.product(sensed.place_rows, self._axes)
        seeds = [(row, state) for row, state in seeds if self._variances[state] > KNOWN]
        return [*seeds, *sensor.unknown_zeros.items()]

    def awaits_position(self) -> bool:
        return any(self._names[state] in ("x", "y") for state in self.unseeded)

    def reopen_position(self) -> None:
        self.unseeded |= self.position
        if self._beacons:
            self._multilateration.ranges.clear()

    def reopen_offsets(self, axis: str) -> None:
        """The yaw or the z has been moved, and with it what some offsets were learned against."""
        for sensor in self._sensors:
            for row, state in sensor.unknown_zeros.items():
                if (sensor.measures[row] == "yaw") == (axis == "yaw"):
                    self.unseeded.add(state)

    def concerns(self, sensor: Sensor, y: Vector) -> bool:
        """Whether this reading bears on a state that is still open."""
        if sensor.name in self._beacons:
            return not self.unseeded.isdisjoint(self._axes)
        return bool(self._open(sensor, y))

    def _open(self, sensor: Sensor, y: Vector) -> list[tuple[int, int]]:
        seeds = self._seeds[sensor.name]
        return [
            (row, state) for row, state in seeds if state in self.unseeded and not np.isnan(y[row])
        ]

    def seed(self, sensor: Sensor, stamp: int, y: Vector, state: State) -> State | None:
        """Return the state moved to a reading that `concerns` it, or None if that has to wait."""
        if sensor.name in self._beacons:
            return self._trilaterate(sensor, stamp, y, state)
        rows, states = (sorted({*column}) for column in zip(*self._open(sensor, y), strict=True))
        own = [self._names.index(name) for name in sensor.measurement.states]
        x = fitted(sensor, y, state[0], rows, states, {s: state[1].item(s, s) for s in own})
        self.unseeded.difference_update(states)
        return x, replaced(state[1], states, np.diag(self._variances[states]))

    def _trilaterate(self, sensor: Sensor, stamp: int, y: Vector, state: State) -> State | None:
        if not (fixed := self._multilateration.add(sensor.measurement, stamp, y)):
            return None
        (position, covariance), axes, x = fixed, self._axes, state[0].copy()
        rows = [row for row, axis in enumerate(axes) if axis in self.unseeded]
        states = [axes[row] for row in rows]
        x[states] = position[rows]
        self.unseeded.difference_update(states)
        return x, replaced(state[1], states, covariance[np.ix_(rows, rows)])


def fitted(
    sensor: Sensor,
    y: Vector,
    x: Vector,
    rows: list[int],
    states: list[int],
    loose: dict[int, float] | None = None,
) -> Vector:
    """Return x with some states moved so as to explain some rows of a reading, by Gauss-Newton.

    `loose` has the variances of further states, which give way as far as those allow.
    """
    loose = loose or {}
    columns, start, x = [*states, *loose], x, x.copy()
    weights = 1 / np.array([sensor.measurement.declared[row].sigma for row in rows])
    priors = np.eye(len(columns))[len(states) :] / np.sqrt([*loose.values()])[:, None]
    for _ in range(MOST_ITERATIONS):
        expected, H = sensor.expect(x)
        slopes = np.vstack([weights[:, None] * H[np.ix_(rows, columns)], priors])
        misses = np.append(
            weights * sensor.residual(y, expected)[rows], priors.dot((start - x)[columns])
        )
        step = np.linalg.lstsq(slopes, misses, rcond=None)[0]
        x[columns] += step
        if np.abs(step).max() < CONVERGED:
            break
    return x


def with_vector(sensor: Sensor, vector: slice, y: Vector, state: State) -> State:
    """Return the state with the world's vector that explains y, tied to the attitude."""
    states = list(range(vector.start, vector.stop))
    x = fitted(sensor, y, state[0], [0, 1, 2], states)
    H, T = sensor.expect(x)[1], np.eye(len(x))
    T[vector] = -np.linalg.solve(H[:, vector], H)
    return x, T.dot(replaced(state[1], states, FIRST_VECTOR**2 * np.eye(3))).dot(T.T)


def with_bearing(vector: slice, state: State, sigma: float) -> State:
    """Return the state given that the vector's bearing is right, but for `sigma` radians."""
    (x, P), across = state, np.zeros(len(state[0]))
    across[vector] = -x[vector][1], x[vector][0], 0.0
    shared = P.dot(across)
    noise = (max(sigma, LEAST_BEARING) * max(across.dot(across), 1.0)) ** 2
    return x, P - np.outer(shared, shared) / (across.dot(shared) + noise)


def turned_around(state: State, velocity: list[int], heading: list[int]) -> State:
    """Return the state that makes the same track while it faces the other way."""
    signs = np.ones(len(state[0]))
    signs[velocity] = -1.0
    x = signs * state[0]
    x[heading] += np.pi
    return x, state[1] * np.outer(signs, signs)


def replaced(P: Matrix, states: Sequence[int], covariance: Matrix) -> Matrix:
    """Return P with these states independent of all others, and of this covariance."""
    P = P.copy()
    P[states, :] = P[:, states] = 0.0
    P[np.ix_(states, states)] = covariance
    return P
