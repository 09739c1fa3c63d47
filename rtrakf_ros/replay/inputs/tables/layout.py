"""Finding the table in a file: its separator, its header, its columns and their units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import columns as named
from rtrakf_ros.replay.inputs.tables.columns import Column
from rtrakf_ros.replay.inputs.tables.numbers import (
    NumberFormat,
    detect_number_format,
    is_missing,
    is_number,
)
from rtrakf_ros.replay.inputs.tables.text import SEPARATORS, split
from rtrakf_ros.replay.inputs.tables.times import NANOSECONDS, Clock, detect_clock, is_calendar_time

Lines = Sequence[tuple[int, str]]

DATE_ORDERS = ("dmy", "mdy", "ymd")
ANGLE_UNITS = ("deg", "rad", "ddmm", "e7", "e6", "semicircles")
SAMPLE_LINES = 1000
_MAX_TITLE_LINES = 200
_TUM_HEADINGS = ("timestamp [s]", "tx", "ty", "tz", "qx", "qy", "qz", "qw")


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


@dataclass(frozen=True)
class Layout:
    """How to read the rows of one file."""

    separator: str
    headings: Sequence[str]
    first_line: int
    columns: Mapping[str, Column]
    scales: Mapping[str, float]
    """Per role, the factor to metres or degrees."""
    numbers: NumberFormat
    clock: Clock


@dataclass(frozen=True)
class _Header:
    separator: str
    headings: Sequence[str]
    rows_from: int
    """Index into the sampled lines."""
    candidates: Mapping[str, Sequence[Column]]


def detect_layout(lines: Lines, options: TableOptions) -> Layout:
    """Work out the layout from the first lines of a file, or say which flag would settle it."""
    header = _find_header(lines, options.columns)
    columns = {role: named.only_column(role, found) for role, found in header.candidates.items()}
    body = [(number, split(line, header.separator)) for number, line in lines[header.rows_from :]]
    body = [(number, cells) for number, cells in body if not is_filler(cells)]
    if body and _is_units_row(body[0][1]):
        columns = _with_units(columns, body.pop(0)[1])
    if not body:
        raise ReplayError("the table has a header but no rows; export it again")

    def cells_of(role: str) -> list[str]:
        at = columns[role].position
        return [cells[at] for _, cells in body if at < len(cells) and not is_missing(cells[at])]

    numbers = detect_number_format(
        (cell for role in columns if role != "date" for cell in cells_of(role)),
        header.separator,
        options.decimal,
    )
    clock = detect_clock(cells_of("t"), numbers, options.time_unit or _time_unit(columns["t"]))
    if not any(clock.period(cell) > NANOSECONDS["h"] for cell in cells_of("t")):
        columns.pop("date", None)  # It only completes a time of day.
    scales = {role: _scale(role, column) for role, column in columns.items()}
    return Layout(header.separator, header.headings, body[0][0], columns, scales, numbers, clock)


def is_filler(cells: Sequence[str]) -> bool:
    """Tell whether a row is a comment, a rule, a code fence or bare separators."""
    first = cells[0] if cells else ""
    if first.startswith(("#", "%", "//", "```")) and not is_missing(first):
        return True
    return not any(cell.strip("-=:#\0\x1a") for cell in cells)


def _find_header(lines: Lines, chosen: Mapping[str, str]) -> _Header:
    if not lines:
        raise ReplayError("the file is empty; export it again")
    fitting = [h for h in _possible_headers(lines, chosen) if _is_complete(h.candidates, chosen)]
    if fitting:
        # The last, since a title may happen to read like a header.
        return max(fitting, key=lambda header: (len(header.candidates), header.rows_from))
    above_data = [line for _, line in lines[: _first_data_line(lines)]]
    example = "t=1,x=2,y=3"
    if not above_data:
        raise ReplayError(f"the table has no header; number its columns, as in --columns {example}")
    raise ReplayError(
        f"found no columns for the time and a position (t, x, y or latitude, longitude) in "
        f"{above_data[-1].strip()[:100]!r}; give their names or numbers, as in --columns {example}"
    )


def _possible_headers(lines: Lines, chosen: Mapping[str, str]) -> Iterator[_Header]:
    data = _first_data_line(lines)
    for separator in SEPARATORS:
        width = len(split(lines[data][1], separator)) if data < len(lines) else None
        if width == 1:
            continue
        for index, (_, line) in enumerate(lines[:data]):
            headings = _headings(line, separator)
            if separator != " " or width in (None, len(headings)):
                yield _Header(separator, headings, index + 1, named.find_columns(headings, chosen))
        if width and chosen and all(name.isdigit() for name in chosen.values()):
            blank = [""] * width
            yield _Header(separator, blank, 0, named.find_columns(blank, chosen))
        elif width == len(_TUM_HEADINGS) and _is_tum(lines[: data + 1], separator):
            yield _Header(separator, _TUM_HEADINGS, 0, named.find_columns(_TUM_HEADINGS, chosen))


def _headings(line: str, separator: str) -> list[str]:
    headings: list[str] = []
    for cell in split(line.lstrip("# "), separator):
        if separator == " " and headings and cell.startswith(("(", "[")):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _is_tum(lines: Lines, separator: str) -> bool:
    """Tell whether only comments precede a row that ends in a quaternion."""
    cells = split(lines[-1][1], separator)
    if not all(line.startswith("#") for _, line in lines[:-1]) or not all(map(is_number, cells)):
        return False
    return separator == " " or abs(sum(NumberFormat(",").read(c) ** 2 for c in cells[4:]) - 1) < 0.1


def _first_data_line(lines: Lines) -> int:
    """Return the index of the first line of the first long run of lines that hold numbers."""
    numeric = [_holds_numbers(line) for _, line in lines[: _MAX_TITLE_LINES + 20]]
    starts = [i for i, is_data in enumerate(numeric) if is_data and not (i and numeric[i - 1])]
    for start in starts:
        # Numbers among the title lines are followed by the header; data is not.
        following = (split(line, s) for _, line in lines[start : start + 20] for s in SEPARATORS)
        before = (
            split(line, s) for _, line in lines[max(start - 3, 0) : start] for s in SEPARATORS
        )
        if any(map(_names_columns, before)) or not any(map(_names_columns, following)):
            return start
    return min(len(lines), _MAX_TITLE_LINES)


def _names_columns(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and _is_complete(named.find_columns(cells, {}), {})


def _holds_numbers(line: str) -> bool:
    return not line.startswith("#") and any(
        sum(is_number(cell) or is_calendar_time(cell) for cell in split(line, separator)) > 1
        for separator in SEPARATORS
    )


def _is_complete(found: Mapping[str, object], chosen: Mapping[str, str]) -> bool:
    has_position = "x" in found or "range" in found or {"latitude", "longitude"} <= found.keys()
    return "t" in found and has_position and chosen.keys() <= found.keys()


def _is_units_row(cells: Sequence[str]) -> bool:
    return not any(is_number(cell) or is_calendar_time(cell) for cell in cells)


def _with_units(columns: Mapping[str, Column], cells: Sequence[str]) -> dict[str, Column]:
    units = dict(enumerate(map(named.unit_named, cells)))
    return {role: c._replace(unit=c.unit or units.get(c.position)) for role, c in columns.items()}


def _time_unit(column: Column) -> str | None:
    return column.unit if column.unit in NANOSECONDS else None


def _scale(role: str, column: Column) -> float:
    if column.unit is None or role not in named.QUANTITIES:
        return 1.0
    known = named.DEGREES if role.endswith(("latitude", "longitude")) else named.METRES
    if column.unit not in known:
        raise ReplayError(
            f"column {column.heading!r} is in {column.unit!r}, but {role} must be in one of "
            f"{', '.join(known)}; convert it, or name another with --columns {role}=NAME"
        )
    return known[column.unit]
