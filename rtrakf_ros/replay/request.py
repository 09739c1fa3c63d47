"""What the user asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtrakf_ros.pipeline.withholding import Outage
from rtrakf_ros.replay.inputs.tables import TableOptions


@dataclass(frozen=True)
class Request:
    """One recording and where its results go."""

    recording: Path
    out: Path
    parameters: Mapping[str, object] = field(default_factory=dict)
    topics: Sequence[str] = ()
    """Each a topic, or ``INPUT:=TOPIC``."""
    truth: str | None = None
    align: bool = False
    table: TableOptions = field(default_factory=TableOptions)
    bag: bool = False
    overwrite: bool = False
    parameters_from: str = ""
    """The file and flag that gave the parameters, to be named if they are wrong."""
    other_inputs: Sequence[Path] = ()
    """What else the command reads, which the results must not replace either."""
    smooth: bool = False
    withhold: Sequence[Outage] = ()
    live: bool = False
    compare: str | None = None
    truth_offset: float = 0.0
    """Seconds to add to the truth's stamps."""
    other_filters: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """The parameter file's other nodes, which tuned.yaml keeps as they are."""

    @property
    def inputs(self) -> list[Path]:
        """Every file or folder that is read."""
        named = [Path(name) for name in (self.truth, self.compare) if name]
        return [self.recording, *named, *self.other_inputs]
