"""Which sensors can be compared, and on what."""

import itertools
import math
from dataclasses import dataclass

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health.comparison.channels import Channel, Course
from rtrakf_ros.pipeline.health.comparison.pairs import (
    SWING,
    TRAVELLING,
    TURNING,
    Offset,
    Pair,
    Turning,
)
from rtrakf_ros.pipeline.health.monitor import Monitor, SensorSuite


@dataclass(eq=False)
class Comparison:
    """A quantity on which sensors can disagree."""

    name: str
    field: str
    """One that has its unit."""
    states: list[int]
    """Those that go wrong with it."""
    pairs: list[Pair]

    @property
    def is_angular(self) -> bool:
        return q.axis_of(self.field) in q.ORIENTATION

    def bounded(self, apart: float) -> float:
        """Return the size of a difference. No angle is off by more than half a turn."""
        return min(abs(apart), math.pi) if self.is_angular else abs(apart)


class Pairing:
    """Makes each channel once, and in an order in which they can be brought up to date."""

    def __init__(
        self, suite: SensorSuite, *, body_velocity: bool, goes_where_it_faces: bool
    ) -> None:
        self.suite = suite
        self._made: dict[tuple[str, tuple[str, ...]], Channel] = {}
        self._courses: list[Course] = []
        tracks = self._channels("x", "y")
        self.speeds = self._channels("vx", "vy") if body_velocity else []
        if body_velocity:
            comparisons = self._of_a_vehicle(tracks, goes_where_it_faces)
        else:
            comparisons = [self._along(axis) for axis in suite.states if q.axis_of(axis) == axis]
        places = [track for track in tracks if _is_absolute(track)]
        offsets = [Offset(a, b, _apart(a, b), None) for a, b in itertools.combinations(places, 2)]
        comparisons.append(Comparison("position", "x", suite.place, [*offsets]))
        self.comparisons = [comparison for comparison in comparisons if comparison.pairs]
        used = {g for comparison in self.comparisons for p in comparison.pairs for g in p.channels}
        used |= {course.track for course in self._courses if course in used}
        used.update(self.speeds)
        self.channels = [
            channel for channel in (*self._made.values(), *self._courses) if channel in used
        ]

    def _channels(self, field: str, second: str | None = None) -> list[Channel]:
        channels = []
        for monitor in self.suite.monitors:
            fields = tuple(name for name in (field, second) if name in monitor.measures)
            if field in fields and (len(fields) == 2 or second != "y"):
                rows = [monitor.measures.index(name) for name in fields]
                if monitor.may_fail(rows[0], "convention"):
                    channels.append(
                        self._made.setdefault((monitor.name, fields), Channel(monitor, rows))
                    )
        return channels

    def _along(self, axis: str) -> Comparison:
        """Of a model whose axes are independent, and in the world's frame."""
        rate = q.derivative_name(axis, 1)
        leeway = TURNING if axis in q.ORIENTATION else TRAVELLING
        channels = self._channels(axis) + self._channels(rate) if q.unit(rate) else []
        pairs = [Pair(a, b, leeway, unsigned=False) for a, b in itertools.combinations(channels, 2)]
        return Comparison(rate, rate, [self.suite.states.index(axis)], pairs)

    def _of_a_vehicle(self, tracks: list[Channel], goes_where_it_faces: bool) -> list[Comparison]:
        suite, speeds = self.suite, self.speeds
        travel = [
            Pair(a, b, TRAVELLING, unsigned=not a.is_rate)
            for a, b in itertools.combinations(tracks + speeds, 2)
        ]
        # In space a rate about the body's z is no change of the heading.
        compasses = [] if suite.in_space else self._channels("yaw")
        turners = compasses + self._channels("yaw_rate")
        turning = [
            Pair(a, b, TURNING, unsigned=False) for a, b in itertools.combinations(turners, 2)
        ]
        absolute = [compass for compass in compasses if _is_absolute(compass)]
        headings: list[Pair] = [
            Offset(a, b, 0, None) for a, b in itertools.combinations(absolute, 2)
        ]
        wheels = speeds[0] if speeds else None
        if (wheels or goes_where_it_faces) and not suite.in_space:
            self._courses = [Course(track) for track in tracks]
            for course in self._courses:
                turning += [Turning(course, turner, wheels) for turner in turners]
                if wheels and _is_absolute(course):
                    headings += [Offset(course, compass, 0, wheels) for compass in absolute]
        yaw = suite.moved_by("yaw")
        return [
            Comparison("speed", "vx", suite.place, travel),
            Comparison("rate of turn", "yaw_rate", yaw, turning),
            Comparison("heading", "yaw", yaw, headings),
        ]


def _is_absolute(channel: Channel) -> bool:
    return {*channel.rows}.isdisjoint(channel.monitor.sensor.bias_rows)


def _apart(first: Channel, second: Channel) -> float:
    """How far apart two sensors may sit on the robot (m)."""
    return SWING + _lever(first.monitor) + _lever(second.monitor)


def _lever(monitor: Monitor) -> float:
    return math.hypot(*monitor.sensor.measurement.lever[:2])
