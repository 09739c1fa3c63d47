"""The result of a survey: parameters, and the reasons for them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.replay.survey.names import sensor_names
from rtrakf_ros.replay.survey.scene import Stream
from rtrakf_ros.replay.wording import number


class Reasoned(NamedTuple):
    """A setting's value, and the comment to put beside it."""

    value: object
    reason: str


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

    def add(self, stream: Stream, name: str = "", **settings: object) -> str:
        """Add a sensor, named after its topic unless `name` is free, and return its name."""
        name = self._free(name, stream.topic)
        self.set(f"sensors.{name}.type", stream.kind)
        rate = number(stream.rate, "Hz") if stream.rate else ""
        self.set(f"sensors.{name}.topic", stream.topic, rate)
        for key, given in settings.items():
            setting = given if isinstance(given, Reasoned) else Reasoned(given, "")
            self.set(f"sensors.{name}.{key}", *setting)
        return name

    def ask(self, text: str, topic: str, kind: str, name: str = "", blanks: str = "") -> None:
        """Ask for what a sensor needs. `blanks` has those settings in YAML, with capitals."""
        settings = ", ".join(filter(None, [f"type: {kind}, topic: {json.dumps(topic)}", blanks]))
        self.questions.append(Question(text, [f"{self._free(name, topic)}: {{{settings}}}"], topic))

    def _free(self, name: str, topic: str) -> str:
        lines = (line for question in self.questions for line in question.sensor_lines)
        taken = [*self.sensors, *(line.partition(":")[0] for line in lines)]
        return name if name and name not in taken else next(sensor_names([topic], taken))
