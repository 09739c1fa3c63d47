"""Undo what a sensor did to the state before its fault was detected."""

import itertools
import math
from collections import deque
from typing import NamedTuple

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.health.comparison.channels import MOST_POINTS, Course
from rtrakf_ros.pipeline.health.comparison.pairing import Comparison, Pairing
from rtrakf_ros.pipeline.health.comparison.pairs import Offset, Pair, forward_speed
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.timing.clock import SECOND

WORST_STRAY = 2.0
"""With any heading, a robot strays by at most this many times the way that it goes."""


class _Memory(NamedTuple):
    stamp: int
    x: Vector
    variances: Vector
    has_heading: bool


class Rollback:
    """Remembers the state of each recent round."""

    def __init__(self, pairing: Pairing, inflation: Inflation) -> None:
        self._suite, self._channels, self._inflation = pairing.suite, pairing.channels, inflation
        self._past: deque[_Memory] = deque(maxlen=MOST_POINTS - 2)
        self._strayed: dict[Pair, float] = {}
        self._constants = sorted({state for w in self._suite.monitors for state in w.constants})
        self._yaw = [] if self._suite.in_space else self._suite.moved_by("yaw")

    def remember(self, stamp: int, x: Vector, P: Matrix, *, has_heading: bool) -> None:
        self._past.append(_Memory(stamp, x, P.diagonal(), has_heading))

    def roll_back(self, comparison: Comparison, apart: float, since: int) -> None:
        """Put biases, calibration and heading back to some stamp, and have the pose found again."""
        past = [memory for memory in self._past if memory.stamp <= since] or [self._past[0]]
        then, x, place = past[-1], self._past[-1].x, self._suite.place
        for state in self._constants:
            change = float(then.x[state] - x[state])
            self._inflation.restore(
                state, change, min(abs(change), math.sqrt(then.variances[state]))
            )
        error = self._heading_error(then) if self._yaw and self._past[-1].has_heading else None
        if error is not None:
            self._inflation.restore(self._yaw[0], -error, error / 2)
        for state, field in enumerate(self._suite.states):
            if field == comparison.field and field in q.TWIST and not self._suite.in_space:
                change = float(then.x[state] - x[state])
                self._inflation.restore(state, change, change)
        if comparison.is_angular:
            self._inflation.reopen(place, self.stray(then.stamp, apart))
        if error is None or not comparison.is_angular or comparison.name == "heading":
            self._inflation.reopen(comparison.states, apart)

    def _heading_error(self, then: _Memory) -> float | None:
        """Reckon the heading anew, from one that was known or from the course of a track."""
        usable = (g for g in self._channels if not g.is_out or g.rows[0] in g.monitor.factors)
        sound = [channel for channel in usable if channel.points]
        gyros = [channel for channel in sound if channel.fields == ["yaw_rate"]]
        if not gyros:
            return None
        gyro, (state,) = max(gyros, key=lambda channel: channel.monitor.is_imu), self._yaw
        now, last = self._past[-1], gyro.points[-1]
        starts = [
            (memory.stamp, float(memory.x[state]), gyro.at(memory.stamp))
            for memory in self._past
            if memory.stamp >= then.stamp and then.has_heading
        ]
        wheels = next((channel for channel in sound if channel.fields[0] == "vx"), None)
        for point in (channel.points[-1] for channel in sound if isinstance(channel, Course)):
            if wheels and (speed := forward_speed(wheels, point.begin, point.end)):
                backwards = speed * wheels.monitor.factors.get(wheels.rows[0], 1.0) < 0
                course = point.value.real + math.pi * backwards
                starts.append((point.stamp, course, gyro.during(point)))
        for stamp, yaw, integral in starts:
            if integral is not None:
                drift = gyro.monitor.bias(gyro.rows[0], then.x) * (last.end - stamp) / SECOND
                turned = (last.value - integral).real / gyro.monitor.factors.get(gyro.rows[0], 1.0)
                return wrap(float(now.x[state]) - yaw - turned + drift)
        return None

    def loosen(self, comparison: Comparison, pair: Pair, *, begins: bool) -> None:
        """Let the filter know how far off it is if it has followed the wrong one of a pair."""
        # A track that has never kept pace with the wheels is rather a poor one.
        if isinstance(pair, Offset) or not (comparison.is_angular or pair.proven):
            return
        if begins and not comparison.is_angular:
            self.roll_back(comparison, 0.0, pair.since - SECOND)
        now, before = pair.apart, 0.0 if begins else pair.apart - pair.added
        self._grow(comparison.states, comparison.bounded(before), comparison.bounded(now))
        if comparison.is_angular and not self._suite.readers("place"):
            strayed = 0.0 if begins else self._strayed[pair]
            since = pair.since if begins else self._past[-2].stamp
            self._strayed[pair] = strayed + self.stray(since, now)
            self._grow(self._suite.place, strayed, self._strayed[pair])

    def _grow(self, states: list[int], before: float, now: float) -> None:
        if now > before:
            self._inflation.reopen(states, math.sqrt(now**2 - before**2))

    def stray(self, since: int, angle: float) -> float:
        """Return how far the position may be off after a heading that went wrong by an angle."""
        path = [x[self._suite.place].tolist() for stamp, x, *_ in self._past if stamp >= since]
        way = sum(itertools.starmap(math.dist, itertools.pairwise(path)))
        return way * min(abs(angle), WORST_STRAY) / 2
