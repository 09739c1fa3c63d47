"""One sensor of the pose: its jump or its drift, and whether the other sensors contradict it."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

LEAP = 5.0
"""A step of so many standard deviations of the innovation is a leap."""
LEANING = 1.5
"""An outlier is no spike if the reading before was so many standard deviations that way."""
ERRATIC = 4.0
"""Either has to be this many times the sensor's usual leaps that come to nothing."""
CALM, SPELL = 5 * SECOND, 2 * SECOND
"""A position is bent only in the first seconds of a spell of outliers, after a calm."""
LEAN_READINGS, LEAN_MEMORY, LEANS = 4, 200, 3.6
"""The innovations that are averaged, those that show its usual size, and the factor beyond."""
FITS = 3.5
"""So many standard deviations from the prediction are no leap."""
LEAST_LEAP = {"m": 0.2, "rad": 0.06}
USUAL = 3.0
"""A receiver's error may change by so many of its standard deviations at once."""
GROWN = 1.5
_TRAVEL = (*q.VELOCITY, "accel_x")
WINDOW = SECOND
STEADY = 3.0
"""A drift is over when a window's worth of it is within so many standard deviations."""
PAUSE = 2 * SECOND
"""One that begins again so soon is the same."""
LONGEST = 6 * SECOND
"""One that lasts longer is rather a wrong heading, which then gets as long to be corrected."""
NAMED_FROM = 1.0  # m
LASTS = 30 * SECOND
ROOM = 3.0
SUBJECT = "drift"


class Leap:
    """How a sensor's readings have differed from the prediction since they leapt."""

    def __init__(self, stamp: int, residual: Vector, H: Matrix, sigma: Vector) -> None:
        self.start, self.count, self.named, self.denied = stamp, 1, False, False
        self.first = self.worst = self.residual = residual
        self.H, self.sigma = H, sigma

    def go_on(self, residual: Vector, H: Matrix, sigma: Vector) -> None:
        self.count += 1
        self.residual, self.H, self.sigma = residual, H, sigma
        self.worst = max(self.worst, residual, key=length)

    @property
    def is_steady(self) -> bool:
        """Otherwise it is rather the prediction that runs away."""
        change = (self.residual - self.first) / self.sigma
        return length(change) < FITS + length(self.first / self.sigma) / 2


class Drift:
    """How far a sensor has moved beside dead reckoning, at each reading since it began to."""

    def __init__(self, stamp: int, size: int) -> None:
        self.start = stamp
        self.path: list[tuple[int, Vector]] = [(stamp, np.zeros(size))]


class Followed(NamedTuple):
    """The sum of the leaps that the pose has made with a sensor, and the stamp of the last."""

    residual: Vector
    stamp: int

    def is_undone_by(self, residual: Vector) -> bool:
        return length(self.residual + residual) < length(self.residual) / 2


class Watch:
    """Of a sensor's position or range, and its yaw.

    Attributes:
        peers: The other sensors that would leap with it.
        erratic: The usual size of its leaps that came to nothing.
        longest: How long the longest of its leaps lasted before it came back (ns).

    """

    def __init__(self, monitor: Monitor, rows: list[int], suite: SensorSuite) -> None:
        self.monitor, self.name, self.rows, self._suite = monitor, monitor.name, rows, suite
        self.fields = [monitor.measures[row] or f"field {row}" for row in rows]
        self.least = np.array([LEAST_LEAP.get(monitor.units[row], 0.0) for row in rows])
        self.is_compass = not monitor.place_rows
        self.peers: list[Watch] = []
        self.leap: Leap | None = None
        self.drift: Drift | None = None
        self.followed: Followed | None = None
        self.erratic, self.longest = np.zeros(len(rows)), 0
        self._outlier_at = self._spell = NEVER
        self.was_held = False
        self._lean, self._usual_lean, self._leans = 0j, 0.0, 0

    def meet(self, watches: Sequence["Watch"]) -> None:
        alike = (w for w in watches if ("yaw" in w.fields if self.is_compass else not w.is_compass))
        self.peers = [watch for watch in alike if watch is not self]

    def sigma(self, H: Matrix, P: Matrix) -> Vector:
        """Return the standard deviations of its residual, with the noise of its last reading."""
        assert self.monitor.estimate
        noise = self.monitor.estimate.R.diagonal()[self.rows]
        sigma: Vector = np.sqrt((H.dot(P) * H).sum(axis=1) + noise)
        return sigma

    def classify(self, stamp: int, e: Vector, last: Vector, sigma: Vector) -> tuple[bool, bool]:
        """Tell whether an outlier is a leap, and whether a bend, such as iron gives a heading."""
        if stamp - self._outlier_at > CALM:
            self._spell = stamp
        self._outlier_at, size = stamp, np.abs(e)
        if stamp - self.monitor.recent[-2][0] > self.monitor.patience:
            return False, False
        size *= size > ERRATIC * self.erratic
        if self.is_compass:
            return False, bool(size[0] > FITS * sigma[0])
        leapt = np.minimum(size, np.abs(e - last)) > np.maximum(LEAP * sigma, self.least)
        bent = (size > np.maximum(FITS * sigma, self.least)) & (np.sign(e) * last > LEANING * sigma)
        # Of two positions alone, the one that the filter has not followed only seems bent.
        outnumbered = len(self.peers) > 1 or self.is_reckoned(stamp)
        return bool(leapt.any()), bool(bent.any() and outnumbered and stamp - self._spell < SPELL)

    def leans(self, estimate: Estimate) -> bool:
        """Whether the latest innovations of a position, taken together, are far from the usual."""
        if self.fields[:2] != ["x", "y"]:
            return False
        (x, y), e, R = self.rows[:2], estimate.innovation, estimate.R
        east, north = e.item(x), e.item(y)
        # Make the noise round, or the noisier axis would pass for a lean now and then.
        stretch = (R.item(y, y) / R.item(x, x)) ** 0.25
        miss = complex(east * stretch, north / stretch)
        if self.was_held or cmath.isnan(miss):
            self._lean, self.was_held = 0j, False
            return False
        self._lean += (miss - self._lean) / LEAN_READINGS
        size, usual = abs(self._lean), self._usual_lean
        self._leans = min(self._leans + 1, LEAN_MEMORY)
        self._usual_lean += (size - usual) / self._leans
        if self._leans < LEAN_MEMORY / 2 or size < max(LEANS * usual, LEAST_LEAP["m"]):
            return False
        self._lean = 0j
        return True

    def compare(self, y: Vector, x: Vector, P: Matrix) -> tuple[Vector, Matrix, Vector]:
        """Return a reading's residual, its Jacobian and its standard deviations."""
        sensor = self.monitor.sensor
        sensor.placement.aim(y)
        expected, H = sensor.expect(x)
        return sensor.residual(y, expected)[self.rows], H[self.rows], self.sigma(H[self.rows], P)

    def sizes(self, residual: Vector) -> dict[int, float]:
        """Return how far each state would have to move to explain a residual."""
        sizes: dict[int, float] = {}
        states = self._suite.states
        # A range moves every axis, and of several the largest counts.
        for field, size in sorted(
            zip(self.fields, residual.tolist(), strict=True), key=lambda f: abs(f[1])
        ):
            own = [states.index(field)] if field in states else self._suite.place
            sizes.update(dict.fromkeys(own, size))
        return sizes

    def described(self, leap: Leap) -> str:
        first = wording.displacement(self.fields, leap.first.tolist())
        if length(leap.worst) < GROWN * length(leap.first):
            return first
        return f"{first} and went on to {wording.displacement(self.fields, leap.worst.tolist())}"

    def is_announced(self, residual: Vector) -> bool:
        """Whether its claim has just changed, as from RTK fix to float, and covers a residual."""
        row = self.rows[0]
        least, most = sorted((self.monitor.claim(row), self.monitor.claim(row, before=True)))
        return most > USUAL * least and length(residual) < USUAL * most

    def is_usual(self, residual: Vector) -> bool:
        """Whether a receiver is known to err by so much, and only dead reckoning says no."""
        monitor, slow = self.monitor, self.monitor.sensor.slow
        if self.peers or not (slow and monitor.estimate and monitor.is_fix):
            return False
        noise = {name: block.value for name, block in monitor.estimate.noise.items()}
        sigma = slow.summary(slow.multiples(noise)).sigma[self.rows]
        return bool((np.abs(residual) < USUAL * sigma).all())

    def unmoved(self, stamp: int) -> list[str]:
        """Name the sensors that tell how the body moves, whatever this one says."""
        suite = self._suite
        if not self.is_compass:
            return suite.tell((*_TRAVEL, "place"), stamp, but=self.monitor)
        gyros = [(w, row) for w, row in suite.readers("yaw_rate") if w.tells(row, stamp)]
        # Wheels that stand do not see a turn.
        turning = [monitor.name for monitor, row in gyros if monitor.believed[row]]
        return turning + suite.tell(("yaw",), stamp, but=self.monitor)

    def is_reckoned(self, stamp: int) -> bool:
        """Whether dead reckoning is available."""
        return bool(self._suite.tell(("yaw_rate",) if self.is_compass else _TRAVEL, stamp))

    def deniers(self, stamp: int, x: Vector, P: Matrix) -> list[str]:
        """Name the sensors that stayed calm, unless one move of the body explains every reading."""
        assert self.leap
        tracks = self._suite.tell(("place",), stamp)
        if self.is_compass and tracks and self._suite.tell(("vx",), stamp):
            return tracks
        leaps = [watch.leap for watch in (self, *self.peers) if watch.leap]
        heard = [w for w in self.peers if w.monitor.estimate and w.monitor.tells(w.rows[0], stamp)]
        calm = [watch for watch in heard if not watch.leap]
        if len(calm) < len(leaps):
            return []
        # A move that only one of several beacons sees would be too much of a coincidence.
        if self.leap.denied or (
            self.monitor.sensor.measurement.ranges and len(calm) > 1 == len(leaps)
        ):
            return [other.name for other in calm]
        pose = [*self.sizes(self.leap.residual)]
        rows = [np.column_stack([k.H[:, pose], k.residual]) / k.sigma[:, None] for k in leaps]
        for other in calm:
            H = other.monitor.sensor.expect(x)[1][other.rows]
            rows.append(np.column_stack([H[:, pose], 0 * H[:, 0]]) / other.sigma(H, P)[:, None])
        system = np.vstack(rows)
        move = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
        misfit = length(system[:, :-1].dot(move) - system[:, -1])
        self.leap.denied = misfit > FITS
        return [other.name for other in calm] if self.leap.denied else []


def length(vector: Vector) -> float:
    return math.hypot(*vector.tolist())


class Drifts:
    """Follows a lone position that slides away from wheels and gyro, faster than its noise allows.

    The sensor may be led astray, or the wheels may slip. Neither is an error of the heading, but a
    filter would bend that to explain the slide. So for a few seconds each reading moves only the
    position, and the covariance is inflated by the sum.
    """

    def __init__(self, suite: SensorSuite, faults: Faults, inflation: Inflation) -> None:
        self._suite, self._faults, self._inflation = suite, faults, inflation
        self._not_before = self._resumed = NEVER
        self._last: dict[Watch, Drift] = {}

    def begin(self, watch: Watch, stamp: int) -> None:
        """Take an outlier for a drift, if dead reckoning is whole."""
        tell = self._suite.tell
        if stamp > self._not_before and tell(("vx",), stamp) and tell(("yaw_rate",), stamp):
            last = self._last.get(watch)
            resumes = last and stamp - last.path[-1][0] < PAUSE and stamp - last.start < LONGEST
            watch.drift = last if resumes else Drift(stamp, len(watch.rows))
            watch.monitor.drifting, self._resumed = True, stamp

    def goes_on(self, watch: Watch, stamp: int, residual: Vector, sigma: Vector) -> bool:
        """Make room for a reading, unless the drift is over."""
        assert watch.drift
        start, path = watch.drift.start, watch.drift.path
        residual = np.nan_to_num(residual)
        path.append((stamp, total := path[-1][1] + residual))
        earlier = [point for then, point in path[:-1] if then <= stamp - WINDOW]
        if (
            stamp - self._resumed >= WINDOW
            and earlier
            and (np.abs(total - earlier[-1]) < STEADY * sigma).all()
        ):
            return False
        if stamp - start > LONGEST:
            self._not_before = stamp + LONGEST
            return False
        for state, size in watch.sizes(residual).items():
            self._inflation.reopen([state], ROOM * size)
        self._inflation.inflate((watch, SUBJECT, start), watch.sizes(total), stamp, LASTS)
        if length(total) > NAMED_FROM and length(total / sigma) > STEADY:
            account = wording.slid(watch.name, wording.displacement(watch.fields, total.tolist()))
            self._faults.report(watch.name, "conflict", start, account, SUBJECT)
        return True

    def end(self, watch: Watch) -> None:
        if watch.drift:
            self._faults.end(watch.name, "conflict", watch.drift.path[-1][0], SUBJECT)
            self._last[watch] = watch.drift
            watch.drift, watch.monitor.drifting = None, False
