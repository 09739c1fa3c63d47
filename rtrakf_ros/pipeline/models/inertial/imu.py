"""The IMU's samples as integrals over any stretch of time, and the last seconds of them."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import frozen, plus, times
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.models.inertial.model import EVERY_AXIS, FASTEST_TURN, Inertial, Step
from rtrakf_ros.pipeline.models.inertial.strapdown import GYRO_BIAS, NOISES, propagate, rates_of
from rtrakf_ros.pipeline.timing.clock import SECOND

BEYOND_RANGE = np.repeat([2000.0, FASTEST_TURN], 3)
"""No IMU reads more, in m/s² and in rad/s."""
FIRST_PERIOD = 0.05
"""The time between samples until two have come (s)."""
SHORTEST_PERIOD = 1e-6
PERIOD_MEMORY = 50
JITTER = 5
"""A sample may come this many periods after the last without any being lost."""
LONGEST_BRIDGE = 0.25
"""Over a longer gap (s), the readings at its ends say nothing of what happened in it."""
GAP_STEP, MOST_GAP_STEPS = 0.1, 50
"""Such a gap is crossed in steps this long (s), and what is left after so many in one."""
STRIDE = 0.05
"""Those that watch the motion, but need not follow each sample, do so in steps this long (s)."""
_NOTHING_OWED: Vector = frozen(np.zeros(6))


@kernel
def _with_trapezoid(total: Vector, first: Vector, last: Vector, interval: float) -> Vector:
    return plus(total, times(0.5 * interval, plus(first, last)))


def _is_in_range(y: Vector) -> bool:
    return math.hypot(*y.tolist()) < FASTEST_TURN or bool((np.abs(y) < BEYOND_RANGE).all())


class Feed:
    """Integrates by the trapezoid rule.

    Another sensor's measurement may fall between two samples. Up to it the last reading is held,
    and what that got wrong is made up for in the next step.
    """

    def __init__(self) -> None:
        self.reading: Vector = np.zeros(6)
        self.period = FIRST_PERIOD
        self.age = math.inf
        """The time from the latest sample to the state (s)."""
        self._reach = LONGEST_BRIDGE
        self._owed = _NOTHING_OWED
        self._stamp: int | None = None
        self._intervals = 0
        self._raw: Vector | None = None

    def mended(self, y: Vector) -> Vector:
        """Let an axis that is missing or absurd repeat its last reading, or raise MessageError."""
        if not _is_in_range(y):
            usable = np.abs(y) < BEYOND_RANGE
            if self._raw is None or not (usable[:3].any() and usable[3:].any()):
                detail = f"it needs linear_acceleration and angular_velocity, and has {y.tolist()}"
                raise MessageError(f"the IMU drives the inertial model: {detail}", "unusable")
            y = np.where(usable, y, self._raw)
        self._raw = y
        return y

    def continues(self, stamp: int) -> bool:
        """Whether a sample is near enough to the last to be joined to it."""
        return self._stamp is not None and (stamp - self._stamp) / SECOND <= self._reach

    def begin(self, stamp: int, reading: Vector) -> None:
        """Take the first sample, or the first after a gap. The state is at its stamp."""
        if self._stamp is not None:  # The IMU may simply be slow.
            self._count(min((stamp - self._stamp) / SECOND, self._reach))
        self._stamp, self.reading, self.age, self._owed = stamp, reading, 0.0, _NOTHING_OWED

    def take(self, stamp: int, reading: Vector) -> None:
        assert self._stamp is not None
        interval = (stamp - self._stamp) / SECOND
        self._owed = _with_trapezoid(self._owed, self.reading, reading, interval)
        self._stamp, self.reading = stamp, reading
        self.age -= interval
        self._count(interval)

    def _count(self, interval: float) -> None:
        self._intervals += self._intervals < PERIOD_MEMORY
        self.period += (interval + SHORTEST_PERIOD - self.period) / self._intervals
        jitter = JITTER * self.period
        self._reach = jitter if jitter > LONGEST_BRIDGE else LONGEST_BRIDGE

    def covers(self, dt: float) -> bool:
        """Whether the IMU can tell of the next dt seconds."""
        return self.age + dt <= self._reach

    def stamps_in_gap(self, stamp: int) -> list[int]:
        """Return stamps from the state's up to this one, if the IMU cannot tell of that time."""
        if self._stamp is None or (gap := (stamp - self._stamp) / SECOND) <= self._reach:
            return []
        steps = min(math.ceil((gap - self.age) / GAP_STEP), MOST_GAP_STEPS)
        return [self._stamp + round((self.age + k * GAP_STEP) * SECOND) for k in range(1, steps)]

    def is_overdue(self, dt: float) -> bool:
        """Whether samples will have gone missing dt seconds on."""
        return self.age + dt > JITTER * self.period

    def unseen(self, dt: float) -> tuple[float, float]:
        """Return for how long samples have been missing, at the start and the end of a step."""
        allowed = JITTER * self.period
        since = max(self.age, 0.0) if self.age < math.inf else allowed
        return max(since - allowed, 0.0), max(since + dt - allowed, 0.0)

    def over(self, dt: float) -> Step:
        """Return what is felt in the next dt seconds."""
        held = self.age + dt
        increment = self._owed + held * self.reading if abs(held) > 1e-10 else self._owed
        return Step(increment, self.reading[3:], dt, self.period)

    def between(
        self, first: Vector | None, last: Vector | None, dt: float, rotation: Matrix | None
    ) -> Step | None:
        """Return what is felt between two raw samples that have yet to be taken, if they tell."""
        ends = [y for y in (first, last) if y is not None and _is_in_range(y)]
        if not ends or dt > self._reach:
            return None
        if rotation is not None:
            ends = [rotation.dot(y) for y in ends]
        return Step(0.5 * dt * (ends[0] + ends[-1]), ends[-1][3:], dt, self.period)

    def advance(self, step: Step) -> None:
        """Follow the state through a step."""
        paid = step.increment is self._owed
        self._owed = _NOTHING_OWED if paid else self._owed - step.increment
        self.age += step.dt


class Strides:
    """Joins steps into longer ones."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.dt = 0.0
        """The time since the last stride ended."""

    def add(self, step: Step) -> Step | None:
        """Return a stride once there is a whole one."""
        self.steps.append(step)
        self.dt += step.dt
        return self.cut() if self.dt >= STRIDE - 1e-6 else None

    def cut(self) -> Step | None:
        """Return what there is of a stride."""
        steps, dt = self.steps, self.dt
        if not steps:
            return None
        self.steps, self.dt = [], 0.0
        increment = sum((step.increment for step in steps[1:]), steps[0].increment)
        return Step(increment, steps[-1].rate, dt, steps[-1].period)


class ImuHistory:
    """What the IMU has felt of late, by which any state can be taken back in time."""

    def __init__(self, model: Inertial, span: float) -> None:
        """Keep `span` seconds."""
        self._model, self._most = model, math.ceil(span / STRIDE) + 2
        self.clear()

    def clear(self) -> None:
        self._times: list[float] = [0.0]
        self._totals: list[Vector] = [np.zeros(6)]
        self.open: Sequence[Step] = ()
        """The steps from the last stride to the measurement in hand."""

    def follow(self, stride: Step) -> None:
        self._times.append(self._times[-1] + stride.dt)
        self._totals.append(self._totals[-1] + stride.increment)
        if len(self._times) > self._most:
            del self._times[0], self._totals[0]

    def earlier(self, x: Vector, delay: float) -> tuple[Vector, Matrix, Vector]:
        """Return the state `delay` seconds before x, its Jacobian, and its rates of change."""
        times, totals = self._times, self._totals
        if open_time := sum(step.dt for step in self.open):
            times = [*times, times[-1] + open_time]
            totals = [*totals, sum((step.increment for step in self.open), totals[-1])]
        if times[-1] - times[0] < STRIDE / 2:
            times, totals = [0.0, 1.0], [np.zeros(6), self._model.resting(x)]

        def total(time: float) -> Vector:
            """Beyond either end of the record, the mean of the nearest stride holds."""
            after = min(max(bisect.bisect(times, time), 1), len(times) - 1)
            before = after - 1 - (time > times[-1] and len(times) > 2 and bool(open_time))
            share = (time - times[after]) / (times[after] - times[before])
            return totals[after] + share * (totals[after] - totals[before])

        then = times[-1] - delay
        reading = (total(then + STRIDE / 2) - total(then - STRIDE / 2)) / STRIDE
        back = Step(total(then) - totals[-1], reading[3:], -delay, STRIDE)
        earlier, F, _, _ = propagate(x, x, *back, EVERY_AXIS, True, NOISES)
        return earlier, F, rates_of(earlier, reading, reading[3:] - earlier[GYRO_BIAS])
