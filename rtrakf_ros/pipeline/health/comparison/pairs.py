"""Two gauges of one quantity, and whether they agree."""

import math
import statistics
from collections import deque
from typing import NamedTuple

from rtrakf_ros.pipeline.health.comparison.gauges import Course, Gauge, Point
from rtrakf_ros.pipeline.health.witness import NEVER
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
    """What two gauges said of the same time."""

    first: float
    second: float
    floor: float
    """By how much they may differ, however little they read."""
    begin: int
    end: int


class Pair:
    """Compares how fast two gauges change. The first sets the times.

    Attributes:
        odd: For how many rounds they have disagreed; it is kept until they have long agreed.
        since: When that began, and `until` when it was last seen.
        apart: The sum of the differences since then, in the unit of the level.
        added: This round's part of that.
        worst: The largest of the differences.
        miss: The latest one, and `strained` for how many rounds it has been above the floor.
        confirmed_at: When they last agreed while there was motion to disagree on.

    """

    def __init__(self, first: Gauge, second: Gauge, leeway: Leeway, *, unsigned: bool) -> None:
        self.first, self.second = self.gauges = first, second
        self._leeway, self._unsigned = leeway, unsigned
        self.odd = self.strained = self._even = self._confirmed = 0
        self.since = self.until = self.judged_at = self.confirmed_at = NEVER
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
        return ROUNDS - (self._is_stuck and not self.first.witness.is_fix)

    @property
    def _is_stuck(self) -> bool:
        """Whether a rate keeps reading exactly zero, which no scale or slip explains."""
        return any(g.is_rate and g.unchanged > 1 and not g.latest for g in self.gauges)

    def other(self, gauge: Gauge) -> Gauge:
        return self.second if gauge is self.first else self.first

    def ratio(self, gauge: Gauge) -> float | None:
        """Return a gauge's readings over the other's, if that was steady while they differed."""
        clear = 2 * self._leeway.floor
        ratios = [a / b for a, b, *_ in self._findings if min(abs(a), abs(b)) > clear]
        if len(ratios) < ROUNDS - 1:
            return None
        ratio = statistics.median_low(ratios)
        alike = sum(abs(one - ratio) < SAME_RATIO * abs(ratio) for one in ratios)
        if alike < ROUNDS - 1 or 3 * alike < 2 * len(ratios):
            return None
        return ratio if gauge is self.first else 1 / ratio

    def is_exactly(self, gauge: Gauge, ratio: float, rounds: int) -> bool:
        """Whether nearly all that they differed by, over so many rounds, is one ratio."""
        readings = [f[:2] if gauge is self.first else f[1::-1] for f in self._findings]
        alike = sum(abs(own - ratio * other) < SAME_RATIO / 2 * abs(own) for own, other in readings)
        return alike >= max(rounds, 2 * len(readings) / 3)

    def is_blind(self, gauge: Gauge) -> bool:
        """Whether a gauge has never seen any of the motion that the other has."""
        readings = [f.first if gauge is self.first else f.second for f in self._findings]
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
        if finding is None or finding.end <= self.judged_at:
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
        # Only what changes from round to round is unrest, or a steady lie would excuse itself.
        change = min(abs(difference - self._difference) / 2, floor) * bool(share)
        self._unrest += (change - self._unrest) / MEMORY
        self.judged_at, self._difference = finding.end, difference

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
        begin = finding.begin if self.odd == 1 else max(finding.begin, self.judged_at)
        return difference * (finding.end - begin) / SECOND

    def _agree(self, finding: Finding, floor: float) -> None:
        telling = self._is_telling(finding, floor)
        if telling:
            self._confirm(finding)
        if self.odd:
            # Two that differ by a factor, or of which one is stuck, agree whenever little moves.
            blind = self.is_blind(self.first) or self.is_blind(self.second)
            by_a_factor = blind or self.ratio(self.first) is not None
            stuck = any(gauge.unchanged for gauge in self.gauges)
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
        lead, other = self.gauges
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
