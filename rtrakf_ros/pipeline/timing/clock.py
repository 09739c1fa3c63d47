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
        self._now = 0
        self._offset = 0

    def advance(self, now_ns: int | None) -> None:
        if not now_ns:
            return
        step = now_ns - self._now if self.runs else 0
        self.runs = True
        if not -SECOND <= step < 0:
            self._now = now_ns
            self.elapsed += max(step, 0)

    def infer(self, step: int) -> None:
        """Without times of arrival, the progress of the stamps has to tell the time."""
        if not self.runs:
            self.elapsed += step

    def compare(self, stamp_ns: int) -> None:
        """Note a sound stamp. Within a second of its arrival it is on the same clock."""
        offset = stamp_ns - self._now
        self._offset = offset if abs(offset) > SECOND else 0

    def as_stamp(self, now_ns: int) -> int:
        """Express a time of arrival on the clock of the stamps."""
        return max(now_ns + self._offset, 0)
