"""Once a round: exclude what is shown to be wrong, readmit it, and inflate P for the rest."""

from collections.abc import Callable

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.comparison import hypotheses
from rtrakf_ros.pipeline.health.comparison.channels import Channel, Course
from rtrakf_ros.pipeline.health.comparison.hypotheses import Hypothesis
from rtrakf_ros.pipeline.health.comparison.pairing import Comparison, Pairing
from rtrakf_ros.pipeline.health.comparison.pairs import TRAVELLING, Offset, Pair
from rtrakf_ros.pipeline.health.comparison.rollback import Rollback
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.monitor import Monitor
from rtrakf_ros.pipeline.ledger import Account, Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

PASSING, LASTING = 2 * SECOND, 30 * SECOND
"""The time constants of the inflation after one round's disagreement, and after a conflict."""
STALE = 5 * SECOND
"""A disturbance that can no longer be seen for so long is taken to be over."""
FAR_BACK = 20.0  # m
FORWARD = 0.05
"""A robot that has driven this share of that way forwards is merely backing up."""
SUBJECT = "long term"


class Exclusion:
    """Keeps the channels that are excluded, and the conflicts that are not resolved."""

    def __init__(
        self,
        pairing: Pairing,
        faults: Faults,
        inflation: Inflation,
        on_exclusion: Callable[[int], None],
    ) -> None:
        """`on_exclusion` is told the stamp from which the filter was misled."""
        self._channels, self._comparisons = pairing.channels, pairing.comparisons
        self._faults, self._inflation, self._on_exclusion = faults, inflation, on_exclusion
        self._suite = pairing.suite
        self._rollback = Rollback(pairing, inflation)
        self._speeds_over_time = LongTermSpeed(pairing, faults)
        self._excluded: dict[tuple[Comparison, Channel], Hypothesis] = {}
        self._conflicts: dict[Pair, tuple[str, str]] = {}
        self.undecided = False
        """Whether sensors in use have lately come to disagree."""
        for channel in self._channels:
            channel.monitor.compared = True

    @property
    def is_consistent(self) -> bool:
        return not (self._excluded or self._conflicts)

    def forget(self, monitor: Monitor) -> None:
        """Compare nothing across a leap of a sensor's position."""
        for channel in self._channels:
            if channel.monitor is monitor and channel.rows[0] in monitor.place_rows:
                channel.points.clear()
                monitor.batch.clear()
                for pair in (p for comparison in self._comparisons for p in comparison.pairs):
                    if channel in pair.channels and isinstance(pair, Offset) and not channel.is_out:
                        pair.reconcile()

    def test(self, stamp: int, x: Vector, P: Matrix, held: set[str], *, has_heading: bool) -> None:
        """Test all pairs. `held` names the sensors whose leap is being looked into."""
        self._rollback.remember(stamp, x, P, has_heading=has_heading)
        turning = 0.0
        for channel in self._channels:
            channel.digest()
            if channel.fields == ["yaw_rate"] and channel.points and not channel.is_out:
                turning = max(turning, abs(channel.latest))
        self.undecided = False
        for comparison in self._comparisons:
            for pair in comparison.pairs:
                pair.examine(turning)
            if not self.is_consistent or any(pair.odd for pair in comparison.pairs):
                self._readmit(comparison, stamp)
                self._isolate(comparison)
                for pair in comparison.pairs:
                    self._inflate(comparison, pair, stamp, held)
        self._speeds_over_time.review()

    def _readmit(self, comparison: Comparison, stamp: int) -> None:
        for (asked, channel), hypothesis in list(self._excluded.items()):
            if asked is comparison and _is_over(channel, hypothesis, stamp):
                del self._excluded[comparison, channel]
                end = max(pair.until for pair in hypothesis.pairs)
                self._faults.end(channel.name, hypothesis.kind, end, comparison.name)
                alike = (
                    other.name == channel.name and other.rows == channel.rows
                    for _, other in self._excluded
                )
                if not any(alike):
                    channel.monitor.excluded.difference_update(channel.rows)
                    channel.monitor.factors.pop(channel.rows[0], None)
                for pair in comparison.pairs:
                    if channel in pair.channels:
                        pair.reconcile()

    def _isolate(self, comparison: Comparison) -> None:
        at_odds = [pair for pair in comparison.pairs if pair.at_odds]
        for pair in at_odds:
            if isinstance(pair, Offset) and pair.reverses and pair.speed and not pair.speed.is_out:
                self._exclude(comparison, pair.speed, hypotheses.reversed_speed(pair))
        for channel in dict.fromkeys(channel for pair in at_odds for channel in pair.channels):
            known = self._excluded.get((comparison, channel))
            # A compass that turns the wrong way is also off by some angle, which says less.
            is_open = (
                known.kind == "disturbance"
                if known
                else not channel.is_out or comparison.name != "heading"
            )
            if is_open and (hypothesis := hypotheses.isolate(comparison, channel)):
                self._exclude(comparison, channel, hypothesis)

    def _exclude(self, comparison: Comparison, channel: Channel, hypothesis: Hypothesis) -> None:
        known, was_in_use = (
            self._excluded.get((comparison, channel)),
            not (channel.is_out or channel.stands_by),
        )
        since = start = min(pair.since for pair in hypothesis.pairs)
        if hypothesis.kind == "convention" and not any(pair.proven for pair in hypothesis.pairs):
            start = channel.monitor.first_heard
            for lesser in (
                "disturbance",
                "conflict",
                *["convention"] * (channel.fields == ["yaw"]),
            ):
                self._faults.withdraw(channel.name, lesser, start)
        elif known and known.kind != hypothesis.kind:
            self._faults.withdraw(channel.name, known.kind, since)
        for pair in comparison.pairs:
            if channel in pair.channels and (named := self._conflicts.pop(pair, None)):
                self._faults.withdraw(*named, pair.since)
            if channel in pair.channels and hypothesis.kind != "unseen_motion":
                self._inflation.settle(pair)
        monitor, row = channel.monitor, channel.rows[0]
        if (
            hypothesis.factor
            and channel.is_rate
            and len(self._suite.readers(channel.fields[0])) == 1
        ):
            monitor.factors[row] = hypothesis.factor
            hypothesis = hypothesis._replace(
                account=hypothesis.account._replace(done=wording.rescaled(hypothesis.factor))
            )
        self._excluded[comparison, channel] = hypothesis
        channel.monitor.excluded.update(channel.rows)
        if not (channel.stands_by and hypothesis.kind == "disturbance"):  # Those are known to slip.
            self._faults.report(
                channel.name, hypothesis.kind, start, hypothesis.account, comparison.name
            )
        if was_in_use:
            apart = comparison.bounded(max(abs(pair.apart) for pair in hypothesis.pairs))
            self._rollback.roll_back(comparison, apart, start - SECOND)
            self._on_exclusion(start - PASSING)
            for monitor, _ in self._suite.readers("place"):
                self._faults.withdraw(monitor.name, "conflict", start)

    def _inflate(self, comparison: Comparison, pair: Pair, stamp: int, held: set[str]) -> None:
        """Inflate P for two channels that differ while neither is known to be wrong."""
        subject = f"{comparison.name} {pair.first.name} {pair.second.name}"
        found = [
            hypothesis.kind for hypothesis in self._excluded.values() if pair in hypothesis.pairs
        ]
        leaps = any(g.name in held and not (g.is_rate or g.monitor.drifting) for g in pair.channels)
        settled = found or leaps or pair.skids or pair.first.is_out or pair.second.is_out
        if pair.odd and (not settled or "unseen_motion" in found):
            sizes = dict.fromkeys(comparison.states, comparison.bounded(pair.apart))
            if comparison.is_angular and not pair.first.monitor.is_fix:
                stray = self._rollback.stray(pair.since - SECOND, pair.apart)
                sizes.update(dict.fromkeys(self._suite.place, stray))
            # A course swings with every reflection.
            if pair.until > stamp - STALE and (pair.at_odds or not isinstance(pair.first, Course)):
                self._inflation.inflate(
                    pair, sizes, pair.until, LASTING if pair.at_odds else PASSING
                )
        if settled or not pair.odd:
            if named := self._conflicts.pop(pair, None):
                self._faults.end(*named, pair.until, subject)
            return
        self.undecided |= stamp - pair.since < LASTING and pair.until >= stamp - PASSING
        if pair.at_odds:
            known = self._conflicts.get(pair)
            self._rollback.loosen(comparison, pair, begins=known is None)
            channel, kind, account = hypotheses.unresolved(comparison, pair)
            if known and known[1] != kind:
                self._faults.withdraw(*known, pair.since)
            self._conflicts[pair] = channel.name, kind
            self._faults.report(channel.name, kind, pair.since, account, subject)


def _is_over(channel: Channel, hypothesis: Hypothesis, stamp: int) -> bool:
    pairs = hypothesis.pairs
    if hypothesis.kind in ("frozen", "unseen_motion") and not channel.unchanged:
        return True
    if hypothesis.kind == "disturbance" and all(pair.tested_at < stamp - STALE for pair in pairs):
        return True
    if isinstance(pairs[0], Offset) and channel is pairs[0].speed and not pairs[0].reverses:
        return True
    if hypothesis.kind == "convention":
        return any(not pair.odd and pair.confirmed_at >= pair.until - STALE for pair in pairs)
    return hypothesis.kind != "frozen" and not all(pair.odd for pair in pairs)


class LongTermSpeed:
    """Names a speed that a long drive shows to be always negative, or off by a factor.

    It stays in use, since no single reading of it is implausible.
    """

    def __init__(self, pairing: Pairing, faults: Faults) -> None:
        self._faults, self._speeds = faults, pairing.speeds
        self._pairs = [p for q in pairing.comparisons if q.field == "vx" for p in q.pairs]
        self._ways = {channel: [0.0, 0.0] for channel in self._speeds}

    def review(self) -> None:
        """Once a round, which is a second."""
        for channel, ways in self._ways.items():
            if channel.points:
                ways[channel.latest.real < 0] += abs(channel.latest.real)
            account = None if channel.is_out else self._misscaled(channel)
            if not channel.is_out and ways[1] > FAR_BACK and ways[0] < FORWARD * ways[1]:
                account = wording.backwards(channel.name, channel.monitor.fields)
            if account:
                start = channel.monitor.first_heard
                self._faults.report(channel.name, "convention", start, account, SUBJECT)
            else:
                self._faults.retract(channel.name, "convention", SUBJECT)

    def _misscaled(self, channel: Channel) -> Account | None:
        least = 1.0 - TRAVELLING.share
        for pair in self._tracks(channel):
            if (gain := pair.settled_gain) and not least < gain < 1 / least:
                name, fields, others = channel.name, channel.monitor.fields, [pair.first.name]
                account = wording.convention(name, fields, ["vx"], 1 / gain, others)
                return account._replace(done=wording.USED)
        return None

    def _tracks(self, channel: Channel) -> list[Pair]:
        return [pair for pair in self._pairs if pair.second is channel and not pair.first.is_rate]
