"""Values that are no measurement: frozen ones, and a driver's placeholders.

A value that repeats bit for bit may be true, as of a robot that stands or of a coarse encoder. It
is not, if noise used to change it every time, or if other sensors show that it should change.
Wheels that read zero may stand, so that is left to the hypotheses.
"""

import itertools
import math
from operator import eq

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.monitor import AT_REST, Monitor, SensorSuite, bends, is_at_rest
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

CHANCE = 3
"""A noisy value does not repeat so often in a row by chance."""
USUAL = 4
"""A sensor may hold its value for this many times as long as it has before."""
NAMED_AFTER = 3 * SECOND // 2
LEAST_HISTORY, LONG_HISTORY = 10, 200
"""Changes of a value that show it to be noisy, and that show how long its holds can be."""
CLEAR = 10.0
"""A change of so many standard deviations of the noise is real."""
MOVING = 0.05  # m/s or rad/s
LEAST_MOVE = {"m": 0.3, "rad": 0.1}
"""A level that should have changed by less may have been held on purpose."""


class _Run:
    """One field's repeats of one value."""

    def __init__(self, start: int) -> None:
        self.start = self.stamp = start
        self.count, self.unexplained = 0, 0.0
        self.shown_by: set[str] = set()
        self.withheld = self.named = False
        self.noisy = self.was_moving = self.leapt = self.absurd = False
        self.step = 0.0

    def look_back(self, monitor: Monitor, row: int, value: float) -> None:
        """Find out how the field behaved before."""
        series, angle = monitor.series(row)[: -self.count - 1], monitor.is_angle[row]
        if len(series) < LEAST_HISTORY:
            return
        curve = bends(series, angle=angle)
        sizes = sorted(map(abs, curve))
        noise, rounding = sizes[len(sizes) // 2], 1e-9 * max(map(abs, series))
        # A smooth path bends one way for long, and a rounded one by a few amounts only.
        rough = 3 * sum(a * b < 0 for a, b in itertools.pairwise(curve)) > len(curve)
        varied = 2 * sum(b - a > rounding for a, b in itertools.pairwise(sizes)) > len(sizes)
        self.noisy = rough and varied and len({*series}) == len(series)
        steps = sorted(abs(b - a) for a, b in itertools.pairwise(series))
        self.step = steps[len(series) // 2]
        if monitor.is_rate[row] and not self.step:  # A coarse encoder mostly stays on its count.
            self.step = next(filter(None, steps), abs(series[-1]))
        recently = abs(series[-1] - series[-LEAST_HISTORY])
        self.was_moving = not angle and recently > CLEAR * noise / 2
        self.leapt = self.step > 0 and abs(value - series[-1]) > CLEAR * max(self.step, noise)
        top = max(*map(abs, series), MOVING)
        self.absurd = abs(value) > (CLEAR if self.leapt else CLEAR**2) * top


class Repeats:
    """Watches one sensor."""

    def __init__(self, monitor: Monitor, suite: SensorSuite, faults: Faults) -> None:
        self._monitor, self._suite, self._faults = monitor, suite, faults
        self._previous = [math.nan for _ in monitor.rows]
        self._runs: dict[int, _Run] = {}
        self._longest = [0 for _ in monitor.rows]
        self._rests = any(monitor.is_rate) and not monitor.is_imu
        self._checked = [row for row in monitor.rows if monitor.may_fail(row, "frozen")]
        self._changes = 0
        self._kind: str | None = None

    def screen(self, stamp: int, values: list[float]) -> list[int]:
        """Return the rows that hold no measurement."""
        previous, self._previous = self._previous, values
        self._changes += 1
        if not (self._runs or any(map(eq, values, previous))):
            return []
        return self._follow_runs(stamp, values, previous)

    def _follow_runs(self, stamp: int, values: list[float], previous: list[float]) -> list[int]:
        monitor = self._monitor
        repeated = [row for row in self._checked if values[row] == previous[row]]
        if self._rests:
            least = AT_REST if is_at_rest(values) else 0.0
            repeated = [r for r in repeated if not monitor.is_rate[r] or abs(values[r]) > least]
        if not (repeated or self._runs):
            return repeated
        for row in [row for row in self._runs if row not in repeated]:
            if not (run := self._runs.pop(row)).named:
                self._longest[row] = max(self._longest[row], run.count)
        if len(repeated) == len(values):
            self._changes -= 1
        rows = [row for row in repeated if self._is_stale(row, stamp, values[row], repeated)]
        rows = [row for row in rows if self._runs[row].count > 1 or self._runs[row].leapt]
        if rows and rows[0] in monitor.place_rows:  # A position is frozen as a whole.
            rows += [row for row in repeated if row in monitor.place_rows and row not in rows]
        if self._rests and rows and values == previous:  # A noisy field shows it of a coarse one.
            for row in repeated:
                self._runs[row].withheld = True
            rows = repeated
        if rows or self._kind:
            self._name(stamp, values)
        return rows

    @property
    def named(self) -> bool:
        return self._kind is not None

    def withhold_levels(self) -> bool:
        """Withhold each noisy level that repeats, now that it contradicts the prediction."""
        levels = [row for row in self._runs if not self._monitor.is_rate[row]]
        noisy = [self._runs[row] for row in levels if self._runs[row].noisy]
        for run in noisy:
            run.withheld = True
        return bool(noisy)

    def _is_stale(self, row: int, stamp: int, value: float, repeated: list[int]) -> bool:
        monitor = self._monitor
        run = self._runs.get(row) or self._runs.setdefault(row, _Run(monitor.recent[-2][0]))
        run.count += 1
        if run.count == (CHANCE if self._longest[row] else 1):  # Rounded values often repeat.
            run.look_back(monitor, row, value)
        unusual = run.count >= CHANCE + USUAL * self._longest[row]
        if monitor.is_rate[row] and not value:
            # A gyro may have a dead band, or zero itself at rest, and then has done so before.
            moving = run.withheld or self._speed(row, stamp, run) > MOVING
            run.withheld = run.noisy and unusual and moving and self._longest[row] < CHANCE
            return run.withheld
        if monitor.is_rate[row]:
            # A coarse encoder may cruise on one count for long, but an IMU is never so quiet.
            seasoned = self._changes > LONG_HISTORY and monitor.is_imu
            unheard_of = seasoned and run.count >= LEAST_HISTORY + USUAL * self._longest[row]
            run.withheld |= (run.noisy and (unusual or run.leapt)) or unheard_of or run.absurd
            return run.withheld
        if run.leapt or (run.noisy and run.was_moving and not self._longest[row]):
            run.withheld = True
        # One axis of a position may stand while another moves, and a height for ever.
        whole = row not in monitor.place_rows or {*monitor.place_rows} <= {*repeated}
        if not (whole or run.noisy) or (
            monitor.measures[row] in ("z", "roll", "pitch") and not value
        ):
            return run.withheld
        speed = self._speed(row, stamp, run)
        run.unexplained += speed * (stamp - run.stamp) / SECOND
        run.stamp = stamp
        if run.unexplained > self._least_move(row, run):
            run.withheld = True
        return run.withheld or (speed > MOVING and run.noisy)

    def _speed(self, row: int, stamp: int, run: _Run) -> float:
        """Return how fast the body moves, by the other sensors of a field's rate."""
        monitor, fastest = self._monitor, 0.0
        field = monitor.measures[row]
        if row in monitor.place_rows and field not in q.POSITION and not run.noisy:
            return 0.0  # The robot may be circling the beacon.
        rates = q.VELOCITY if row in monitor.place_rows else (q.derivative_name(field, 1),)
        for rate in q.TWIST if monitor.is_rate[row] else rates:
            for other, own in self._suite.readers(rate):
                speed = abs(other.believed[own])
                if (
                    other is not monitor
                    and other.tells(own, stamp)
                    and speed > MOVING + 3 * other.noise(own)
                ):
                    fastest = max(fastest, speed)
                    run.shown_by.add(other.name)
        return fastest

    def _least_move(self, row: int, run: _Run) -> float:
        """A value that shows no noise may be rounded, as coarsely as its accuracy allows."""
        monitor = self._monitor
        rounding = 0.0 if run.noisy else CLEAR * max(monitor.claim(row), monitor.noise(row))
        return max(LEAST_MOVE.get(monitor.units[row], 0.0), USUAL * run.step, rounding)

    def _name(self, stamp: int, values: list[float]) -> None:
        monitor, name = self._monitor, self._monitor.name
        runs = {
            row: run
            for row, run in self._runs.items()
            if run.withheld
            and (run.leapt or stamp - run.start >= NAMED_AFTER)
            and run.count >= CHANCE + (0 if run.absurd else USUAL * self._longest[row])
        }
        if not runs and self._kind:
            self._faults.end(name, self._kind, stamp)
            self._kind = None
        if all(run.named for run in runs.values()):
            return
        fields, start = [monitor.fields[row] for row in runs], min(r.start for r in runs.values())
        leapt = any(
            run.leapt and (values[row] or not monitor.is_rate[row]) for row, run in runs.items()
        )
        if self._kind != "frozen" and leapt:
            self._kind = "placeholder"
            account = wording.placeholder(name, fields, [values[row] for row in runs])
        else:
            self._kind = self._kind or "frozen"
            shown_by = sorted({other for run in runs.values() for other in run.shown_by})
            account = wording.frozen(name, fields, shown_by)
            if shown_by and all(monitor.is_rate[row] and not values[row] for row in runs):
                account = wording.stuck_at_zero(name, wording.listed(fields), shown_by, [])
        self._faults.report(name, self._kind, start, account)
        for run in runs.values():
            run.named = True
