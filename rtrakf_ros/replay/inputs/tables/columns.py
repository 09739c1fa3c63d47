"""What each column means, judged by its name."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.exports import export_with, folded
from rtrakf_ros.replay.wording import listed

CARTESIAN = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "altitude")
MEASUREMENTS = (CARTESIAN, GEODETIC, ("range",))
TRUTH = tuple(f"true_{axis}" for axis in CARTESIAN)
GEODETIC_TRUTH = tuple(f"true_{axis}" for axis in GEODETIC)
VARIANCES = tuple(f"var_{axis}" for axis in CARTESIAN)
QUANTITIES = (*CARTESIAN, *GEODETIC, "range", *TRUTH, *GEODETIC_TRUTH)
ACCURACIES = ("accuracy", "accuracy_x", "accuracy_y", "vertical_accuracy")
HEMISPHERES = {"latitude": "north_south", "longitude": "east_west"}
SIXTIETHS = {axis: (f"{axis}_minutes", f"{axis}_seconds") for axis in HEMISPHERES}
QUATERNION = ("qx", "qy", "qz", "qw")
ELLIPSOIDAL, GEOID = "ellipsoidal_height", "geoid_height"
"""A NavSatFix's height is the first: that above sea level plus the second."""
DATE_PARTS = ("year", "month", "day")
USER_ROLES = ("t", "nanoseconds", "date", *QUANTITIES, *HEMISPHERES.values(), *ACCURACIES)

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}

_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "min|minutes?",
    "h": "h|hours?",
    "m": "m|metres?|meters?",
    "ft": "ft|feet",
    "deg": "deg|degrees?|â?°|decimal degrees|dd|dms|ddm",
    "rad": "rad|radians?",
    **{f"e{n}": rf"(deg(rees)?)?\W*(1?e-?{n}|10\^?-?{n})( ?deg(rees)?)?" for n in (7, 6)},
    "ddmm": r"d?ddmm(\.m+)?",
    **{unit: unit for unit in ("cm", "mm", "km", "in", "semicircles")},
}
_UNIT = re.compile("|".join(f"(?P<_{unit}>{names})" for unit, names in _UNITS.items()))
_DATUM = re.compile(r"\b(wgs ?-?84|a?msl|asl|hae|n/s|e/w)\b")
_SIDE = re.compile(r"((?:°|deg|degrees)?)[ _]?(north|south|east|west|[nsew])")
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
_ROTATION = r"(q|q_rs|(\w+_)?(quat|quaternion|orientation|rotation))"
_OF_FIX = "((gps|gnss|location|pos|position)_?)?"
_ANGLES = ("lat", "latitude", "lon", "long", "lng", "longitude", "deg", "°")
_ANY_TIME = "any_time"

# Role and pattern. Where several columns fit a role, the earlier pattern wins.
_NAMES = (
    ("t", r"(\w+_)?header_stamp"),
    ("t", r"(\w+_)?stamp_secs?"),
    ("t", "t|time|time_?stamp|stamp"),
    ("t", r"date_?time|utc|epoch|elapsed|(unix|utc|ros|gps|elapsed)_?time(stamp)?|time_utc"),
    ("t", "zeit|temps|tiempo|tempo"),
    ("t", "location_timestamp_since1970"),
    ("t", r"(time_?stamp|date_?time)_(utc|gmt)|utc_date_?time|time_(gmt|boot|of_day)|gpst|utc_t"),
    ("t", r"(local|lcl)_?time|time_local|seconds_elapsed|uhrzeit|zeitstempel|heure|hora|ora"),
    ("nanoseconds", r"(\w+_)?stamp_(nanosec|nsecs?)"),
    ("date", "date"),
    ("date", "(utc|gps)_?date|date_utc|utc_d"),
    ("date", "(local|lcl)_?date|date_local|datum|fecha"),
    *((part, part) for part in DATE_PARTS),
    (_ANY_TIME, r"\w+_(time|time_?stamp|date_?time)|(utc_)?time_?in|\w+ed_at"),
    ("status", r"(\w+_)?status_status"),
    ("validity", "valid|validity|fix_quality|gps_qual(ity)?"),
    ("fix_status", "(gps_|fix_)?status|(gps_)?fix(_type)?"),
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
    ("latitude", "breite|breitengrad|latitud|latitudine|lattitude|lat_(dd|dms|wgs84)"),
    ("longitude", "länge|längengrad|longitud|longitudine|longtitude|long?_(dd|dms|wgs84)"),
    ("altitude", r"(alt|altitude|height)_?(a?msl|above_mean_sea_level)|h_?msl|elev|höhe|altitud"),
    (
        ELLIPSOIDAL,
        r"(alt|altitude|height)_(ellipsoid|wgs84|hae)|ellipsoid(al)?_(height|alt\w*)|hae",
    ),
    ("altitude", r"ortho(metric)?_height"),
    (GEOID, r"geoid_?(al_)?(height|sep(aration)?|undulation)?|undulation|geo_sep"),
    *((role, rf"{_ROTATION}_?{role[1]}") for role in QUATERNION),
    ("range", "(field_)?range|distance"),
    ("accuracy", rf"{_OF_FIX}((h|hor|horiz|horizontal)_?)?accuracy|accuracy_horizontal"),
    ("accuracy", rf"{_OF_FIX}(h|hor|horiz|horizontal)_?(acc|error)|genauigkeit|ehpe"),
    ("vertical_accuracy", rf"{_OF_FIX}(v|ver|vert|vertical|altitude)_?acc(uracy)?"),
    ("vertical_accuracy", "accuracy_vertical"),
    *(
        (role, f"(field_)?(position_covariance_?{4 * i}|pose_covariance_?{7 * i})|{role}")
        for i, role in enumerate(VARIANCES)
    ),
)
_PATTERNS = [re.compile(pattern) for _, pattern in _NAMES]
_ANY_PATTERN = re.compile("|".join(pattern for _, pattern in _NAMES))
_OPTIONAL = (ELLIPSOIDAL, GEOID, "validity", "fix_status", *ACCURACIES, *QUATERNION)
LONGEST_HEADING = 200

_HEMISPHERE_HEADINGS = {
    "latitude": re.compile(r"(lat\w*)?(n_?s|north_?south)(_\w+)?|lat\w*(hem|ref)\w*"),
    "longitude": re.compile(r"(lon\w*)?(e_?[wo]|w_?e|o_?w|east_?west)(_\w+)?|lon\w*(hem|ref)\w*"),
}


class Column(NamedTuple):
    """Where a quantity is, under which heading, and what the heading says of its values."""

    position: int
    heading: str
    unit: str | None = None
    hemisphere: str = ""


class _Heading(NamedTuple):
    ranks: Sequence[int] = ()
    """The entries of ``_NAMES`` that it fits."""
    unit: str | None = None
    hemisphere: str = ""


def unit_named(text: str) -> str | None:
    """Return the short name of a unit of time, length or angle."""
    match = _UNIT.fullmatch(_DATUM.sub("", folded(text[:LONGEST_HEADING])).strip("()[] "))
    return match.lastgroup[1:] if match and match.lastgroup else None


def find_columns(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[Column]]:
    """Return the best-fitting columns for each role. ``chosen`` maps roles to names or numbers."""
    found = {role: chosen_columns(headings, name) for role, name in chosen.items()}
    found = {role: columns for role, columns in found.items() if columns}
    taken = {column.position for columns in found.values() for column in columns}
    export = export_with(headings)
    fitting: dict[tuple[int, str], list[Column]] = {}
    for position, heading in enumerate(headings):
        if role := export.roles.get(folded(heading)):
            fitting.setdefault((-1, role), []).append(Column(position, heading))
        for rank in _understood(heading).ranks:
            fitting.setdefault((rank, _NAMES[rank][0]), []).append(_column(position, heading))
    for (_, role), columns in sorted(fitting.items()):
        columns = [column for column in columns if column.position not in taken]
        if columns and role not in found and role not in chosen:
            found[role] = columns[:1] if role in _OPTIONAL else columns
            taken.update(column.position for column in found[role])
    if export.not_truth:
        found = {r: c for r, c in found.items() if r in chosen or r not in GEODETIC_TRUTH}
    _complete_the_time(found, headings, taken, is_chosen="t" in chosen)
    if len(headings) == 2 and found.keys() in ({"t", "y"}, {"t", "z"}, {"t", "altitude"}):
        return {"t": found.pop("t"), "x": found.popitem()[1]}  # A lone signal.
    return _with_one_measurement(_with_sixtieths(found), chosen)


def only_column(role: str, columns: Sequence[Column]) -> Column:
    """Return the one column for a role, or ask which."""
    if len(columns) > 1:
        each = [f"{column.position + 1} ({column.heading[:40]!r})" for column in columns]
        either = " and ".join(each) if len(each) == 2 else listed(each)
        raise ReplayError(f"columns {either} could each be {role}; pass --columns {role}=NUMBER")
    return columns[0]


def is_a_position(heading: str) -> bool:
    """Tell whether a heading names a coordinate or its accuracy."""
    roles = (_NAMES[rank][0] for rank in _understood(heading).ranks)
    return any(role in (*QUANTITIES, *ACCURACIES) for role in roles)


def is_hemisphere_of(heading: str, axis: str, *, has_its_letters: bool) -> bool:
    """Tell whether a column of text gives the sign of the latitude or the longitude."""
    name = "_".join(re.findall(r"[a-z]+", heading[:LONGEST_HEADING].lower()))
    is_related = re.search(rf"hem|{axis[:3]}|lng|^$", name) is not None
    return bool(_HEMISPHERE_HEADINGS[axis].fullmatch(name)) or (is_related and has_its_letters)


def _with_sixtieths(found: dict[str, list[Column]]) -> dict[str, list[Column]]:
    """Give ``lat_min`` and ``lat_sec`` beside ``lat_deg`` roles of their own."""
    for axis, roles in SIXTIETHS.items():
        units = [column.unit or "deg" for column in found.get(axis, ())]
        if units in (["deg", "min"], ["deg", "min", "s"]):
            found |= {r: [column] for r, column in zip((axis, *roles), found[axis], strict=False)}
    return found


def _with_one_measurement(
    found: dict[str, list[Column]], chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    """Keep x, y, z or latitude, longitude, altitude or the range: the user's, else the first."""
    if ELLIPSOIDAL in found and "altitude" not in found:
        found["altitude"] = found.pop(ELLIPSOIDAL)
        found.pop(GEOID, None)
    kinds = [kind for kind in MEASUREMENTS if kind[0] in found]
    kinds.sort(
        key=lambda kind: (chosen.keys().isdisjoint(kind), found.keys().isdisjoint(kind[1:2]))
    )
    kind = kinds[0] if kinds else ()
    # Beside a plain x and y, a height may as well be that of a box in an image.
    is_surveyed = kind == CARTESIAN and re.search("east|utm", found["x"][0].heading, re.IGNORECASE)
    if kind == CARTESIAN and (is_surveyed or "altitude" in chosen) and "altitude" in found:
        found.setdefault("z", found["altitude"])
    if kind == GEODETIC and "z" in chosen and "z" in found:
        found["altitude"] = found["z"]
    unused = {*CARTESIAN, *GEODETIC, "range"}.difference(kind)
    unused.update(GEODETIC_TRUTH if "true_x" in found else TRUTH)
    if "true_x" not in found and "true_latitude" not in found:
        unused.update(GEODETIC_TRUTH)
    if not found.keys() >= {*QUATERNION}:
        unused.update(QUATERNION)
    if (
        kind != GEODETIC
        or "altitude" not in found
        or not chosen.keys().isdisjoint(("altitude", "z"))
    ):
        unused.update((ELLIPSOIDAL, GEOID))
    if kind != GEODETIC:
        unused.update(HEMISPHERES.values(), *SIXTIETHS.values(), ["fix_status"])
        if "validity" in found and found["validity"][0].heading != "xy_valid":
            unused.add("validity")
    if kind == ("range",) or not found.keys().isdisjoint(VARIANCES):
        unused.update(set(ACCURACIES) - chosen.keys())
    return {role: columns for role, columns in found.items() if role not in unused}


def _complete_the_time(
    found: dict[str, list[Column]], headings: Sequence[str], taken: set[int], *, is_chosen: bool
) -> None:
    """Where no heading is plainly the time, accept bare units, then a date, then any ``…_time``."""
    any_time = found.pop(_ANY_TIME, None)
    if not all(len(found.get(part, ())) == 1 for part in DATE_PARTS):
        for part in DATE_PARTS:
            found.pop(part, None)
    if "t" in found or is_chosen:
        return
    bare = {
        unit: [Column(position, heading, unit)]
        for position, heading in enumerate(headings)
        if position not in taken and 1 < len(heading) < 20 and (unit := unit_named(heading))
    }
    if unit := next((unit for unit in ("s", "ms", "us", "ns") if unit in bare), None):
        found["t"] = bare[unit]
    elif other := found.pop("date", None) or any_time:
        found["t"] = other
    if unit == "s" and "ns" in bare:
        found["nanoseconds"] = bare["ns"]
    if unit == "s" and {"h", "min"} <= bare.keys():
        found["hour"], found["minute"] = bare["h"], bare["min"]


def chosen_columns(headings: Sequence[str], name: str) -> list[Column]:
    """Return the columns of a number or a heading. Its case counts only to tell T from t."""
    alike = [
        _column(position, heading)
        for position, heading in enumerate(headings)
        if name == str(position + 1) or (not name.isdigit() and folded(name) == folded(heading))
    ]
    return [column for column in alike if column.heading == name] or alike


def _column(position: int, heading: str) -> Column:
    return Column(position, heading, *_understood(heading)[1:])


@lru_cache(maxsize=1 << 14)
def _understood(heading: str) -> _Heading:
    """Take ``True X [mm]`` and ``true_x_mm`` alike for ``true_x`` in ``mm``."""
    if len(heading) > LONGEST_HEADING or not re.search(r"[^\W\d]", heading):
        return _Heading()
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]{2}|(E[67]|[UM][Ss])$)", "_", heading)  # CamelCase
    text, unit, side = folded(text), None, ""
    is_angle = re.search("lat|lon|lng", text) is not None
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", text):
        text, stated = bracketed[1], _DATUM.sub("", bracketed[2]).strip(", ")
        if is_angle and (sided := _SIDE.fullmatch(stated)):
            stated, side = sided.groups()
        unit = unit_named(stated) or stated or None
    words = re.findall(r"[^\W_]+|°", re.sub(r"\b(n/s|e/w)$", "", text))
    if is_angle and len(words) > 1 and words[-2] in _ANGLES and _SIDE.fullmatch(words[-1]):
        side = words.pop()
    elif is_angle and len(words) > 1 and words[1] in _ANGLES and _SIDE.fullmatch(words[0]):
        side = words.pop(0)
    spellings = ["_".join(words)]
    if unit is None and len(words) > 1 and (unit := unit_named(words[-1])):
        is_fraction = words[-2] == "stamp" and words[-1] in ("nanosec", "nsec", "nsecs")
        spellings += [] if is_fraction else ["_".join(words[:-1])]
    elif text in ("%time", "field.header.stamp"):
        unit = "ns"  # `rostopic echo -p` writes nanoseconds, in simulated time too.
    known = list(filter(_ANY_PATTERN.fullmatch, spellings))
    ranks = [i for i, p in enumerate(_PATTERNS) if any(map(p.fullmatch, known))] if known else []
    return _Heading(ranks, unit, side)
