"""A wrong sign, unit or axis, found without the filter, which it would lead astray from the start.

Each second, every sensor says how far the body has travelled and turned. Two that have once agreed
are not compared again: whatever happens to them later is a matter for the hypotheses.
"""

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.checks.ratios import (
    CRAB,
    OTHER_UNIT,
    ROUNDS,
    SAME,
    SPANS,
    Pair,
    Signal,
)
from rtrakf_ros.pipeline.integrity.inflation import Inflation, Shift
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Account, Faults
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.timing.clock import SECOND

SWING = 0.5
"""How far (m) from the base a sensor may sit that states no mount."""
FAR_BACK, FORWARD = 20.0, 0.05
"""A robot that has gone so far back (m), and under this share of it forwards, is not backing up."""


class Verdict(NamedTuple):
    """What is wrong with a signal, and the factor that mends it if it may stay in use."""

    kind: str
    account: Account
    since: int
    factor: float | None = None
    offset: float | None = None
    """By how much a compass reads more than the heading."""


class Discovery(NamedTuple):
    """A sensor that is wrong, and whether the filter has followed it until now."""

    monitor: Monitor
    has_misled: bool
    heading: float | None
    """The right one, where that sensor is a compass that is off."""


class Conventions:
    """Excludes or converts what it names, until it agrees with the others after all."""

    def __init__(
        self, suite: SensorSuite, setup: ModelSetup, faults: Faults, inflation: Inflation
    ) -> None:
        self._suite, self._faults, self._inflation = suite, faults, inflation
        tracks, speeds = self._signals("x", "y"), self._signals("vx") * setup.body_velocity
        self._wheels, self._ways = speeds[0] if speeds else None, [0.0, 0.0]
        # In space a rate about the body's z is no change of the heading.
        is_level = "roll" not in suite.states
        compasses = self._signals("yaw") * is_level
        turners = sorted(compasses + self._signals("yaw_rate"), key=_stands_by)
        sideways = self._signals("vy")
        courses = tracks if is_level and speeds else []
        absolute = [*filter(_is_absolute, compasses)]
        self._pairs = [
            *(Pair("travel", *two) for two in itertools.combinations(tracks + speeds, 2)),
            *(Pair("turn", *two) for two in itertools.combinations(turners, 2)),
            *(Pair("turn", *two) for two in itertools.product(courses, turners)),
            *(
                Pair("place", *two)
                for two in itertools.combinations(filter(_is_absolute, tracks), 2)
            ),
            *(Pair("heading", *two) for two in itertools.product(courses, absolute)),
        ]
        self._sideways = sideways
        self._verdicts: dict[Signal, Verdict] = {}
        self._end = NEVER
        self._choose_signals()

    def _signals(self, *quantities: str) -> list[Signal]:
        return [
            Signal(monitor, *quantities)
            for monitor in self._suite.monitors
            if {*quantities} <= {*monitor.measures}
            and monitor.may_fail(monitor.measures.index(quantities[0]), "convention")
        ]

    def _choose_signals(self) -> None:
        open_pairs = [pair for pair in self._pairs if pair.is_open]
        wheels = [self._wheels] if self._wheels and (open_pairs or self._may_be_reversed) else []
        signals = [signal for pair in open_pairs for signal in (pair.first, pair.second)]
        self._live = [*dict.fromkeys(signals + wheels + self._sideways * bool(open_pairs))]
        for monitor in self._suite.monitors:
            monitor.batch.clear()
            monitor.compared = any(signal.monitor is monitor for signal in self._live)

    @property
    def _may_be_reversed(self) -> bool:
        return self._ways[0] < max(FORWARD * self._ways[1], FAR_BACK)

    def retire(self, monitor: Monitor) -> None:
        """A sensor that has failed abruptly was not wrong from the start."""
        self._pairs = [
            pair
            for pair in self._pairs
            if pair.ratio is not None or monitor not in (pair.first.monitor, pair.second.monitor)
        ]

    def review(self, stamp: int) -> list[Discovery]:
        """Compare what has come in, and return what is newly found to be wrong."""
        if not self._live:
            return []
        if stamp - self._end > SPANS[-1] * SECOND:
            self._end = stamp - 2 * SECOND
        while self._end + 2 * SECOND <= stamp:  # The slowest sensors have then caught up.
            self._end += SECOND
            for signal in self._live:
                signal.digest(self._end)
            for pair in self._pairs:
                if pair.is_open and pair.what == "place":
                    self._compare_places(pair)
                elif pair.is_open:
                    pair.compare(self._wheels, self._sideways, self._end)
            if self._wheels and not math.isnan(way := self._wheels.change(1).real):
                self._ways[way < 0] += abs(way)
            self._choose_signals()
        return self._act(dict(self._judge()), stamp)

    def _compare_places(self, pair: Pair) -> None:
        """Two positions in different frames: the filter would learn the gap as their slow error."""
        first, second, suite = pair.first, pair.second, self._suite
        if math.isnan(gap := abs(first.means[-1] - second.means[-1])):
            return
        allowed = SWING + abs(first.change(1) if not cmath.isnan(first.change(1)) else 0.0) * SAME
        for monitor, row in ((signal.monitor, signal.rows[0]) for signal in (first, second)):
            allowed += math.hypot(*monitor.sensor.measurement.lever)
            allowed += OTHER_UNIT * max(monitor.noise(row), monitor.claim(row))
        pair.gaps = [*pair.gaps[-ROUNDS:], gap] if gap > allowed else []
        pair.agrees = not pair.gaps
        if pair.agrees or first.monitor.excluded or second.monitor.excluded:
            self._faults.end(first.name, "conflict", self._end, second.name)
            return
        size = np.zeros(len(suite.states))
        size[suite.place[:2]] = gap / 2
        self._inflation.shifts[pair] = Shift(size, self._end + SECOND, SPANS[-1] * SECOND)
        if len(pair.gaps) > ROUNDS:
            amount = wording.amount(max(pair.gaps), "m")
            account = wording.conflict(first.name, second.name, "position", amount)
            self._faults.report(
                first.name, "conflict", first.monitor.first_heard, account, second.name
            )

    def _judge(self) -> Iterator[tuple[Signal, Verdict]]:
        """Of several verdicts on a signal, the last one holds."""
        if (wheels := self._wheels) and self._may_be_reversed and self._ways[1] > FAR_BACK:
            account = wording.backwards(wheels.name, wheels.monitor.fields)
            yield wheels, Verdict("convention", account, wheels.monitor.first_heard, 1.0)
        at_odds = [pair for pair in self._pairs if pair.ratio is not None]
        guilty = [found for pair in at_odds[::-1] for found in self._blame(pair)]
        for pair in at_odds:
            first, second = pair.first, pair.second
            is_open = not any(signal in (first, second) for signal, _ in guilty)
            if is_open and pair.what != "heading" and pair.ratio and pair.ratio.real < 0:
                one, other = (second, first) if first.is_track else (first, second)
                what = "speed" if pair.what == "travel" else "rate of turn"
                account = wording.opposed(one.name, other.name, what)
                yield one, Verdict("convention", account, pair.since, 1.0)
        yield from guilty

    def _allies(self, signal: Signal, what: str) -> list[str]:
        pairs = ((p.first, p.second) for p in self._pairs if p.what == what and p.agrees)
        return [b.name for two in pairs for a, b in (two, two[::-1]) if a is signal]

    def _blame(self, pair: Pair) -> Iterator[tuple[Signal, Verdict]]:
        """It takes a third sensor or a physical reason. A satellite fix has no conventions."""
        ratio, first, second = pair.ratio, pair.first, pair.second
        assert ratio is not None
        if pair.what == "heading":
            angle, wheels = cmath.phase(ratio), self._wheels
            if wheels and pair.backwards and abs(angle) > math.pi - CRAB:
                yield wheels, self._misscaled(wheels, -1.0, [first.name, second.name], pair)
            elif not any(p.ratio is not None and p.what == "turn" for p in self._pairs):
                account = wording.turned(second.name, angle, [first.name])
                yield second, Verdict("convention", account, pair.since, offset=angle)
            return
        inverse = 1 / ratio.real if ratio else math.inf
        for own, other, factor in (second, first, ratio.real), (first, second, inverse):
            monitor, allies = own.monitor, self._allies(other, pair.what)
            if monitor.is_fix or monitor.drives or self._allies(own, pair.what):
                continue
            is_shown = bool(allies) or other.monitor.is_fix
            names = [*dict.fromkeys([other.name, *allies])]
            if own.is_track and pair.what == "turn":
                if factor < 0 and allies:
                    account = wording.mirrored(own.name, names)
                    yield own, Verdict("convention", account, pair.since)
            elif factor == 0 and own.is_rate and (allies or own.rows[0] in monitor.unfilled):
                yield own, self._blind(own, names, pair.since)
            elif 0 < abs(factor) < math.inf and (
                is_shown
                or abs(factor) > OTHER_UNIT
                or (other.monitor is monitor and monitor.is_imu and not own.is_rate)
                or (pair.what == "travel" and other.is_track and factor > 1 / OTHER_UNIT)
            ):
                yield own, self._misscaled(own, factor, names, pair)

    def _blind(self, signal: Signal, names: list[str], since: int) -> Verdict:
        monitor, row = signal.monitor, signal.rows[0]
        if any(monitor.series(row)):
            account = wording.wrong_axis(signal.name, monitor.fields[row], names)
            return Verdict("convention", account, since)
        kept = monitor.fields_without(row)
        account = wording.stuck_at_zero(signal.name, monitor.fields[row], names, kept)
        return Verdict("frozen", account, since)

    def _misscaled(self, signal: Signal, ratio: float, names: list[str], pair: Pair) -> Verdict:
        """A rate that no other sensor reads is converted, since the filter cannot do without."""
        fields, quantity = signal.monitor.fields, signal.quantities[0]
        wrong = [fields[row] for row in signal.rows]
        account = wording.convention(signal.name, fields, wrong, ratio, names)
        if not signal.is_rate or len(self._suite.readers(quantity)) > 1:
            return Verdict("convention", account, pair.since)
        factor = wording.usual_factor(ratio) or ratio
        account = account._replace(done=wording.rescaled(factor))
        return Verdict("convention", account, pair.since, factor)

    def _act(self, verdicts: dict[Signal, Verdict], stamp: int) -> list[Discovery]:
        faults, found = self._faults, []
        for signal, old in self._verdicts.items():
            monitor, new = signal.monitor, verdicts.get(signal)
            if new is None and old.factor != 1.0:
                faults.end(signal.name, old.kind, self._end, signal.quantities[0])
            elif new is None or new.kind != old.kind:
                faults.retract(signal.name, old.kind, signal.quantities[0])
            if new is None:
                monitor.unfit.difference_update(signal.rows)
                monitor.readmit(signal.rows if old.factor is None else [])
                monitor.factors.pop(signal.rows[0], None)
        for signal, new in verdicts.items():
            before = self._verdicts.get(signal)
            if new.factor != 1.0 and (before is None or before.factor == 1.0):
                own, row = signal.monitor, signal.rows[0]
                heading = None if new.offset is None else own.latest[row] - new.offset
                misled = own.tells(row, stamp) and not _stands_by(signal)
                found.append(Discovery(own, misled, heading))
                for monitor, kind in itertools.product(self._suite.monitors, _MISLED):
                    since = NEVER if monitor is signal.monitor else new.since - SPANS[-1] * SECOND
                    faults.withdraw(monitor.name, kind, since)
            faults.report(signal.name, new.kind, new.since, new.account, signal.quantities[0])
            if new.factor is None:
                signal.monitor.unfit.update(signal.rows)
                signal.monitor.excluded.update(signal.rows)
            elif new.factor != 1.0:
                signal.monitor.factors[signal.rows[0]] = new.factor
        self._verdicts = verdicts
        return found


_MISLED = ("jump", "disturbance", "conflict", "unseen_motion")
"""The findings that a wrong convention explains better."""


def _stands_by(signal: Signal) -> bool:
    return signal.rows[0] in signal.monitor.sensor.resting_rows


def _is_absolute(signal: Signal) -> bool:
    return signal.rows[0] not in signal.monitor.sensor.bias_rows
