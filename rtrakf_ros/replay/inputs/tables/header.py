"""Finding the table in a file: its separator and its header, among titles and comments."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.angles import is_spelled_angle
from rtrakf_ros.replay.inputs.tables.columns import Column
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat, is_number
from rtrakf_ros.replay.inputs.tables.signals import PlantShape, find_roles
from rtrakf_ros.replay.inputs.tables.text import MAX_LINE, SEPARATORS, split
from rtrakf_ros.replay.inputs.tables.times import is_calendar_time
from rtrakf_ros.replay.wording import listed

Lines = Sequence[tuple[int, str]]

SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 20 * MAX_LINE
_MAX_TITLE_LINES = 200
_MAX_TITLE_CHARACTERS = 2 * MAX_LINE
_RUN_LINES = 20
_TUM_HEADINGS = ("timestamp [s]", "tx", "ty", "tz", "qx", "qy", "qz", "qw")


@dataclass(frozen=True)
class Header:
    """A line that names the columns, or the names that stand in for one."""

    separator: str
    headings: Sequence[str]
    rows_from: int
    """Index into the sampled lines."""
    candidates: Mapping[str, Sequence[Column]]
    split_time: int | None = None
    """The column whose date and time are parted by the separating space."""

    def cells(self, line: str) -> list[str]:
        """Split a line, into one cell for each heading if it is whole."""
        cells, at = split(line, self.separator), self.split_time
        if at is not None and len(cells) > len(self.headings):
            cells[at : at + 2] = [" ".join(cells[at : at + 2])]
        return cells


def take_sample(lines: Iterable[tuple[int, str]], characters: int = _SAMPLE_CHARACTERS) -> Lines:
    """Return the first lines; fewer of them if they are long, so that a refusal is quick."""
    sample = []
    for entry in islice(lines, SAMPLE_LINES):
        sample.append(entry)
        if (characters := characters - len(entry[1])) < 0:
            break
    return sample


def find_header(lines: Lines, chosen: Mapping[str, str], plant: PlantShape | None) -> Header:
    """Return the header that names most roles, or say which flag would name them."""
    if not lines:
        raise ReplayError("the file is empty; export it again")
    lines = take_sample(lines, _MAX_TITLE_CHARACTERS)
    data = _first_data_line(lines)
    possible = _possible_headers(lines, data, chosen, plant)
    if fitting := [header for header in possible if header.candidates]:
        # The last, since a title may happen to read like a header.
        return max(fitting, key=lambda header: (len(header.candidates), header.rows_from))
    example, sought = "t=1,x=2,y=3", "a position (t, x, y or latitude, longitude)"
    if plant:
        roles = plant.usual_columns
        example = ",".join(f"{role}={number}" for number, role in enumerate(roles[:6], 1))
        sought = f"the {'outputs' if plant.outputs else 'true states'} ({listed(roles)})"
    if chosen:
        sought += f", with {listed([f'{role}={name[:40]}' for role, name in chosen.items()])},"
    if not data:
        raise ReplayError(f"the table has no header; number its columns, as in --columns {example}")
    raise ReplayError(
        f"found no columns for the time and {sought} in "
        f"{lines[data - 1][1].strip()[:100]!r}; give their names or numbers, as in "
        f"--columns {example}"
    )


def names_columns(line: str) -> bool:
    """Tell whether a line has headings for a time, and for a position or a plant's outputs."""
    splits = (split(line, separator) for separator in SEPARATORS)
    return any(len(cells) > 1 and find_roles(cells, {}, None) for cells in splits)


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a time or an angle, and so no heading or unit."""
    if not re.search(r"\d", cell):
        return False
    return is_number(cell) or is_calendar_time(cell) or is_spelled_angle(cell)


def _possible_headers(
    lines: Lines, data: int, chosen: Mapping[str, str], plant: PlantShape | None
) -> Iterator[Header]:
    find = partial(find_roles, chosen=chosen, plant=plant)
    for separator in SEPARATORS:
        row = split(lines[data][1], separator) if data < len(lines) else None
        width = None if row is None else len(row)
        if width == 1:
            continue
        for index, (_, line) in enumerate(lines[:data]):
            headings = _headings(line, separator)
            if separator != " " or width in (None, len(headings)):
                yield Header(separator, headings, index + 1, find(headings))
            elif row and width == len(headings) + 1:
                found = find(headings)
                at = found["t"][0].position if "t" in found else 0
                if is_calendar_time(" ".join(row[at : at + 2])):
                    yield Header(separator, headings, index + 1, found, at)
        if width and chosen and all(name.isdigit() for name in chosen.values()):
            blank = [""] * width
            yield Header(separator, blank, 0, find(blank))
        elif width == len(_TUM_HEADINGS) and _is_tum(lines[: data + 1], separator):
            yield Header(separator, _TUM_HEADINGS, 0, find(_TUM_HEADINGS))


def _headings(line: str, separator: str) -> list[str]:
    headings: list[str] = []
    for cell in split(line.removeprefix("% ").lstrip("# "), separator):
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
    norm = sum(value * value for value in map(NumberFormat(",").read, cells[4:]))
    return separator == " " or abs(norm - 1) < 0.1


def _first_data_line(lines: Lines) -> int:
    """Return the index of the first line of the first long run of lines that hold numbers."""
    texts = [line for _, line in lines[: _MAX_TITLE_LINES + _RUN_LINES]]
    was_data = False
    for start, is_data in enumerate(map(_holds_values, texts)):
        # Numbers among the title lines are followed by the header; data is not.
        before, following = texts[max(start - 3, 0) : start], texts[start : start + _RUN_LINES]
        is_start = is_data and not was_data
        if is_start and (any(map(names_columns, before)) or not any(map(names_columns, following))):
            return start
        was_data = is_data
    return min(len(lines), _MAX_TITLE_LINES)


def _holds_values(line: str) -> bool:
    return not line.startswith(("#", "% ")) and any(
        len(list(islice(filter(is_value, split(line, separator)), 2))) == 2
        for separator in SEPARATORS
    )
