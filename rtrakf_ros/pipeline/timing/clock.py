"""A message's two clocks, its arrival and its stamp, and when output at a fixed rate is due."""

import math
from typing import Any, NamedTuple

SECOND = 1_000_000_000
"""In nanoseconds, the unit of all stamps."""
LEAST_TICK_RATE = 50.0  # Hz
PULL = 0.1
"""The share of a tick's lateness by which the next output follows, so as to stay on the ticks."""
JITTER = SECOND // 8


class Sample(NamedTuple):
    """One decoded message. Samples sort by stamp, and ties do not depend on arrival."""

    stamp_ns: int
    source: str
    serial: int
    content: Any
    stamped: bool = True
    """False where the stamp is the time of arrival."""


class Clock:
    """Follows the time of arrival, which may jump, stand still at zero or be unknown."""

    def __init__(self) -> None:
        self.elapsed = 0
        """Nanoseconds that have passed. It never goes back."""
        self.runs = False
        self.now = 0
        self.offset = 0
        """The time of arrival less the elapsed time."""
        self._to_stamps = 0

    def advance(self, now_ns: int | None) -> None:
        if not now_ns:
            return
        step = now_ns - self.now
        if step >= 0 and self.runs:
            self.now = now_ns
            self.elapsed += step
        elif step < -SECOND or not self.runs:
            self.now, self.offset, self.runs = now_ns, now_ns - self.elapsed, True

    def infer(self, step: int) -> int:
        """Without times of arrival, the progress of the stamps has to tell the elapsed time."""
        self.elapsed += step
        return self.elapsed

    def compare(self, stamp_ns: int, elapsed: int) -> None:
        """Note a sound stamp. Within a second of its arrival it is on the same clock."""
        difference = stamp_ns - elapsed - self.offset if self.runs else stamp_ns
        self._to_stamps = 0 if -SECOND <= difference <= SECOND else difference

    def as_stamp(self, now_ns: int) -> int:
        """Express a time of arrival on the clock of the stamps."""
        return max(now_ns + self._to_stamps, 0)


class Cadence:
    """Is asked every `tick_period` seconds, which divides the period of the output."""

    def __init__(self, frequency: float, clock: Clock) -> None:
        rate = frequency or LEAST_TICK_RATE
        self.tick_period = 1 / (rate * math.ceil(min(LEAST_TICK_RATE / rate, 1e9)))
        self._frequency, self._clock = frequency, clock
        self._next = -math.inf
        self._offset = 0

    def due(self, now_ns: int) -> int | None:
        """Return the stamp of the output that is due, if one is."""
        elapsed = self._clock.elapsed / SECOND
        late = elapsed - self._next
        if not self._frequency or late < -self.tick_period / 2:
            return None
        period = 1 / self._frequency
        self._next = period + (self._next + PULL * late if late < period else elapsed)
        # Stamps on another clock are known only through arrivals, of which the promptest counts.
        offset = self._clock.as_stamp(now_ns) - now_ns
        lag = self._offset - offset
        self._offset = offset + (min(lag, JITTER) if 0 < lag < SECOND else 0)
        return now_ns + self._offset
