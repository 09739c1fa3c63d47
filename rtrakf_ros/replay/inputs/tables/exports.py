"""What the files of particular programs mean, beyond what their headings say."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from rtrakf_ros.replay.inputs.tables.text import numbered_lines
from rtrakf_ros.replay.wording import listed

LEAST_FIX_TYPE = 2
"""In PX4 and MAVLink, 0 is no receiver and 1 is no fix."""

PX4_UTC = "time_utc_usec"
"""The one column of PX4's that shares a clock with other files."""

_GNSS_LOGGER_HEADER = "# Fix,Provider,"
_GNSS_LOGGER_HEADER_LINES = 100


@dataclass(frozen=True)
class Export:
    """One program's conventions. Headings are in lower case."""

    marks: Sequence[set[str]] = ()
    """The file is this program's if it has every heading of one of these sets."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """Headings that have a role here, and need not have it elsewhere."""
    not_truth: bool = False
    """Whether ``ref_lat`` and the like are an origin."""
    autopilot: bool = False
    """Whether time is in microseconds from the start."""
    whole_degrees: str | None = None
    """The unit of latitudes and longitudes that are large whole numbers."""
    date_order: str | None = None
    repeats_fixes: bool = False
    """Whether each fix is written again, with its own time, until the next."""
    note: str = ""


_PX4 = {"eph": "accuracy", "epv": "vertical_accuracy", "fix_type": "fix_type"}
_PX4_MARKS = ("timestamp_sample", PX4_UTC, "eph", "s_variance_m_s", "alt_ellipsoid")
_EXPORTS = (
    Export(  # MAVLink, whose eph is only a dilution of precision
        [{"time_usec", "lat"}, {"time_boot_ms", "lat"}, {"satellites_visible", "eph"}],
        {"fix_type": "fix_type"},
        autopilot=True,
        whole_degrees="e7",
    ),
    Export(  # PX4's local position and odometry
        [{"timestamp", "xy_valid"}, {"timestamp", "ref_timestamp"}, {"timestamp", "position[0]"}],
        {**_PX4, "xy_valid": "validity", **{f"position[{i}]": a for i, a in enumerate("xyz")}},
        not_truth=True,
        autopilot=True,
        note="PX4's x, y and z are north, east and down, and were left so.",
    ),
    Export(  # PX4's receiver and global position
        [{"timestamp", mark} for mark in (*_PX4_MARKS, "satellites_used", "altitude_msl_m")],
        _PX4,
        not_truth=True,
        autopilot=True,
        whole_degrees="e7",
    ),
    Export([{"position_lat", "position_long"}], whole_degrees="semicircles"),  # Garmin's FIT
    Export([{"tag", "latitude n/s"}], date_order="ymd"),  # Columbus
    Export(  # SensorLog
        [{"locationtimestamp_since1970(s)"}, {"locationtimestamp_since1970"}], repeats_fixes=True
    ),
    Export(  # RTKLIB
        [{"gpst", "sdn(m)"}, {"utc", "sdn(m)"}],
        {"sde(m)": "accuracy_x", "sdn(m)": "accuracy_y", "sdu(m)": "vertical_accuracy"},
    ),
)


def folded(heading: str) -> str:
    """Return a heading in lower case, and with ordinary brackets for full-width ones."""
    return unicodedata.normalize("NFKC", heading).casefold().strip()


def export_with(headings: Sequence[str]) -> Export:
    """Return the conventions of the program that writes these headings, or none."""
    present = {folded(heading) for heading in headings}
    return next((e for e in _EXPORTS if any(mark <= present for mark in e.marks)), Export())


def position_lines(path: Path, notes: list[str] | None = None) -> Iterator[tuple[int, str]]:
    """Yield a file's numbered lines; of Android's GnssLogger, only one provider's fixes.

    It mixes all kinds of record, and fixes from the satellites, from the network and from both.
    """
    head = islice(numbered_lines(path), _GNSS_LOGGER_HEADER_LINES)
    header = next((entry for entry in head if entry[1].startswith(_GNSS_LOGGER_HEADER)), None)
    if header is None:
        yield from numbered_lines(path)
        return

    def fixes() -> Iterator[tuple[int, str, str]]:
        lines = (entry for entry in numbered_lines(path) if entry[1].startswith("Fix,"))
        return ((number, line, line.split(",")[1].upper()) for number, line in lines)

    counts = Counter(provider for *_, provider in fixes())
    chosen = max(counts, key=lambda provider: (provider == "GPS", counts[provider]), default="")
    if notes is not None and (others := sorted(counts.keys() - {chosen})):
        notes.append(f"The fixes of {chosen} were used, and not those of {listed(others)}.")
    yield header
    yield from ((number, line) for number, line, provider in fixes() if provider == chosen)
