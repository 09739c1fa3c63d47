"""Numbers as spreadsheets and people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from rtrakf_ros.replay.errors import ReplayError

_MISSING = re.compile(r"|-+|[\u2013\u2014?]|[+-]?nan|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER_MARK = {",": ".", ".": ","}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or says that it has no value."""
    return _MISSING.fullmatch(cell) is not None


@dataclass(frozen=True)
class NumberFormat:
    """A file's way with numbers: which mark, if any, groups thousands. The other is decimal."""

    grouping: str | None = None

    def plain(self, cell: str) -> str:
        """Rewrite a number the way that Python reads it."""
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        if negative := _NEGATIVE.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        text = _SPACED_THOUSANDS.sub("", text)
        if self.grouping and _GROUPED[self.grouping].fullmatch(text):
            text = text.replace(self.grouping, "")
        return text.replace(",", ".")

    def read(self, cell: str) -> float:
        """Return the value, or NaN for a missing one. Raise ValueError for anything else."""
        try:
            value = float(self.plain(cell) if self.grouping == "." else cell)
        except ValueError:
            value = math.nan if is_missing(cell) else float(self.plain(cell))
        return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a finite number in any format."""
    for grouping in _GROUPED:
        try:
            return not math.isnan(NumberFormat(grouping).read(cell))
        except ValueError:
            continue
    return False


def detect_number_format(cells: Iterable[str], separator: str, decimal: str | None) -> NumberFormat:
    """Find the decimal mark from the cells that can be read in only one way."""
    if decimal:
        return NumberFormat(_OTHER_MARK[decimal])
    proven: set[str] = set()
    doubtful: dict[str, str] = {}
    for cell in filter(is_number, cells):
        marks = re.findall(r"[.,]", cell)
        if len(marks) > 1:
            proven.add(_OTHER_MARK[marks[0]])
        elif marks and _GROUPED[marks[0]].fullmatch(cell.strip("()-\u2212")):
            doubtful.setdefault(marks[0], cell)
        else:
            proven.update(marks)
    if len(proven) == 1:
        return NumberFormat(_OTHER_MARK[proven.pop()])
    if not proven and "," in doubtful and (separator != ";" or "." in doubtful):
        raise ReplayError(
            f"the comma in {doubtful[',']!r} may mark decimals or thousands; "
            "pass --decimal comma or --decimal point"
        )
    return NumberFormat()
