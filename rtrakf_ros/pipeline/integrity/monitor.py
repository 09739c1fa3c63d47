"""What fault detection keeps of each sensor."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Collection

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import NOTHING
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.measurements.kind import UNDECLARED
from rtrakf_ros.pipeline.timing.clock import SECOND

NEVER = -(2**62)
"""A stamp before all others."""
RECENT = 24  # readings
REVIEW = 3
"""Its noise and its rate are estimated anew after so many rounds."""
MISSED = 5
"""A sensor is overdue after so many of its intervals."""
LEAST_PATIENCE = SECOND // 2
FIRST_PATIENCE = 3 * SECOND
PLAIN_FIX = 0.5
"""The accuracy (m) of a receiver that claims none."""
AT_REST = 0.02  # m/s or rad/s
_MEDIAN_BEND = 0.6745 * math.sqrt(6)
"""The median size of a second difference of white noise, in standard deviations."""
ABRUPT, MOST_ABRUPT = 1.5, 2.0
"""A rate's step beyond this many times its largest speaks for a fault, up to this power of e."""
ABRUPT_NATS = 4.0
"""The log odds of a fault grow by so much for each factor of e."""
FORGETTING = 0.99
"""The share of a rate's largest step, and of its largest value, that is left after a round."""


class Monitor:
    """A sensor's latest readings as plain floats, and which of its fields are believed.

    Attributes:
        measures: The quantity of each field. What is UNDECLARED is not checked or compared.
        recent: Its latest readings as they came, each with its stamp.
        latest: The last of those, with NaN for what is frozen.
        unfilled: The rates that have never been anything but zero.
        batch: The readings of this round, with NaN for what is no measurement.
        believed: The latest value of each field that reached the filter.
        believed_at: The stamps of those.
        excluded: The rows that the other sensors have shown to be wrong.
        last_seen: The state before the body began to turn while it read zero.
        unfit: Those of them that have a wrong sign, unit or axis.
        factors: For rates that stay in use in a wrong sign or unit, what to divide them by.
        drives: Whether it is the IMU that moves the model, which cannot do without it.
        first: The number of its first field among those of all sensors.
        declared: The covariance of its latest message.
        top: The most that each rate has lately read.
        abrupt: By row, a step that the body has never made, with the log odds of a fault.
        outliers: How many of its readings in a row have not passed the gate.
        held: The rows that are under suspicion, for how many readings, and until when.
        turns: In how many messages each field comes once, where beacons take turns.
        patience: How long it may be silent before it is overdue (ns).

    """

    def __init__(self, sensor: Sensor, *, first: int, drives: bool, tested: bool) -> None:
        self.sensor, self.name, self.fields = sensor, sensor.name, sensor.fields
        self.measures, self.drives, self.first = sensor.measures, drives, first
        self.rows = range(len(self.fields))
        self.is_rate = [sensor.measurement.is_rate(row) for row in self.rows]
        self.is_angle = [field.is_angle for field in sensor.measurement.declared]
        settings = sensor.measurement
        self.place_rows = settings.place_rows
        self.tested = tested if settings.fault_detection is None else settings.fault_detection
        self.units = [field.unit for field in settings.declared]
        self.is_imu, self.is_fix = settings.is_imu, settings.is_fix
        self.rates = [row for row in self.rows if self.is_rate[row] and not drives]
        self._rough = [field.sigma for field in settings.declared]
        self.patience, self.turns = FIRST_PATIENCE, 1
        self.compared = False
        self.begin()

    def may_fail(self, row: int, fault: str) -> bool:
        return self.tested and self.sensor.measurement.may_fail(row, fault)

    def begin(self) -> None:
        self.recent: deque[tuple[int, list[float]]] = deque(maxlen=RECENT)
        self.batch: list[tuple[int, list[float]]] = []
        self.believed = [math.nan for _ in self.rows]
        self.believed_at = [NEVER for _ in self.rows]
        self.heard = self.first_heard = NEVER
        self.latest = [math.nan for _ in self.rows]
        self.unfilled = {row for row in self.rows if self.is_rate[row]}
        self.top, self._largest = [0.0 for _ in self.rows], [0.0 for _ in self.rows]
        self.abrupt: dict[int, tuple[float, float]] = {}
        self.outliers = self.surprises = 0
        self.held: list[int] = []
        self.held_for, self.held_until = 0, NEVER
        self.excluded: set[int] = set()
        self.last_seen: Vector | None = None
        self.unfit: set[int] = set()
        self.factors: dict[int, float] = {}
        self.declared: Matrix | None = None
        self._rounds = 0
        self._noise: dict[int, float] = {}

    def review(self) -> None:
        """Bring up to date what changes slowly."""
        self._rounds += 1
        for row in self.rates:
            believed = abs(self.believed[row])
            self.top[row] = max(FORGETTING * self.top[row], believed if believed > 0 else 0.0)
            self._largest[row] *= FORGETTING
        if self._rounds % REVIEW and len(self.recent) == RECENT and self._rounds > 2:
            return
        self._noise = {}
        if self.place_rows and self.recent:
            heard = [sum(not math.isnan(y[row]) for row in self.place_rows) for _, y in self.recent]
            self.turns = len(self.place_rows) if max(heard) == 1 else 1
        stamps = [stamp for stamp, _ in self.recent]
        if gaps := sorted(b - a for a, b in itertools.pairwise(stamps) if b > a):
            # Of a sensor that comes in bursts, the second longest pause is usual too.
            usual = max(MISSED * gaps[len(gaps) // 2], 4 * gaps[max(len(gaps) - 2, 0)])
            self.patience = max(usual, LEAST_PATIENCE if len(gaps) > MISSED else FIRST_PATIENCE)

    def hear(self, stamp: int, values: list[float], declared: Matrix | None) -> bool:
        """Take a reading as it came, and tell whether a rate has made an abrupt step."""
        is_abrupt, recent = False, self.recent
        for row in self.rates if recent else ():
            step = values[row] - recent[-1][1][row]
            if abs(step) > self._largest[row] or row in self.abrupt:
                is_abrupt |= self._weigh_step(row, step, stamp)
        self.heard, self.declared = stamp, declared
        recent.append((stamp, values))
        return is_abrupt

    def _weigh_step(self, row: int, step: float, stamp: int) -> bool:
        if (earlier := self.abrupt.get(row)) and abs(earlier[0] + step) < abs(step) / 2:
            del self.abrupt[row]  # It was a spike.
            return False
        recent, largest = self.recent, self._largest[row]
        seconds = (stamp - recent[-1][0]) / SECOND
        usual = (recent[-1][0] - recent[0][0]) / SECOND / max(len(recent) - 1, 1)
        if len(recent) < RECENT // 2 or not usual:
            self._largest[row] = max(largest, abs(step))
            return False
        # Any body changes a rate by its rough standard deviation in a twentieth of a second.
        least = max(largest, self._rough[row] * 20 * usual, 1e-9)
        ratio = abs(step) / max(seconds / usual, 1.0) / least
        self._largest[row] = max(largest, min(ratio, ABRUPT) * least)
        if earlier or not ratio > ABRUPT:
            return False
        self.abrupt[row] = step, ABRUPT_NATS * min(math.log(ratio), MOST_ABRUPT)
        return True

    def believe(self, stamp: int, values: list[float]) -> bool:
        """Note what reaches the filter, and tell whether anything does."""
        if not math.isnan(sum(values)):
            self.believed, self.believed_at = values.copy(), [stamp] * len(values)
            return True
        usable = False
        for row, value in enumerate(values):
            if not math.isnan(value):
                self.believed[row], self.believed_at[row], usable = value, stamp, True
        return usable

    @property
    def feigns_rest(self) -> bool:
        """Whether it reads rest while its speed is excluded. Then its other zeros are no better."""
        speed = self.sensor.measurement.speedometer
        return bool(speed and speed.row in self.excluded) and is_at_rest(self.latest)

    def readmit(self, rows: list[int]) -> None:
        self.excluded -= {*rows} - self.unfit
        self.outliers, self.held_until = 0, NEVER

    def rescaled(self, values: list[float]) -> list[float]:
        return [value / self.factors.get(row, 1.0) for row, value in enumerate(values)]

    def tells(self, row: int, stamp: int) -> bool:
        """Whether a field is reaching the filter."""
        is_fresh = stamp - self.believed_at[row] <= self.patience * self.turns
        return is_fresh and row not in self.excluded

    def tells_or_stands_by(self, rows: list[int], stamp: int) -> bool:
        heard = stamp - self.heard <= self.patience and rows[0] not in self.excluded
        return heard and (self.turns > 1 or not all(math.isnan(self.latest[row]) for row in rows))

    def slow_state(self, row: int) -> int | None:
        """Return the state of a field's slowest error, if the filter has one."""
        slow = self.sensor.slow
        return slow.states[0][slow.rows.index(row)] if slow and row in slow.rows else None

    def claim(self, row: int, plain_fix: float = PLAIN_FIX) -> float:
        """Return the standard deviation that it claims for a field, or that its kind has."""
        claim = self.sensor.claim((NOTHING, self.declared))
        return (0.0 if claim is None else math.sqrt(claim[row, row])) or plain_fix * self.is_fix

    def fields_without(self, row: int) -> list[str]:
        """Return the fields to keep if this one has never been filled in, and otherwise none."""
        return [self.fields[own] for own in self.rows if own != row and row in self.unfilled]

    def series(self, row: int) -> list[float]:
        return [values[row] for _, values in self.recent if not math.isnan(values[row])]

    def noise(self, row: int) -> float:
        """Estimate a field's white noise from its recent readings, whatever the filter does."""
        if row not in self._noise:
            series = self.series(row)
            if not self.is_rate[row]:  # A value that is sent again says nothing of the noise.
                series = [value for value, _ in itertools.groupby(series)]
            sizes = [abs(bend) for bend in bends(series, angle=self.is_angle[row])]
            self._noise[row] = statistics.median(sizes) / _MEDIAN_BEND if sizes else 0.0
        return self._noise[row]


def is_at_rest(values: list[float]) -> bool:
    return not any(map(AT_REST.__lt__, map(math.fabs, values)))


def length(vector: Vector) -> float:
    return math.hypot(*vector.tolist())


def bends(series: list[float], *, angle: bool) -> list[float]:
    """Return the second differences."""
    steps = [b - a for a, b in itertools.pairwise(series)]
    steps = [*map(wrap, steps)] if angle else steps
    return [b - a for a, b in itertools.pairwise(steps)]


class SensorSuite:
    """All sensors' monitors, by the quantities that they measure."""

    def __init__(self, monitors: list[Monitor], states: list[str]) -> None:
        self.monitors, self.states = monitors, states
        self.place = [states.index(axis) for axis in q.POSITION if axis in states]
        """The states of the position."""
        self.attitude = [states.index(axis) for axis in q.ORIENTATION if axis in states]
        self.velocity = [states.index(axis) for axis in q.VELOCITY if axis in states]
        self.heading = [states.index("yaw")] if "yaw" in states else []
        self.driver = next((monitor for monitor in monitors if monitor.drives), None)
        self.trusts_driver = False
        """Whether that can tell where the body goes: it has a heading, and seems set up right."""
        self._readers: dict[str, list[tuple[Monitor, int]]] = {}
        for monitor in monitors:
            for row, field in enumerate(monitor.measures):
                key = "place" if row in monitor.place_rows else field
                self._readers.setdefault(key, []).append((monitor, row))

    def readers(self, field: str) -> list[tuple[Monitor, int]]:
        """Return the sensors of a field, with its row. "place" stands for positions and ranges."""
        return self._readers.get(field, [])

    def tell(self, fields: tuple[str, ...], stamp: int, but: Monitor | None = None) -> list[str]:
        """Name the sensors through which any of these fields is reaching the filter."""
        readers = (reader for field in fields for reader in self.readers(field))
        return [*{w.name: None for w, row in readers if w is not but and w.tells(row, stamp)}]

    def may_tell(self, states: Collection[str], stamp: int) -> bool:
        """Whether an undeclared field that depends on any of these states is in use."""
        return any(
            w.tells(row, stamp)
            and not w.sensor.measurement.undeclared.depends_on.isdisjoint(states)
            for w, row in self.readers(UNDECLARED)
        )

    def squared(self, error: Vector) -> Vector:
        """Return the square of each state's error, given that a way is not linear in its turn."""
        squares = error**2
        bend = min(length(error[self.attitude]), 2.0) / 2
        squares[self.place] += (bend * length(error[self.place])) ** 2
        return squares

    def moved_by(self, field: str) -> list[int]:
        """Return the states that are the integral of a rate, or that a level is."""
        axis = q.axis_of(field)
        if axis in q.POSITION:
            return self.place
        return [self.states.index(axis)] if axis in self.states else []


def without(values: list[float], rows: Collection[int]) -> list[float]:
    return [math.nan if row in rows else value for row, value in enumerate(values)]
