"""What one sensor says of one quantity, at one point a round.

Rates are integrated and levels are averaged, so that a gyro, a compass and the course of a track
all say how far the robot has turned. A position or a velocity in the plane is a complex number.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.health.monitor import NEVER, Monitor
from rtrakf_ros.pipeline.timing.clock import SECOND

MOST_POINTS = 24
LONGEST_CHORD = 8 * SECOND
CLEAR_CHORD = 10.0
"""A chord of so many standard deviations of its ends has a direction."""
LEAST_SPEED = 0.15  # m/s
REVERSAL = 2.0
"""A course that changes by more (rad) from one chord to the next is a robot backing up."""


@dataclass(slots=True)
class Point:
    """The mean of a quantity from one stamp to another, and its standard deviation."""

    begin: int
    end: int
    value: complex
    noise: float

    @property
    def stamp(self) -> int:
        return (self.begin + self.end) // 2


class Channel:
    """Of one row, or of two as a complex number."""

    def __init__(self, monitor: Monitor, rows: Sequence[int]) -> None:
        self.monitor, self.rows, self.name = monitor, list(rows), monitor.name
        self.fields = [monitor.measures[row] for row in rows]
        self.is_rate = monitor.is_rate[rows[0]]
        self.stands_by = rows[0] in monitor.sensor.resting_rows
        self.points: deque[Point] = deque(maxlen=MOST_POINTS)
        self.unchanged = 0
        """For how many rounds it has read one value only."""
        self.latest: complex = math.nan
        self._stamp, self._unwrapped = NEVER, 0.0

    @property
    def is_out(self) -> bool:
        return self.rows[0] in self.monitor.excluded

    def digest(self) -> None:
        """Take in the readings of the round."""
        monitor, row = self.monitor, self.rows[0]
        readings: list[tuple[int, complex]]
        if len(self.rows) == 1:
            readings = [(t, v[row]) for t, v in monitor.batch if not math.isnan(v[row])]
        else:
            both = [(t, complex(v[row], v[self.rows[1]])) for t, v in monitor.batch]
            readings = [reading for reading in both if not cmath.isnan(reading[1])]
        if not readings:
            return
        if readings[0][0] - self._stamp > monitor.patience:
            self.points.clear()
            self._stamp = readings[0][0]
        latest = readings[-1][1]
        same = readings[0][1] == latest and all(value == latest for _, value in readings)
        self.unchanged = (self.unchanged * (latest == self.latest) + 1) * same
        self.points.append(self._integral(readings) if self.is_rate else self._mean(readings))
        self._stamp, self.latest = readings[-1]

    def _integral(self, readings: list[tuple[int, complex]]) -> Point:
        total, before = 0j, self._stamp
        for stamp, value in readings:
            total += value * (stamp - before)
            before = stamp
        noise = self.monitor.noise(self.rows[0]) / math.sqrt(2 * len(readings))
        start = self.points[-1].value if self.points else 0.0
        return Point(before, before, start + total / SECOND, noise)

    def _mean(self, readings: list[tuple[int, complex]]) -> Point:
        count, values = len(readings), [value for _, value in readings]
        if self.monitor.is_angle[self.rows[0]]:
            angle = values[0].real
            if self.points:
                angle = self._unwrapped + wrap(angle - self._unwrapped)
            values = [angle := angle + wrap(value.real - angle) for value in values]
            self._unwrapped = angle
        stamp = sum(stamp for stamp, _ in readings) // count
        # Errors that last do not average out.
        noise = max(map(self.monitor.noise, self.rows)) / math.sqrt(min(count, 4))
        return Point(stamp, stamp, sum(values) / count, noise)

    def at(self, stamp: int) -> complex | None:
        later = None
        for point in reversed(self.points):
            if point.end <= stamp:
                if later is None:
                    return point.value if point.end == stamp else None
                share = (stamp - point.end) / (later.end - point.end)
                return point.value + share * (later.value - point.value)
            later = point
        return None

    def during(self, span: Point) -> complex | None:
        """Return the mean over the time of another channel's point."""
        if span.begin == span.end:
            return self.at(span.end)
        first, middle, last = map(self.at, (span.begin, span.stamp, span.end))
        if first is None or middle is None or last is None:
            return None
        return (first + 4 * middle + last) / 6


class Course(Channel):
    """The direction of a track. It turns as a robot does that goes where it faces."""

    def __init__(self, track: Channel) -> None:
        super().__init__(track.monitor, track.rows)
        self.track = track

    def digest(self) -> None:
        if not self.track.points or self.monitor.drifting:
            self.points.clear()
            return
        *earlier, last = self.track.points
        if last.end == self._stamp:
            return
        self._stamp = last.end
        for first in reversed(earlier):
            chord, noise = last.value - first.value, math.hypot(first.noise, last.noise)
            duration = last.end - first.end
            if duration > LONGEST_CHORD:
                break
            if abs(chord) > max(CLEAR_CHORD * noise, LEAST_SPEED * duration / SECOND):
                self._add(Point(first.end, last.end, cmath.phase(chord), noise / abs(chord)))
                return
        self.points.clear()

    def _add(self, point: Point) -> None:
        if self.points:
            before = self.points[-1].value.real
            turn = wrap(point.value.real - before)
            point = replace(point, value=before + turn)
            if abs(turn) > REVERSAL:
                self.points.clear()
        self.points.append(point)
