"""Time columns: numbers in an unknown unit, dates with a time, and times of day."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, DecimalException
from itertools import pairwise
from typing import NamedTuple

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import dates
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat, is_number

_UNIX_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SERIAL = "spreadsheet days"
DAY_NS = 86_400 * 10**9
NANOSECONDS = {**_UNIX_UNITS, "min": 60 * 10**9, "h": 3600 * 10**9, _SERIAL: DAY_NS}

_ZONE_HOURS = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "ist": 5.5,
    "sgt": 8,
    "hkt": 8,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_HOUR, _SIXTY = r"(?P<hour>[01]?\d|2[0-3])", r"[0-5]\d"
_AFTER_THE_TIME = (
    r"(?:[.,](?P<fraction>\d+))?(?:\s*(?P<half>[ap])\.? ?m\b\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(_ZONE_HOURS)})\b)?"
    r"(?:\s*(?P<sign>[+-])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?)?"
    r"(?: [a-z]{3,4}$| ?[(\[][^)\]]*[)\]])?"  # The zone's name, after its offset.
)
_CALENDARS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # ISO 8601 and file names, where the colons may be left out or replaced.
        rf"(?P<date>\d{{4}}[-/:_]?\d\d[-/:_]?\d\d)[-T _/]{_HOUR}[-:_]?(?P<minute>{_SIXTY})"
        rf"(?:(?::|(?<!:\d\d)[-_]?)(?P<second>{_SIXTY}|60)(?::(?P<millis>\d{{3}}))?)?"
        rf"{_AFTER_THE_TIME}(?P<rest>)",
        rf"(?:(?P<date>[^:]*?)[\s,T_@:-]+)??{_HOUR}:(?P<minute>[0-5]?\d)"
        rf"(?::(?P<second>[0-5]?\d|60)(?::(?P<millis>\d{{3}}))?)?"
        rf"{_AFTER_THE_TIME}(?P<rest>(?:,? [^:]+)?)",
        rf"(?P<date>[^:]+?),? {_HOUR}\.(?P<minute>{_SIXTY})\.(?P<second>{_SIXTY})(?P<millis>)"
        rf"{_AFTER_THE_TIME}(?P<rest>)",
        rf"(?P<date>20\d{{6}})(?=\d{{6}}){_HOUR}(?P<minute>{_SIXTY})(?P<second>{_SIXTY})"
        rf"(?P<millis>\d{{3}})?{_AFTER_THE_TIME}(?P<rest>)",
    )
]
_MINUTES = re.compile(r"[0-5]?\d:[0-5]\d[.,]\d+")  # What a spreadsheet leaves of a precise time.
_PACKED = re.compile(rf"([01]?\d|2[0-3])({_SIXTY})((?:{_SIXTY}|60)(?:[.,]\d+)?)\.?")
_EPOCH = date(1970, 1, 1).toordinal()
_UNIX_SECONDS = (9e8, 4.2e9)  # 1998 to 2103
_SERIAL_EPOCH = _EPOCH - dates.SERIAL_EPOCH.toordinal()
_LIMIT_NS = 2**62  # Differences of stamps must fit in 64 bits too.
_LONGEST_CELL = 100
_LEAST_MICROSECONDS = 2000  # No autopilot logs its position faster than 500 Hz.


class _Moment(NamedTuple):
    date: str
    """As written; empty for a time of day."""
    nanoseconds: int
    """From that date's midnight in UTC."""


@dataclass(frozen=True)
class Clock:
    """Reads a time cell to the nanosecond, which a float cannot hold."""

    unit: str | None
    """A key of ``NANOSECONDS``, or None for dates and times of day."""
    numbers: NumberFormat
    assumed: bool = False
    """Whether the unit was only inferred from the spacing of the rows."""
    date_order: str | None = None

    def period(self, cell: str) -> int:
        """Return the nanoseconds after which such a cell starts again from zero, or 0."""
        if self.unit is not None:
            return 0
        if _MINUTES.fullmatch(cell):
            return NANOSECONDS["h"]
        moment = _moment(cell)
        return DAY_NS if moment and not moment.date else 0

    def read(self, cell: str) -> int:
        """Return nanoseconds. Raise ValueError if the cell is no time."""
        if self.unit is None:
            moment = _moment(cell)
            if moment is None:
                raise ValueError(cell)
            stamp = moment.nanoseconds
            if moment.date:
                stamp += midnight_ns(dates.read_date(moment.date, self.date_order))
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


def midnight_ns(day: date) -> int:
    """Return the Unix time at which a day begins in UTC."""
    return (day.toordinal() - _EPOCH) * DAY_NS


def is_calendar_time(cell: str) -> bool:
    """Tell whether a cell is a date with a time, or a time of day."""
    return _moment(cell) is not None


def dates_in(cells: Iterable[str]) -> Iterable[str]:
    """Yield the date of each cell that has one, as it is written."""
    return (moment.date for moment in map(_moment, cells) if moment and moment.date)


def with_colons(cell: str) -> str:
    """Turn hhmmss.ss, as receivers write the time of day, into hh:mm:ss.ss."""
    whole = len(re.split(r"[.,]", cell)[0])
    match = _PACKED.fullmatch("0" * (6 - whole) + cell) if whole else None
    return ":".join(match.groups()) if match else cell


def is_packed(cells: Sequence[str], *, has_date: bool) -> bool:
    """Tell hhmmss from a count of seconds: by a date beside it, or by its leap at a full minute."""
    packed = [cell for cell in cells if with_colons(cell) != cell]
    if not packed or len(packed) < sum(map(is_number, cells)):
        return False
    if has_date and all(re.match(r"\d{6}(?!\d)", cell) for cell in packed):
        return True
    counts = [float(cell.replace(",", ".")) for cell in packed]
    steps = [b - a for a, b in pairwise(counts) if b > a]
    usual = statistics.median(steps or [0.0])
    # From 59 s to 00 s, the number skips 40.
    return min(counts) >= 1e4 and any(abs(step - 40 - usual) < usual / 2 for step in steps)


def detect_clock(
    cells: Sequence[str], numbers: NumberFormat, unit: str | None, *, autopilot: bool = False
) -> Clock:
    """Work out how the time column counts, from its first cells and its stated ``unit``.

    An ``autopilot`` counts microseconds from its start.
    """
    numeric = [cell for cell in cells if is_number(cell)]
    calendar = sum(map(is_calendar_time, cells))
    if calendar > len(numeric) or (calendar == len(cells) > 0 and not unit):
        return Clock(None, numbers)
    if not numeric:
        raise ReplayError(
            f"the time {next(iter(cells), '')[:_LONGEST_CELL]!r} is neither a number nor a date "
            "with a time of day; save it as ISO 8601 (2024-12-01T09:30:00.25), or name another "
            "column with --columns t=NAME"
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
    if dates.SERIAL_DAYS[0] < middle < dates.SERIAL_DAYS[1] and 0 < step < 2e-4:
        return Clock(_SERIAL, numbers, assumed=True)
    if step <= 2:
        return Clock("s", numbers, assumed=step >= 0.9)
    if autopilot and step >= _LEAST_MICROSECONDS:
        return Clock("us", numbers, assumed=True)
    if step >= 1e7:
        return Clock("ns", numbers, assumed=True)
    raise ReplayError(
        f"the time advances by {step:g} a row, in no stated unit; pass --time-unit s, ms, us or ns"
    )


def _moment(cell: str) -> _Moment | None:
    if len(cell) > _LONGEST_CELL:
        return None
    text = f"00:{cell}" if _MINUTES.fullmatch(cell) else " ".join(cell.split())
    for pattern in _CALENDARS:
        if match := pattern.fullmatch(text):
            day = f"{match['date'] or ''}{match['rest']}".strip(", ")
            if not day or dates.readings(day):
                return _Moment(day, _since_midnight(match.groupdict("")))
    return None


def _since_midnight(part: dict[str, str]) -> int:
    hour, minute, second = (int(part[name] or 0) for name in ("hour", "minute", "second"))
    if part["half"] and hour <= 12:
        hour = hour % 12 + (12 if part["half"] in "pP" else 0)
    if part["sign"]:
        zone = int(part["zone_hour"]) * 60 + int(part["zone_minute"] or 0)
        minute -= zone if part["sign"] == "+" else -zone
    elif part["zone"]:
        minute -= round(_ZONE_HOURS[part["zone"].casefold()] * 60)
    fraction = (part["fraction"] or part["millis"]).ljust(9, "0")[:9]
    return ((hour * 60 + minute) * 60 + second) * 10**9 + int(fraction)
