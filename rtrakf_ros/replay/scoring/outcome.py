"""Everything that a finished run knows, from which the metrics and the report are made."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, SlowError, Vector
from rtrakf_ros.pipeline.frames.georeference import Georeference
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.ledger import Fault
from rtrakf_ros.pipeline.outputs import Calibration
from rtrakf_ros.pipeline.quantities import ORIENTATION, POSITION, unit
from rtrakf_ros.replay.inputs.control import MissingControl
from rtrakf_ros.replay.inputs.truth import Truth
from rtrakf_ros.replay.scoring import attitude
from rtrakf_ros.replay.scoring.comparison import Comparison, spectrum
from rtrakf_ros.replay.scoring.mismatch import Alignment, Series
from rtrakf_ros.replay.scoring.outages import Outages
from rtrakf_ros.replay.scoring.rival import Rivalry
from rtrakf_ros.replay.scoring.trace import NoiseHistory, Trace, Track
from rtrakf_ros.replay.spool import Stamps
from rtrakf_ros.replay.survey import Plan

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
    withheld: int = 0
    applied: int = 0
    """How many were used, of an input that is no sensor."""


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
    smoothed: Track | None = None
    outages: Outages | None = None
    driver: str | None = None
    """The sensor that moves the state, and so has no innovations."""
    slow_errors: Mapping[str, SlowError] = field(default_factory=dict)
    calibration: Sequence[Calibration] = ()
    faults: Sequence[Fault] = ()
    missing_control: MissingControl | None = None
    comparison: Comparison | None = None
    rivalry: Rivalry | None = None
    earth: Georeference | None = None
    """None without a datum, or without x and y."""
    floors: Mapping[str, Vector] = field(default_factory=dict)
    """The least variances of each noise block."""
    given: Collection[str] = ()
    """The names of the parameters that were set."""
    plan: Plan = field(default_factory=Plan)
    """The survey's, if the sensors were chosen by one."""
    live: Track | None = None
    """What the node would have had on offer at each moment."""

    @cached_property
    def axes(self) -> list[str]:
        """The states to show: the position, or else those that are measured, or else all."""
        states = self.adaptive.states
        return (
            [name for name in POSITION if name in states] or self.adaptive.measured_states or states
        )

    @property
    def is_own_plant(self) -> bool:
        """Whether the model is the user's matrices, whose states each have a unit of their own."""
        return self.model == "matrices"

    @property
    def shown_states(self) -> list[str]:
        """The states that are scored one by one."""
        return self.adaptive.states if self.is_own_plant else self.axes

    def unit(self, state: str) -> str:
        """Return a state's unit as the truth's heading gives it, or else as its name implies."""
        return (self.truth.units.get(state) if self.truth else "") or unit(state)

    @property
    def measuring(self) -> list[str]:
        """The sensors that have innovations, and an R."""
        return [name for name in self.adaptive.sensors if name != self.driver]

    @property
    def least_squares(self) -> Track | None:
        """The states of the filter whose noise is unconstrained, if it lasted."""
        compared = self.comparison
        return compared.track if compared and compared.is_scored else None

    def eigenvalues(self, block: str) -> tuple[Vector, Matrix]:
        """Return some times, and the eigenvalues of a learned block at each, ascending."""
        history = self.history.of(block)
        values = spectrum(np.array([noise.value for noise in history.values()]))
        return self.adaptive.elapsed[list(history)], values

    def smoothing_shift(self, name: str) -> Vector:
        """Return by how much the smoother moved a state, at each of the filter's rows."""
        assert self.smoothed
        smoothed, filtered = self.smoothed.state(name), self.adaptive.state(name)
        if len(smoothed) != len(filtered):  # The passes differ in what they dropped.
            smoothed = np.interp(self.adaptive.elapsed, self.smoothed.elapsed, smoothed)
        return wrap(smoothed - filtered) if name in ORIENTATION else smoothed - filtered

    def truth_at(self, trace: Track, names: Sequence[str] = ()) -> dict[str, Vector]:
        """Return the truth at each row, for those of the names, or of the axes, that have any."""
        return self.truth_when(trace.stamps, names) if self.truth else {}

    def truth_when(self, stamps: Stamps, names: Sequence[str] = ()) -> dict[str, Vector]:
        """Do the same at any stamps."""
        if self.truth is None:
            return {}
        series = {n: self.truth.at(n, stamps) for n in names or self.axes if n in self.truth.names}
        series = {name: values for name, values in series.items() if np.isfinite(values).any()}
        return self.alignment.apply(series) if self.alignment and series else series

    def true_attitude(self, track: Track) -> Matrix | None:
        """Return the truth's quaternion at each row, where both it and the states have one."""
        if self.truth is None or set(ORIENTATION).isdisjoint(track.states):
            return None
        true = self.truth.attitude_at(track.stamps)
        if true is None or self.alignment is None:
            return true
        return attitude.turned(true, self.alignment.angle)

    def paired(self, truth: Series) -> tuple[Series, Series, Vector]:
        """Return estimate, truth and time at an even sample of the rows that have every axis."""
        rows = np.flatnonzero(np.logical_and.reduce([np.isfinite(v) for v in truth.values()]))
        rows = rows[:: len(rows) // _MOST_PAIRS + 1]
        estimate = {name: self.adaptive.state(name)[rows] for name in truth}
        return estimate, {n: v[rows] for n, v in truth.items()}, self.adaptive.elapsed[rows]
