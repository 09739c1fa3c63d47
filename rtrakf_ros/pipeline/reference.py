"""The tables of the reference page: `python -m rtrakf_ros.pipeline.reference PAGE` renews them."""

import itertools
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rtrakf_ros.core import MAX_OUTPUTS, MAX_STATES, MAX_UNKNOWNS, MAX_WINDOW
from rtrakf_ros.core.checks import MAX_MAGNITUDE
from rtrakf_ros.pipeline.messages.arrays import MAX_FIELDS, MAX_MESSAGE_BYTES
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings import MAX_SENSORS, declarations
from rtrakf_ros.pipeline.settings.declaration import Declaration
from rtrakf_ros.pipeline.settings.parameter_file import MAX_FILE_BYTES
from rtrakf_ros.pipeline.system.system_flow import MAX_QUEUE_BYTES

MARKER = "<!-- The rest is written by `python -m rtrakf_ros.pipeline.reference THIS_FILE`. -->"

_OF_A_SENSOR = ["sensors.NAME.landmarks.ID", "sensors.NAME.beacons.ID"]
_REFUSED = "configuration fails"
_LIMITS = [
    ("states (biases included), controls, columns of Γ", f"{MAX_STATES} each", _REFUSED),
    ("entries of one measurement", f"{MAX_OUTPUTS}", _REFUSED),
    ("sensors", f"{MAX_SENSORS}", _REFUSED),
    ("learned entries of Q and all R", f"{MAX_UNKNOWNS}", _REFUSED),
    ("`window` + `lags` + 1", f"{MAX_WINDOW}", _REFUSED),
    ("parameter file", f"{MAX_FILE_BYTES >> 20} MiB", "it is not read"),
    (
        "array message",
        f"{MAX_MESSAGE_BYTES >> 20} MiB, {MAX_FIELDS} fields",
        "dropped: `too_large`",
    ),
    ("number in a parameter", f"±{MAX_MAGNITUDE:g}", _REFUSED),
    ("value in an array", f"±{MAX_MAGNITUDE:g}", "dropped: `not_finite`"),
    ("value from a sensor", f"±{MAX_VALUE:g}", "the field counts as missing"),
    ("waiting measurements", "`queue_size`", "the oldest is used without further wait"),
    (
        "waiting `system` or `control` messages",
        f"`queue_size`, and {MAX_QUEUE_BYTES >> 20} MiB of arrays",
        "the oldest takes effect at once and is counted: `overload`",
    ),
]


def renewed(page: str) -> str:
    """Return the page with fresh tables after its marker."""
    sections = [page.partition(MARKER)[0] + MARKER]
    for group, members in itertools.groupby(declarations(_OF_A_SENSOR), lambda d: d.group):
        headings = ("parameter", "type = default", "meaning")
        sections.append(_section(group, headings, map(_row, members)))
    sections.append(_section("Limits", ("what", "limit", "beyond it"), _LIMITS))
    return "\n\n".join(sections) + "\n"


def _section(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    return "\n".join([f"## {title}", "", *lines])


def _row(declaration: Declaration) -> tuple[str, ...]:
    default, allowed = declaration.default, declaration.allowed
    shown = "" if default in (None, ()) else f" = `{str(default).lower()}`"
    kind = f"{declaration.kind}, {allowed}" if allowed else declaration.kind
    return f"`{declaration.name}`", kind + shown, declaration.description


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(renewed(path.read_text(encoding="utf-8")), encoding="utf-8")
