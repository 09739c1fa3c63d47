"""Numbers and tables as the report and the terminal both show them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rtrakf_ros.pipeline.quantities import unit as unit_of
from rtrakf_ros.replay.errors import one_line

SERIES = {"adaptive": "Adaptive filter", "fixed": "Fixed-noise filter", "raw": "Raw measurements"}
_Z95 = 1.96


class NoiseRow(NamedTuple):
    """A diagonal entry of a noise block, in words."""

    block: str
    label: str
    sigma: str
    variance: str
    remark: str


def number(value: float | None, unit: str = "") -> str:
    """Give three significant digits, and a dash for the unknown."""
    if value is None:
        return "-"
    text = f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:#.3g}".rstrip(".")
    return f"{text if value else 0} {unit}".rstrip()


def error_unit(metrics: dict[str, Any]) -> str:
    """Return the unit of the scored axes."""
    return unit_of(metrics["errors"]["axes"][0])


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join names, and only count those beyond ``most``."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def block_title(name: str, block: dict[str, Any]) -> str:
    """Such as ``Q`` or ``R gps``."""
    return f"R {name}" if block["kind"] == "measurement" and name != "R" else name


def noise_rows(metrics: dict[str, Any]) -> Iterator[NoiseRow]:
    """Yield the diagonals with their 95% error bars, sensors first."""
    for name, block in sorted(metrics["noise"].items(), key=lambda item: item[1]["kind"]):
        for i, (label, unit) in enumerate(zip(block["labels"], block["sigma_units"], strict=True)):
            variance, error = block["value"][i][i], block["standard_error"][i][i]
            undetermined, fixed = block["undetermined"][i][i], block["structure"] == "fixed"
            bar = None if fixed or undetermined or not error else _Z95 * error
            sigma = math.sqrt(variance)
            yield NoiseRow(
                block_title(name, block),
                label,
                _with_bar(sigma, bar and bar / (2 * sigma), unit),
                number(variance),
                "fixed" if fixed else "undetermined" if undetermined else "",
            )


def _with_bar(value: float, bar: float | None, unit: str) -> str:
    return number(value, unit) if bar is None else f"{number(value)} ± {bar:.2g} {unit}".rstrip()


def columns(rows: Sequence[Sequence[object]]) -> str:
    """Align a table for the terminal."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(f"  {line}" for line in lines)


def as_text_cell(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    text = one_line(text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
