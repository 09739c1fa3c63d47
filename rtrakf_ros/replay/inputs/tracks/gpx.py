"""The points of a GPX file.

It is streamed through expat, since gpxpy holds the whole file in memory and refuses all of one
that is cut short, as a logger leaves it when its battery ends.
"""

from __future__ import annotations

import html
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from xml.parsers import expat

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.angles import read_angle
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat, is_missing
from rtrakf_ros.replay.inputs.tables.source import BadRowError, Row, Source, variances
from rtrakf_ros.replay.inputs.tables.text import open_text
from rtrakf_ros.replay.inputs.tables.times import Clock

_KINDS = {"trkpt": "track points", "rtept": "route points", "wpt": "waypoints"}
# The standard has no accuracy in metres, so each app has an extension of its own.
_ROLES = {
    "ele": "altitude",
    "geoidheight": "geoid_height",
    **dict.fromkeys(("accuracy", "hacc", "accuracy_horizontal", "horizontalaccuracy"), "accuracy"),
    **dict.fromkeys(("vacc", "accuracy_vertical", "verticalaccuracy"), "vertical_accuracy"),
}
_CLOCK = Clock(None, NumberFormat())
_BLOCK = 1 << 16


def is_xml(head: str) -> bool:
    """Tell whether a file that starts so is GPX, or XML of another kind."""
    return re.match(r"\s*<(\?xml|!--|(\w+:)?(gpx|kml)\b)", head, re.IGNORECASE) is not None


@dataclass
class _Point:
    kind: str
    line: int
    texts: dict[str, str] = field(default_factory=dict)
    """Its attributes and the elements within it, by their names without a prefix."""


class Gpx(Source):
    """All tracks and their segments as one; without any, the route or else the waypoints."""

    format = "GPX track"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.headings |= {"t": "time", "latitude": "lat", "longitude": "lon"}
        self._geoid_height: float | None = None

    def rows(self) -> Iterator[Row]:
        """Yield each point that has a time and a position."""
        for kind in _KINDS:
            counts: Counter[str] = Counter()
            self._geoid_height = self._first_geoid_height(kind)
            for point in self._points(counts):
                if point.kind == kind:
                    try:
                        yield self._row(point.texts)
                    except BadRowError as error:
                        self.drop(point.line, *error.args)
            if counts[kind]:
                self._account(kind, counts)
                return
        raise ReplayError(f"{' and '.join(['it has no points', *self.losses])}; {self.remedy}")

    def _first_geoid_height(self, kind: str) -> float | None:
        """Loggers leave it out of some points, and it hardly changes along a track."""
        with open_text(self._path) as file:
            blocks = iter(partial(file.read, _BLOCK), "")
            if not any("geoidheight" in block.lower() for block in blocks):
                return None
        for point in self._points(Counter()):
            with suppress(BadRowError):
                height = _number(point.texts.get("geoidheight", ""), "", "")
                if point.kind == kind and math.isfinite(height):
                    return height
        return None

    def _account(self, kind: str, counts: Counter[str]) -> None:
        if self.dropped["no_time"] == counts[kind]:
            raise ReplayError(
                f"its {_KINDS[kind]} have no usable times ({self.first_faults['no_time']}), as in "
                "a planned route; export the recorded track, with its times"
            )
        if counts["trk"] > 1:
            self.notes.append(f"Its {counts['trk']:,} tracks were joined.")
        for other, name in _KINDS.items():
            if other != kind and counts[other]:
                self.notes.append(f"Its {name} ({counts[other]:,}) were not used.")

    def _row(self, texts: dict[str, str]) -> Row:
        if texts.get("fix") == "none":
            raise BadRowError("no_fix", "has no fix")
        time = texts.get("time", "")
        try:
            stamp = _CLOCK.read(time)
        except ValueError:
            detail = f"has {time[:40]!r} for a time" if time else "has no time"
            raise BadRowError("no_time", detail) from None
        values = {}
        for name, role in {"lat": "latitude", "lon": "longitude", **_ROLES}.items():
            if text := texts.get(name):
                values[role] = _number(text, name, role)
                self.headings.setdefault(role, name)
        latitude, longitude, altitude, across, up = (
            values.get(role, math.nan)
            for role in ("latitude", "longitude", "altitude", "accuracy", "vertical_accuracy")
        )
        if math.isfinite(values.get("geoid_height", math.nan)):
            self._geoid_height = values["geoid_height"]
        altitude += self._geoid_height or 0.0  # above the ellipsoid, as a NavSatFix has it
        return Row(stamp, (latitude, longitude, altitude), variance=variances(across, across, up))

    def _points(self, counts: Counter[str]) -> Iterator[_Point]:
        """Yield each whole point, and count the elements by name."""
        collector = _Collector(counts)
        self.losses.clear()
        with open_text(self._path) as file:
            try:
                for block in iter(partial(file.read, _BLOCK), ""):
                    yield from collector.feed(block)
                yield from collector.feed("")
            except expat.ExpatError as error:
                yield from collector.whole
                where = f"line {error.lineno} ({expat.ErrorString(error.code)})"
                self.losses.append(f"{self._path.name} is cut short or damaged at {where}")


class _Collector:
    """Gathers points from expat's events."""

    def __init__(self, counts: Counter[str]) -> None:
        self.whole: list[_Point] = []
        self._counts = counts
        self._point: _Point | None = None
        self._text: list[str] = []
        self._has_begun = False
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append

    def feed(self, block: str) -> list[_Point]:
        """Return the points that a block completes. An empty one ends the file."""
        if not self._has_begun:  # Nothing may precede the declaration, and it is not needed.
            block, self._has_begun = re.sub(r"<\?xml\s[^>]*>", "", block, count=1), True
        # So no entity is ever expanded, and a bare & in a track's name does no harm.
        text = re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", "", block).replace("&", "&amp;")
        self._parser.Parse(text, not block)
        whole, self.whole = self.whole, []
        return whole

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        if not self._counts and name != "gpx":
            raise ReplayError(f"it is XML of the kind <{tag[:40]}>; export it as GPX or CSV")
        if name in ("gpx", "trk"):
            self._counts[name] += 1
        self._text.clear()
        if name in _KINDS:
            texts = {key.lower(): text.strip() for key, text in attributes.items()}
            self._point = _Point(name, self._parser.CurrentLineNumber, texts)

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2].lower()
        if self._point and name == self._point.kind:
            self.whole.append(self._point)
            self._counts[name] += 1
            self._point = None
        elif self._point:
            self._point.texts.setdefault(name, html.unescape("".join(self._text)).strip())
        self._text.clear()


def _number(text: str, name: str, role: str) -> float:
    try:
        if role in ("latitude", "longitude"):
            value = read_angle(text, role, "deg", NumberFormat())
        else:
            value = NumberFormat().read(text)
        if math.isnan(value) and not is_missing(text):
            raise ValueError(text)
    except ValueError:
        raise BadRowError("not_a_number", f"has {text[:40]!r} for {name}") from None
    return value
