"""A position or a heading that leaps, while other sensors tell how the body really moves.

The sensor is held back, and its readings are compared with the prediction. If other sensors of the
pose deny the leap, that lasts until it returns. If there are none, the robot may have been moved
or its map corrected: the pose follows after a moment, and the covariance is inflated by the leap.
Heading, biases and calibration have no part in it either way.
"""

from collections.abc import Callable

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict, widened
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.monitor import Monitor, SensorSuite
from rtrakf_ros.pipeline.health.watch import FITS, Drifts, Followed, Leap, Watch
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

ERRATIC_LEAPS, ERRATIC_ROUNDS = 10, 50
"""For how long the leaps that came to nothing are remembered."""
SETTLED = 10
"""After so many readings, a sensor's innovations mean something."""
REAL = 3
"""So many readings make a leap more than a spike."""
NAMED_AFTER = SECOND
HOLD = 5 * SECOND // 2
"""How long a position is held against a leap that only dead reckoning denies."""
HOLD_HEADING = 60 * SECOND
"""The same for a compass. Nothing turns a robot without its gyro noticing."""
INFLATION_OF_A_MAP, INFLATION_OF_A_FIX = 20 * SECOND, 60 * SECOND
"""The time constants in which a leap comes to be believed. Multipath can last a minute."""
ROOM = 3.0
"""A state is reopened by this many times the leap, so that no other state shares in it."""


class Jumps:
    """Watches every sensor of the position and the heading."""

    def __init__(
        self,
        suite: SensorSuite,
        faults: Faults,
        inflation: Inflation,
        forecast: Callable[[int], tuple[Vector, Matrix]],
        on_leap: Callable[[Monitor], None],
    ) -> None:
        """`forecast` gives the state at a stamp. `on_leap` is told of each end of a leap."""
        self._suite, self._faults, self._inflation = suite, faults, inflation
        self._forecast, self._on_leap = forecast, on_leap
        self._watches: dict[str, Watch] = {}
        for w in suite.monitors:
            of_the_pose = (row for row in w.rows if row in w.place_rows or w.measures[row] == "yaw")
            if rows := [row for row in of_the_pose if w.may_fail(row, "jump")]:
                self._watches[w.name] = Watch(w, rows, suite)
        for watch in self._watches.values():
            watch.meet([*self._watches.values()])
        self._moving = [i for i, name in enumerate(suite.states) if name in q.POSE + q.TWIST]
        self._drifts = Drifts(suite, faults, inflation)
        self.held: set[str] = set()
        """The sensors that are being looked into."""

    def decide(self, monitor: Monitor, stamp: int, outlier: Surprise) -> Ruling | None:
        """Decide on an outlier that is a leap or a drift. A leap has its sensor held back."""
        watch, before = self._watches.get(monitor.name), monitor.estimate
        if watch is None or before is None or len(monitor.recent) < SETTLED:
            return None
        present = monitor.rows if outlier.present is None else np.flatnonzero(outlier.present)
        places = [i for i, row in enumerate(present) if row in watch.rows]
        if len(places) < len(watch.rows) or not watch.unmoved(stamp):
            return None
        e, H = outlier.innovation.e[places], outlier.H[places]
        if watch.is_announced(e):  # The better of the two modes is the one to believe.
            better = monitor.claim(watch.rows[0]) < monitor.claim(watch.rows[0], before=True)
            return self._moved_to(watch, e, len(outlier.x)) if better else None
        sigma, last = watch.sigma(H, outlier.P), np.nan_to_num(before.innovation[watch.rows])
        leapt, bent = watch.classify(stamp, e, last, sigma)
        if watch.peers and monitor.was_sound(stamp):
            leapt = bent = False
        if watch.followed and watch.followed.is_undone_by(e):
            leapt = True
        elif (leapt or bent) and watch.is_usual(e):
            return self._as_its_own(watch, e, len(outlier.x)) if bent else None
        if leapt or (bent and (watch.is_compass or watch.peers)):
            watch.leap = Leap(stamp, e, H, sigma)
        elif bent:
            self._drifts.begin(watch, stamp)
        if watch.leap or watch.drift:
            self.held.add(monitor.name)
            return Ruling(Verdict.REJECT)
        if outlier.verdict is Verdict.REACQUIRE and monitor.constants:
            return self._reacquired(watch, stamp, e, outlier)
        return None

    def note(self, monitor: Monitor, stamp: int, estimate: Estimate) -> None:
        """A drift that no single reading shows may show in their sum."""
        watch = self._watches.get(monitor.name)
        if watch is None or watch.peers or monitor.name in self.held or estimate.outlier:
            return
        if (
            watch.leans(estimate)
            and estimate.nis > 1
            and not watch.is_usual(estimate.innovation[watch.rows])
        ):
            self._drifts.begin(watch, stamp)
            if watch.drift:
                self.held.add(monitor.name)

    def _moved_to(self, watch: Watch, e: Vector, states: int) -> Ruling:
        jump, sizes = np.zeros(states), watch.sizes(e)
        jump[[*sizes]], watch.was_held = [ROOM * size for size in sizes.values()], True
        return Ruling(Verdict.ACCEPT, np.diag(jump), learn=False)

    def _as_its_own(self, watch: Watch, e: Vector, states: int) -> Ruling:
        """A change that a receiver's accuracy allows goes into its slowest error."""
        slow, jump = watch.monitor.sensor.slow, np.zeros(states)
        assert slow
        jump[slow.states[0]] = e[[watch.rows.index(row) for row in slow.rows]]
        return Ruling(Verdict.ACCEPT, np.diag(jump))

    def _reacquired(self, watch: Watch, stamp: int, e: Vector, outlier: Surprise) -> Ruling:
        """Move a pose that has drifted back to its sensor, and no bias or calibration with it."""
        innovation, _, P, H, R, *_ = outlier
        jump, free = np.zeros(len(P)), self._moving + watch.monitor.slow_states
        jump[free] = np.sqrt((widened(P, H, R, innovation.e) - P).diagonal()[free])
        if not watch.is_usual(e):
            sizes = watch.sizes(e)
            jump[[*sizes]] = np.maximum(jump[[*sizes]], np.abs([*sizes.values()]))
            if not watch.peers:
                self._inflation.inflate((watch, "drift"), sizes, stamp, INFLATION_OF_A_MAP)
        return Ruling(Verdict.ACCEPT, np.diag(jump), learn=False)

    def screen(self, monitor: Monitor, stamp: int, y: Vector, stepped: int) -> list[int]:
        """Return the rows to withhold of a sensor that is held. The filter is at `stepped`."""
        watch = self._watches[monitor.name]
        if watch.drift:
            residual, _, sigma = watch.compare(y, *self._forecast(stamp))
            if self._drifts.goes_on(watch, stamp, residual, sigma):
                return []
            self._on_leap(monitor)
            return self._release(watch)
        if leap := watch.leap:
            x, P = self._forecast(stamp)
            residual, H, sigma = watch.compare(y, x, P)
            if np.isnan(residual).any():
                return watch.rows
            near = np.maximum(FITS * sigma, np.abs(leap.residual) / ROOM * (not leap.named))
            if (np.abs(residual) < near).all():
                return self._drop(watch, leap, stamp)
            leap.go_on(residual, H, sigma)
            denied_by = watch.deniers(stamp, x, P)
            if not (leap.is_steady or leap.named or denied_by or watch.is_compass):
                return self._drop(watch, leap, stamp)
            self._weigh(watch, leap, stamp, denied_by)
        # To follow a leap takes a step in time, which reopens the pose.
        waits = watch.leap or (self._inflation.reopened and stamp <= stepped)
        return watch.rows if waits else self._release(watch)

    def has_named(self, monitor: Monitor) -> bool:
        leap = self._watches[monitor.name].leap
        return leap is not None and leap.named

    def review(self, stamp: int) -> None:
        """Once a round: a leap that has long stayed was real."""
        for watch in self._watches.values():
            followed = watch.followed
            if followed and not watch.leap and stamp - followed.stamp > 2 * _lasts(watch):
                self._faults.end(watch.name, "jump", followed.stamp)
                watch.followed = None
            watch.erratic *= 1.0 - 1.0 / ERRATIC_ROUNDS

    def dismiss(self, since: int) -> None:
        """A sensor has proved wrong in another way, and with it the predictions since a stamp."""
        for watch in self._watches.values():
            self._faults.withdraw(watch.name, "jump", since)
            if (trouble := watch.leap or watch.drift) and trouble.start >= since:
                self._release(watch)
            if watch.followed and watch.followed.stamp >= since:
                watch.followed = None
                self._inflation.settle(watch.monitor)

    def _weigh(self, watch: Watch, leap: Leap, stamp: int, denied_by: list[str]) -> None:
        if len(denied_by) + watch.is_reckoned(stamp) > 1:
            self._inflation.settle(watch)
        else:
            self._inflation.inflate(watch, watch.sizes(leap.residual), stamp, _lasts(watch))
        before, waited = watch.followed, stamp - leap.start
        if leap.count < REAL:
            self._on_leap(watch.monitor)
        elif before and before.is_undone_by(leap.residual):
            self._come_back(watch, leap, before)
        elif waited >= NAMED_AFTER and (np.abs(leap.residual) > watch.least).any():
            leap.named, unmoved = True, denied_by or watch.unmoved(stamp)
            hold = HOLD_HEADING if watch.is_compass else max(HOLD, 2 * watch.longest)
            with_it = [peer for peer in watch.peers if peer.leap and peer.leap.count > 1]
            if denied_by or (unmoved and waited < (HOLD if with_it else hold)):
                self._report(watch, leap, unmoved, wording.HELD)
            elif with_it:
                self._follow_all([watch, *with_it], stamp)
            else:
                self._report(watch, leap, unmoved, wording.FOLLOWED)
                total = leap.residual + (before.residual if before else 0.0)
                watch.followed = Followed(total, stamp)
                self._inflation.inflate(watch.monitor, watch.sizes(total), stamp, _lasts(watch))
                self._follow(watch, leap)

    def _report(self, watch: Watch, leap: Leap, unmoved: list[str], done: str) -> None:
        size, compass = watch.described(leap), watch.is_compass
        account = wording.jumped(watch.name, size, unmoved, done, compass=compass)
        self._faults.report(watch.name, "jump", leap.start, account)

    def _come_back(self, watch: Watch, leap: Leap, before: Followed) -> None:
        """The leap that was followed was the sensor's own. Its next one is held out for longer."""
        watch.followed = None
        watch.longest = max(
            watch.longest, min(leap.start - before.stamp + HOLD, _lasts(watch) // 2)
        )
        self._inflation.settle(watch.monitor)
        self._faults.end(watch.name, "jump", leap.start)
        self._follow(watch, leap)

    def _follow_all(self, watches: list[Watch], stamp: int) -> None:
        """Sensors that leap together are right."""
        for watch in watches:
            assert watch.leap
            account = wording.moved(watch.described(watch.leap))
            self._faults.report(watch.name, "jump", watch.leap.start, account)
            self._faults.end(watch.name, "jump", stamp)
            self._follow(watch, watch.leap)

    def _follow(self, watch: Watch, leap: Leap) -> None:
        sensor, sizes = watch.monitor.sensor, watch.sizes(leap.residual)
        if watch.is_compass and watch.rows[0] in sensor.bias_rows:
            sizes = {sensor.bias_states[sensor.bias_rows.index(watch.rows[0])]: leap.residual[0]}
        for state, size in sizes.items():
            self._inflation.reopen([state], ROOM * size)
        watch.leap = None
        self._inflation.settle(watch)

    def _drop(self, watch: Watch, leap: Leap, stamp: int) -> list[int]:
        """End a leap that the pose did not follow."""
        if leap.count > 1:
            self._on_leap(watch.monitor)
            if watch.is_compass or not leap.named:
                watch.erratic += (np.abs(leap.worst) - watch.erratic) / ERRATIC_LEAPS
        if leap.named and not watch.followed:
            self._faults.end(watch.name, "jump", stamp)
        return self._release(watch)

    def _release(self, watch: Watch) -> list[int]:
        watch.leap, watch.was_held = None, True
        self._drifts.end(watch)
        self.held.discard(watch.name)
        self._inflation.settle(watch)
        return []


def _lasts(watch: Watch) -> int:
    return INFLATION_OF_A_FIX if watch.monitor.is_fix else INFLATION_OF_A_MAP
