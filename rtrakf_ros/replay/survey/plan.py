"""The result of a survey: parameters, and the reasons for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtrakf_ros.pipeline.settings.parameter_file import Tuned


class Question(NamedTuple):
    """What the topics cannot tell, and the lines of the file that would answer it."""

    text: str
    sensor_lines: Sequence[str] = ()
    """For under `sensors`, with capitals for what is to be filled in."""
    topic: str = ""
    """The one that is left out for want of the answer."""


@dataclass
class Plan:
    """What to run on one robot."""

    parameters: Tuned = field(default_factory=lambda: Tuned({}))
    local: Tuned | None = None
    """Those of a second filter, in the odom frame, if the robot needs one."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason, by topic."""
    transforms: list[str] = field(default_factory=list)
    """Who publishes each."""
    questions: list[Question] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    other_filters: list[str] = field(default_factory=list)
    """The topics of their poses, with one in our world first."""
    heading_offsets: dict[str, float] = field(default_factory=dict)
    """By how much a compass's topic exceeds the course over ground (rad)."""
    truths: list[str] = field(default_factory=list)

    @property
    def sensors(self) -> list[str]:
        """Their names."""
        return [key.split(".")[1] for key in self.parameters if key.endswith(".type")]

    @property
    def topics(self) -> list[str]:
        """Those that the sensors read."""
        own = (self.parameters[f"sensors.{name}.topic"] for name in self.sensors)
        return list(dict.fromkeys(map(str, own)))

    def set(self, name: str, value: object, remark: str = "") -> None:
        """Set a parameter, with the reason to show beside it."""
        self.parameters[name] = value
        if remark:
            self.parameters.remarks[name] = remark
