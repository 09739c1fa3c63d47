"""What fault detection keeps of each sensor."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Collection

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, Vector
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
PLAIN_FIX = 1.5
"""The accuracy (m) of a receiver that claims none."""
AT_REST = 0.02  # m/s or rad/s
_MEDIAN_BEND = 0.6745 * math.sqrt(6)
"""The median size of a second difference of white noise, in standard deviations."""
MOST_HELD = 10_000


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
        factors: For those that are only in a wrong sign or unit, what to divide them by.
        drives: Whether it is the IMU that moves the model, which cannot do without it.
        drifting: Whether its position is sliding beside dead reckoning.
        declared: The covariance of its latest message, and of the one before.
        patience: How long it may be silent before it is overdue (ns).
        estimate: The result of its latest reading.

    """

    def __init__(self, sensor: Sensor, *, drives: bool, tested: bool) -> None:
        self.sensor, self.name, self.fields = sensor, sensor.name, sensor.fields
        self.measures, self.drives = sensor.measures, drives
        self.rows = range(len(self.fields))
        self.is_rate = [sensor.measurement.is_rate(row) for row in self.rows]
        self.is_angle = [field.is_angle for field in sensor.measurement.declared]
        settings = sensor.measurement
        self.place_rows = settings.place_rows
        self.tested = tested if settings.fault_detection is None else settings.fault_detection
        self.units = [field.unit for field in settings.declared]
        self.is_imu, self.is_fix = settings.is_imu, settings.is_fix
        self.slow_states = (
            [state for term in sensor.slow.states for state in term] if sensor.slow else []
        )
        own = (*sensor.bias_states, *sensor.constants.states, *self.slow_states)
        self.constants = [state for state in own if state not in sensor.angle_biases]
        """Its states that change slowly, if at all."""
        self.patience = FIRST_PATIENCE
        self.compared = False
        self.held: deque[int] = deque(maxlen=MOST_HELD)
        """The seconds in which it was held back."""
        self.held_before: set[int] | None = None
        """The same in an earlier pass, if this is the smoother's."""
        self.begin()

    def may_fail(self, row: int, fault: str) -> bool:
        return self.tested and self.sensor.measurement.may_fail(row, fault)

    def note_held(self, stamp: int) -> None:
        if not self.held or self.held[-1] != stamp // SECOND:
            self.held.append(stamp // SECOND)

    def was_sound(self, stamp: int) -> bool:
        """Whether an earlier pass saw no reason to hold it back within about a second."""
        near = (stamp // SECOND + shift for shift in (-1, 0, 1))
        return self.held_before is not None and self.held_before.isdisjoint(near)

    def begin(self) -> None:
        self.recent: deque[tuple[int, list[float]]] = deque(maxlen=RECENT)
        self.batch: list[tuple[int, list[float]]] = []
        self.believed = [math.nan for _ in self.rows]
        self.believed_at = [NEVER for _ in self.rows]
        self.heard = self.first_heard = NEVER
        self.latest = [math.nan for _ in self.rows]
        self.unfilled = {row for row in self.rows if self.is_rate[row]}
        self.drifting = False
        self.excluded: set[int] = set()
        self.factors: dict[int, float] = {}
        self.declared: tuple[Matrix | None, Matrix | None] = None, None
        self.estimate: Estimate | None = None
        self._rounds = 0
        self._noise: dict[int, float] = {}

    def review(self) -> None:
        """Bring up to date what changes slowly."""
        self._rounds += 1
        if self._rounds % REVIEW and len(self.recent) == RECENT and self._rounds > 2:
            return
        self._noise = {}
        stamps = [stamp for stamp, _ in self.recent]
        if gaps := sorted(b - a for a, b in itertools.pairwise(stamps) if b > a):
            # Of a sensor that comes in bursts, the second longest pause is usual too.
            usual = max(MISSED * gaps[len(gaps) // 2], 4 * gaps[max(len(gaps) - 2, 0)])
            self.patience = max(usual, LEAST_PATIENCE if len(gaps) > MISSED else FIRST_PATIENCE)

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

    def rescaled(self, values: list[float]) -> list[float]:
        return [value / self.factors.get(row, 1.0) for row, value in enumerate(values)]

    def tells(self, row: int, stamp: int) -> bool:
        """Whether a field is reaching the filter."""
        return stamp - self.believed_at[row] <= self.patience

    def claim(self, row: int, *, before: bool = False) -> float:
        """Return the standard deviation that it claims for a field, or that its kind has."""
        claim = self.sensor.claim((np.zeros(0), self.declared[before]))
        return (0.0 if claim is None else math.sqrt(claim[row, row])) or PLAIN_FIX * self.is_fix

    def bias(self, row: int, x: Vector) -> float:
        """Return a field's bias in a state, or zero where none is learned."""
        biases = dict(zip(self.sensor.bias_rows, self.sensor.bias_states, strict=True))
        state = biases.get(row, self.sensor.constants.offset.get(row))
        return 0.0 if state is None else float(x[state])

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
        self.in_space = {"roll", "yaw", "vx"} <= {*states}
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

    def moved_by(self, field: str) -> list[int]:
        """Return the states that are the integral of a rate, or that a level is."""
        axis = q.axis_of(field)
        if axis in q.POSITION:
            return self.place
        return [self.states.index(axis)] if axis in self.states else []
