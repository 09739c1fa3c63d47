"""Time a source with a wrong clock by its arrivals, and say whose clock it is."""

from collections.abc import Collection

from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing import accounts
from rtrakf_ros.pipeline.timing.clock import SECOND, Clock
from rtrakf_ros.pipeline.timing.stream import PUNCTUAL, STEADY, Stream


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
        return [stream for stream in self._streams if stream.has_a_say(now) and not stream.held]

    def _name(self, stream: Stream, size: int, start: int) -> None:
        name = stream.name
        if stream.stopped_at is not None:
            named = {name: accounts.stopped(name)}
        elif abs(self.time_of(0) - size - self._clock.offset) < PUNCTUAL:
            named = {s.name: accounts.leading_offset(s.name, size, name) for s in self._sound()}
        else:
            named = {name: accounts.offset(name, -size)}
        for other, account in named.items():
            self._faults.report(other, "clock", start, account)
        self._named.setdefault(name, set()).update(named)
        self._named_size[name] = size
