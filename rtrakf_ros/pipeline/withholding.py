"""Outages on demand: leave a sensor out for a while, and see how far the filter drifts from it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from rtrakf_ros.core import Matrix, Observation, Vector
from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.pipeline import Pipeline
from rtrakf_ros.pipeline.timing.clock import SECOND


class Outage(NamedTuple):
    """A stretch without a sensor, in seconds from the first measurement of any."""

    sensor: str
    """A sensor's name, or a topic for every sensor that reads it."""
    start: float
    end: float = math.inf


class Miss(NamedTuple):
    """How a withheld reading differed from what the filter expected. NaN is a missing field."""

    outage: Outage
    sensor: str
    stamp_ns: int
    elapsed: float
    residual: Vector
    covariance: Matrix
    """Of the residual: the state's uncertainty as the sensor sees it, plus the sensor's noise."""


class Withholding:
    """Makes a pipeline go on as if some of the measurements that are pushed had never come.

    Attributes:
        sensors: For each outage, the sensors that it silences.
        counts: For each outage and sensor, how many measurements have been withheld.
        totals: The same for each sensor, where outages that overlap count once.
        origin_ns: The first measurement's stamp.
        elapsed: Seconds from the first measurement to the latest. They run on where the clock
            jumps back.

    """

    def __init__(
        self,
        pipeline: Pipeline,
        outages: Iterable[Outage],
        on_miss: Callable[[Miss], None] | None = None,
    ) -> None:
        """Attach to a pipeline before its first message, or raise SettingsError."""
        self.sensors = {outage: _silenced(pipeline, outage) for outage in outages}
        self.counts: Counter[tuple[Outage, str]] = Counter()
        self.totals: Counter[str] = Counter()
        self.origin_ns: int | None = None
        self.elapsed = 0.0
        self._flow, self._on_miss = pipeline.flow, on_miss
        self._stamp = self._elapsed_ns = 0
        self._in_force: list[Outage] = []
        self._others = self._flow.withholds
        if self.sensors:
            self._flow.withholds = self._withholds
            self._flow.on_withheld = self._compare if on_miss else None

    def _withholds(self, sensor: str, stamp: int) -> bool:
        if self.origin_ns is None:
            self.origin_ns = self._stamp = stamp
        self._elapsed_ns += max(stamp - self._stamp, 0)
        self._stamp, self.elapsed = stamp, self._elapsed_ns / SECOND
        self._in_force = [
            outage
            for outage, silenced in self.sensors.items()
            if outage.start <= self.elapsed < outage.end and sensor in silenced
        ]
        for outage in self._in_force:
            self.counts[outage, sensor] += 1
        if self._in_force:
            self.totals[sensor] += 1
        return bool(self._in_force or (self._others and self._others(sensor, stamp)))

    def _compare(self, stamp: int, observation: Observation, x: Vector, P: Matrix) -> None:
        assert self._on_miss
        sensor, H = observation.sensor, observation.H
        residual = observation.y - H.dot(x)
        covariance = H.dot(P).dot(H.T) + self._flow.engine.sensor_noise(observation)
        for outage in self._in_force:
            self._on_miss(Miss(outage, sensor, stamp, self.elapsed, residual, covariance))


def _silenced(pipeline: Pipeline, outage: Outage) -> list[str]:
    if not 0 <= outage.start < outage.end:
        raise SettingsError(f"the outage of {outage.sensor} must start from 0 s on, and end later")
    if outage.sensor in pipeline.sensor_fields:
        return [outage.sensor]
    topic = outage.sensor.lstrip("/")
    found = [s.block for s in pipeline.flow.sources if s.block and s.topic.lstrip("/") == topic]
    if not found:
        known = list(pipeline.sensor_fields)
        hint = suggestion(outage.sensor, known) or f"; there is {', '.join(known)}"
        raise SettingsError(f"there is no sensor {outage.sensor} to withhold{hint}")
    return found
