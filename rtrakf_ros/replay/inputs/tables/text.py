"""From bytes to cells: encodings, separators and quotes."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.numbers import is_missing

SEPARATORS = ("\t", ";", ",", "|", " ")
MAX_LINE = 100_000

_MAX_CELL_LINES = 10
_OPENS_CELL = re.compile(r'(^|[\t;,| ])"[^"]*$')
_CLOSES_CELL = re.compile(r'([^"]*[^"\t;,|])?"([\t;,|]|\s*$)')

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or ZIP archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"ULog\x01": "a PX4 log; export its topics with pyulog's ulog2csv",
}
_HEAD = 1 << 16


def open_text(path: Path) -> TextIO:
    """Open a file in whichever encoding it has."""
    return path.open(encoding=_encoding(path), errors="replace")


def read_head(path: Path) -> str:
    """Return enough of a file's start to tell its format."""
    with open_text(path) as file:
        return file.read(_HEAD)


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield (line number, text with its line end) for each record that is not blank."""
    held: list[tuple[int, str]] = []
    for number, line in _physical_lines(path):
        # A quoted cell may hold line breaks. A quote that is not closed soon is only a stray.
        if held and '"' in line:
            if line.count('"') % 2 and _CLOSES_CELL.match(line):
                yield held[0][0], " ".join([*(text.rstrip("\n") for _, text in held), line])
                held.clear()
                continue
            yield from held
            held.clear()
        if held or (line.count('"') % 2 and _OPENS_CELL.search(line)):
            held.append((number, line))
        else:
            yield number, line
        if len(held) > _MAX_CELL_LINES:
            yield from held
            held.clear()
    yield from held


def _physical_lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
            if len(line) == MAX_LINE:
                raise ReplayError(f"line {number} is over {MAX_LINE:,} characters; is this CSV?")
            if not line.isspace():
                yield number, line


def split(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of a line. A space as ``separator`` is any run of white space."""
    if '"' in line:
        # Line by line, so that a stray quote cannot swallow the rest of the file.
        text = (line.strip() if separator == " " else line).replace("\0", "")
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip().strip("\0") for cell in cells]  # Some loggers pad with NUL.


def is_filler(cells: Sequence[str]) -> bool:
    """Tell whether a row is a comment, a rule, a code fence or bare separators."""
    first = cells[0] if cells else ""
    if first.startswith(("#", "%", "//", "```")) and not is_missing(first):
        return True
    return not any(cell.strip("-=:#\0\x1a") for cell in cells)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ReplayError(f"the file is {what}")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:1024:2].count(0), head[1:1024:2].count(0)
    if abs(even - odd) > min(len(head), 1024) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits and the column names that matter are the same in every legacy code page.
        return "cp1252"
    return "utf-8"
