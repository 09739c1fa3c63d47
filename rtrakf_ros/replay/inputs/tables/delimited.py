"""The rows of a CSV or TUM file."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from rtrakf_ros.replay.clocks import SECOND_NS, leap_seconds
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import angles, exports
from rtrakf_ros.replay.inputs.tables import columns as named
from rtrakf_ros.replay.inputs.tables.header import take_sample
from rtrakf_ros.replay.inputs.tables.layout import TableOptions, detect_layout
from rtrakf_ros.replay.inputs.tables.numbers import is_missing
from rtrakf_ros.replay.inputs.tables.source import ABSENT, BadRowError, Row, Source, variances
from rtrakf_ros.replay.inputs.tables.text import is_filler

_NO_FIX, _UNKNOWN_COVARIANCE = -1, 0
# A status of 0 may be a fix, as it is in ROS; a validity of 0 is none.
_SAYS_NO_FIX = {
    "fix_status": re.compile(r"v|void|invalid|no[ _-]?fix", re.IGNORECASE),
    "validity": re.compile(r"0(\.0*)?|false|v|void|invalid|none|no[ _-]?fix", re.IGNORECASE),
}
_SWITCHED = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_LENGTH = re.compile(rf"±?\s*(.*\d)\s*({'|'.join(named.METRES)})?")


class Delimited(Source):
    """Cells under headings, in whatever layout the file has."""

    format = "table"
    is_layout_inferred = True
    remedy = "mend the file or set --columns"
    time_remedy = "export it again, or pass --columns t=NAME,nanoseconds=NAME"

    def __init__(self, path: Path, options: TableOptions) -> None:
        super().__init__()
        self._lines = partial(exports.position_lines, path)
        self._layout = layout = detect_layout(take_sample(self._lines()), options, self._lines)
        columns = layout.columns
        measured = next((kind for kind in named.MEASUREMENTS if kind[0] in columns), ())
        truth = named.TRUTH if "true_x" in columns else named.GEODETIC_TRUTH
        self._roles = (*measured, "", "", "")[:3] + truth
        self.signals, self.unused_headings = layout.units, layout.unused_headings
        others = *named.HEMISPHERES.values(), *named.ACCURACIES, *self.signals
        for role in "t", *self._roles, *others:
            if role in columns:
                self.headings[role] = columns[role].heading or str(columns[role].position + 1)
        self.notes += layout.notes
        self.time_unit_assumed = layout.clock.assumed
        self._previous_stamp = 0
        self._line, self._geoid = 0, math.nan
        self._voided: dict[str, tuple[int, str]] = {}
        self._numbers_less_words: Counter[str] = Counter()
        self._first_words: dict[str, str] = {}

    def rows(self) -> Iterator[Row]:
        """Yield each row that can be read."""
        layout, previous, repeats = self._layout, None, 0
        for number, line in self._lines(self.notes):
            self._line, cells = number, layout.cells(line)
            if number < layout.first_line or is_filler(cells) or cells == layout.headings:
                continue
            try:
                self._check_width(cells, line)
                row = Row(self._stamp(cells), *self._values(cells))
            except BadRowError as error:
                self.drop(number, *error.args)
                continue
            if layout.export.repeats_fixes and row.stamp == previous:
                repeats += 1
            else:
                yield row
            previous = row.stamp
        for role, first in self._first_words.items():
            if self._numbers_less_words[role] <= 0:
                raise ReplayError(f"most cells of {role} are no numbers: {first}; {self.remedy}")
        if repeats:
            self.notes.append(f"Left out {repeats:,} row(s) that repeat the fix before them.")
        for fault, (count, first) in self._voided.items():
            self.notes.append(f"{count:,} cell(s) {fault}, and count as missing: {first}.")

    def _check_width(self, cells: list[str], line: str) -> None:
        """Pad a row whose last cells were left off, unless its values may have shifted."""
        width = len(self._layout.headings)
        if len(cells) == width:
            return
        short = len(cells) < width
        if any(cells[width:]) or (short and (self._layout.separator == " " or line[-1] != "\n")):
            raise BadRowError("wrong_width", f"has {len(cells)} cells, not {width}")
        cells += [""] * (width - len(cells))

    def _stamp(self, cells: Sequence[str]) -> int:
        columns, clock = self._layout.columns, self._layout.clock
        cell = self._layout.time_cell(cells)
        try:
            stamp = clock.read(cell)
            if "nanoseconds" in columns:
                stamp += int(cells[columns["nanoseconds"].position]) % 10**9
        except ValueError:
            detail = "has no time" if is_missing(cell) else f"has {cell[:40]!r} for a time"
            raise BadRowError("no_time", detail) from None
        if stamp == 0 and self._layout.headings[0] == "%time" and cells[0].isdecimal():
            stamp = self._bag_time(cells[0])
        elif stamp == 0 and self._layout.export.repeats_fixes:
            raise BadRowError("no_fix", "comes before the first fix")
        if period := clock.period(cell):
            stamp += max(round((self._previous_stamp - stamp) / period), 0) * period
            self._previous_stamp = stamp
        if self._layout.is_gps_time and not clock.unit:
            stamp -= leap_seconds(stamp / SECOND_NS) * SECOND_NS
        return stamp

    def _bag_time(self, cell: str) -> int:
        note = "Header stamps are zero, so %time was used."
        if note not in self.notes:
            self.notes.append(note)
        return int(cell[:19]) % 2**62

    def _values(self, cells: Sequence[str]) -> tuple[Sequence[float], ...]:
        values = [self._value(role, cells) for role in self._roles]
        if named.GEOID in self._layout.columns:
            values[2] += self._geoid_height(cells)
        position = values[:3] if self._has_fix(cells) else ABSENT
        low, high = self._value("min_range", cells), self._value("max_range", cells)
        if self._roles[0] == "range" and low < high and not low <= values[0] <= high:
            raise BadRowError("out_of_range", f"has a range outside [{low:g}, {high:g}]")
        orientation = [self._value(role, cells) for role in named.QUATERNION]
        signals = [self._signal(role, cells) for role in self.signals]
        return position, values[3:], self._variances(cells), orientation, signals

    def _geoid_height(self, cells: Sequence[str]) -> float:
        """It hardly changes, so a gap takes the last one. Before the first, no height is known."""
        if not math.isnan(height := self._value(named.GEOID, cells)):
            self._geoid = height
        return self._geoid

    def _signal(self, role: str, cells: Sequence[str]) -> float:
        """A bad cell must not cost its row, which is a step of the plant and has a control too."""
        layout = self._layout
        cell = cells[layout.columns[role].position]
        try:
            value = layout.numbers.read(cell.removesuffix(self.signals[role]).rstrip())
        except ValueError:
            value = _SWITCHED.get(cell.lower(), math.nan)
        if is_missing(cell):
            return math.nan
        if math.isnan(value):
            self._numbers_less_words[role] -= 1
            self._first_words.setdefault(role, f"line {self._line} has {cell[:40]!r}")
            return self._void("are no numbers", role, cell)
        self._numbers_less_words[role] += 1
        return value * layout.scales[role]

    def _has_fix(self, cells: Sequence[str]) -> bool:
        """What an exported fix says of itself counts as it does in a bag."""
        columns = self._layout.columns
        return not (
            self._value("status", cells) == _NO_FIX
            or self._value("fix_type", cells) < exports.LEAST_FIX_TYPE
            or any(
                role in columns and pattern.fullmatch(cells[columns[role].position])
                for role, pattern in _SAYS_NO_FIX.items()
            )
        )

    def _variances(self, cells: Sequence[str]) -> Sequence[float]:
        columns = self._layout.columns
        if columns.keys().isdisjoint(named.ACCURACIES):
            is_unknown = self._value("covariance_type", cells) == _UNKNOWN_COVARIANCE
            return ABSENT if is_unknown else [self._value(r, cells) for r in named.VARIANCES]
        east, north = (r if r in columns else "accuracy" for r in ("accuracy_x", "accuracy_y"))
        return variances(*(self._value(r, cells) for r in (east, north, "vertical_accuracy")))

    def _value(self, role: str, cells: Sequence[str]) -> float:
        column = self._layout.columns.get(role)
        if column is None:
            return math.nan
        cell = cells[column.position]
        try:
            is_angle = role in self._layout.angle_units
            value = self._angle(role, cells) if is_angle else self._number(role, cell)
        except ValueError:
            if role not in (*named.ACCURACIES, *named.QUATERNION, named.GEOID):
                raise BadRowError("not_a_number", f"has {cell[:40]!r} for {role}") from None
            return self._void("are no numbers", role, cell)
        if math.isfinite(value):
            return value
        is_reported = role in (*named.QUANTITIES, *named.ACCURACIES) and not is_missing(cell)
        return self._void("are too large for a number", role, cell) if is_reported else math.nan

    def _number(self, role: str, cell: str) -> float:
        """A length may bring its own unit, as in ``98.5 m``."""
        numbers, scale = self._layout.numbers, self._layout.scales[role]
        try:
            return numbers.read(cell) * scale
        except ValueError:
            if (match := _LENGTH.fullmatch(cell)) is None:
                raise
            return numbers.read(match[1]) * named.METRES.get(match[2], scale)

    def _angle(self, role: str, cells: Sequence[str]) -> float:
        layout, axis = self._layout, role.removeprefix("true_")
        column, letters = layout.columns[role], layout.columns.get(named.HEMISPHERES.get(role, ""))
        stated = cells[letters.position] if letters else column.hemisphere
        parts = filter(None, map(layout.columns.get, (role, *named.SIXTIETHS.get(role, ()))))
        cell = " ".join(cells[part.position] for part in parts).strip()
        side = angles.side_of(stated, axis)
        value = angles.read_angle(cell, axis, layout.angle_units[role], layout.numbers, side)
        if letters and not side and value > 0:
            raise BadRowError("no_hemisphere", f"has {stated[:40]!r} for the {axis}'s hemisphere")
        return value

    def _void(self, fault: str, role: str, cell: str) -> float:
        here = f"line {self._line} has {cell[:40]!r} for {role}"
        count, first = self._voided.get(fault, (0, here))
        self._voided[fault] = count + 1, first
        return math.nan
