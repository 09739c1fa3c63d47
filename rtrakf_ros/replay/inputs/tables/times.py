"""Time columns: numbers in an unknown unit, ISO 8601 dates, and times of day."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, DecimalException
from itertools import pairwise

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat, is_number

_UNIX_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SERIAL = "spreadsheet days"
NANOSECONDS = {**_UNIX_UNITS, "min": 60 * 10**9, "h": 3600 * 10**9, _SERIAL: 86_400 * 10**9}

_CALENDAR = re.compile(
    r"(?:(?P<year>\d{4})[-/]?(?P<month>\d\d)[-/]?(?P<day>\d\d)[T _/]|(?=\d\d?:))"
    r"(?P<hour>[01]?\d|2[0-3]):?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d|60))?"
    r"(?:[.,](?P<fraction>\d+))?"
    r" ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_MINUTES = re.compile(r"[0-5]\d:[0-5]\d[.,]\d+")  # What a spreadsheet leaves of a precise time.
_EPOCH = date(1970, 1, 1).toordinal()
_UNIX_SECONDS = (9e8, 4.2e9)  # 1998 to 2103
_SERIAL_DAYS = (36_526, 73_050)  # 2000 to 2099, counted as spreadsheets do
_SERIAL_EPOCH = 25_569
_DOTTED_DATE = re.compile(r"^(\d\d)\.(\d\d)\.(\d{4}),? ")  # With points, the day is always first.
_LIMIT_NS = 2**62  # Differences of stamps must fit in 64 bits too.


@dataclass(frozen=True)
class Clock:
    """Reads a time cell to the nanosecond, which a float cannot hold."""

    unit: str | None
    """A key of ``NANOSECONDS``, or None for dates and times of day."""
    numbers: NumberFormat
    assumed: bool = False
    """Whether the unit was only inferred from the spacing of the rows."""

    def period(self, cell: str) -> int:
        """Return the nanoseconds after which such a cell starts again from zero, or 0."""
        if self.unit is not None:
            return 0
        if _MINUTES.fullmatch(cell):
            return NANOSECONDS["h"]
        return NANOSECONDS[_SERIAL] if ":" in cell[:3] else 0

    def read(self, cell: str) -> int:
        """Return nanoseconds. Raise ValueError if the cell is no time."""
        if self.unit is None:
            stamp = _calendar_ns(cell)
        else:
            text = cell if cell.isdigit() else self.numbers.plain(cell)
            try:
                origin = _SERIAL_EPOCH if self.unit == _SERIAL else 0
                exact = (Decimal(text) - origin) * NANOSECONDS[self.unit]
                stamp = round(exact) if abs(exact) < _LIMIT_NS else _LIMIT_NS
            except DecimalException:
                raise ValueError(cell) from None
        if abs(stamp) >= _LIMIT_NS:
            raise ValueError(cell)
        return stamp


def is_calendar_time(cell: str) -> bool:
    """Tell whether a cell is an ISO 8601 date with a time, or a time of day."""
    return _match_calendar(cell) is not None


def detect_clock(cells: Sequence[str], numbers: NumberFormat, unit: str | None) -> Clock:
    """Work out how the time column counts, from its first cells and its stated ``unit``."""
    numeric = [cell for cell in cells if is_number(cell)]
    if sum(map(is_calendar_time, cells)) > len(numeric):
        return Clock(None, numbers)
    if not numeric:
        raise ReplayError(
            f"the time {next(iter(cells), '')!r} is neither a number nor ISO 8601 "
            "(2024-12-01T09:30:00.25); save it so, or name another column with --columns t=NAME"
        )
    if unit:
        return Clock(unit, numbers)
    values = sorted({numbers.read(cell) for cell in numeric})
    step = statistics.median([b - a for a, b in pairwise(values)] or [0.0])
    middle = statistics.median(values)
    for name, size in _UNIX_UNITS.items():
        seconds = size / 1e9
        if _UNIX_SECONDS[0] < middle * seconds < _UNIX_SECONDS[1] and step * seconds <= 60:
            return Clock(name, numbers)
    if _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and 0 < step < 2e-4:
        return Clock(_SERIAL, numbers, assumed=True)
    if step <= 2:
        return Clock("s", numbers, assumed=step >= 0.9)
    if step >= 1e7:
        return Clock("ns", numbers, assumed=True)
    raise ReplayError(
        f"the time advances by {step:g} a row, in no stated unit; pass --time-unit s, ms, us or ns"
    )


def _match_calendar(cell: str) -> re.Match[str] | None:
    if _MINUTES.fullmatch(cell):
        cell = f"00:{cell}"
    return _CALENDAR.fullmatch(_DOTTED_DATE.sub(r"\3-\2-\1 ", cell))


def _calendar_ns(cell: str) -> int:
    """Return nanoseconds since 1970 (UTC unless a zone is given), or since midnight."""
    match = _match_calendar(cell)
    if match is None:
        raise ValueError(cell)
    part = {name: int(text) for name, text in match.groupdict("0").items() if name != "sign"}
    days = (
        date(part["year"], part["month"], part["day"]).toordinal() - _EPOCH if part["year"] else 0
    )
    zone = (part["zone_hour"] * 60 + part["zone_minute"]) * (-1 if match["sign"] == "-" else 1)
    seconds = ((days * 24 + part["hour"]) * 60 + part["minute"] - zone) * 60 + part["second"]
    return seconds * 10**9 + int((match["fraction"] or "").ljust(9, "0")[:9])
