"""The two clocks of a message: when it arrived, and the stamp that it carries."""

from typing import Any, NamedTuple

SECOND = 1_000_000_000
"""In nanoseconds, the unit of all stamps."""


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
