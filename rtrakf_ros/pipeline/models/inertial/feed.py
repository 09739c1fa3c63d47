"""The IMU's samples as integrals over any stretch of time."""

import math

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import frozen, plus, times
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.timing.clock import SECOND

BEYOND_RANGE = 5000.0
"""No IMU reads more, in m/s² or in rad/s, nor even in degrees a second."""
FIRST_PERIOD = 0.05
"""The time between samples until two have come (s)."""
SHORTEST_PERIOD = 1e-6
PERIOD_MEMORY = 50
JITTER = 5
"""A sample may come this many periods after the last without any being lost."""
LONGEST_BRIDGE = 0.25
"""Over a longer gap (s), the readings at its ends say nothing of what happened in it."""
STRIDE = 0.05
"""Those that watch the motion, but need not follow each sample, do so in steps this long (s)."""
_NOTHING_OWED: Vector = frozen(np.zeros(6))


@kernel
def _with_trapezoid(total: Vector, first: Vector, last: Vector, interval: float) -> Vector:
    return plus(total, times(0.5 * interval, plus(first, last)))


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
        is_ordinary = math.hypot(*y.tolist()) < BEYOND_RANGE
        if not is_ordinary and not (usable := np.abs(y) < BEYOND_RANGE).all():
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
