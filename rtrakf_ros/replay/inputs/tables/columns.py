"""What each column means, judged by its name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtrakf_ros.replay.errors import ReplayError

CARTESIAN = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "altitude")
TRUTH = tuple(f"true_{axis}" for axis in CARTESIAN)
GEODETIC_TRUTH = tuple(f"true_{axis}" for axis in GEODETIC)
VARIANCES = tuple(f"var_{axis}" for axis in CARTESIAN)
QUANTITIES = (*CARTESIAN, *GEODETIC, "range", *TRUTH, *GEODETIC_TRUTH)
USER_ROLES = ("t", "nanoseconds", *QUANTITIES)

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
DEGREES = {"deg": 1.0, "rad": 57.29577951308232}

_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "min|minutes?",
    "h": "h|hours?",
    "m": "m|metres?|meters?",
    "deg": "deg|degrees?|°",
    **{unit: unit for unit in ("cm", "mm", "km", "ft", "in", "rad")},
}
_AXES = {
    "x": "x|east|easting",
    "y": "y|north|northing",
    "z": "z|up",
    "latitude": "lat|latitude",
    "longitude": "lon|long|lng|longitude",
    "altitude": "alt|altitude|height|elevation|ele",
}
_TRUE = "(true|truth|gt|ref|reference|ground_?truth)"
_SEEN = "(pos|meas|measured|raw|noisy|obs|observed|est|gps|gnss|fix|uwb|utm|enu|odom)"
_MEASURED = rf"(t|p|p_rs_r_|field_|(\w+_)?(position|point|translation|{_SEEN})_?)"

# Role and pattern. Where several columns fit a role, the earlier pattern wins.
_NAMES = (
    ("t", r"(\w+_)?header_stamp"),
    ("t", r"(\w+_)?stamp_secs?"),
    ("t", "t|time|time_?stamp|stamp"),
    ("t", r"date_?time|utc|epoch|elapsed|(unix|utc|ros|gps|elapsed)_?time(stamp)?|time_utc"),
    ("t", "zeit|temps|tiempo|tempo"),
    ("nanoseconds", r"(\w+_)?stamp_(nanosec|nsecs?)"),
    ("date", "date"),
    ("status", r"(\w+_)?status_status"),
    ("covariance_type", "(field_)?position_covariance_type"),
    ("min_range", "(field_)?min_range"),
    ("max_range", "(field_)?max_range"),
    *(
        (f"true_{axis}", f"{_TRUE}_?{_MEASURED}?({name})|({name})_?{_TRUE}")
        for axis, name in _AXES.items()
    ),
    *_AXES.items(),
    *((axis, f"{_MEASURED}({name})|({name})_{_SEEN}") for axis, name in _AXES.items()),
    *((axis, rf"\w+_{axis}") for axis in GEODETIC),
    ("range", "(field_)?range|distance"),
    *(
        (role, f"(field_)?(position_covariance_?{4 * i}|pose_covariance_?{7 * i})")
        for i, role in enumerate(VARIANCES)
    ),
)


class Column(NamedTuple):
    """Where a quantity is, under which heading, and in what unit if one is stated."""

    position: int
    heading: str
    unit: str | None = None


def unit_named(text: str) -> str | None:
    """Return the short name of a unit of time, length or angle."""
    word = _folded(text).strip("()[] ")
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, word)), None)


def find_columns(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[Column]]:
    """Return the best-fitting columns for each role. ``chosen`` maps roles to names or numbers."""
    found = {role: _chosen_columns(headings, name) for role, name in chosen.items()}
    found = {role: columns for role, columns in found.items() if columns}
    taken = {column.position for columns in found.values() for column in columns}
    names = [_name_and_unit(heading) for heading in headings]
    for role, pattern in _NAMES:
        if role in found or role in chosen:
            continue
        columns = [
            Column(position, headings[position], unit)
            for position, (spellings, unit) in enumerate(names)
            if position not in taken and any(re.fullmatch(pattern, name) for name in spellings)
        ]
        if columns:
            found[role] = columns
            taken.update(column.position for column in columns)
    if "t" not in chosen:
        _add_bare_units_as_time(found, headings, taken)
        if "t" not in found and "date" in found:
            found["t"] = found.pop("date")
    if len(headings) == 2 and found.keys() in ({"t", "y"}, {"t", "z"}, {"t", "altitude"}):
        return {"t": found.pop("t"), "x": found.popitem()[1]}  # A lone signal.
    return _with_one_measurement(found, chosen)


def only_column(role: str, columns: Sequence[Column]) -> Column:
    """Return the one column for a role, or ask which."""
    if len(columns) > 1:
        listed = " and ".join(f"{c.position + 1} ({c.heading!r})" for c in columns)
        raise ReplayError(f"columns {listed} could each be {role}; pass --columns {role}=NUMBER")
    return columns[0]


def _with_one_measurement(
    found: dict[str, list[Column]], chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    """Keep x, y, z or latitude, longitude, altitude or the range: the user's, else the first."""
    kinds = [kind for kind in (CARTESIAN, GEODETIC, ("range",)) if kind[0] in found]
    kinds.sort(
        key=lambda kind: (chosen.keys().isdisjoint(kind), found.keys().isdisjoint(kind[1:2]))
    )
    unused = {*CARTESIAN, *GEODETIC, "range"}.difference(*kinds[:1])
    return {role: columns for role, columns in found.items() if role not in unused}


def _add_bare_units_as_time(
    found: dict[str, list[Column]], headings: Sequence[str], taken: set[int]
) -> None:
    """Accept ``millis``, or the pair ``sec`` and ``nanosec``, where nothing else is the time."""
    if "t" in found:
        return
    bare = {
        unit: [Column(position, heading, unit)]
        for position, heading in enumerate(headings)
        if position not in taken and len(heading) > 1 and (unit := unit_named(heading))
    }
    unit = next((unit for unit in ("s", "ms", "us", "ns") if unit in bare), None)
    if unit:
        found["t"] = bare[unit]
    if unit == "s" and "ns" in bare:
        found["nanoseconds"] = bare["ns"]


def _chosen_columns(headings: Sequence[str], name: str) -> list[Column]:
    return [
        Column(position, heading, _name_and_unit(heading)[1])
        for position, heading in enumerate(headings)
        if name == str(position + 1) or (not name.isdigit() and _folded(name) == _folded(heading))
    ]


def _name_and_unit(heading: str) -> tuple[tuple[str, ...], str | None]:
    """Turn ``True X [mm]`` or ``true_x_mm`` into spellings that include ``true_x``, and ``mm``."""
    text = _folded(re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2})", "_", heading))  # CamelCase
    unit = None
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", text):
        text, unit = bracketed[1], unit_named(bracketed[2]) or bracketed[2]
    words = re.findall(r"[^\W_]+|°", text)
    if unit is None and len(words) > 1 and (unit := unit_named(words[-1])):
        is_fraction = words[-2] == "stamp" and words[-1] in ("nanosec", "nsec", "nsecs")
        return ("_".join(words), *([] if is_fraction else ["_".join(words[:-1])])), unit
    # `rostopic echo -p` writes nanoseconds, in simulated time too.
    return ("_".join(words),), "ns" if text in ("%time", "field.header.stamp") else unit


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()
