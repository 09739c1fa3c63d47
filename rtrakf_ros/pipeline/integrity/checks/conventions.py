"""A wrong sign, unit or axis, found without the filter, which it would lead astray from the start.

Each second, every sensor says how far the body has travelled and turned. Two that have once agreed
are not compared again: whatever happens to them later is a matter for the hypotheses.
"""

import cmath
import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.inflation import Inflation, Shift
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Account, Faults
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.timing.clock import SECOND

SPANS = (1, 2, 4)
"""The seconds over which a track may be followed until its chord is clear of its noise."""
NOISE, CLAIM, LEAST_SPEED = 10.0, 2.0, 0.15
"""A clear chord exceeds so many times the noise, and the claim, and this speed (m/s)."""
LEAST_TURN = 0.12  # rad
ROUNDS, SAME = 3, 0.25
"""So many ratios, and one more for each second of their span, that agree within this share."""
MOST_RATIOS = 24
SOUND = {"travel": (0.7, 1.4), "turn": (0.35, 2.8)}
"""The ratios of sound sensors. Skid-steered wheels turn up to 2.5 times as much as their robot."""
OTHER_UNIT = 3.0
CRAB = 0.5
"""By how much (rad) a course may differ from the heading."""
SWING = 0.5
"""How far (m) from the base a sensor may sit that states no mount."""
FAR_BACK, FORWARD = 20.0, 0.05
"""A robot that has gone so far back (m), and under this share of it forwards, is not backing up."""


class Signal:
    """The mean over each second of a level, or of a rate's integral. A track's is complex."""

    def __init__(self, monitor: Monitor, *quantities: str) -> None:
        self.monitor, self.name, self.quantities = monitor, monitor.name, quantities
        self.rows = [monitor.measures.index(quantity) for quantity in quantities]
        self.is_rate, self.is_track = monitor.is_rate[self.rows[0]], len(quantities) > 1
        self.means: deque[complex] = deque([math.nan] * 9, maxlen=2 * SPANS[-1] + 1)
        self._samples: list[tuple[int, complex]] = []
        self._raw = 0.0

    def digest(self, end: int) -> None:
        """Take in the latest readings, and add the mean of the second up to `end`."""
        monitor, samples, row = self.monitor, self._samples, self.rows[0]
        for stamp, values in monitor.batch:
            raw = value = complex(values[row], values[self.rows[-1]] * self.is_track)
            if cmath.isnan(value):
                continue
            if samples and stamp - samples[-1][0] > monitor.patience:
                samples.clear()
                self.means[-1] = math.nan
            if samples and self.is_rate:
                value = samples[-1][1] + value * (stamp - samples[-1][0]) / SECOND
            elif samples and not self.is_track:
                value = samples[-1][1] + wrap(value.real - self._raw)
            samples.append((stamp, value))
            self._raw = raw.real
        times = np.array([stamp - end for stamp, _ in samples]) / SECOND
        if not samples or times[0] > -0.95 or times[-1] < 0.0:
            self.means.append(math.nan)
        else:
            grid = np.arange(-0.95, 0.0, 0.1)
            self.means.append(complex(np.interp(grid, times, [v for _, v in samples]).mean()))
        del samples[: max(int(np.searchsorted(times, 0.0)) - 1, 0)]

    def change(self, span: int, ago: int = 0) -> complex:
        return self.means[-1 - ago] - self.means[-1 - ago - span]

    def mean(self, span: int, ago: int = 0) -> float:
        return sum(self.means[-1 - ago - k].real for k in range(span + 1)) / (span + 1)

    def clear_chord(self, span: int) -> float:
        monitor, row = self.monitor, self.rows[0]
        return max(NOISE * monitor.noise(row), CLAIM * monitor.claim(row, 0.0), LEAST_SPEED * span)

    def span(self) -> int:
        """Return the shortest over which a track has a clear chord, or zero."""
        return next((s for s in SPANS if abs(self.change(s)) > self.clear_chord(s)), 0)


class Pair:
    """The ratios of a second signal to a first. Those of two directions are complex."""

    def __init__(self, what: str, first: Signal, second: Signal) -> None:
        self.what, self.first, self.second = what, first, second
        self._ratios: deque[complex] = deque(maxlen=MOST_RATIOS)
        self.ratio: complex | None = None
        """Once it is steady. Zero and infinity mean that one of them saw nothing."""
        self.since, self.agrees, self.backwards = NEVER, False, False
        self.gaps: list[float] = []
        self.unclear: deque[float] = deque(maxlen=4 * MOST_RATIOS)
        """For each second without a clear chord, the least ratio that this leaves possible."""

    def add(self, ratio: complex, span: int, stamp: int) -> None:
        if cmath.isnan(ratio):
            return
        ratios = self._ratios
        ratios.append(ratio)
        needed = ROUNDS + span - 1 + (self.what != "travel" and self.first.is_track)
        if sum(map(self._is_sound, [*ratios][-ROUNDS - 1 :])) >= ROUNDS:
            self.agrees, self.ratio = True, None
            return
        alike = [r for r in ratios if r == ratio or abs(r - ratio) < SAME * abs(ratio) < math.inf]
        if OTHER_UNIT**2 < abs(ratio) < math.inf:
            needed = ROUNDS
        elif (
            0 < abs(ratio) < math.inf
        ):  # A receiver that wanders can mimic any such ratio for a while.
            is_usual = self.what != "travel" or wording.usual_factor(ratio.real)
            needed = max(needed * (1 if is_usual else ROUNDS), math.ceil(0.6 * len(ratios)))
        # A wrong unit is wrong all the time, also while the track is too slow to give a ratio.
        needed = max(needed, sum(least > (1 + SAME) * abs(ratio) for least in self.unclear))
        if len(alike) >= needed and not self._is_sound(ratio):
            if self.ratio is None:
                self.since = stamp - (len(alike) + span + 1) * SECOND
            self.ratio = sorted(alike, key=abs)[len(alike) // 2]

    @property
    def is_open(self) -> bool:
        """Whether more ratios may yet tell something."""
        return not self.agrees and (self.ratio is not None or len(self._ratios) < MOST_RATIOS)

    def _is_sound(self, ratio: complex) -> bool:
        if self.what == "heading":
            return abs(cmath.phase(ratio)) < CRAB
        least, most = SOUND[self.what]
        skids = self.second.rows[0] in self.second.monitor.sensor.resting_rows
        return least < ratio.real < (most * OTHER_UNIT**1.5 if skids else most)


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
                if pair.is_open:
                    (self._compare_places if pair.what == "place" else self._compare)(pair)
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

    def _compare(self, pair: Pair) -> None:
        first, second = pair.first, pair.second
        span = first.span() if first.is_track else 1
        if not span:
            if pair.what == "travel" and not cmath.isnan(first.change(SPANS[-1])):
                pair.unclear.append(abs(second.change(SPANS[-1])) / first.clear_chord(SPANS[-1]))
            return
        if pair.what == "travel":
            a, b = first.change(span), second.change(span)
            if first.is_track:
                side = (s.change(span) for s in self._sideways if s.monitor is second.monitor)
                a, b = abs(a), math.hypot(abs(b), *map(abs, side))
            if min(abs(a), abs(b)) > LEAST_SPEED / OTHER_UNIT and abs(a) > LEAST_SPEED:
                pair.add(b / a, span, self._end)
            return
        a, b = first.change(1).real, second.change(1).real
        if first.is_track:
            assert self._wheels
            way, earlier = (self._wheels.change(span, ago).real for ago in (0, span))
            across = max((abs(s.change(2 * span)) for s in self._sideways), default=0.0)
            chord, before = first.change(span), first.change(span, span)
            if not (
                way * earlier > 0 and abs(before) > abs(chord) / 2 and across < SAME * abs(way)
            ):
                return
            if pair.what == "heading":
                pair.backwards, heading = way < 0, cmath.exp(1j * second.mean(span))
                pair.add(heading * abs(chord) / chord * math.copysign(1, way), span, self._end)
                return
            a, b = cmath.phase(chord / before), second.mean(span) - second.mean(span, span)
        least = LEAST_TURN * (1 + first.is_track)
        if min(abs(a), abs(b)) > least:
            pair.add(b / a, span, self._end)
        elif max(abs(a), abs(b)) > 2 * LEAST_TURN and min(abs(a), abs(b)) < LEAST_TURN / 4 * span:
            pair.add(0.0 if abs(a) > abs(b) else math.inf, span, self._end)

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
