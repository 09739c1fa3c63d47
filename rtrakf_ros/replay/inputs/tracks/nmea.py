"""The fixes in a log of NMEA 0183 sentences."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables.angles import read_angle, side_of
from rtrakf_ros.replay.inputs.tables.header import names_columns
from rtrakf_ros.replay.inputs.tables.numbers import NumberFormat
from rtrakf_ros.replay.inputs.tables.source import ABSENT, Row, Source, variances
from rtrakf_ros.replay.inputs.tables.text import MAX_LINE, open_text, read_head
from rtrakf_ros.replay.inputs.tables.times import DAY_NS, Clock, with_colons

Fields = dict[str, str]

_WITH_POSITION = ("GGA", "GNS", "RMC", "GLL")  # The most telling first.
# Wherever it stands: loggers add their own stamps, and receivers mix in binary messages.
_SENTENCE = re.compile(
    r"\$[A-OQ-Z][A-Z](?P<kind>GGA|GNS|RMC|GLL|GST|ZDA),[ -#%-)+-~]*(?P<checksum>\*[0-9A-Fa-f]{2})?"
)
_ANY_SENTENCE = re.compile(r"\$[A-Z]{5},[ -~]*\*[0-9A-Fa-f]{2}|\$G[A-Z]{4},")
_NOT_MEASURED = "NE"  # Mode letters: no fix, and estimated by dead reckoning.
_OPEN_EPOCHS = 3  # The sentences of neighbouring fixes may be interleaved.
_NUMBERS = NumberFormat()
_CLOCK = Clock(None, _NUMBERS, date_order="dmy")


def is_nmea(head: str) -> bool:
    """Tell whether a file that starts so is a log of sentences, and no table that quotes them."""
    first = _ANY_SENTENCE.search(head)
    return first is not None and not any(map(names_columns, head[: first.start()].split("\n")[:-1]))


@dataclass
class _Epoch:
    """All that was said about one instant."""

    line: int
    time_of_day: int
    sentences: dict[str, Fields] = field(default_factory=dict)

    @property
    def fix(self) -> Fields | None:
        """The sentence to take the position from, if there is one."""
        return next((self.sentences[k] for k in _WITH_POSITION if k in self.sentences), None)

    @property
    def stamp(self) -> int | None:
        """The Unix time, if a date was given."""
        rmc, zda = self.sentences.get("RMC", {}), self.sentences.get("ZDA")
        for text in rmc.get("datestamp"), zda and "{day}/{month}/{year}".format_map(zda):
            with suppress(ValueError):
                return _CLOCK.read(f"{text} 00:00") + self.time_of_day
        return None

    def nearest_to(self, stamp: int) -> int:
        """Return this time of day on whichever day brings it closest to ``stamp``."""
        return self.time_of_day + round((stamp - self.time_of_day) / DAY_NS) * DAY_NS


class Nmea(Source):
    """One row for each instant: the position, the date and the stated error come separately."""

    format = "NMEA log"
    remedy = "record it again, with the receiver under open sky and sending GGA or RMC"

    def __init__(self, path: Path) -> None:
        super().__init__()
        if find_spec("pynmea2") is None:
            raise ReplayError("reading NMEA needs pynmea2; run pip install pynmea2")
        self._path = path
        self.headings |= {"t": "time", "latitude": "latitude", "longitude": "longitude"}
        first = list(_SENTENCE.finditer(read_head(path)))
        # Where checksums are the rule, a sentence without one was cut short.
        self._needs_checksum = 2 * sum(bool(match["checksum"]) for match in first) > len(first)
        # GLL often has whole seconds only, so beside others it would repeat fixes at wrong times.
        self._skips_gll = any(match["kind"] in _WITH_POSITION[:-1] for match in first)
        self._geoid_height = 0.0

    def rows(self) -> Iterator[Row]:
        """Yield each valid fix. One without a date is on the day nearest to the fix before it."""
        previous = self._first_stamp()
        for epoch in self._epochs():
            if (fix := epoch.fix) is None:
                continue
            if not _is_valid(fix):
                self.drop(epoch.line, "no_fix", "has no fix")
                continue
            previous = epoch.stamp or epoch.nearest_to(previous)
            try:
                yield Row(previous, self._position(fix), variance=self._variances(epoch))
            except ValueError as error:
                self.drop(epoch.line, "not_a_number", f"has {str(error)[:40]!r} in its position")

    def _first_stamp(self) -> int:
        """Look ahead to the first date, and count back from it to the first fix.

        Until it has a fix, a receiver makes its date up.
        """
        first = latest = None
        shift = 0
        for epoch in self._epochs():
            has_fix = epoch.fix is not None and _is_valid(epoch.fix)
            if has_fix or (latest is not None and epoch.fix is None):
                latest = epoch.time_of_day if latest is None else epoch.nearest_to(latest)
                first = latest if first is None else first
                if epoch.stamp:
                    shift = epoch.stamp - latest
                    break
        else:
            self.notes.append("No RMC or ZDA sentence gives the date, so time runs from midnight.")
        self.dropped.clear()
        self.first_faults.clear()
        return (first or 0) + shift

    def _epochs(self) -> Iterator[_Epoch]:
        epochs: dict[int, _Epoch] = {}
        for line, kind, fields in self._sentences():
            try:
                time_of_day = _CLOCK.read(with_colons(fields["timestamp"]))
            except ValueError:
                if kind in _WITH_POSITION and _is_valid(fields):
                    self.drop(line, "no_time", f"has {fields['timestamp'][:40]!r} for a time")
                elif kind in _WITH_POSITION:
                    self.drop(line, "no_fix", "has no fix")
                continue
            epoch = epochs.get(time_of_day)
            if epoch and _is_another_day(epoch.sentences.get(kind), fields):
                yield from epochs.values()
                epochs.clear()
            epoch = epochs.setdefault(time_of_day, _Epoch(line, time_of_day))
            epoch.sentences.setdefault(kind, fields)
            if len(epochs) > _OPEN_EPOCHS:
                yield epochs.pop(next(iter(epochs)))
        yield from epochs.values()

    def _sentences(self) -> Iterator[tuple[int, str, Fields]]:
        import pynmea2  # type: ignore[import-untyped]

        with open_text(self._path) as file:
            for number, line in enumerate(iter(partial(file.readline, MAX_LINE), ""), 1):
                for match in _SENTENCE.finditer(line):
                    if match["kind"] == "GLL" and self._skips_gll:
                        continue
                    try:
                        sentence = pynmea2.parse(match[0], check=self._needs_checksum)
                    except pynmea2.ParseError:
                        self.drop(number, "bad_checksum", "is cut short or has a wrong checksum")
                        continue
                    texts = [text.strip() for text in sentence.data] + [""] * len(sentence.fields)
                    fields = {name: texts[index] for name, index in sentence.name_to_idx.items()}
                    yield number, match["kind"], fields

    def _position(self, fix: Fields) -> tuple[float, float, float]:
        """The height is above the ellipsoid, as a NavSatFix has it."""
        angles = []
        for name, axis in ("lat", "latitude"), ("lon", "longitude"):
            if not (side := side_of(fix[f"{name}_dir"], axis)):
                raise ValueError(fix[f"{name}_dir"])
            angles.append(read_angle(fix[name], axis, "ddmm", _NUMBERS, side))
        altitude, geoid_height = (_number(fix.get(name, "")) for name in ("altitude", "geo_sep"))
        if not math.isnan(geoid_height):
            self._geoid_height = geoid_height
        if not math.isnan(altitude):
            self.headings.setdefault("altitude", "altitude")
        return angles[0], angles[1], altitude + self._geoid_height

    def _variances(self, epoch: _Epoch) -> list[float] | tuple[float, ...]:
        if (errors := epoch.sentences.get("GST")) is None:
            return ABSENT
        self.headings.setdefault("accuracy", "GST")
        axes = "longitude", "latitude", "altitude"
        return variances(*(_number(errors[f"std_dev_{axis}"]) for axis in axes))


def _is_valid(fix: Fields) -> bool:
    modes = fix.get("mode_indicator") or fix.get("faa_mode") or "A"
    is_void = fix.get("gps_qual") in ("0", "6") or fix.get("status") == "V"
    return bool(fix["lat"] and fix["lon"] and modes.strip(_NOT_MEASURED) and not is_void)


def _is_another_day(earlier: Fields | None, fields: Fields) -> bool:
    return earlier is not None and earlier.get("datestamp") != fields.get("datestamp")


def _number(text: str) -> float:
    with suppress(ValueError):
        return _NUMBERS.read(text)
    return math.nan
