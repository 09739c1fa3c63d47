"""A text file of readings, parsed once into rows of numbers."""

from __future__ import annotations

from itertools import compress
from pathlib import Path

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.columns import (
    ACCURACIES,
    CARTESIAN,
    GEODETIC,
    GEODETIC_TRUTH,
    TRUTH,
)
from rtrakf_ros.replay.inputs.tables.delimited import Delimited
from rtrakf_ros.replay.inputs.tables.layout import TableOptions
from rtrakf_ros.replay.inputs.tables.signals import CONTROL, OUTPUT, TRUE
from rtrakf_ros.replay.inputs.tables.source import Source
from rtrakf_ros.replay.spool import Spool

_VECTORS = [(name, "f8", 3) for name in ("position", "truth", "variance")]
_ROW = [("stamp", "i8"), *_VECTORS, ("orientation", "f8", 4)]
_LATE_NS = 10**9
_READ_BUT_VOID = ("out_of_range", "no_fix")


class Table:
    """The rows of a CSV or TUM file, or of another ``source``.

    ``rows`` has the fields ``stamp`` (ns), ``position``, ``truth`` and ``variance`` (3 each) and
    ``orientation`` (a quaternion's x, y, z, w), with NaN where absent. Positions are x, y, z in
    metres, or latitude and longitude in degrees and altitude in metres where ``geodetic`` or
    ``geodetic_truth`` says so. ``quantities`` names the entries of ``position``, and ``fields``
    those of them that are worth filtering.

    For a user's own plant, the field ``signals`` has an entry for each role in ``signals``: those
    of ``outputs``, ``controls`` and ``true_states``. Outputs take the place of the position.
    """

    def __init__(
        self, path: Path, options: TableOptions | None = None, source: Source | None = None
    ) -> None:
        source = source or Delimited(path, options or TableOptions())
        self.path, self.format = path, source.format
        self.notes, self.losses = source.notes, source.losses
        self.dropped, self.first_faults = source.dropped, source.first_faults
        self.time_unit_assumed = source.time_unit_assumed
        self.headings = headings = source.headings
        """The heading of the column used for each role."""
        self.unused_headings = source.unused_headings
        self.geodetic = "latitude" in headings
        self.geodetic_truth = "true_latitude" in headings
        self.has_truth = self.geodetic_truth or "true_x" in headings
        self.quantities = ("range",) if "range" in headings else CARTESIAN
        self.states_accuracy = not headings.keys().isdisjoint(ACCURACIES)
        self.signals = source.signals
        """The unit of each signal, or "", in the order of their entries."""
        self.outputs, self.controls = (
            sorted((role for role in self.signals if role[0] == letter), key=lambda r: int(r[1:]))
            for letter in (OUTPUT, CONTROL)
        )
        self.true_states = {r.removeprefix(TRUE): r for r in self.signals if r.startswith(TRUE)}
        """The role of each state that has truth."""
        self.has_position = self.geodetic or not headings.keys().isdisjoint(self.quantities)
        self.rows = Spool([*_ROW, ("signals", "f8", (len(self.signals),))])
        try:
            for row in source.rows():
                self.rows.append(row)
            self._account_for_drops(source)
            self._put_in_order(source)
            self.fields = self._measured_fields() if self.has_position else tuple(self.outputs)
            self._account_for_signals()
            if self.has_truth:
                self._spans("truth", GEODETIC_TRUTH if self.geodetic_truth else TRUTH)
            if self.states_accuracy:
                self._spans("variance", ("accuracy", "accuracy_y", "vertical_accuracy"))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Delete the parsed rows."""
        self.rows.close()

    def entry(self, role: str) -> int:
        """Return where a signal is in the field ``signals``."""
        return list(self.signals).index(role)

    def signal(self, role: str) -> Vector:
        """Return a signal's values, with NaN where a cell is empty."""
        return self.rows.column("signals", self.entry(role))

    def is_empty(self, role: str) -> bool:
        """Tell whether a signal has no column, or no value in it."""
        return role not in self.signals or bool(np.isnan(self.signal(role)).all())

    def _account_for_signals(self) -> None:
        empty = list(filter(self.is_empty, self.signals))
        if self.outputs and {*self.outputs} <= {*empty}:
            raise ReplayError(
                f"no row has an output, since {self.headings[self.outputs[0]]!r} is empty; "
                "export it again, or name other columns with --columns y0=NAME"
            )
        self.notes += [f"Column {self.headings[role]!r} is empty." for role in empty]

    def _account_for_drops(self, source: Source) -> None:
        unreadable = sum(n for reason, n in self.dropped.items() if reason not in _READ_BUT_VOID)
        if len(self.rows) <= (unreadable if source.is_layout_inferred else 0):
            reason = max(self.dropped, key=self.dropped.__getitem__, default="")
            fault = self.first_faults.get(reason, "none holds a position")
            raise ReplayError(f"most rows cannot be read: {fault}; {source.remedy}")
        self.notes[:0] = [
            f"Left out {self.dropped[reason]:,} row(s): {fault}."
            for reason, fault in self.first_faults.items()
        ]

    def _put_in_order(self, source: Source) -> None:
        """Sort a file that is newest-first, sorted by another column, or has a few late rows.

        A rare long step back is a restarted clock, and is the pipeline's to judge.
        """
        steps = np.diff(self.rows.column("stamp"))
        back = steps[steps < 0]
        if back.size and (back.size > np.sum(steps > 0) / 4 or back.min() >= -_LATE_NS):
            self.rows = self.rows.sorted_by("stamp")
            self.notes.append("The rows were not in time order, and were sorted.")
        if self.outputs or self.controls or not self.has_position:
            self._join_rows()
            steps = np.diff(self.rows.column("stamp"))
        if len(steps) > 1 and np.count_nonzero(steps) < len(steps) / 4:
            raise ReplayError(
                "most rows have the same time as the one before, as when stamps are rounded; "
                + source.time_remedy
            )

    def _join_rows(self) -> None:
        """Make one step of rows that have the same time and do not contradict each other."""
        if np.diff(self.rows.column("stamp")).all():
            return
        joined = Spool(self.rows.dtype)
        rows = (row.item() for block in self.rows.blocks() for row in block)
        held = next(rows)
        for row in rows:
            pairs = list(zip(held[1:], row[1:], strict=True))
            if row[0] == held[0] and not any((np.abs(a - b) > 0).any() for a, b in pairs):
                held = row[0], *(np.fmin(a, b) for a, b in pairs)
            else:
                joined.append(held)
                held = row
        joined.append(held)
        if fewer := len(self.rows) - len(joined):
            self.notes.append(f"Joined {fewer:,} row(s) to the one before, which has their time.")
        self.rows.close()
        self.rows = joined

    def _measured_fields(self) -> tuple[str, ...]:
        """Name the columns that hold values. A height that never changes is only a filler."""
        roles = GEODETIC if self.geodetic else self.quantities
        spans = self._spans("position", roles)
        present = [not np.isnan(span) for span in spans]
        if not present[0] or (self.geodetic and not present[1]):
            empty = self.headings[roles[present.index(False)]]
            raise ReplayError(
                f"no row has a position, since {empty!r} is empty or has no fix; "
                "export it again, or name other columns with --columns x=NAME"
            )
        if spans[2:] == [0]:
            self.notes.append(f"{self.headings[roles[-1]]!r} never changes, and was left out.")
        return tuple(compress(self.quantities, [*present[:2], *(span > 0 for span in spans[2:])]))

    def _spans(self, field: str, roles: tuple[str, ...]) -> list[float]:
        """Return how far each entry varies, and take note of those that are empty."""
        spans = []
        for entry, role in enumerate(roles):
            values = self.rows.column(field, entry)
            spans.append(float(np.fmax.reduce(values)) - float(np.fmin.reduce(values)))
            if np.isnan(spans[-1]) and role in self.headings:
                self.notes.append(f"Column {self.headings[role]!r} is empty, and was left out.")
        return spans
