"""A CSV or TUM file, parsed once into rows of stamp, position and truth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.columns import (
    CARTESIAN,
    GEODETIC,
    GEODETIC_TRUTH,
    TRUTH,
    VARIANCES,
)
from rtrakf_ros.replay.inputs.tables.layout import (
    SAMPLE_LINES,
    TableOptions,
    detect_layout,
    is_filler,
)
from rtrakf_ros.replay.inputs.tables.numbers import is_missing
from rtrakf_ros.replay.inputs.tables.text import numbered_lines, split
from rtrakf_ros.replay.spool import Spool

_ROW = [("stamp", "i8"), ("position", "f8", 3), ("truth", "f8", 3), ("variance", "f8", 3)]
_RANGE = ("range", "", "")
_LATE_NS = 10**9
_NO_FIX, _UNKNOWN_COVARIANCE = -1, 0


class _BadRowError(Exception):
    """Its arguments are the reason to count the row under, and the detail to show."""


class Table:
    """The rows of a text file.

    ``rows`` has the fields ``stamp`` (ns), ``position``, ``truth`` and ``variance`` (3 each, NaN
    where absent). Positions are x, y, z in metres, or latitude and longitude in degrees and
    altitude in metres where ``geodetic`` or ``geodetic_truth`` says so. ``quantities`` names the
    entries of ``position``, and ``fields`` those of them that are worth filtering.
    """

    format = "table"
    losses: Sequence[str] = ()
    states_accuracy = False

    def __init__(self, path: Path, options: TableOptions | None = None) -> None:
        self.path = path
        self.notes: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.first_faults: dict[str, str] = {}
        lines = numbered_lines(path)
        sample = list(islice(lines, SAMPLE_LINES))
        self._layout = layout = detect_layout(sample, options or TableOptions())
        self.geodetic = "latitude" in layout.columns
        self.geodetic_truth = "true_x" not in layout.columns and "true_latitude" in layout.columns
        self._roles = (
            *(GEODETIC if self.geodetic else _RANGE if "range" in layout.columns else CARTESIAN),
            *(GEODETIC_TRUTH if self.geodetic_truth else TRUTH),
            *VARIANCES,
        )
        self.quantities = _RANGE[:1] if "range" in layout.columns else CARTESIAN
        self._previous_stamp = 0
        self.rows = Spool(_ROW)
        try:
            self._read(chain(sample, lines))
            self._put_in_order()
            self.fields = self._measured_fields()
        except BaseException:
            self.close()
            raise
        self.time_unit_assumed = layout.clock.assumed
        if self.time_unit_assumed:
            self.notes.append(f"Time was read in {layout.clock.unit}; --time-unit changes that.")

    @property
    def headings(self) -> dict[str, str]:
        """The heading of the column used for each role."""
        columns = self._layout.columns
        used = (role for role in ("t", *self._roles[:6]) if role in columns)
        return {role: columns[role].heading or str(columns[role].position + 1) for role in used}

    @property
    def has_truth(self) -> bool:
        """Whether the file has columns of true positions."""
        return self._roles[3] in self._layout.columns

    def close(self) -> None:
        """Delete the parsed rows."""
        self.rows.close()

    def _read(self, lines: Iterable[tuple[int, str]]) -> None:
        layout = self._layout
        for number, line in lines:
            cells = split(line, layout.separator)
            if number < layout.first_line or is_filler(cells) or cells == layout.headings:
                continue
            try:
                self._check_width(cells, line)
                self.rows.append((self._stamp(cells), *self._values(cells)))
            except _BadRowError as error:
                reason, detail = error.args
                self.dropped[reason] += 1
                self.first_faults.setdefault(reason, f"line {number} {detail}")
        if self.dropped.total() - self.dropped["out_of_range"] >= len(self.rows):
            reason = max(self.dropped, key=self.dropped.__getitem__, default="")
            fault = self.first_faults.get(reason, "none found")
            raise ReplayError(f"most rows cannot be read: {fault}; mend the file or set --columns")
        for reason, fault in self.first_faults.items():
            self.notes.append(f"Left out {self.dropped[reason]:,} row(s): {fault}.")

    def _check_width(self, cells: list[str], line: str) -> None:
        """Pad a row whose last cells were left off, unless its values may have shifted."""
        width = len(self._layout.headings)
        if len(cells) == width:
            return
        short = len(cells) < width
        if any(cells[width:]) or (short and (self._layout.separator == " " or line[-1] != "\n")):
            raise _BadRowError("wrong_width", f"has {len(cells)} cells, not {width}")
        cells += [""] * (width - len(cells))

    def _stamp(self, cells: Sequence[str]) -> int:
        columns, clock = self._layout.columns, self._layout.clock
        cell = cells[columns["t"].position]
        if "date" in columns:
            cell = f"{cells[columns['date'].position]} {cell}"
        try:
            stamp = clock.read(cell)
            if "nanoseconds" in columns:
                stamp += int(cells[columns["nanoseconds"].position]) % 10**9
        except ValueError:
            detail = "has no time" if is_missing(cell) else f"has {cell[:40]!r} for a time"
            raise _BadRowError("no_time", detail) from None
        if stamp == 0 and self._layout.headings[0] == "%time" and cells[0].isdigit():
            stamp = self._bag_time(cells[0])
        if period := clock.period(cell):
            stamp += max(round((self._previous_stamp - stamp) / period), 0) * period
            self._previous_stamp = stamp
        return stamp

    def _bag_time(self, cell: str) -> int:
        note = "Header stamps are zero, so %time was used."
        if note not in self.notes:
            self.notes.append(note)
        return int(cell[:19]) % 2**62

    def _values(self, cells: Sequence[str]) -> tuple[list[float], ...]:
        values = [self._value(role, cells) for role in self._roles]
        # What an exported NavSatFix or Range says of itself counts as it does in a bag.
        if self._value("status", cells) == _NO_FIX:
            values[:3] = [math.nan] * 3
        if self._value("covariance_type", cells) == _UNKNOWN_COVARIANCE:
            values[6:] = [math.nan] * 3
        low, high = self._value("min_range", cells), self._value("max_range", cells)
        if self._roles[0] == "range" and low < high and not low <= values[0] <= high:
            raise _BadRowError("out_of_range", f"has a range outside [{low:g}, {high:g}]")
        return values[:3], values[3:6], values[6:]

    def _value(self, role: str, cells: Sequence[str]) -> float:
        column = self._layout.columns.get(role)
        if column is None:
            return math.nan
        cell = cells[column.position]
        try:
            value = self._layout.numbers.read(cell) * self._layout.scales[role]
        except ValueError:
            raise _BadRowError("not_a_number", f"has {cell[:40]!r} for {role}") from None
        return value if math.isfinite(value) else math.nan

    def _put_in_order(self) -> None:
        """Sort a file that is newest-first, sorted by another column, or has a few late rows.

        A rare long step back is a restarted clock, and is the pipeline's to judge.
        """
        steps = np.diff(self.rows.column("stamp"))
        if len(steps) > 1 and np.count_nonzero(steps) < len(steps) / 4:
            raise ReplayError(
                "most rows have the same time as the one before, as when a spreadsheet rounds "
                "long stamps; export it again, or pass --columns t=NAME,nanoseconds=NAME"
            )
        back = steps[steps < 0]
        if back.size and (back.size > np.sum(steps > 0) / 4 or back.min() >= -_LATE_NS):
            self.rows = self.rows.sorted_by("stamp")
            self.notes.append("The rows were not in time order, and were sorted.")

    def _measured_fields(self) -> tuple[str, ...]:
        """Name the columns that hold values. A height that never changes is only a filler."""
        axes = (self.rows.column("position", entry) for entry in range(3))
        low, high = np.array([(np.fmin.reduce(axis), np.fmax.reduce(axis)) for axis in axes]).T
        present = ~np.isnan(low)
        if not present[0] or (self.geodetic and not present[1]):
            raise ReplayError("no row has a position; name other columns with --columns x=NAME")
        return tuple(compress(self.quantities, [*present[:2], low[2] < high[2]]))
