"""How to read a table's cells: their columns, their units, and the way that they are spelled."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import angles, dates, signals, times
from rtrakf_ros.replay.inputs.tables import columns as named
from rtrakf_ros.replay.inputs.tables.columns import Column
from rtrakf_ros.replay.inputs.tables.exports import Export, export_with, folded
from rtrakf_ros.replay.inputs.tables.header import (
    SAMPLE_LINES,
    Lines,
    find_header,
    is_value,
)
from rtrakf_ros.replay.inputs.tables.numbers import (
    NumberFormat,
    detect_number_format,
    is_missing,
    is_number,
)
from rtrakf_ros.replay.inputs.tables.text import is_filler
from rtrakf_ros.replay.inputs.tables.times import NANOSECONDS, Clock
from rtrakf_ros.replay.wording import listed

Cells = Sequence[str]

_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$")  # What a spreadsheet adds to a date.
_GPS_TIME = re.compile(r"\W*gpst\W*|.*[(\[]gpst[)\]]")
_NOT_SI = ("deg", *(named.METRES.keys() - {"m"}))
_ANGLE_NOTES = {
    "ddmm": "degrees and minutes (ddmm.mmm)",
    "e7": "degrees times 10⁷",
    "semicircles": "semicircles",
}


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a file that does not speak for itself."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Role (``t``, ``x``, ...) to a heading, or to a column number counted from 1."""
    time_unit: str | None = None
    decimal: str | None = None
    """The decimal mark, ``.`` or ``,``."""
    date_order: str | None = None
    """One of ``DATE_ORDERS``."""
    angle_unit: str | None = None
    """One of ``ANGLE_UNITS``, for latitudes and longitudes."""
    plant: signals.PlantShape | None = None
    """The user's own matrices, if the table is for those."""


class Layout:
    """How to read the rows of one file. ``notes`` says what was assumed or left out."""

    def __init__(
        self,
        sample: Lines,
        options: TableOptions,
        all_lines: Callable[[], Iterable[tuple[int, str]]] | None = None,
    ) -> None:
        """Work it out from the first lines, or say which flag would settle it.

        ``all_lines`` is read only for what may show late: the first fix, and the order of dates.
        """
        header = find_header(sample, options.columns, options.plant)
        self.separator, self.headings, self.cells = header.separator, header.headings, header.cells
        self.export: Export = export_with(header.headings)
        self.notes = [self.export.note] if self.export.note else []
        self.columns = {r: named.only_column(r, found) for r, found in header.candidates.items()}
        if options.plant:
            self.notes += signals.review(self.columns, self.headings, options.plant)
        self._options, self._all_lines = options, all_lines or (lambda: sample)
        self.first_line, self._body = self._find_body(sample[header.rows_from :])
        for _, line in sample[: max(header.rows_from - 1, 0)][-1:]:
            if len(above := self.cells(line.lstrip("# "))) == len(self.headings):
                self._take_units(above)
        self.numbers: NumberFormat = detect_number_format(
            (cell for role in self.columns if role != "date" for cell in self._column(role)),
            self.separator,
            options.decimal,
        )
        self._is_raw = self._is_packed = False
        self.angle_units = self._angle_units()
        """Per role of a latitude or longitude, one of ``ANGLE_UNITS``."""
        self._add_hemispheres()
        self._drop_unusable_accuracies()
        self._choose_height()
        self.scales = {r: self._scale(r) for r in self.columns if r not in self.angle_units}
        """Per other role, the factor to metres."""
        self.units = self._signal_units()
        """Per output, control and true state, the unit of its values if the file names one."""
        self.clock = self._clock()
        self.is_gps_time = _GPS_TIME.fullmatch(folded(self.columns["t"].heading)) is not None
        """Whether the file says that its dates are in GPS time."""
        if self.is_gps_time and not self.clock.unit:
            self.notes.append("Its GPS time was converted to UTC, as ROS has it.")
        self._note_unused_columns()

    def time_cell(self, cells: Cells) -> str:
        """Return a row's time as one text, from however many columns it is spread over."""
        columns = self.columns
        text = cells[columns["t"].position]
        if self._is_packed:
            text = times.with_colons(text)
        if "hour" in columns:
            text = f"{cells[columns['hour'].position]}:{cells[columns['minute'].position]}:{text}"
        if "year" in columns:
            year, month, day = (cells[columns[role].position] for role in named.DATE_PARTS)
            return f"{'20' * (len(year) == 2)}{year}-{month}-{day} {text}"
        return f"{self._date(cells)} {text}" if "date" in columns else text

    def _date(self, cells: Cells) -> str:
        return _MIDNIGHT.sub("", cells[self.columns["date"].position])

    def _find_body(self, lines: Lines) -> tuple[int, list[Cells]]:
        """Return the number of the first row's line, and the sampled rows."""
        body = [(number, self.cells(line)) for number, line in lines]
        body = [(number, cells) for number, cells in body if not is_filler(cells)]
        if body and not any(map(is_value, body[0][1])):
            self._take_units(self._padded(body.pop(0)[1]))
        if not body:
            raise ReplayError("the table has a header but no rows; export it again")
        return body[0][0], [self._padded(cells) for _, cells in body]

    def _take_units(self, cells: Cells) -> None:
        """Use a row of units, below or above the header."""
        for role, column in self.columns.items():
            read = signals.unit_in if signals.is_signal(role) else named.unit_named
            unit = column.unit or read(cells[column.position])
            self.columns[role] = column._replace(unit=unit)

    def _padded(self, cells: list[str]) -> Cells:
        return cells + [""] * (len(self.headings) - len(cells))

    def _all_rows(self) -> Iterator[Cells]:
        rows = (self.cells(line) for number, line in self._all_lines() if number >= self.first_line)
        return (self._padded(cells) for cells in rows if not is_filler(cells))

    def _column(self, role: str) -> list[str]:
        cells = (row[self.columns[role].position] for row in self._body)
        return [cell for cell in cells if not is_missing(cell)]

    def _rows_with_a_fix(self, roles: Sequence[str]) -> list[Cells]:
        """A receiver may write zeros or nothing for minutes."""

        def has_fix(cells: Cells) -> bool:
            try:
                return sum(abs(self._degrees(role, cells)) for role in roles) > 0
            except ValueError:
                return False

        return list(filter(has_fix, self._body)) or list(
            islice(filter(has_fix, self._all_rows()), SAMPLE_LINES)
        )

    def _degrees(self, role: str, cells: Cells) -> float:
        cell = cells[self.columns[role].position]
        return angles.read_angle(cell, role.removeprefix("true_"), "deg", self.numbers)

    def _angle_units(self) -> dict[str, str]:
        units: dict[str, str] = {}
        for pair in named.GEODETIC[:2], named.GEODETIC_TRUTH[:2]:
            roles = [role for role in pair if role in self.columns]
            for role in roles:
                self._require_unit(role, angles.ANGLE_UNITS)
            stated = [self._options.angle_unit or self.columns[role].unit for role in roles]
            unit = "deg"
            # A heading's "degrees" does not stop a logger from writing ddmm.mmm under it.
            if len(roles) == 2 and not self._options.angle_unit and {*stated} <= {None, "deg"}:
                stated, unit = [None, None], self._unit_by_size(roles)
            units |= {role: own or unit for role, own in zip(roles, stated, strict=True)}
        is_named = "latitude" in self.columns and self.columns["latitude"].unit == "e7"
        self._is_raw = units.get("latitude") == "e7" and not is_named
        return units

    def _unit_by_size(self, roles: Sequence[str]) -> str:
        rows = self._rows_with_a_fix(roles)
        if not rows:
            return "deg"
        latitude, longitude = (self.columns[role].position for role in roles)
        fixes = [(row[latitude], row[longitude]) for row in rows]
        unit = angles.detect_angle_unit(fixes, self.numbers, self.export.whole_degrees)
        if unit in _ANGLE_NOTES and roles[0] == "latitude":
            self.notes.append(
                f"Latitude and longitude were read as {_ANGLE_NOTES[unit]}; "
                "--angle-unit changes that."
            )
        return unit

    def _add_hemispheres(self) -> None:
        """Find the columns of N or S and of E or W: by their headings, or as a pair of neighbours.

        Letters alone prove nothing, since a course may stay west for a long time.
        """
        if "latitude" not in self.columns:
            return
        rows = self._rows_with_a_fix(named.GEODETIC[:2])
        taken = {column.position for column in self.columns.values()}
        by_heading: dict[str, Column] = {}
        by_place: dict[str, Column] = {}
        for at, heading in enumerate(self.headings):
            cells = {row[at] for row in rows if not is_missing(row[at])}
            if at in taken or (cells and all(map(is_number, cells))):
                continue
            for axis, role in named.HEMISPHERES.items():
                fits = any(angles.side_of(cell, axis) for cell in cells)
                is_named = named.is_hemisphere_of(heading, axis, has_its_letters=fits)
                if is_named and not cells:
                    self.notes.append(f"Column {heading!r} is empty, so the {axis} keeps its sign.")
                elif is_named:
                    by_heading[role] = Column(at, heading)
                elif fits and abs(at - self.columns[axis].position) <= 2:
                    by_place.setdefault(role, Column(at, heading))
        found = by_place | by_heading
        is_pair = len(found) == len(named.HEMISPHERES)
        self.columns = (found if is_pair else by_heading) | self.columns

    def _drop_unusable_accuracies(self) -> None:
        """An ``accuracy`` in words or per cent says nothing about metres."""
        for role in self.columns.keys() & {*named.ACCURACIES} - self._options.columns.keys():
            column, cells = self.columns[role], self._column(role)
            if column.unit == "deg" and column.heading.startswith("Vertical"):  # phyphox's misprint
                self.columns[role] = column = column._replace(unit=None)
            has_numbers = not cells or any(re.search(r"\d(?!.*%)", cell) for cell in cells)
            if column.unit not in (None, *named.METRES) or not has_numbers:
                del self.columns[role]

    def _choose_height(self) -> None:
        """Take the height above the ellipsoid, as a NavSatFix has it, where the file gives it."""
        for role in self.columns.keys() & {named.ELLIPSOIDAL, named.GEOID}:
            at = self.columns[role].position
            cells = (row[at] for row in self._rows_with_a_fix(named.GEODETIC[:2]))
            if not any(re.search("[1-9]", cell) for cell in cells):  # It is never filled in.
                del self.columns[role]
        if named.ELLIPSOIDAL in self.columns:
            self.columns["altitude"] = self.columns.pop(named.ELLIPSOIDAL)
            self.columns.pop(named.GEOID, None)
        elif geoid := self.columns.get(named.GEOID):
            self.notes.append(f"{geoid.heading!r} was added, for the height above the ellipsoid.")

    def _scale(self, role: str) -> float:
        column = self.columns[role]
        if role not in (*named.QUANTITIES, *named.ACCURACIES, named.GEOID):
            return 1.0
        self._require_unit(role, tuple(named.METRES))
        if column.unit:
            return named.METRES[column.unit]
        # Receivers that count degrees in whole numbers count lengths in millimetres.
        is_whole = self._is_raw and all(map(self._is_whole, self._column(role)))
        if is_whole and folded(column.heading) not in self.export.roles:
            self.notes.append(f"{column.heading!r} was read in millimetres.")
            return named.METRES["mm"]
        return 1.0

    def _is_whole(self, cell: str) -> bool:
        """However a spreadsheet has spelled it: 497600, 497600.0 or 497,600."""
        try:
            return self.numbers.read(cell).is_integer()
        except ValueError:  # A word says nothing, but "98 m" brings its own unit.
            return not cell[:1].isdigit()

    def _signal_units(self) -> dict[str, str]:
        """Only the user knows the units of the matrices, so nothing is converted but a position."""
        lengths = {c.position: r for r, c in self.columns.items() if r in named.QUANTITIES}
        units = {}
        for role, column in self.columns.items():
            if signals.is_signal(role) and column.position in lengths:
                self.scales[role] = self.scales.get(lengths[column.position], 1.0)
                units[role] = "m" if column.unit else ""
                if self.scales[role] != 1:
                    self.notes.append(f"{column.heading!r} was converted to metres.")
            elif signals.is_signal(role):
                units[role] = column.unit or ""
        # These are the units that replay does convert for a position.
        odd = [r for r, u in units.items() if named.unit_named(u.split("/")[0]) in _NOT_SI]
        if odd:
            taken = listed([f"{role} in {units[role]}" for role in odd])
            self.notes.append(f"Not converted, so the matrices must expect them: {taken}.")
        return units

    def _require_unit(self, role: str, known: Sequence[str]) -> None:
        column = self.columns[role]
        if column.unit and column.unit not in known:
            raise ReplayError(
                f"column {column.heading!r} is in {column.unit!r}, but {role} must be in one of "
                f"{', '.join(known)}; convert it, or name another with --columns {role}=NAME"
            )

    def _clock(self) -> Clock:
        column, cells = self.columns["t"], self._column("t")
        unit = self._options.time_unit or (column.unit if column.unit in NANOSECONDS else None)
        if "date" in self.columns and not any(map(dates.readings, map(self._date, self._body))):
            del self.columns["date"]
        self._is_packed = not unit and times.is_packed(cells, has_date="date" in self.columns)
        times_of_day = (c for c in cells if Clock(None, self.numbers).period(c) > NANOSECONDS["h"])
        if not (self._is_packed or "hour" in self.columns or any(times_of_day)):
            for role in "date", *named.DATE_PARTS:
                self.columns.pop(role, None)  # They only complete a time of day.
        cells = [cell for cell in map(self.time_cell, self._body) if not is_missing(cell)]
        autopilot = self.export.autopilot or (self._is_raw and column.heading == "timestamp")
        clock = times.detect_clock(cells, self.numbers, unit, autopilot=autopilot)
        if clock.assumed:
            self.notes.append(f"Time was read in {clock.unit}; --time-unit changes that.")
            clock = replace(clock, assumed=not self.export.autopilot)
        return clock if clock.unit else replace(clock, date_order=self._date_order(cells))

    def _date_order(self, cells: Sequence[str]) -> str | None:
        if stated := self._options.date_order or self.export.date_order:
            return stated
        if all(map(dates.is_explicit, times.dates_in(cells))):
            return None
        order = dates.detect_date_order(times.dates_in(map(self.time_cell, self._all_rows())))
        if order:
            words = dates.order_in_words(order)
            self.notes.append(f"Dates were read {words}; --date-order changes that.")
        return order

    def _note_unused_columns(self) -> None:
        used = {column.position for column in self.columns.values()}
        unused = [name for at, name in enumerate(self.headings) if name and at not in used]
        self.unused_headings = unused
        if unused:
            unused.sort(key=lambda heading: not named.is_a_position(heading))
            self.notes.append(f"Columns not used: {listed([name[:40] for name in unused])}.")


def detect_layout(
    lines: Lines,
    options: TableOptions,
    all_lines: Callable[[], Iterable[tuple[int, str]]] | None = None,
) -> Layout:
    """Work out the layout from the first lines of a file, or say which flag would settle it."""
    return Layout(lines, options, all_lines)
