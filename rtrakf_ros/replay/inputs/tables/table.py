"""A text file of positions, parsed once into rows of stamp, position and truth."""

from __future__ import annotations

from itertools import compress
from pathlib import Path

import numpy as np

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
        self.geodetic = "latitude" in headings
        self.geodetic_truth = "true_latitude" in headings
        self.has_truth = self.geodetic_truth or "true_x" in headings
        self.quantities = ("range",) if "range" in headings else CARTESIAN
        self.states_accuracy = not headings.keys().isdisjoint(ACCURACIES)
        self.rows = Spool(_ROW)
        try:
            for row in source.rows():
                self.rows.append(row)
            self._account_for_drops(source)
            self._put_in_order(source)
            self.fields = self._measured_fields()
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
        if len(steps) > 1 and np.count_nonzero(steps) < len(steps) / 4:
            raise ReplayError(
                "most rows have the same time as the one before, as when stamps are rounded; "
                + source.time_remedy
            )
        back = steps[steps < 0]
        if back.size and (back.size > np.sum(steps > 0) / 4 or back.min() >= -_LATE_NS):
            self.rows = self.rows.sorted_by("stamp")
            self.notes.append("The rows were not in time order, and were sorted.")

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
