"""Tell a clock that has jumped from a stamp that is merely wrong.

A stamp that breaks with the past is held until the next ones from its source show which it is.
Nothing is lost if the jump is real, and one wild stamp costs one message.
"""

from collections.abc import Callable

from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND, Clock, Sample

WITNESSES = 3
"""So many stamps in a row make a jump real."""
TOLERANCE = SECOND
FIRST_INTERVAL = 2 * SECOND
LONGEST_UNWITNESSED_GAP = 86_400 * SECOND
LOCKOUT = 5 * SECOND


class Timeline:
    """Passes samples on to `accept`, and calls `restart` first when time has begun again."""

    def __init__(
        self,
        clock: Clock,
        ledger: Ledger,
        max_delay: int,
        accept: Callable[[Sample], None],
        restart: Callable[[], None],
        *,
        abreast: bool,
    ) -> None:
        """`abreast` says that the sources keep pace with each other, as sensors do."""
        self._abreast = abreast
        self.newest: int | None = None
        self._clock, self._ledger = clock, ledger
        self._reach = max_delay + TOLERANCE
        self._accept, self._restart = accept, restart
        self._newest_at = 0
        self._last: dict[str, int] = {}
        self._interval: dict[str, int] = {}
        self._before_jump: dict[str, int] = {}
        self._behind: dict[str, list[Sample]] = {}
        self._ahead: dict[str, list[Sample]] = {}
        self._ahead_since = 0
        self._trailing: dict[str, int] = {}

    def add(self, sample: Sample) -> None:
        stamp, source = sample[:2]
        if self._before_jump and self._is_left_over(sample):
            self._ledger.drop(source, "late", "stamped before the clock jumped back")
        elif stamp < self._last.get(source, stamp) - self._reach or self._is_locked_out(sample):
            if self._is_witnessed(sample, self._behind):
                self._jump_back(sample)
        elif self._is_ahead(sample):
            self._ahead_since = self._clock.elapsed
            if self._is_witnessed(sample, self._ahead):
                self._admit_all(self._ahead.pop(source))
        else:
            if self._behind or self._ahead:
                self._dismiss(source, self._behind)
                self._dismiss(source, self._ahead)
            self._admit_all([sample])

    def settle(self, *, final: bool = False) -> None:
        """Decide on stamps for which no witness has come: a plausible gap is believed."""
        if self._ahead and (final or self._clock.elapsed - self._ahead_since > TOLERANCE):
            quiet = final or self._newest_at <= self._ahead_since
            for source, held in list(self._ahead.items()):
                if quiet and held[-1].stamp_ns - (self.newest or 0) < LONGEST_UNWITNESSED_GAP:
                    self._admit_all(self._ahead.pop(source, []))
        if final:
            for suspects in (self._behind, self._ahead):
                for source in list(suspects):
                    self._dismiss(source, suspects)

    def _is_ahead(self, sample: Sample) -> bool:
        if self.newest is None or sample.stamp_ns - self.newest <= self._reach:
            return False
        if not self._abreast and sample.source not in self._last:
            return False
        usual = 5 * self._interval.get(sample.source, FIRST_INTERVAL)
        waited = self._clock.elapsed - self._newest_at
        return sample.stamp_ns - self.newest > waited + max(self._reach, usual)

    def _is_left_over(self, sample: Sample) -> bool:
        """Whether a source has yet to follow the jump that another has shown."""
        last = self._before_jump.get(sample.source)
        ahead = sample.stamp_ns > (self.newest or 0) + self._reach
        if last is not None and ahead and 0 <= sample.stamp_ns - last < LOCKOUT:
            return True
        self._before_jump.pop(sample.source, None)
        return False

    def _is_locked_out(self, sample: Sample) -> bool:
        """Whether a source has long trailed a newest stamp whose own source has gone silent."""
        if not self._abreast or sample.stamp_ns >= (self.newest or 0) - LOCKOUT - self._reach:
            return False
        first = self._trailing.setdefault(sample.source, sample.stamp_ns)
        waited = self._clock.elapsed - self._newest_at
        return sample.stamp_ns - first > LOCKOUT and (waited > LOCKOUT or not self._clock.runs)

    def _is_witnessed(self, sample: Sample, suspects: dict[str, list[Sample]]) -> bool:
        held = suspects.get(sample.source)
        if held and sample.stamp_ns < held[-1].stamp_ns - self._reach:
            self._dismiss(sample.source, suspects)
        held = suspects.setdefault(sample.source, [])
        held.append(sample)
        return len(held) >= WITNESSES

    def _dismiss(self, source: str, suspects: dict[str, list[Sample]]) -> None:
        reason = "future" if suspects is self._ahead else "late"
        for sample in suspects.pop(source, ()):
            seconds = (sample.stamp_ns - (self.newest or 0)) / SECOND
            self._ledger.drop(source, reason, f"stamped {seconds:+.3f} s from the newest message")

    def _jump_back(self, witness: Sample) -> None:
        seconds = ((self.newest or 0) - witness.stamp_ns) / SECOND
        for source in list(self._ahead):
            self._dismiss(source, self._ahead)
        self._restart()
        self._ledger.event(
            "clock_jump",
            f"The stamps of {witness.source} jumped back by {seconds:.1f} s. The state was reset; "
            "the learned noise stays.",
        )
        held, self._behind = self._behind, {}
        self._before_jump = {name: last for name, last in self._last.items() if name not in held}
        self._last, self.newest = {}, None
        self._admit_all([sample for samples in held.values() for sample in samples])

    def _admit_all(self, samples: list[Sample]) -> None:
        """Admit these, and with them whatever was held but is no longer ahead."""
        if self._ahead:
            reached = max([self.newest or 0, *(sample.stamp_ns for sample in samples)])
            for source, held in list(self._ahead.items()):
                if held[-1].stamp_ns <= reached + self._reach:
                    samples = samples + self._ahead.pop(source)
        for sample in sorted(samples):
            stamp, source = sample[:2]
            last = self._last.get(source)
            if last is None or stamp > last:
                self._last[source] = stamp
                if last is not None:
                    self._interval[source] = stamp - last
            if self.newest is None or stamp > self.newest:
                self._clock.infer(0 if self.newest is None else stamp - self.newest)
                self.newest, self._newest_at = stamp, self._clock.elapsed
                self._trailing.clear()
            self._accept(sample)
