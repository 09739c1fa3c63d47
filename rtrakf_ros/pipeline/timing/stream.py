"""The stamps of one source, and how to put them right where its clock is wrong."""

from typing import NamedTuple

from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

FIRST_INTERVAL = 2 * SECOND
"""What a source's interval is taken to be until it has shown one."""
LONGEST_WAIT = 5 * SECOND
"""A source that has been silent for so long has no say on the time."""
PUNCTUAL = SECOND // 10
"""A stamp as near as this to its arrival is on the node's clock."""
STEADY = SECOND // 4
"""The most by which the promptest arrivals of a source vary."""
PROMPTER = 0.2
"""The share of an unusually prompt arrival by which a correction follows."""
SLEW = 2 * SECOND
"""The time in which it follows arrivals that are less prompt, as those of a slow clock are."""


class Held(NamedTuple):
    """A sample whose stamp is in doubt, and the elapsed time at which it arrived."""

    sample: Sample
    arrival: int

    @property
    def offset(self) -> int:
        return self.sample.stamp_ns - self.arrival


class Stream:
    """An offset is a stamp less the elapsed time at its arrival. Sound clocks share one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.last: int | None = None
        """Its newest stamp that was admitted."""
        self.interval = 0
        self.heard = self.offset = 0
        self.stamped = True
        self.held: list[Held] = []
        self.correction: int | None = None
        """What is added to its stamps, while its clock is wrong."""
        self.stopped_at: int | None = None
        """The one stamp that all of its messages carry, while its clock stands."""

    def has_a_say(self, now: int, patience: int = 0) -> bool:
        """Whether it has a sound clock of its own, and is likely to be heard again soon."""
        if self.last is None or self.correction is not None or not self.stamped:
            return False
        due = min(3 * (self.interval or FIRST_INTERVAL) // 2, LONGEST_WAIT)
        return now - self.heard <= due + patience

    @property
    def span(self) -> int:
        """How far the stamps that are held have run."""
        return self.held[-1].sample.stamp_ns - self.held[0].sample.stamp_ns

    def steady_offset(self) -> int | None:
        """Return the offset of what is held, unless it varies, as that of a backlog does."""
        offsets = [held.offset for held in self.held]
        half = len(offsets) // 2
        before, after = max(offsets[:half]), max(offsets[half:])
        waited = self.held[-1].arrival - self.held[0].arrival
        keeps_pace = 2 * waited > self.span
        return max(before, after) if keeps_pace and abs(after - before) < STEADY else None

    def corrected(self, stamp: int, expected: int, now: int) -> int:
        """Move a stamp to the common clock, by which a message that arrives now is `expected`."""
        assert self.correction is not None
        if stamp == self.stopped_at:
            self.correction = expected - stamp
        elif abs(early := stamp + self.correction - expected) < SECOND:
            share = PROMPTER if early > 0 else min((now - self.heard) / SLEW, PROMPTER)
            self.correction -= round(share * early)
        return stamp + self.correction
