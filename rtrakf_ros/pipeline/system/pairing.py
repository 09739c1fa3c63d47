"""Give each measurement the matrices and the control that its stamp calls for.

DDS keeps no order between topics, so a measurement waits until the other two have caught up with
its stamp, or until its time is up.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.system.answers import Answers
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

MEASUREMENT, SYSTEM, CONTROL = "measurement", "system", "control"


class Step(NamedTuple):
    stamp_ns: int
    y: Vector
    held: Mapping[str, Matrix]
    """The matrices and the u in force, as far as they are known. Valid until the next step."""
    start_ns: int
    """The stamp of the measurement before; its own for the first."""
    replaced: Sequence[tuple[int, Vector | None]]
    """Each u that gave way to another within the interval, after the stamp at which it did."""


class _Stream:
    """The messages of `system` or `control` that no measurement has reached yet."""

    def __init__(self) -> None:
        self.waiting: list[Sample] = []
        self.newest = -1
        self.stamped = True

    def trails(self, stamp: int) -> bool:
        return self.stamped and self.newest < stamp


class Pairing:
    """Samples of `system` and `control` hold arrays by name; a measurement holds y."""

    def __init__(
        self,
        constants: Mapping[str, Matrix],
        topics: list[str],
        timeout: int,
        capacity: int,
        ledger: Ledger,
    ) -> None:
        self._topics = topics
        self._timeout, self._capacity, self._ledger = timeout, capacity, ledger
        self._measurements: deque[tuple[Sample, int]] = deque()
        self._held = dict(constants)
        self.restart()

    def __len__(self) -> int:
        return len(self._measurements)

    def restart(self) -> None:
        """Begin a new timeline. The matrices hold until replaced; a control does not."""
        self._streams = {topic: _Stream() for topic in self._topics}
        self._held.pop("u", None)
        self._previous: int | None = None
        self._previous_was_stamped, self._previous_arrival = True, 0
        self._one_control_per_step = self._closed_loop = False
        self._answers = Answers()
        self._replaced: deque[tuple[Sample, Vector | None]] = deque(maxlen=self._capacity)

    def add(self, sample: Sample, now: int) -> None:
        """Queue a sample. One without a stamp goes with whatever has arrived before it."""
        if sample.source == MEASUREMENT:
            self._measurements.append((sample, now))
            return
        stream = self._streams[sample.source]
        stream.stamped = sample.stamped
        if not sample.stamped:
            while stream.waiting:
                self._apply(heapq.heappop(stream.waiting))
            self._apply(sample)
            return
        if sample.source == CONTROL:
            self._answers.heard(sample.stamp_ns, now)
        missed = self._previous is not None and sample.stamp_ns < self._previous + (
            sample.source == SYSTEM
        )
        if missed:
            self._missed(sample, superseded=sample.stamp_ns < stream.newest)
        else:
            heapq.heappush(stream.waiting, sample)
        stream.newest = max(stream.newest, sample.stamp_ns)
        if len(stream.waiting) > self._capacity:
            self._held.update(heapq.heappop(stream.waiting).content)
            self._ledger.drop(sample.source, "overload", "no measurement has come for it")

    def due(self, now: float) -> Iterator[Step]:
        """Yield the steps that are complete, and those that may wait no longer."""
        while self._measurements:
            sample, arrival = self._measurements[0]
            stamp = sample.stamp_ns
            awaited = self._awaited(stamp) if sample.stamped else self._lacking()
            if awaited == CONTROL and self._is_answered(stamp, arrival, now):
                awaited = None
            if awaited and now < arrival + self._timeout and len(self) <= self._capacity:
                return
            self._measurements.popleft()
            controls = self._catch_up(stamp)
            if now < math.inf:
                if awaited:
                    self._timed_out(awaited, controls)
                self._answers.estimated(stamp, arrival, int(now))
            self._one_control_per_step = controls == [self._previous]
            yield self._step(sample, arrival)

    def _step(self, sample: Sample, arrival: int) -> Step:
        end = start = sample.stamp_ns
        if self._previous is not None:
            # A stamp and a time of arrival need not be on one clock.
            is_comparable = sample.stamped == self._previous_was_stamped
            start = (
                min(self._previous, end)
                if is_comparable
                else end - arrival + self._previous_arrival
            )
        replaced, reached = [], start
        while self._replaced:
            control, u = self._replaced.popleft()
            if control.stamped == sample.stamped and control.stamp_ns > reached:
                reached = min(control.stamp_ns, end)
                replaced.append((reached, u))
        self._previous, self._previous_arrival = end, arrival
        self._previous_was_stamped = sample.stamped
        return Step(end, sample.content, self._held, start, replaced)

    def _lacking(self) -> str | None:
        moves = "F" in self._held or "A" in self._held
        return None if "H" in self._held and (moves or self._previous is None) else SYSTEM

    def _is_answered(self, stamp: int, arrival: int, now: float) -> bool:
        complete_at = self._answers.complete_at(stamp, arrival, is_alone=len(self) == 1)
        if now < complete_at:
            return False
        if complete_at > -math.inf:
            self._answers.waited_in_vain()
        return True

    def _awaited(self, stamp: int) -> str | None:
        system, control = self._streams.get(SYSTEM), self._streams.get(CONTROL)
        if system and system.trails(stamp):
            return SYSTEM
        if not control or self._previous is None or not control.trails(stamp):
            return None
        # Only a later control proves that none is still on its way, or else a steady pattern.
        if self._closed_loop and control.newest >= self._previous:
            return None
        return None if self._one_control_per_step and control.newest == self._previous else CONTROL

    def _catch_up(self, stamp: int) -> list[int]:
        """Apply systems up to the stamp and controls before it. Return the controls' stamps."""
        controls = []
        for topic, stream in self._streams.items():
            while stream.waiting and stream.waiting[0].stamp_ns < stamp + (topic == SYSTEM):
                sample = heapq.heappop(stream.waiting)
                self._apply(sample)
                if topic == CONTROL:
                    controls.append(sample.stamp_ns)
        return controls

    def _apply(self, sample: Sample) -> None:
        if sample.source == CONTROL:
            self._replaced.append((sample, self._held.get("u")))
        self._held.update(sample.content)
        self._ledger.counts[sample.source]["used"] += 1

    def _timed_out(self, awaited: str, controls: list[int]) -> None:
        if awaited == CONTROL and len(controls) == 1:
            self._closed_loop = True
        else:
            self._ledger.event(
                "pairing_timeout",
                f"A measurement waited {self._timeout / SECOND:g} s for '{awaited}' and went on "
                "without it. Publish that topic at every step, or lower pairing_timeout.",
            )

    def _missed(self, sample: Sample, *, superseded: bool) -> None:
        """Too late for its own step, it still holds from now on."""
        if not superseded:
            self._held.update(sample.content)
        if sample.source == CONTROL:
            self._answers.missed()
            self._closed_loop = self._one_control_per_step = False
        self._ledger.drop(sample.source, "late", "its step was already taken; see pairing_timeout")
