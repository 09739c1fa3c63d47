"""Which sensors can be compared, and on what."""

import itertools
import math
from dataclasses import dataclass

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health.comparison.bearings import Offset, Turning
from rtrakf_ros.pipeline.health.comparison.gauges import Course, Gauge
from rtrakf_ros.pipeline.health.comparison.pairs import SWING, TRAVELLING, TURNING, Pair
from rtrakf_ros.pipeline.health.witness import Bench, Witness
from rtrakf_ros.pipeline.sensors.measurements import mount_of


@dataclass(eq=False)
class Question:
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
    """Makes each gauge once, and in an order in which they can be brought up to date."""

    def __init__(self, bench: Bench, *, body_velocity: bool, goes_where_it_faces: bool) -> None:
        self.bench = bench
        self._made: dict[tuple[str, tuple[str, ...]], Gauge] = {}
        self._courses: list[Course] = []
        tracks = self._gauges("x", "y")
        self.speeds = self._gauges("vx", "vy") if body_velocity else []
        if body_velocity:
            questions = self._of_a_vehicle(tracks, goes_where_it_faces)
        else:
            questions = [self._along(axis) for axis in bench.states if q.axis_of(axis) == axis]
        places = [track for track in tracks if _is_absolute(track)]
        offsets = [Offset(a, b, _apart(a, b), None) for a, b in itertools.combinations(places, 2)]
        questions.append(Question("position", "x", bench.place, [*offsets]))
        self.questions = [question for question in questions if question.pairs]
        used = {g for question in self.questions for p in question.pairs for g in p.gauges}
        used |= {course.track for course in self._courses if course in used}
        used.update(self.speeds)
        self.gauges = [gauge for gauge in (*self._made.values(), *self._courses) if gauge in used]

    def _gauges(self, field: str, second: str | None = None) -> list[Gauge]:
        gauges = []
        for witness in self.bench.witnesses:
            fields = tuple(name for name in (field, second) if name in witness.measures)
            if field in fields and (len(fields) == 2 or second != "y"):
                made = Gauge(witness, [witness.measures.index(name) for name in fields])
                gauges.append(self._made.setdefault((witness.name, fields), made))
        return gauges

    def _along(self, axis: str) -> Question:
        """Of a model whose axes are independent, and in the world's frame."""
        rate = q.derivative_name(axis, 1)
        leeway = TURNING if axis in q.ORIENTATION else TRAVELLING
        gauges = self._gauges(axis) + self._gauges(rate) if q.unit(rate) else []
        pairs = [Pair(a, b, leeway, unsigned=False) for a, b in itertools.combinations(gauges, 2)]
        return Question(rate, rate, [self.bench.states.index(axis)], pairs)

    def _of_a_vehicle(self, tracks: list[Gauge], goes_where_it_faces: bool) -> list[Question]:
        bench, speeds = self.bench, self.speeds
        travel = [
            Pair(a, b, TRAVELLING, unsigned=not a.is_rate)
            for a, b in itertools.combinations(tracks + speeds, 2)
        ]
        # In space a rate about the body's z is no change of the heading.
        compasses = [] if bench.in_space else self._gauges("yaw")
        turners = compasses + self._gauges("yaw_rate")
        turning = [
            Pair(a, b, TURNING, unsigned=False) for a, b in itertools.combinations(turners, 2)
        ]
        absolute = [compass for compass in compasses if _is_absolute(compass)]
        headings: list[Pair] = [
            Offset(a, b, 0, None) for a, b in itertools.combinations(absolute, 2)
        ]
        wheels = speeds[0] if speeds else None
        if (wheels or goes_where_it_faces) and not bench.in_space:
            self._courses = [Course(track) for track in tracks]
            for course in self._courses:
                turning += [Turning(course, turner, wheels) for turner in turners]
                if wheels and _is_absolute(course):
                    headings += [Offset(course, compass, 0, wheels) for compass in absolute]
        yaw = bench.moved_by("yaw")
        return [
            Question("speed", "vx", bench.place, travel),
            Question("rate of turn", "yaw_rate", yaw, turning),
            Question("heading", "yaw", yaw, headings),
        ]


def _is_absolute(gauge: Gauge) -> bool:
    return {*gauge.rows}.isdisjoint(gauge.witness.sensor.bias_rows)


def _apart(first: Gauge, second: Gauge) -> float:
    """How far apart two sensors may sit on the robot (m)."""
    return SWING + _lever(first.witness) + _lever(second.witness)


def _lever(witness: Witness) -> float:
    return math.hypot(*mount_of(witness.sensor.settings)[0][:2])
