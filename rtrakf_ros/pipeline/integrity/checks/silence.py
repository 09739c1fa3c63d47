"""Sensors that fall silent, and what becomes of a motion that none tells any more."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.checks.standby import SKID
from rtrakf_ros.pipeline.integrity.monitor import AT_REST, MISSED, NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND

NAMED_AFTER = SECOND
"""No shorter silence is a fault."""
UNACQUAINTED = 10 * SECOND
"""The same for a sensor that has not shown its rate yet."""
BRAKING = 0.5
"""The time constant (s) in which a speed that nothing tells any more goes to zero."""
AGILE = 30.0
"""Besides its noise, a speed that has lost its sensor wanders to its top in this time (s)."""
LEAST_TOP = 0.5
"""What a robot may do (m/s or rad/s) that has not shown more."""
FORGETTING = 0.995
"""The share of a top speed that is remembered after a round."""
MOST_TURNING = math.pi**2 / 3
"""The variance of a heading that may be any."""
_ELSEWHERE = ("late", "future", "wrong_clock", "duplicate", "received", "used", "outlier")


class _Rate(NamedTuple):
    """A state that some sensors measure, and the states that it moves."""

    field: str
    state: int
    moves: list[int]
    levels: tuple[str, ...]
    """The fields that tell the same motion by where it leads."""


class Silence:
    """Names each silence, and stops the pose from driving on through one."""

    def __init__(self, suite: SensorSuite, ledger: Ledger, *, driven: bool) -> None:
        """`driven` says that a command or an IMU moves the model, whatever the others do."""
        self._suite, self._ledger = suite, ledger
        self._rates = [
            _Rate(field, state, suite.moved_by(field), _levels(field))
            for state, field in enumerate(suite.states)
            if not driven and any(w.is_rate[row] for w, row in suite.readers(field))
        ]
        self._top = {rate.field: LEAST_TOP for rate in self._rates}
        self._counts: dict[str, dict[str, int]] = {}
        self.begin()

    def begin(self) -> None:
        self.silent: set[str] = set()
        self.told_until = NEVER if self._rates else -NEVER
        """Up to this stamp, no rate can have fallen silent."""
        self._moved_at = NEVER
        self._broken: tuple[int, list[tuple[_Rate, int]]] = NEVER, []

    def review(self, stamp: int, x: Vector) -> None:
        """Once a round."""
        for field, state, *_ in self._rates:
            readers = self._suite.readers(field)
            speed = max(abs(w.believed[row]) if w.tells(row, stamp) else 0.0 for w, row in readers)
            speed = min(speed, abs(float(x[state])))
            self._top[field] = max(speed, FORGETTING * self._top[field], LEAST_TOP)
            if speed > LEAST_TOP / 10 or not self._suite.tell((field,), stamp):
                self._moved_at = stamp
        for monitor in self._suite.monitors:
            if stamp - monitor.heard <= monitor.patience:
                self._counts[monitor.name] = dict(self._ledger.counts[monitor.name])
            else:
                self._name(monitor, stamp)

    def broken(self, monitor: Monitor, stamp: int) -> None:
        """A sensor that was overdue is heard again."""
        self._name(monitor, stamp)
        if stamp > self._broken[0]:  # The step up to this reading is still one of the silence.
            self._broken = stamp, self._lapses()
        if monitor.heard == NEVER:
            monitor.first_heard = stamp
        if monitor.name in self.silent:
            self.silent.remove(monitor.name)
            self._ledger.faults.end(monitor.name, "silence", stamp)

    def _name(self, monitor: Monitor, stamp: int) -> None:
        name, settings = monitor.name, monitor.sensor.measurement
        limit = SECOND * settings.timeout if settings.timeout else NAMED_AFTER
        if len(monitor.recent) <= MISSED and not settings.timeout:
            limit = UNACQUAINTED
        if monitor.heard == NEVER or stamp - monitor.heard <= limit or name in self.silent:
            return
        # Localisers such as AMCL publish only while the robot moves.
        stands = self._rates and self._moved_at <= monitor.heard + limit
        may_pause = (monitor.place_rows and not monitor.is_fix) or not settings.is_standard
        if stands and may_pause and not settings.timeout:
            return
        since = self._ledger.counts[name] - Counter(self._counts.get(name))
        reason = max((r for r in since if r not in _ELSEWHERE), key=since.__getitem__, default=None)
        if self._ledger.faults.had(name, "clock", monitor.heard, stamp):
            return
        self.silent.add(name)
        account = wording.silent(settings.topic or name, reason, self._remedy(monitor, stamp))
        self._ledger.faults.report(name, "silence", monitor.heard, account)

    def _remedy(self, monitor: Monitor, stamp: int) -> str:
        suite = self._suite
        for rate in self._rates:
            told = suite.tell((rate.field, *rate.levels), stamp, but=monitor)
            if rate.field in monitor.measures and not (told or self._may_be_told(rate, stamp)):
                return f"The filter let {rate.field} go to zero, and its covariance grow."
        others = [w.name for w in suite.monitors if stamp - w.heard <= w.patience]
        if others := [name for name in others if name != monitor.name]:
            return f"The filter carried on with {wording.listed(others)}."
        return "The filter predicted, and its covariance grew."

    def motion(self, transition: ExtendedTransition, stamp: int, x: Vector) -> ExtendedTransition:
        """Return a transition with what is unknown of the rates that no sensor tells."""
        lapses = self._broken[1] if stamp == self._broken[0] else self._lapses()
        self.told_until = min((lapse for _, lapse in lapses if lapse > NEVER), default=NEVER)
        lapses = [(rate, lapse) for rate, lapse in lapses if NEVER < lapse < stamp]
        relieved = [rate for rate in self._rates if self._is_relieved(rate, stamp)]
        if lapses or relieved:
            transition, self.told_until = _changeable(transition), NEVER
        for rate in relieved:
            self._enliven(transition, rate, transition.dt)
            assert transition.known is not None
            transition.known[rate.moves] += (SKID * x.item(rate.state)) ** 2 * transition.dt
        for rate, lapse in lapses:
            after = (stamp - lapse) / SECOND
            before = max(after - transition.dt, 0.0)
            if self._suite.tell(rate.levels, stamp) or self._may_be_told(rate, stamp):
                self._enliven(transition, rate, after - before)
            else:
                self._brake(transition, rate, before, after)
        return transition

    def _may_be_told(self, rate: _Rate, stamp: int) -> bool:
        """Whether a user's own model sees the rate, or where it leads."""
        suite = self._suite
        moved = [rate.state, *rate.moves, *(suite.place if "place" in rate.levels else ())]
        return suite.may_tell([suite.states[state] for state in moved], stamp)

    def _is_relieved(self, rate: _Rate, stamp: int) -> bool:
        """Whether a sensor that stood by has taken over."""
        return any(
            row in w.sensor.resting_rows and abs(w.believed[row]) > AT_REST and w.tells(row, stamp)
            for w, row in self._suite.readers(rate.field)
        )

    def _enliven(self, transition: ExtendedTransition, rate: _Rate, seconds: float) -> None:
        """Its noise was learned from a sensor that is gone, and perhaps from its fault."""
        assert transition.known is not None
        transition.known[rate.state] += self._top[rate.field] ** 2 * seconds / AGILE

    def _lapses(self) -> list[tuple[_Rate, int]]:
        return [(rate, self._lapse(rate)) for rate in self._rates]

    def _lapse(self, rate: _Rate) -> int:
        """Return the stamp from which no sensor tells a rate, unless none ever has."""
        readers = self._suite.readers(rate.field)
        told = [w.believed_at[row] + w.patience for w, row in readers if w.believed_at[row] > NEVER]
        return max(told, default=NEVER)

    def _brake(self, transition: ExtendedTransition, rate: _Rate, start: float, end: float) -> None:
        """The robot may have stopped, or may go at its top speed. Take the cautious guess."""
        F, _, drive, dt, known = transition
        assert drive is not None
        assert known is not None
        state, top, untold = rate.state, self._top[rate.field], end - start
        kept = math.exp(-untold / BRAKING)
        F[rate.moves, state] *= (dt - untold + BRAKING * (1.0 - kept)) / dt
        F[state] *= kept
        drive[state] *= kept
        known[state] += top**2 * (1.0 - kept**2) / 4
        before, after = ((top * seconds / 2) ** 2 for seconds in (start, end))
        if rate.field in q.ANGULAR_VELOCITY:
            before, after = min(before, MOST_TURNING), min(after, MOST_TURNING)
        known[rate.moves] += after - before


def _levels(field: str) -> tuple[str, ...]:
    if field in q.VELOCITY:
        return ("place",)
    return ("yaw", "place") if field == "yaw_rate" else (q.axis_of(field),)


def _changeable(transition: ExtendedTransition) -> ExtendedTransition:
    """Return a copy that has all its parts. Models may keep the arrays that they hand out."""
    F, loading, drive, dt, known = transition
    drive, known = (np.zeros(len(F)) if part is None else part.copy() for part in (drive, known))
    return ExtendedTransition(F.copy(), loading, drive, dt, known)
