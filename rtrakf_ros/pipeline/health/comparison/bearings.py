"""Pairs that compare a place or a heading, or that hold only for a robot under way."""

import cmath
import math

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.health.comparison.gauges import LEAST_SPEED, Course, Gauge
from rtrakf_ros.pipeline.health.comparison.pairs import (
    LATE,
    NOISE,
    ROUNDS,
    SWING,
    TURNING,
    Finding,
    Leeway,
    Pair,
)
from rtrakf_ros.pipeline.timing.clock import SECOND

CRAB = 0.5
"""By how much (rad) a course may differ from the heading, or one compass from another."""


class Offset(Pair):
    """Compares where two gauges say that the robot is, or where it faces."""

    def __init__(self, first: Gauge, second: Gauge, allowance: float, speed: Gauge | None) -> None:
        """`speed` tells whether a course is that of a robot going backwards."""
        super().__init__(first, second, Leeway(allowance, 0.0), unsigned=False)
        self.speed, self._backwards = speed, False

    @property
    def offset(self) -> float:
        """The first's angle less the second's, if that has been steady while they differed."""
        angles = [finding.first for finding in self._findings]
        mean = sum(cmath.exp(1j * angle) for angle in angles) / max(len(angles), 1)
        return cmath.phase(mean) if abs(mean) > math.cos(CRAB / 2) else math.nan

    @property
    def reverses(self) -> bool:
        """Whether they would agree if the robot were not said to go backwards."""
        return self._backwards and not self.proven and abs(self.offset) > math.pi - CRAB

    def ratio(self, gauge: Gauge) -> float | None:
        return None

    def _distance(self, finding: Finding, difference: float) -> float:
        return abs(difference) - self.apart

    def _is_telling(self, finding: Finding, floor: float) -> bool:
        return True

    def _find(self, turning: float) -> Finding | None:
        lead, other = self.gauges
        known = ((point, other.during(point)) for point in reversed(lead.points))
        point, value = next(((p, v) for p, v in known if v is not None), (None, None))
        if point is None or value is None:
            return None
        claims = [g.witness.claim(g.rows[0]) for g in self.gauges if not isinstance(g, Course)]
        floor = self._leeway.floor + NOISE * math.hypot(
            point.noise, other.points[-1].noise, *claims
        )
        if other.fields != ["yaw"]:
            step = abs(other.points[-1].value - other.points[-2 % len(other.points)].value)
            return Finding(
                abs(point.value - value), 0.0, floor + LATE * step, point.begin, point.end
            )
        miss = point.value.real - value.real
        if self.speed:
            if (speed := forward_speed(self.speed, point.begin, point.end)) is None:
                return None
            self._backwards = speed < 0
            miss += math.pi * self._backwards
            floor += math.atan(SWING * turning / abs(speed))
        return Finding(wrap(miss), 0.0, floor + CRAB, point.begin, point.end)


class Turning(Pair):
    """A course against a sensor of turns. That holds only while the robot goes where it faces."""

    def __init__(self, course: Course, second: Gauge, speed: Gauge | None) -> None:
        super().__init__(course, second, TURNING, unsigned=False)
        self._wheels = speed

    @property
    def _rounds(self) -> int:
        """Successive chords overlap, and one reflection bends several."""
        return ROUNDS + 1 if self._is_stuck else 2 * ROUNDS

    def _find(self, turning: float) -> Finding | None:
        finding = super()._find(turning)
        if finding and self._wheels:
            half = (finding.end - finding.begin) // 2
            ends = [forward_speed(self._wheels, t - half, t + half) for t in finding[3:5]]
            if not (ends[0] and ends[1] and ends[0] * ends[1] > 0):
                return None
        return finding


def forward_speed(wheels: Gauge, begin: int, end: int) -> float | None:
    """Return the mean speed over some time, if it was clearly forwards or backwards."""
    end = min(end, wheels.points[-1].end) if wheels.points else end
    before, after = wheels.at(begin), wheels.at(end)
    if before is None or after is None or end <= begin:
        return None
    velocity = (after - before) * SECOND / (end - begin)
    return velocity.real if abs(velocity.real) > LEAST_SPEED + 3 * abs(velocity.imag) else None
