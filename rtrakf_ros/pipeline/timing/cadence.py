"""When output at a fixed rate is due, and what stamp it gets."""

import math

from rtrakf_ros.pipeline.timing.clock import SECOND, Clock

LEAST_TICK_RATE = 50.0  # Hz
PULL = 0.1
"""The share of a tick's lateness by which the next output follows, so as to stay on the ticks."""
JITTER = SECOND // 8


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
