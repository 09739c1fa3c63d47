"""Give each measurement the matrices and the control that its stamp calls for.

DDS keeps no order between topics, so a measurement waits until the other two have caught up with
its stamp, or until its time is up.
"""

import heapq
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

MEASUREMENT, SYSTEM, CONTROL = "measurement", "system", "control"


class Step(NamedTuple):
    stamp_ns: int
    y: Vector
    held: Mapping[str, Matrix]
    """The F, G, H and u in force, as far as they are known. Valid until the next step."""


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
        self._one_control_per_step = self._closed_loop = False

    def add(self, sample: Sample, now: int) -> None:
        """Queue a sample. One without a stamp goes with whatever has arrived before it."""
        if sample.source == MEASUREMENT:
            self._measurements.append((sample, now + self._timeout))
            return
        stream = self._streams[sample.source]
        stream.stamped = sample.stamped
        if not sample.stamped:
            while stream.waiting:
                self._apply(heapq.heappop(stream.waiting))
            self._apply(sample)
            return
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
            sample, deadline = self._measurements[0]
            awaited = self._awaited(sample.stamp_ns) if sample.stamped else self._lacking()
            if awaited and now < deadline and len(self._measurements) <= self._capacity:
                return
            self._measurements.popleft()
            controls = self._catch_up(sample.stamp_ns)
            if awaited and now < float("inf"):
                self._timed_out(awaited, controls)
            self._one_control_per_step = controls == [self._previous]
            self._previous = sample.stamp_ns
            yield Step(sample.stamp_ns, sample.content, self._held)

    def _lacking(self) -> str | None:
        known = "H" in self._held and ("F" in self._held or self._previous is None)
        return None if known else SYSTEM

    def _awaited(self, stamp: int) -> str | None:
        system, control = self._streams.get(SYSTEM), self._streams.get(CONTROL)
        if system and system.trails(stamp):
            return SYSTEM
        if not control or self._previous is None or not control.trails(stamp):
            return None
        # Only a later control proves that none is still on its way. But a controller needs this
        # step's estimate to compute that one, so a steady pattern has to be proof enough.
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
            self._closed_loop = self._one_control_per_step = False
        self._ledger.drop(sample.source, "late", "its step was already taken; see pairing_timeout")
