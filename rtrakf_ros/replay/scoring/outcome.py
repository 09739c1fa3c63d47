"""Everything that a finished run knows, from which the metrics and the report are made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Estimate, Vector
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.inputs.truth import Truth
from rtrakf_ros.replay.scoring.mismatch import Alignment, Series
from rtrakf_ros.replay.scoring.trace import NoiseHistory, Trace

_MOST_PAIRS = 100_000


class Source(NamedTuple):
    """What became of the messages of one sensor or input."""

    origin: str
    """The topic, or the columns."""
    dropped: Mapping[str, int]
    examples: Mapping[str, str]
    """For each reason, what was wrong with the first such message."""
    unstamped: int = 0
    """How many were given their bag time."""
    drifts: bool = False
    """Whether it is an Odometry's pose."""
    complaint: str | None = None
    """What the pipeline finds wrong with the sensor's set-up."""


@dataclass
class Outcome:
    """``fixed`` is the same filter with its noise held at the first guess."""

    path: Path
    format: str
    losses: Sequence[str]
    """Why the recording is partial."""
    model: str
    datum: Sequence[float] | None
    sources: Mapping[str, Source]
    adaptive: Trace
    fixed: Trace
    history: NoiseHistory
    estimate: Estimate
    units: Mapping[str, Sequence[str]]
    """The noise blocks to show, with the unit of each axis's standard deviation."""
    events: Mapping[str, int]
    truth: Truth | None = None
    alignment: Alignment | None = None
    notes: list[str] = field(default_factory=list)
    """What was assumed or chosen on the user's behalf."""

    @cached_property
    def axes(self) -> list[str]:
        """The states to show: the position, or else those that are measured, or else all."""
        states = self.adaptive.states
        return (
            [name for name in POSITION if name in states] or self.adaptive.measured_states or states
        )

    def truth_at(self, trace: Trace) -> dict[str, Vector]:
        """Return the truth at each row, for the axes that have any."""
        if self.truth is None:
            return {}
        stamps = trace.stamps
        series = {n: self.truth.at(n, stamps) for n in self.axes if n in self.truth.names}
        series = {name: values for name, values in series.items() if np.isfinite(values).any()}
        return self.alignment.apply(series) if self.alignment else series

    def paired(self, truth: Series) -> tuple[Series, Series, Vector]:
        """Return estimate, truth and time at an even sample of the rows that have every axis."""
        rows = np.flatnonzero(np.logical_and.reduce([np.isfinite(v) for v in truth.values()]))
        rows = rows[:: len(rows) // _MOST_PAIRS + 1]
        estimate = {name: self.adaptive.state(name)[rows] for name in truth}
        return estimate, {n: v[rows] for n, v in truth.items()}, self.adaptive.elapsed[rows]
