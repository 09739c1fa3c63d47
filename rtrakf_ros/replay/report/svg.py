"""Charts as plain data for the template: SVG paths in a unit box, and ticks in per cent.

The drawing stretches with the page while its labels, which are HTML, keep their size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.replay.spool import blocks

BOX = 1000
_COLUMNS = 500  # A longer series is reduced to its extremes in so many columns.
_MAX_POINTS = 4000

Points = tuple[Vector, Vector]
"""Across and down, in the box."""


class Tick(NamedTuple):
    percent: float
    label: str


@dataclass(frozen=True)
class Axis:
    """A linear or logarithmic range."""

    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, *series: Vector, log: bool = False) -> Axis:
        """Return a range that holds all finite values, with a margin."""
        values = np.concatenate([np.ravel(entries) for entries in series])
        values = values[(np.abs(values) < 1e150) & ((values > 1e-150) | (not log))]
        if log:
            low, high = (values.min(), values.max()) if values.size else (1.0, 1.0)
            factor = max((high / low) ** 0.05, math.sqrt(3 * low / high))
            return cls(low / factor, high * factor, log)
        low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
        margin = max(0.05 * (high - low), 1e-9 * abs(high)) or 1.0
        return cls(low - margin, high + margin)

    def share(self, values: Vector) -> Vector:
        """Return how far along the axis each value lies: 0 to 1, and at most 1 beyond."""
        low, high = self.low, self.high
        if self.log:
            values, low, high = np.log(np.maximum(values, 1e-300)), math.log(low), math.log(high)
        return np.clip((values - low) / (high - low), -1.0, 2.0)

    @property
    def ticks(self) -> list[Tick]:
        """A few round values."""
        values = np.array(self._log_values() if self.log else self._linear_values())
        labels = next(
            texts
            for digits in (6, 9, 12, 17)
            if len(set(texts := [f"{value:.{digits}g}" for value in values])) == len(texts)
            or digits == 17
        )
        return [
            Tick(round(100 * float(share), 2), label.replace("-", "−"))
            for share, label in zip(self.share(values), labels, strict=True)
        ]

    def _linear_values(self) -> list[float]:
        rough = (self.high - self.low) / 6
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * m for m in (1, 2, 5, 10, 20) if decade * m >= rough)
        first, last = math.ceil(self.low / step), math.floor(self.high / step)
        return [k * step for k in range(first, last + 1)]

    def _log_values(self) -> list[float]:
        decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        for multiples in (1, 2, 5), (1, 3), (1,):
            values = [m * 10.0**decade for decade in decades for m in multiples]
            values = [value for value in values if self.low <= value <= self.high]
            if len(values) <= 6:
                break
        return values[:: math.ceil(len(values) / 6) or 1]


class Mark(NamedTuple):
    """A path. ``kind`` (line, dots or band) and ``role`` are its CSS classes."""

    kind: str
    role: str
    label: str
    path: str


@dataclass
class Chart:
    """Marks on two axes, drawn in the order added. Those with a label are in the legend."""

    title: str
    x: Axis
    y: Axis
    x_label: str = "time (s)"
    y_label: str = ""
    is_map: bool = False
    """Whether x and y have one scale, and x is not in order."""
    marks: list[Mark] = field(default_factory=list)

    def line(self, x: Vector, y: Vector, role: str, label: str = "") -> None:
        """Join the points, leaving out any that are NaN."""
        points = _points(*self._visible(x, y))
        self._add("line", role, label, [f"M{' '.join(points)}"] if points else [])

    def dots(self, x: Vector, y: Vector, role: str, label: str = "") -> None:
        """Draw the points, or an even sample of very many."""

        def shown() -> Iterator[Points]:
            for u, v in self._in_box(x, y):
                inside = (np.minimum(u, v) >= 0) & (np.maximum(u, v) <= BOX)
                yield u[inside], v[inside]

        points = dict.fromkeys(_points(*_thinned(shown)))
        self._add("dots", role, label, (f"M{point}h.01" for point in points))

    def band(self, x: Vector, low: Vector, high: Vector, role: str, label: str = "") -> None:
        """Fill between two series."""
        upper, lower = (_points(*self._visible(x, edge)) for edge in (high, low))
        self._add("band", role, label, [f"M{' '.join(upper + lower[::-1])}z"] if upper else [])

    def _add(self, kind: str, role: str, label: str, parts: Iterable[str]) -> None:
        if path := "".join(parts):
            self.marks.append(Mark(kind, role, label, path))

    def _in_box(self, x: Vector, y: Vector) -> Iterator[Points]:
        """Yield the known points, a block at a time."""
        for rows in blocks(len(x)):
            known = ~(np.isnan(x[rows]) | np.isnan(y[rows]))
            yield BOX * self.x.share(x[rows][known]), BOX * (1 - self.y.share(y[rows][known]))

    def _visible(self, x: Vector, y: Vector) -> Points:
        """Return as few points as look the same."""
        if self.is_map or np.count_nonzero(~(np.isnan(x) | np.isnan(y))) <= 2 * _COLUMNS:
            return _thinned(lambda: self._in_box(x, y))
        return _extremes(*_joined(_extremes(u, v) for u, v in self._in_box(x, y) if len(u)))


def _joined(parts: Iterable[Points]) -> Points:
    u, v = np.hstack([np.empty((2, 0)), *parts])
    return u, v


def _extremes(u: Vector, v: Vector) -> Points:
    """Return the least and the greatest point of each column."""
    starts = np.flatnonzero(np.diff(np.floor(u * _COLUMNS / BOX), prepend=-BOX))
    extremes = np.minimum.reduceat(v, starts), np.maximum.reduceat(v, starts)
    return np.repeat(u[starts], 2), np.column_stack(extremes).ravel()


def _thinned(parts: Callable[[], Iterator[Points]]) -> Points:
    """Return an even sample. The parts are gone through twice: first to count them."""
    counts = [len(u) for u, _ in parts()]
    stride = math.ceil(sum(counts) / _MAX_POINTS) or 1
    taken = (slice(-before % stride, None, stride) for before in accumulate(counts, initial=0))
    return _joined(
        (u[rows].copy(), v[rows].copy()) for (u, v), rows in zip(parts(), taken, strict=False)
    )


def _points(u: Vector, v: Vector) -> list[str]:
    return [f"{a:.1f},{b:.1f}" for a, b in zip(u.tolist(), v.tolist(), strict=True)]
