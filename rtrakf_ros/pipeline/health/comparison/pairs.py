"""Two channels of one quantity, and whether they agree: in its rate, or in a place or a heading."""

import cmath
import math
import statistics
from collections import deque
from typing import NamedTuple

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.health.comparison.channels import LEAST_SPEED, Channel, Course, Point
from rtrakf_ros.pipeline.health.monitor import NEVER
from rtrakf_ros.pipeline.timing.clock import SECOND

ROUNDS = 3
"""So many rounds in a row make a disagreement, or end one."""
NOISE = 3.0
"""Standard deviations of the noise, and of the pair's unrest, that are no disagreement."""
MEMORY = 30  # rounds
LATE = 0.3
"""By so many rounds one may lag the other, which shows while the rate changes."""
LEAST_SHARE = 0.1
LONGEST_BASE = 4 * SECOND
SAME_RATIO = 0.3
"""The share by which ratios may vary and still be one."""
CRAB = 0.5
"""By how much (rad) a course may differ from the heading, or one compass from another."""


class Leeway(NamedTuple):
    """By how much two sound sensors differ: a rate, and a share of the larger one's reading."""

    floor: float
    share: float


TURNING = Leeway(0.04, 0.6)
"""Skid-steered wheels turn up to 2.5 times as much as their robot."""
TRAVELLING = Leeway(0.12, 0.3)
SWING = 0.5
"""How far (m) from the centre of its turns a sensor may sit that states no mount."""


class Finding(NamedTuple):
    """What two channels said of the same time."""

    first: float
    second: float
    floor: float
    """By how much they may differ, however little they read."""
    begin: int
    end: int


class Pair:
    """Compares how fast two channels change. The first sets the times.

    Attributes:
        odd: For how many rounds they have disagreed; it is kept until they have long agreed.
        since: When that began, and `until` when it was last seen.
        apart: The sum of the differences since then, in the unit of the level.
        added: This round's part of that.
        worst: The largest of the differences.
        miss: The latest one, and `strained` for how many rounds it has been above the floor.
        confirmed_at: When they last agreed while there was motion to disagree on.

    """

    def __init__(self, first: Channel, second: Channel, leeway: Leeway, *, unsigned: bool) -> None:
        self.first, self.second = self.channels = first, second
        self._leeway, self._unsigned = leeway, unsigned
        self.odd = self.strained = self._even = self._confirmed = 0
        self.since = self.until = self.tested_at = self.confirmed_at = NEVER
        self.apart = self.added = self.worst = self.miss = 0.0
        self._findings: deque[Finding] = deque(maxlen=3 * ROUNDS)
        self._gain, self._scatter = 1.0, leeway.share
        self._rate = self._difference = self._unrest = 0.0

    @property
    def proven(self) -> bool:
        return self._confirmed >= ROUNDS

    @property
    def settled_gain(self) -> float | None:
        """The first's readings over the second's, once that has long been the same."""
        steady = self._confirmed >= MEMORY / 2 and self._scatter < SAME_RATIO / 2
        return self._gain if steady else None

    @property
    def at_odds(self) -> bool:
        return self.odd >= self._rounds

    @property
    def _rounds(self) -> int:
        """How many rounds it takes. A stuck rate is plain to see, unless by a wandering fix."""
        return ROUNDS - (self._is_stuck and not self.first.monitor.is_fix)

    @property
    def _is_stuck(self) -> bool:
        """Whether a rate keeps reading exactly zero, which no scale or slip explains."""
        return any(g.is_rate and g.unchanged > 1 and not g.latest for g in self.channels)

    def other(self, channel: Channel) -> Channel:
        return self.second if channel is self.first else self.first

    def ratio(self, channel: Channel) -> float | None:
        """Return a channel's readings over the other's, if that was steady while they differed."""
        clear = 2 * self._leeway.floor
        ratios = [a / b for a, b, *_ in self._findings if min(abs(a), abs(b)) > clear]
        if len(ratios) < ROUNDS - 1:
            return None
        ratio = statistics.median_low(ratios)
        alike = sum(abs(one - ratio) < SAME_RATIO * abs(ratio) for one in ratios)
        if alike < ROUNDS - 1 or 3 * alike < 2 * len(ratios):
            return None
        return ratio if channel is self.first else 1 / ratio

    def is_exactly(self, channel: Channel, ratio: float, rounds: int) -> bool:
        """Whether nearly all that they differed by, over so many rounds, is one ratio."""
        readings = [f[:2] if channel is self.first else f[1::-1] for f in self._findings]
        alike = sum(abs(own - ratio * other) < SAME_RATIO / 2 * abs(own) for own, other in readings)
        return alike >= max(rounds, 2 * len(readings) / 3)

    def is_blind(self, channel: Channel) -> bool:
        """Whether a channel has never seen any of the motion that the other has."""
        readings = [f.first if channel is self.first else f.second for f in self._findings]
        return not self.proven and max(map(abs, readings), default=1.0) < self._leeway.floor

    @property
    def skids(self) -> bool:
        """Whether wheels that are known to skid turn more than the robot, which is no dispute."""
        if not (self.first.stands_by or self.second.stands_by):
            return False
        order = 1 if self.first.stands_by else -1
        readings = [finding[:2][::order] for finding in self._findings]
        slipping = sum(-SAME_RATIO < other / own < 1 for own, other in readings if own)
        return isinstance(self.first, Course) or 3 * slipping >= 2 * len(readings)

    def examine(self, turning: float) -> None:
        """Compare the latest points. `turning` is how fast the robot turns at most (rad/s)."""
        self.added = 0.0
        finding = self._find(turning)
        if finding is None or finding.end <= self.tested_at:
            return
        a, b, floor, *_ = finding
        gain, share = 1.0, self._leeway.share
        if self.proven:  # They have shown how well they can agree.
            gain, share = self._gain, min(share, LEAST_SHARE + NOISE * self._scatter)
        difference = a - gain * b
        floor += NOISE * self._unrest
        self.miss = abs(difference)
        self.strained = self.strained + 1 if self.miss > floor else 0
        size = (min if share < self._leeway.share else max)(abs(a), abs(gain * b))
        if self.miss > floor + share * size * (not self._is_stuck):
            self._disagree(finding, difference)
        else:
            self._agree(finding, floor)
        # Only changes count as unrest, or a steady fault would raise its own threshold.
        change = min(abs(difference - self._difference) / 2, floor) * bool(share)
        self._unrest += (change - self._unrest) / MEMORY
        self.tested_at, self._difference = finding.end, difference

    def reconcile(self) -> None:
        self.odd = self.strained = 0
        self._findings.clear()

    def _disagree(self, finding: Finding, difference: float) -> None:
        if not self.odd:
            self.since, self.apart, self.worst = finding.begin, 0.0, 0.0
        self.odd, self._even, self.until = self.odd + 1, 0, finding.end
        self.added = self._distance(finding, difference)
        self.apart += self.added
        self.worst = max(self.worst, abs(difference))
        self._findings.append(finding)

    def _distance(self, finding: Finding, difference: float) -> float:
        begin = finding.begin if self.odd == 1 else max(finding.begin, self.tested_at)
        return difference * (finding.end - begin) / SECOND

    def _agree(self, finding: Finding, floor: float) -> None:
        telling = self._is_telling(finding, floor)
        if telling:
            self._confirm(finding)
        if self.odd:
            # Two that differ by a factor, or of which one is stuck, agree whenever little moves.
            blind = self.is_blind(self.first) or self.is_blind(self.second)
            by_a_factor = blind or self.ratio(self.first) is not None
            stuck = any(channel.unchanged for channel in self.channels)
            at_rest = max(abs(finding.first), abs(finding.second)) < self._leeway.floor
            self._even += telling or (at_rest if stuck else not by_a_factor)
            if self._even >= (ROUNDS if self.at_odds else 1):
                self.reconcile()

    def _is_telling(self, finding: Finding, floor: float) -> bool:
        """Whether a wrong sign or unit would have shown."""
        a, b = finding.first, finding.second
        return a * b > 0 and min(abs(a), abs(b)) > floor

    def _confirm(self, finding: Finding) -> None:
        self._confirmed, self.confirmed_at = self._confirmed + 1, finding.begin
        if finding.second and not self.odd and not (self.proven and self.strained):
            ratio, weight = finding.first / finding.second, 1 / min(self._confirmed, MEMORY)
            if self._confirmed > 1:
                unusual = abs(ratio / self._gain - 1.0) - self._scatter
                self._scatter += max(weight, 1 / (self._confirmed - 1)) * unusual
            self._gain += weight * (ratio - self._gain)

    def _find(self, turning: float) -> Finding | None:
        lead, other = self.channels
        if not other.points:
            return None
        points, last = [*lead.points], other.points[-1].end
        while points and points[-1].end > last:
            points.pop()
        if len(points) < 2 or (start := self._start(points)) is None:
            return None
        end = points[-1]
        before, after = other.during(start), other.during(end)
        seconds = (end.stamp - start.stamp) / SECOND
        if before is None or after is None or seconds <= 0:
            return None
        changes = end.value - start.value, after - before
        a, b = ((abs(c) if self._unsigned else c.real) / seconds for c in changes)
        noise = math.hypot(start.noise, end.noise, *[other.points[-1].noise] * 2) / seconds
        slower = min(a, b, key=abs)
        change, self._rate = abs(slower - self._rate), slower
        floor = self._leeway.floor + NOISE * noise + LATE * change
        return Finding(a, b, floor + SWING * turning * self._unsigned, start.stamp, end.stamp)

    def _start(self, points: list[Point]) -> Point | None:
        """Go back until the noise is small beside the leeway, or as far as makes sense."""
        end, start = points[-1], None
        for point in reversed(points[:-1]):
            if point.end <= end.begin:
                start, base = point, end.stamp - point.stamp
                quiet = math.hypot(point.noise, end.noise) * SECOND < self._leeway.floor * base / 2
                if quiet or base >= LONGEST_BASE:
                    break
        return start


class Offset(Pair):
    """Compares where two channels say that the robot is, or where it faces."""

    def __init__(
        self, first: Channel, second: Channel, allowance: float, speed: Channel | None
    ) -> None:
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

    def ratio(self, channel: Channel) -> float | None:
        return None

    def _distance(self, finding: Finding, difference: float) -> float:
        return abs(difference) - self.apart

    def _is_telling(self, finding: Finding, floor: float) -> bool:
        return True

    def _find(self, turning: float) -> Finding | None:
        lead, other = self.channels
        known = ((point, other.during(point)) for point in reversed(lead.points))
        point, value = next(((p, v) for p, v in known if v is not None), (None, None))
        if point is None or value is None:
            return None
        claims = [g.monitor.claim(g.rows[0]) for g in self.channels if not isinstance(g, Course)]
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

    def __init__(self, course: Course, second: Channel, speed: Channel | None) -> None:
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


def forward_speed(wheels: Channel, begin: int, end: int) -> float | None:
    """Return the mean speed over some time, if it was clearly forwards or backwards."""
    end = min(end, wheels.points[-1].end) if wheels.points else end
    before, after = wheels.at(begin), wheels.at(end)
    if before is None or after is None or end <= begin:
        return None
    velocity = (after - before) * SECOND / (end - begin)
    return velocity.real if abs(velocity.real) > LEAST_SPEED + 3 * abs(velocity.imag) else None
