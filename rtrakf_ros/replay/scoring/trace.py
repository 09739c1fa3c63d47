"""What a filter put out, kept on disk and read back a column at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrakf_ros.core import Estimate, LearnedNoise, Matrix, Vector
from rtrakf_ros.pipeline import Output
from rtrakf_ros.pipeline.quantities import ORIENTATION
from rtrakf_ros.pipeline.smoothing import SmoothedOutput
from rtrakf_ros.replay.scoring.attitude import quaternions
from rtrakf_ros.replay.spool import Spool, Stamps

Mask = NDArray[np.bool_]

SETTLING_SHARE = 0.1
"""The share of the rows, at the start, that is left out of the settled figures."""

_HISTORY_POINTS = 400


def varies(values: Vector) -> bool:
    """Tell whether there are two different values, NaN aside."""
    return bool(
        np.fmin.reduce(values, initial=math.inf) < np.fmax.reduce(values, initial=-math.inf)
    )


class Innovations(NamedTuple):
    """One sensor's rows in a trace."""

    rows: NDArray[np.intp]
    whitened: Matrix
    """(rows, fields), in standard deviations; NaN where a field was missing."""
    outlier: Mask


class Track:
    """A state and its variances for each measurement.

    Attributes:
        origin_ns: The stamp from which time counts, if not the first row's.

    """

    def __init__(self, states: Sequence[str], more_fields: Sequence[Any] = ()) -> None:
        self.states, n = list(states), len(states)
        self.rows = Spool(
            [("stamp", "i8"), ("x", "f8", (n,)), ("variance", "f8", (n,)), *more_fields]
        )
        self.origin_ns: int | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, output: Output | SmoothedOutput, *more: float) -> None:
        """Keep a state."""
        x, variances = output.x.tolist(), output.P.diagonal().tolist()
        self.rows.append_flat(output.stamp_ns, *x, *variances, *more)

    def close(self) -> None:
        """Delete the rows."""
        self.rows.close()

    @property
    def settled_from(self) -> int:
        """The first row after the start-up."""
        return int(SETTLING_SHARE * len(self))

    @property
    def stamps(self) -> Stamps:
        """Nanoseconds on the recording's clock."""
        return self.rows.column("stamp")

    @cached_property
    def elapsed(self) -> Vector:
        """Seconds since the origin. They run on where the clock jumps back."""
        stamps = self.stamps
        origin = stamps[:1] if self.origin_ns is None else self.origin_ns
        steps = np.maximum(np.diff(stamps, prepend=origin), 0)
        seconds: Vector = np.cumsum(steps, dtype=float) / 1e9
        return seconds

    @property
    def tilts(self) -> bool:
        """Whether the states have more of an attitude than the yaw."""
        return "roll" in self.states or "pitch" in self.states

    def state(self, name: str) -> Vector:
        """Return the estimates of one state."""
        return self.rows.column("x", self.states.index(name))

    def variance(self, name: str) -> Vector:
        """Return the variances of one state."""
        return self.rows.column("variance", self.states.index(name))

    def attitude(self) -> Matrix:
        """Return a quaternion for each row. An angle that is no state is zero."""
        zero = np.zeros(len(self))
        return quaternions(*(self.state(n) if n in self.states else zero for n in ORIENTATION))


class Trace(Track):
    """A filter's track, with what each measurement read and how well it fitted."""

    def __init__(
        self,
        states: Sequence[str],
        sensors: Mapping[str, Sequence[str]],
        quantities: Mapping[str, Sequence[str]],
    ) -> None:
        """`sensors` has the names of each one's fields, and `quantities` what those measure."""
        self._quantities = quantities
        self.sensors = {name: list(fields) for name, fields in sensors.items()}
        self._numbers = {name: number for number, name in enumerate(sensors)}
        p = max(map(len, sensors.values()))
        self._padding = {name: [math.nan] * (p - len(sensors[name])) for name in sensors}
        self._no_innovation = [math.nan] * p
        fields = ("sensor", "i2"), ("outlier", "?"), ("y", "f8", (p,)), ("whitened", "f8", (p,))
        super().__init__(states, fields)

    def add(self, output: Output, sensor: str) -> None:
        """Keep the result of a measurement."""
        assert output.y is not None
        estimate, padding, whitened = output.estimate, self._padding[sensor], self._no_innovation
        if not math.isnan(estimate.nis):
            whitened = estimate.whitened_innovation.tolist() + padding
        y = output.y.tolist() + padding
        self.append(output, self._numbers[sensor], estimate.outlier, *y, *whitened)

    @property
    def measured_states(self) -> list[str]:
        """The states that some sensor reads directly."""
        return [name for name in self.states if any(name in f for f in self._quantities.values())]

    def measured(self, name: str) -> Vector:
        """Return the readings of a quantity from whichever sensor has it, and NaN on other rows."""
        values = np.full(len(self), math.nan)
        for sensor, fields in self._quantities.items():
            if name in fields:
                is_own = self.rows.column("sensor") == self._numbers[sensor]
                np.copyto(values, self.rows.column("y", fields.index(name)), where=is_own)
        return values

    def repeated_stamps(self, sensor: str) -> int:
        """Count the measurements of a sensor that have the stamp of its previous one."""
        return int(np.sum(np.diff(self.stamps[self.rows_of(sensor)]) == 0))

    def innovations(self, sensor: str) -> Innovations:
        """Return how each measurement of a sensor differed from its prediction.

        A field that never changes, such as the sideways speed of wheels, would only dilute them.
        """
        own, every = self.rows_of(sensor), range(len(self.sensors[sensor]))
        fields = [field for field in every if varies(self.rows.column("y", field)[own])] or every
        whitened = np.empty((len(own), len(fields)))
        for column, field in enumerate(fields):
            whitened[:, column] = self.rows.column("whitened", field)[own]
        return Innovations(own, whitened, self.rows.column("outlier")[own])

    def rows_of(self, sensor: str) -> NDArray[np.intp]:
        """Return the numbers of a sensor's rows."""
        return np.flatnonzero(self.rows.column("sensor") == self._numbers[sensor])


class NoiseHistory:
    """The learned noise at evenly spaced rows. Its standard errors are too dear for every row."""

    def __init__(self) -> None:
        self._kept: dict[int, Mapping[str, LearnedNoise]] = {}
        self._stride = 1
        self._latest: tuple[int, Estimate] | None = None

    def add(self, row: int, estimate: Estimate) -> None:
        """Offer the estimate of the next row."""
        self._latest = row, estimate
        if row % self._stride == 0:
            self._kept[row] = estimate.noise
        if len(self._kept) > _HISTORY_POINTS:
            self._stride *= 2
            self._kept = {at: noise for at, noise in self._kept.items() if at % self._stride == 0}

    def of(self, block: str) -> dict[int, LearnedNoise]:
        """Return a block at each of the rows, of which the last is the latest."""
        kept = dict(self._kept)
        if self._latest:
            kept[self._latest[0]] = self._latest[1].noise
        return {row: noise[block] for row, noise in kept.items()}
