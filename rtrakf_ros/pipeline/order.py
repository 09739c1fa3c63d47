"""Hold samples for a while, so that earlier ones can overtake them."""

import heapq
from collections import deque
from collections.abc import Iterator

from rtrakf_ros.pipeline.clock import SECOND, Sample
from rtrakf_ros.pipeline.ledger import Ledger


class Sorter:
    """Releases samples in the order of their stamps. When full, it releases early."""

    def __init__(self, max_delay: int, capacity: int, ledger: Ledger) -> None:
        self._max_delay, self._capacity, self._ledger = max_delay, capacity, ledger
        self._heap: list[Sample] = []
        self._deadlines: deque[tuple[int, int]] = deque()
        self._released: int | None = None

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, sample: Sample, now: int) -> None:
        if self._released is not None and sample.stamp_ns < self._released:
            behind = (self._released - sample.stamp_ns) / SECOND
            advice = "raise max_delay" if behind < 10 else "is it stamped by another clock?"
            self._ledger.drop(sample.source, "late", f"{behind:.3f} s behind the filter; {advice}")
            return
        heapq.heappush(self._heap, sample)
        self._deadlines.append((now + self._max_delay, sample.stamp_ns))

    def due(self, now: float) -> Iterator[Sample]:
        """Yield each sample whose time is up, after all those stamped before it."""
        heap, deadlines = self._heap, self._deadlines
        while deadlines and (
            deadlines[0][0] < now or not self._max_delay or len(deadlines) > self._capacity
        ):
            while heap and heap[0].stamp_ns <= deadlines[0][1]:
                self._released = heap[0].stamp_ns
                yield heapq.heappop(heap)
            deadlines.popleft()

    def restart(self) -> None:
        """Accept any stamp again. Call it once everything has been released."""
        self._released = None
