"""Hold samples for a while, so that earlier ones can overtake them."""

import heapq
from collections import deque

from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

HABIT = 3
"""A source that is late so many times in a row will be late again."""
MARGIN = SECOND // 50


class Sorter:
    """Releases samples in the order of their stamps. When full, it releases early."""

    def __init__(self, max_delay: int, longest: int | None, capacity: int, ledger: Ledger) -> None:
        """With a `longest` lag, the delay grows to what the slowest source needs up to that."""
        self.max_delay = max_delay
        self.longest_delay = longest
        self._capacity, self._ledger = capacity, ledger
        self._late_in_a_row: dict[str, int] = {}
        self._heap: list[Sample] = []
        self._deadlines: deque[tuple[int, int]] = deque()
        self._released: int | None = None

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, sample: Sample, now: int) -> bool:
        """Hold a sample, and return whether it came in time."""
        if self._released is not None and sample.stamp_ns < self._released:
            self._drop(sample.source, self._released - sample.stamp_ns)
            return False
        self._late_in_a_row[sample.source] = 0
        heapq.heappush(self._heap, sample)
        self._deadlines.append((now + self.max_delay, sample.stamp_ns))
        return True

    def _drop(self, source: str, behind: int) -> None:
        detail = f"{behind / SECOND:.3f} s behind the filter; raise max_delay"
        self._ledger.drop(source, "late", detail)
        self._late_in_a_row[source] = self._late_in_a_row.get(source, 0) + 1
        needed = self.max_delay + behind + MARGIN
        habitual = self._late_in_a_row[source] >= HABIT
        if habitual and self.longest_delay and needed <= self.longest_delay + 2 * MARGIN:
            self.max_delay, self._late_in_a_row[source] = needed, 0
            detail = (
                f"{source} lags the other sensors, so max_delay is now {needed / SECOND:.2f} s."
            )
            self._ledger.event("delay_raised", detail)

    def due(self, now: float) -> list[Sample]:
        """Return each sample whose time is up, after all those stamped before it."""
        heap, deadlines, due = self._heap, self._deadlines, []
        while deadlines:
            deadline, stamp = deadlines[0]
            if deadline >= now and self.max_delay and len(deadlines) <= self._capacity:
                break
            deadlines.popleft()
            while heap and heap[0].stamp_ns <= stamp:
                due.append(heapq.heappop(heap))
        if due:
            self._released = due[-1].stamp_ns
        return due

    def restart(self) -> None:
        """Accept any stamp again. Call it once everything has been released."""
        self._released = None
