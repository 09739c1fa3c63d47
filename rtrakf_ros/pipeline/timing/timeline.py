"""Tell time that has jumped from a source whose clock is wrong.

A stamp that breaks with the past is held until the other sources show which it is. If they carry
on, the source is at fault, and is timed by its arrivals. If they jump too, or there are none, time
itself has jumped. Nothing is lost if the jump is real, and one wild stamp costs one message.
"""

from collections.abc import Callable, Iterable

from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND, Clock, Sample
from rtrakf_ros.pipeline.timing.corrections import DAY, PUNCTUAL, Corrections, Held, Stream, burst
from rtrakf_ros.pipeline.timing.order import Sorter

CONFIRMING = 3
"""So many stamps in a row are more than a slip."""
TOLERANCE = SECOND
EARLY = SECOND // 5
"""No message on the node's clock arrives so long before its stamp."""
STRAGGLING = SECOND // 2
"""Beyond the delay in force, messages from before a jump may take this long."""
ALONE = 2 * SECOND
"""A source has to keep to a time for so long before it sets that time by itself."""
MOST_HELD = 5000


class Timeline:
    """Passes samples on to `accept`, and calls `restart` first when time has begun again."""

    def __init__(
        self,
        sources: Iterable[str],
        clock: Clock,
        ledger: Ledger,
        sorter: Sorter,
        accept: Callable[[Sample], None],
        restart: Callable[[], None],
        *,
        abreast: bool,
    ) -> None:
        """`abreast` says that the sources keep pace with each other, as sensors do."""
        self._streams = {name: Stream(name) for name in sources}
        self._clock, self._ledger, self._faults = clock, ledger, ledger.faults
        self._sorter, self._accept, self._restart = sorter, accept, restart
        self._abreast = abreast
        self._compares = abreast and len(self._streams) > 1
        self._reach = sorter.max_delay + TOLERANCE
        self._lag = sorter.longest_delay or self._reach
        self.newest: int | None = None
        self._newest_at = 0
        self._punctual: Stream | None = None
        """The last source to be heard on the node's clock."""
        self.suspects: list[Stream] = []
        self._corrections = Corrections(self._streams.values(), clock, ledger.faults)
        self._time_of = self._corrections.time_of

    def add(self, sample: Sample) -> None:
        stream = self._streams[sample.source]
        stream.stamped = sample.stamped
        if stream.correction is not None:
            sample = sample._replace(stamp_ns=self._corrections.apply(stream, sample.stamp_ns))
        if self._fits(stream, sample.stamp_ns):
            if stream.held:
                self._dismiss(stream)
            self._admit(stream, sample, self._clock.elapsed)
        else:
            self._hold(stream, sample)

    def settle(self, *, final: bool = False) -> None:
        """Decide on what is held, as far as the other sources allow, or on all of it."""
        for stream in list(self.suspects):
            if self._is_contradicted(stream):
                self._correct(stream)
            elif self._is_overtaken(stream):
                for sample, arrival in self._take(stream):
                    self._admit(stream, sample, arrival)
        unopposed = [stream for stream in self.suspects if not self._is_contradicted(stream)]
        if unopposed and self._is_proven(unopposed, final=final):
            self._jump(unopposed)
        if final:
            for stream in list(self.suspects):
                self._dismiss(stream)

    def _fits(self, stream: Stream, stamp: int) -> bool:
        newest, clock = self.newest, self._clock
        if newest is None:
            return False
        if not self._abreast:
            if stream.last is None:
                return True
            if stamp < stream.last - self._reach:
                return False
        elif stamp < newest - self._lag:
            return False
        if self._punctual and stamp - clock.now > (PUNCTUAL if stream.held else EARLY):
            other = self._punctual
            if other is not stream and not other.held and clock.elapsed - other.heard < ALONE:
                return False
        gap = stamp - newest - self._reach
        if gap <= 0 or gap <= clock.elapsed - self._newest_at:
            return True
        watched = self._compares and clock.runs
        usual = 3 * stream.interval // 2 if watched else 5 * (stream.interval or ALONE)
        return stamp - newest <= clock.elapsed - self._newest_at + usual

    def _is_overtaken(self, stream: Stream) -> bool:
        """Whether time, or the other sources, have followed one that ran ahead."""
        last = stream.held[-1]
        if self._compares and self._clock.runs and last.offset > self._time_of(PUNCTUAL):
            return False
        stamp = last.sample.stamp_ns
        return stamp > (self.newest or 0) - self._lag and self._fits(stream, stamp)

    def _admit(self, stream: Stream, sample: Sample, arrival: int) -> None:
        stamp, last, newest, clock = sample.stamp_ns, stream.last, self.newest, self._clock
        if last is None or stamp > last:
            stream.last, stream.interval = stamp, 0 if last is None else stamp - last
        if newest is None or stamp > newest:
            if not clock.runs:
                arrival = clock.infer(0 if newest is None else stamp - newest)
            self.newest = self._faults.now = stamp
            self._newest_at = arrival
            if stamp and sample.stamped:
                clock.compare(stamp, arrival)
        stream.heard, stream.offset = arrival, stamp - arrival
        if self._compares and stream.correction is None and sample.stamped:
            if clock.runs and -PUNCTUAL < stream.offset - clock.offset < PUNCTUAL:
                self._punctual = stream
            elif self._punctual is stream:
                self._punctual = None
        self._accept(sample)

    def _hold(self, stream: Stream, sample: Sample) -> None:
        if stream.held:
            before, newest = stream.held[-1].sample.stamp_ns, self.newest or 0
            if sample.stamp_ns < before - self._reach or before < newest < sample.stamp_ns:
                self._dismiss(stream)
        if not stream.held:
            self.suspects.append(stream)
        stream.held.append(Held(sample, self._clock.elapsed))

    def _take(self, stream: Stream) -> list[Held]:
        held, stream.held = stream.held, []
        self.suspects.remove(stream)
        return held

    def _dismiss(self, stream: Stream) -> None:
        """End a jump that was not confirmed. What is not far off goes on to the sorter."""
        newest, wild, last = self.newest or 0, [], stream.last or 0
        for held in self._take(stream):
            size = held.sample.stamp_ns - newest
            if abs(size) <= self._reach:
                self._admit(stream, held.sample, held.arrival)
            else:
                wild.append(held)
                detail = f"stamped {size / SECOND:+.3f} s from the newest message"
                self._ledger.drop(stream.name, "future" if size > 0 else "late", detail)
        if len(wild) < CONFIRMING or not stream.stamped or stream.correction is not None:
            return
        if 0 <= wild[0].sample.stamp_ns - last <= max(self._reach, 2 * stream.interval):
            return  # A backlog: its stamps were right.
        start = self._time_of(wild[0].arrival)
        account = burst(stream.name, len(wild), wild[0].sample.stamp_ns - start)
        self._faults.report(stream.name, "clock", start, account)
        self._faults.end(stream.name, "clock", self._time_of(wild[-1].arrival))

    # One source is wrong.

    def _is_contradicted(self, stream: Stream) -> bool:
        """Whether another source has carried on for longer than a straggler would."""
        if not self._abreast and stream.held[0].sample.stamp_ns > (self.newest or 0):
            return False
        since = stream.held[0].arrival + self._sorter.max_delay + STRAGGLING
        return any(
            other.heard > since and not other.held and other.is_reference(other.heard)
            for other in self._streams.values()
        )

    def _correct(self, stream: Stream) -> None:
        if len(stream.held) < CONFIRMING:
            return
        offset, (sample, arrival) = stream.steady_offset(), stream.held[-1]
        stands = stream.held[-CONFIRMING].sample.stamp_ns == sample.stamp_ns
        if not (self._abreast and self._clock.runs and (stands or offset is not None)):
            if len(stream.held) >= MOST_HELD or arrival - stream.held[0].arrival > ALONE:
                self._dismiss(stream)
            return
        *lost, _ = self._take(stream)
        for _ in lost:
            self._ledger.drop(stream.name, "wrong_clock", "held until its clock proved wrong")
        if stands or offset is None:
            offset = sample.stamp_ns - arrival
        step = self._time_of(0) - offset
        if stream.stamped:
            start = self._time_of(lost[0].arrival)
            self._corrections.begin(stream, step, start, sample.stamp_ns if stands else None)
        self._admit(stream, sample._replace(stamp_ns=sample.stamp_ns + step), arrival)

    # Time begins, or has jumped.

    def _is_proven(self, suspects: list[Stream], *, final: bool) -> bool:
        """Whether these sources have shown what time it is."""
        clock, newest = self._clock, self.newest
        most = max(suspects, key=lambda stream: len(stream.held))
        waited = clock.elapsed - min(stream.held[0].arrival for stream in suspects)
        lasted = final or max(waited, most.span) >= ALONE or len(most.held) >= MOST_HELD
        if newest is None:
            everyone = len(suspects) == len(self._streams) or not (self._compares and clock.runs)
            return lasted or everyone or any(self._is_punctual(s) for s in suspects)
        gap = most.held[-1].sample.stamp_ns - newest
        now = clock.elapsed + (0 if clock.runs else most.span)
        awaited = any(s.is_reference(now, STRAGGLING) for s in self._streams.values() if not s.held)
        if awaited and (self._abreast or gap < 0) and not final and len(most.held) < MOST_HELD:
            return False
        if len(most.held) < CONFIRMING:  # Nothing confirms it, but a plausible gap is believed.
            return 0 < gap < DAY and (final or waited > TOLERANCE)
        if gap < 0 and most.last is not None and most.held[0].sample.stamp_ns >= most.last:
            return not final and waited > ALONE  # A backlog, unless the leader was wrong.
        # After a short gap that was false, the true stamps catch up before they cause a reset.
        is_safe = gap > 0 and (gap - most.span < ALONE or not (clock.runs and self._abreast))
        return lasted or len(suspects) > 1 or is_safe

    def _is_punctual(self, stream: Stream) -> bool:
        return stream.stamped and abs(stream.held[-1].offset - self._clock.offset) < PUNCTUAL

    def _leader(self, suspects: list[Stream]) -> Stream:
        """Choose by the node's clock, then by the majority, then by the order of the parameters."""

        def merit(stream: Stream) -> tuple[int, ...]:
            offset = stream.held[-1].offset
            near = abs(offset - self._clock.offset) < TOLERANCE
            allies = sum(abs(other.held[-1].offset - offset) < self._lag for other in suspects)
            proven = self.newest is None or len(stream.held) >= CONFIRMING
            return stream.stamped, proven, self._is_punctual(stream), near, allies

        return max((stream for stream in self._streams.values() if stream in suspects), key=merit)

    def _jump(self, suspects: list[Stream]) -> None:
        leader, newest = self._leader(suspects), self.newest
        first = leader.held[0].sample.stamp_ns
        if newest is not None and first < newest:
            self._begin_again(leader.name, newest - first)
        offsets = [held.offset for held in leader.held]
        low = min(offsets) - self._lag
        high = max(offsets) + (EARLY if self._is_punctual(leader) else self._reach)
        if self.newest is not None and not self._clock.runs:
            low = self.newest - self._clock.elapsed
        admitted = []
        for stream in suspects:
            if not self._abreast or low <= stream.held[-1].offset <= high:
                admitted += self._take(stream)
            elif not stream.stamped:
                admitted += [
                    Held(sample._replace(stamp_ns=max(arrival + offsets[-1], 0)), arrival)
                    for sample, arrival in self._take(stream)
                ]
        admitted.sort()
        start, origin = admitted[0].sample.stamp_ns, self._faults.origin
        self._faults.origin = start if origin is None else min(start, origin)
        for sample, arrival in admitted:
            self._admit(self._streams[sample.source], sample, arrival)
        self._corrections.name_again(start)

    def _begin_again(self, source: str, size: int) -> None:
        self._restart()
        self._ledger.event(
            "clock_jump",
            f"The stamps of {source} jumped back by {size / SECOND:.1f} s. The state was reset; "
            "the learned noise stays.",
        )
        self.newest = self._punctual = None
        for stream in self._streams.values():
            stream.last = None
