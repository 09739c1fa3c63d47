"""From messages as they arrive to samples in the order of their stamps, and on into the filter."""

import itertools
import math
from collections import Counter
from typing import Any

from rtrakf_ros.pipeline.flow import Flow
from rtrakf_ros.pipeline.fusion.output_predictor import OutputPredictor
from rtrakf_ros.pipeline.fusion.sensor_flow import SensorFlow
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.outputs import Output
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.system.pairing import MEASUREMENT
from rtrakf_ros.pipeline.system.system_flow import MatrixFlow
from rtrakf_ros.pipeline.timing.clock import SECOND, Clock, Sample
from rtrakf_ros.pipeline.timing.order import Sorter
from rtrakf_ros.pipeline.timing.timeline import Timeline

USUAL_DELAY = SECOND // 10
LONGEST_LAG = SECOND - SECOND // 25
"""The most for which an unset delay grows, which keeps it within a second."""
ZERO_STAMP_PATIENCE = 2 * SECOND


class Intake:
    """Stamps what has no stamp, guards against jumps of the clock, and sorts."""

    def __init__(self, settings: Settings, flow: Flow, ledger: Ledger) -> None:
        self.clock = Clock()
        self._flow, self._ledger = flow, ledger
        self._pairs = isinstance(flow, MatrixFlow)
        several = not self._pairs and len({source.topic for source in flow.sources}) > 1
        self._delays = {source.name: round(source.delay * SECOND) for source in flow.sources}
        delay, longest = round((settings.max_delay or 0) * SECOND), None
        if several and settings.max_delay is None:
            given = max(0, *self._delays.values())
            delay, longest = USUAL_DELAY + min(given, LONGEST_LAG), LONGEST_LAG + given
        self._sorter = Sorter(delay, longest, settings.queue_size, ledger)
        self._timeline = Timeline(
            [source.name for source in flow.sources], self.clock, ledger, self._sorter,
            self._accept, self._restart, abreast=not self._pairs,
        )  # fmt: skip
        self._serials = itertools.count()
        self._has_stamps: dict[str, bool] = {}
        self._undecided: dict[str, tuple[Any, int, int]] = {}
        self.unstamped: Counter[str] = Counter()
        self._outputs: list[Output] = []
        self.predictor: OutputPredictor | None = None

    def start_predicting(self, flow: SensorFlow) -> None:
        """Tell an output predictor of each sample from now on."""
        self.predictor = OutputPredictor(flow)

    @property
    def waiting(self) -> int:
        return len(self._sorter) + self._flow.waiting

    @property
    def max_delay(self) -> float:
        """The delay in force (s)."""
        return self._sorter.max_delay / SECOND

    def add(self, source: str, stamp: int, content: Any) -> None:
        """Take a sample whose stamp is beyond doubt."""
        stamp -= self._delays[source]
        self._timeline.add(Sample(stamp, source, next(self._serials), content))

    def add_message(self, source: str, stamp: int | None, content: Any, received: int) -> None:
        """A stamp of zero is where a simulation starts, or was never set. The next one tells."""
        if stamp and self._has_stamps.get(source):
            self.add(source, stamp, content)
            return
        if source not in self._has_stamps:
            if stamp == 0 and source not in self._undecided:
                self._undecided[source] = content, received, self.clock.elapsed
                if self._pairs:  # No interval depends on it, so there is no need to wait.
                    self.add(source, 0, content)
                return
            self._decide(source, has_stamps=bool(stamp))
        if stamp is None or (stamp == 0 and not self._has_stamps[source]):
            self._add_unstamped(source, content, received)
        else:
            self._has_stamps[source] = True
            self.add(source, stamp, content)

    def _decide(self, source: str, *, has_stamps: bool) -> None:
        self._has_stamps[source] = has_stamps
        held = self._undecided.pop(source, None)
        if held and not self._pairs:
            if has_stamps:
                self.add(source, 0, held[0])
            else:
                self._add_unstamped(source, *held[:2])

    def _add_unstamped(self, source: str, content: Any, received: int) -> None:
        self.unstamped[source] += 1
        if self.unstamped[source] == 1:
            self._ledger.event("unstamped", f"{source} has no stamps; times of arrival are used.")
        if self._pairs:
            sample = Sample(received, source, next(self._serials), content, False)
            self._outputs += self._flow.take(sample, self.clock.elapsed)
        else:
            stamp = self.clock.as_stamp(received) - self._delays[source]
            self._timeline.add(Sample(stamp, source, next(self._serials), content, False))

    def collect(self, *, flush: bool = False) -> list[Output]:
        """Step the filter with all that may wait no longer, or with everything."""
        if self._undecided and not self._pairs:
            for source, (_, _, since) in list(self._undecided.items()):
                if flush or self.clock.elapsed - since > ZERO_STAMP_PATIENCE:
                    self._decide(source, has_stamps=True)
                    self._has_stamps[source] = False
        if self._timeline.suspects:
            self._timeline.settle(final=flush)
        self._release(math.inf if flush else self.clock.elapsed)
        outputs, self._outputs = self._outputs, []
        return outputs

    def _release(self, now: float) -> None:
        for sample in self._sorter.due(now):
            outputs = self._flow.take(sample, self.clock.elapsed)
            if self.predictor:
                outputs = self.predictor.note_fusion(sample, outputs)
            self._outputs += outputs
        if self._pairs and self._flow.waiting:
            self._outputs += self._flow.due(now)

    def _accept(self, sample: Sample) -> None:
        if self._pairs and sample.source != MEASUREMENT:
            self._outputs += self._flow.take(sample, self.clock.elapsed)
        elif self._sorter.add(sample, self.clock.elapsed) and self.predictor:
            self.predictor.note_arrival(sample)

    def _restart(self) -> None:
        self._release(math.inf)
        self._sorter.restart()
        self._flow.restart()
        if self.predictor:
            self.predictor.restart()
        self._ledger.faults.end_all()
