"""The last seconds of the motion, for readings that were true a moment before their stamps."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.models.inertial import rotations
from rtrakf_ros.pipeline.models.inertial.attitude import attitude
from rtrakf_ros.pipeline.models.inertial.feed import STRIDE
from rtrakf_ros.pipeline.models.inertial.model import Inertial, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    POSITION,
    RATE,
    VELOCITY,
)
from rtrakf_ros.pipeline.sensors.history import History

_DOWN = np.array([0.0, 0.0, -GRAVITY])


class Past(History):
    """What the IMU has felt of late, by which any state can be taken back in time."""

    def __init__(self, model: Inertial, span: float) -> None:
        super().__init__(span)
        self._model, self._most = model, math.ceil(span / STRIDE) + 2
        self.clear()

    def clear(self) -> None:
        self._times: list[float] = [0.0]
        self._totals: list[Vector] = [np.zeros(6)]
        self.open: Sequence[Step] = ()
        """The steps from the last stride to the measurement in hand."""

    def follow(self, stride: Step) -> None:
        self._times.append(self._times[-1] + stride.dt)
        self._totals.append(self._totals[-1] + stride.increment)
        if len(self._times) > self._most:
            del self._times[0], self._totals[0]

    def since(self, delay: float, x: Vector) -> tuple[Vector, Vector] | None:
        """Return x less the state `delay` seconds earlier, and the rates of change then."""
        times, totals = self._times, self._totals
        if open_time := sum(step.dt for step in self.open):
            times = [*times, times[-1] + open_time]
            totals = [*totals, sum((step.increment for step in self.open), totals[-1])]
        if times[-1] - times[0] < STRIDE / 2:
            rates = np.append(x[VELOCITY], np.zeros(len(x) - 3))
            return delay * rates, rates

        def total(time: float) -> Vector:
            """Beyond either end of the record, the mean of the nearest stride holds."""
            after = min(max(bisect.bisect(times, time), 1), len(times) - 1)
            before = after - 1 - (time > times[-1] and len(times) > 2 and bool(open_time))
            share = (time - times[after]) / (times[after] - times[before])
            return totals[after] + share * (totals[after] - totals[before])

        then = times[-1] - delay
        reading = (total(then + STRIDE / 2) - total(then - STRIDE / 2)) / STRIDE
        earlier = _taken_back(x, totals[-1] - total(then), delay)
        earlier[RATE] = reading[3:] - x[GYRO_BIAS] if abs(delay) > STRIDE else x[RATE]
        return x - earlier, self._model.rates(earlier, reading)


def _taken_back(x: Vector, increment: Vector, dt: float) -> Vector:
    half = rotations.exp(0.5 * (dt * x[GYRO_BIAS] - increment[3:]))
    midway, earlier = attitude(x).dot(half), x.copy()
    earlier[ATTITUDE] = rotations.log(midway.dot(half))
    earlier[VELOCITY] -= midway.dot(increment[:3] - dt * x[ACCEL_BIAS]) + dt * _DOWN
    earlier[POSITION] -= 0.5 * dt * (x[VELOCITY] + earlier[VELOCITY])
    return earlier
