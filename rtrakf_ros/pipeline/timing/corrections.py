"""The stamps of each source. One with a wrong clock is timed by its arrivals, and named."""

from collections.abc import Collection
from typing import NamedTuple

from rtrakf_ros.pipeline.ledger import Account, Faults
from rtrakf_ros.pipeline.timing.clock import SECOND, Clock, Sample

DAY = 86_400 * SECOND
_SYNCHRONISE = "Synchronise the clock that stamps {}, or stamp it with the node's clock."
_BY_ARRIVAL = "It was timed by its arrival, and used."
FIRST_INTERVAL = 2 * SECOND
"""What a source's interval is taken to be until it has shown one."""
LONGEST_WAIT = 5 * SECOND
"""A source that has been silent for so long is no reference for the time."""
PUNCTUAL = SECOND // 10
"""A stamp as near as this to its arrival is on the node's clock."""
STEADY = SECOND // 4
"""The most by which the promptest arrivals of a source vary."""
PROMPTER = 0.2
"""The share of an unusually prompt arrival by which a correction follows."""
SLEW = 2 * SECOND
"""The time in which it follows arrivals that are less prompt, as those of a slow clock are."""


def _size(offset: int) -> str:
    side = "ahead of" if offset > 0 else "behind"
    if abs(offset) < DAY:
        return f"{abs(offset) / SECOND:.2f} s {side}"
    return f"of another epoch, {abs(offset) / SECOND:,.0f} s {side}"


def _offset(source: str, size: int) -> Account:
    """Of a source whose stamps differ steadily from those of the others."""
    advice = _SYNCHRONISE.format(source)
    if -60 * SECOND < size < 0:
        advice += " If its messages really take that long, raise max_delay above that."
    return Account(f"Its stamps are {_size(size)} those of the other sensors.", _BY_ARRIVAL, advice)


def _leading_offset(source: str, size: int, punctual: str) -> Account:
    """Of a source that set the filter's time before one on the node's clock was heard."""
    return Account(
        f"Its stamps are {_size(size)} the node's clock and those of {punctual}.",
        f"The filter kept to the clock it began with, and timed {punctual} by its arrival.",
        _SYNCHRONISE.format(source),
    )


def _stopped(source: str) -> Account:
    advice = f"Have the driver of {source} stamp each message anew."
    return Account("All of its messages carry the same stamp.", _BY_ARRIVAL, advice)


def burst(source: str, count: int, size: int) -> Account:
    return Account(
        f"{count} stamps in a row were {_size(size)} the newest one.",
        "They were left out, and the filter carried on.",
        f"Look for a buffer that is sent again, or a clock that steps, in the driver of {source}.",
    )


class Held(NamedTuple):
    """A sample whose stamp breaks with the past, and the elapsed time at which it arrived."""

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

    def is_reference(self, now: int, patience: int = 0) -> bool:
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


class Corrections:
    """Keeps each wrong clock beside the promptest of the sound ones."""

    def __init__(self, streams: Collection[Stream], clock: Clock, faults: Faults) -> None:
        self._streams, self._clock, self._faults = streams, clock, faults
        self._named: dict[str, set[str]] = {}
        self._named_size: dict[str, int] = {}

    def time_of(self, arrival: int) -> int:
        """Return the stamp that a sound and prompt message has at an elapsed time."""
        heard = (stream for stream in self._streams if stream.last is not None)
        sound = self._sound() or sorted(heard, key=lambda stream: stream.heard)[-1:]
        return arrival + max((stream.offset for stream in sound), default=0)

    def begin(self, stream: Stream, step: int, start: int, stopped_at: int | None) -> None:
        """Add a step to a source's stamps. `stopped_at` is the stamp of a clock that stands."""
        before = stream.correction or 0
        stream.stopped_at = None if stopped_at is None else stopped_at - before
        stream.correction = before + step
        self._name(stream, stream.correction, start)

    def apply(self, stream: Stream, stamp: int) -> int:
        """Correct a stamp, unless the source has come back to the common clock."""
        assert stream.correction is not None
        now = self._clock.elapsed
        expected = self.time_of(now)
        near = min(abs(stream.correction), SECOND) // 2
        if stamp != stream.stopped_at and abs(stamp - expected) < near:
            stream.correction = stream.stopped_at = None
            for name in self._named.pop(stream.name):
                self._faults.end(name, "clock", stamp)
            return stamp
        stamp = stream.corrected(stamp, expected, now)
        drift = abs(stream.correction - self._named_size[stream.name])
        if drift > STEADY and stream.stopped_at is None:
            self._name(stream, stream.correction, stamp)
        return stamp

    def name_again(self, start: int) -> None:
        """Time has begun again, and the wrong clocks are still wrong."""
        for stream in self._streams:
            if stream.correction is not None:
                self._name(stream, stream.correction, start)

    def _sound(self) -> list[Stream]:
        now = self._clock.elapsed
        return [stream for stream in self._streams if stream.is_reference(now) and not stream.held]

    def _name(self, stream: Stream, size: int, start: int) -> None:
        name = stream.name
        if stream.stopped_at is not None:
            named = {name: _stopped(name)}
        elif abs(self.time_of(0) - size - self._clock.offset) < PUNCTUAL:
            named = {s.name: _leading_offset(s.name, size, name) for s in self._sound()}
        else:
            named = {name: _offset(name, -size)}
        for other, account in named.items():
            self._faults.report(other, "clock", start, account)
        self._named.setdefault(name, set()).update(named)
        self._named_size[name] = size
