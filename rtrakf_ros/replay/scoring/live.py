"""What the robot would have published, as a controller would have read it."""

from __future__ import annotations

from typing import Any

from rtrakf_ros.pipeline import Output, Pipeline, Settings
from rtrakf_ros.pipeline.timing.clock import SECOND
from rtrakf_ros.replay.scoring.trace import Track

LONGEST_SILENCE = 60 * SECOND
"""Over a longer gap in a recording, the robot is taken to have been off."""


class LivePipeline(Pipeline):
    """Ticks between the messages, as the node's timer does.

    Attributes:
        track: At each tick the newest odometry, however old, under the stamp of that moment.

    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.track = Track(self.state_names)
        self._period, self._ticked = round(self.tick_period * SECOND), 0
        self._published: Output | None = None

    def push(self, topic: str, message: Any, received_ns: int) -> list[Output]:
        if not -SECOND < received_ns - self._ticked < LONGEST_SILENCE:
            self._ticked = received_ns
        while self._ticked + self._period <= received_ns:
            self._ticked += self._period
            self._note(self.tick(self._ticked))
            if self._published:
                now = self._intake.clock.as_stamp(self._ticked)
                self.track.append(self._published._replace(stamp_ns=now))
        return self._note(super().push(topic, message, received_ns))

    def _note(self, outputs: list[Output]) -> list[Output]:
        for output in outputs:
            if output.navigation:
                self._published = output
        return outputs
