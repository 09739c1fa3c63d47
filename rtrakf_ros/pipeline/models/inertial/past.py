"""The last seconds of the motion, for readings that were true a moment before their stamps."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.models.inertial.aids import Aid, AnchorRange
from rtrakf_ros.pipeline.models.inertial.feed import STRIDE
from rtrakf_ros.pipeline.models.inertial.model import EVERY_AXIS, Inertial, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import GYRO_BIAS, NOISES, propagate, rates_of
from rtrakf_ros.pipeline.sensors import Sensor

LONGEST_DELAY = 2.0
"""How much of the past (s) is kept for a delay to be learned in."""


class Past:
    """What the IMU has felt of late, by which any state can be taken back in time."""

    def __init__(self, model: Inertial, sensors: Sequence[Sensor]) -> None:
        self._span = max(abs(sensor.settings.delay) for sensor in sensors) + LONGEST_DELAY
        self._model, self._most = model, math.ceil(self._span / STRIDE) + 2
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

    def geometry(self, sensor: Sensor, x: Vector) -> tuple[Vector, Matrix]:
        """Return what a sensor reads at its delay and mount, and the Jacobian by all states."""
        model, own, constants = sensor.model, len(self._model.state_names), sensor.constants
        then, F, rates = x[:own], None, None
        if sensor.history:
            delay = sensor.settings.delay + (0 if constants.delay is None else x[constants.delay])
            then, F, rates = self._earlier(then, min(max(delay, -self._span), self._span))
        H = np.zeros((len(sensor.fields), len(x)))
        if constants.mount and isinstance(model, Aid | AnchorRange):
            axes, states, shift = list(constants.mount), list(constants.mount.values()), np.zeros(3)
            shift[axes] = x[states]
            expected, by_then, by_mount = model.shifted(then, shift)
            H[:, states] = by_mount[:, axes]
        else:
            expected, by_then = model.linearise(then)
        H[:, :own] = by_then if F is None else by_then.dot(F)
        if constants.delay is not None and rates is not None:
            H[:, constants.delay] = -by_then.dot(rates)
        return expected, H

    def _earlier(self, x: Vector, delay: float) -> tuple[Vector, Matrix, Vector]:
        """Return the state `delay` seconds before x, its Jacobian, and its rates of change."""
        times, totals = self._times, self._totals
        if open_time := sum(step.dt for step in self.open):
            times = [*times, times[-1] + open_time]
            totals = [*totals, sum((step.increment for step in self.open), totals[-1])]
        if times[-1] - times[0] < STRIDE / 2:
            times, totals = [0.0, 1.0], [np.zeros(6), self._model.resting(x)]

        def total(time: float) -> Vector:
            """Beyond either end of the record, the mean of the nearest stride holds."""
            after = min(max(bisect.bisect(times, time), 1), len(times) - 1)
            before = after - 1 - (time > times[-1] and len(times) > 2 and bool(open_time))
            share = (time - times[after]) / (times[after] - times[before])
            return totals[after] + share * (totals[after] - totals[before])

        then = times[-1] - delay
        reading = (total(then + STRIDE / 2) - total(then - STRIDE / 2)) / STRIDE
        back = Step(total(then) - totals[-1], reading[3:], -delay, STRIDE)
        earlier, F, _, _ = propagate(x, x, *back, EVERY_AXIS, True, NOISES)
        return earlier, F, rates_of(earlier, reading, reading[3:] - earlier[GYRO_BIAS])
