"""Latitudes and longitudes: hemispheres, minutes and seconds, and the units of receivers."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat

DEGREES = {"deg": 1.0, "rad": 57.29577951308232, "semicircles": 180 / 2**31}
_PER_DEGREE = {"e7": 1e7, "e6": 1e6}
ANGLE_UNITS = (*DEGREES, *_PER_DEGREE, "ddmm")

_HEMISPHERES = {"latitude": ("north", "south"), "longitude": ("east", "west")}
_SIDE = r"(?:north|south|east|west|[nsew])"
_FIGURE = r"\d+(?:[.,]\d+)?"
# With what legacy code pages and a second encoding make of the degree sign. A last O is
# no such sign, but a hemisphere that is east in German and west in Spanish.
_DEGREE = r"(?:â?[°º˚]|[¡ø*\ufffd]|o(?!$)|deg(?:rees?)?|d)"
_MINUTE = r"(?:['′’‘´`\ufffd]|min|m)"
_SECOND = r"(?:[\"″”“\ufffd]|['′’´]{2}|sec|(?:(?<=\d)s(?=\s*[nsew])))"
_SPELLED = re.compile(
    rf"(?P<before>{_SIDE}?)\s*(?P<sign>[-+−–]?)\s*(?P<degrees>{_FIGURE})"
    rf"(?:(?:\s*{_DEGREE}\s*|[\s:-]+)(?P<minutes>{_FIGURE})"
    rf"(?:(?:\s*{_MINUTE}\s*|[\s:-]+)(?P<seconds>{_FIGURE})\s*{_SECOND}?|\s*{_MINUTE})?"
    rf"|\s*{_DEGREE})?\s*(?P<after>{_SIDE}?)"
)
_LETTERED_SECONDS = re.compile(r"(\dm\s*[\d.,]+)s$")  # 33d27m10s is not in the south.
_LONGEST_CELL = 60


def is_spelled_angle(cell: str) -> bool:
    """Tell whether a cell has a hemisphere or a mark of degrees, which no plain number has."""
    match = _match(cell)
    return bool(match and re.search(r"[^\d\s.,:+-]", cell))


def side_of(text: str, axis: str) -> int:
    """Return 1 for north or east and -1 for south or west, or 0 if ``text`` names neither."""
    words = text.casefold().strip(" .°")
    if re.fullmatch("[ns][ /]?[ew]", words):
        words = words[0 if axis == "latitude" else -1]
    positive, negative = _HEMISPHERES[axis]
    return (words in (positive, positive[0])) - (words in (negative, negative[0]))


def read_angle(cell: str, axis: str, unit: str, numbers: NumberFormat, side: int = 0) -> float:
    """Return degrees, or NaN for a missing value. Raise ValueError for anything else.

    ``side`` is the hemisphere as stated elsewhere. A minus and a south do not cancel, since
    loggers write both.
    """
    try:
        value = _in_degrees(numbers.read(cell), unit)
    except ValueError:
        value = _spelled(cell, axis, unit)
    return -abs(value) if side < 0 else value


def detect_angle_unit(
    fixes: Sequence[tuple[str, str]], numbers: NumberFormat, whole_degrees: str | None
) -> str:
    """Tell from the size of some (latitude, longitude) cells what they count.

    ``whole_degrees`` is the unit in which the file's writer is known to count, if it does.
    """
    sizes = [
        [abs(read_angle(cell, axis, "deg", numbers)) for cell in cells]
        for axis, cells in zip(_HEMISPHERES, zip(*fixes, strict=True), strict=True)
    ]
    latitude, longitude = map(statistics.median, sizes)
    is_padded = all(re.match(r"0\d{3}\.", a) and re.match(r"00\d{3}\.", o) for a, o in fixes)
    if latitude <= 90 and longitude <= 360 and not is_padded:
        return "deg"
    shown = "latitude {!r} and longitude {!r}".format(*(cell[:40] for cell in fixes[0]))
    if latitude <= 180 and longitude <= 90 and not is_padded:
        raise ReplayError(
            f"{shown} are not on Earth; if they are swapped, say so with "
            "--columns latitude=NAME,longitude=NAME"
        )
    is_whole = all(value.is_integer() for axis in sizes for value in axis)
    if latitude <= 9000 and longitude <= 18000:
        if all(statistics.median(value % 100 for value in axis) < 60 for axis in sizes):
            return "ddmm"
    elif whole_degrees:
        return whole_degrees
    elif is_whole and latitude <= 90e7 and longitude <= 180e7:
        if latitude > 90e6 or longitude > 180e6:
            return "e7"
        raise ReplayError(f"{shown} may be degrees times 10⁷ or 10⁶; pass --angle-unit e7 or e6")
    raise ReplayError(
        f"{shown} are not degrees; pass --angle-unit, or --columns x=NAME,y=NAME for metres"
    )


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_CELL:
        return None
    return _SPELLED.fullmatch(_LETTERED_SECONDS.sub(r"\1", cell).lower())


def _spelled(cell: str, axis: str, unit: str) -> float:
    match = _match(cell)
    if match is None or (match["before"] and match["after"]):
        raise ValueError(cell)
    letter = match["before"] or match["after"]
    figures = filter(None, match.group("degrees", "minutes", "seconds"))
    parts = [float(figure.replace(",", ".")) for figure in figures]
    is_sound = all(part.is_integer() for part in parts[:-1]) and max(parts[1:], default=0) <= 60
    if not is_sound or (letter and not side_of(letter, axis)):
        raise ValueError(cell)
    value = sum(part / 60**place for place, part in enumerate(parts))
    if len(parts) == 1:
        value = _in_degrees(value, unit)
    return -value if match["sign"] not in "+" or side_of(letter, axis) < 0 else value


def _in_degrees(value: float, unit: str) -> float:
    if unit in _PER_DEGREE:
        return value / _PER_DEGREE[unit]
    if unit != "ddmm":
        return value * DEGREES[unit]
    degrees, minutes = divmod(abs(value), 100)
    if minutes > 60:
        raise ValueError(value)
    return math.copysign(degrees + minutes / 60, value)
