"""True poses, from columns, a file or a topic, brought to the times of the estimates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import MESSAGE_TYPES, LocalFrame, MessageError, decode_stamped, make_reader
from rtrakf_ros.pipeline.messages.arrays import STAMPED_TYPE
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, Context
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.errors import ReplayError, naming
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.recording import Recording, open_recording
from rtrakf_ros.replay.inputs.tables import Table, TableOptions
from rtrakf_ros.replay.spool import Spool, Stamps

_SECOND_NS = 10**9
_GAP_INTERVALS = 5  # Truth is not bridged over more of its usual intervals, or 1 s if longer.
_CURVE_STEPS = 4  # Akima's slope at a sample comes from the two steps on either side.


class Truth:
    """A named series for some of the states. ``rows`` has ``stamp`` and the vector ``field``."""

    def __init__(
        self, source: str, names: Sequence[str], rows: Spool, field: str, geodetic: bool = False
    ) -> None:
        self.source = source
        self.names = list(names)
        self._rows, self._field = rows, field
        self._geodetic = geodetic
        self.notes: Sequence[str] = ()
        """What was assumed or left out in reading a file of its own."""
        self.curved = False
        """Whether to join the samples by a curve: a chord can be further off than an IMU."""

    def locate(self, frame: LocalFrame | None) -> None:
        """Turn latitudes and longitudes into the filter's own east, north and up."""
        if not self._geodetic:
            return
        if frame is None:
            raise ReplayError(
                f"{self.source} has latitudes but the measurements have not; give their origin, "
                "as in --set datum=48.137,11.575"
            )
        datum, local = Datum(frame), Spool([("stamp", "i8"), ("position", "f8", (3,))])
        for block in self._rows.blocks():
            for stamp, fix in zip(block["stamp"], block[self._field].tolist(), strict=True):
                if is_on_earth(*fix[:2]) and any(fix[:2]):
                    local.append((stamp, datum.locate(*fix)))
        self._rows.close()
        self._rows, self._field, self._geodetic = local, "position", False

    def at(self, name: str, stamps: Stamps) -> Vector:
        """Return one state's truth at the stamps: interpolated, and NaN where it is unknown."""
        return self._resampled(self._rows.column(self._field, self.names.index(name)), stamps)

    def attitude_at(self, stamps: Stamps) -> Matrix | None:
        """Do the same for the quaternions. None where they are absent, or were never filled in."""
        if self._field != "position" or "orientation" not in (self._rows.dtype.names or ()):
            return None
        own = self._rows.column("orientation")
        length = np.linalg.norm(own, axis=1)
        known = np.isfinite(length) & (length > 0)
        if not own[known, :3].any():
            return None
        unit = own[known] / length[known, None]
        # q and −q are one attitude, but only neighbours on the same side can be interpolated.
        unit[1:] *= np.cumprod(np.where(np.sum(unit[1:] * unit[:-1], axis=1) < 0, -1, 1))[:, None]
        own[known], own[~known] = unit, math.nan
        between = np.column_stack([self._resampled(entry, stamps) for entry in own.T])
        attitude: Matrix = between / np.linalg.norm(between, axis=1, keepdims=True)
        return attitude if np.isfinite(attitude).any() else None

    def _resampled(self, values: Vector, stamps: Stamps) -> Vector:
        own = self._rows.column("stamp")[np.isfinite(values)]
        values = values[np.isfinite(values)]
        own_laps, laps = _laps(own), _laps(stamps)
        if len(own_laps) != len(laps):
            return _interpolate(stamps, own, values, self.curved)
        pairs = zip(laps, own_laps, strict=True)
        parts = [_interpolate(stamps[a], own[b], values[b], self.curved) for a, b in pairs]
        return np.concatenate(parts)

    def span(self) -> str:
        """Say which times are covered."""
        return span_of(self._rows.column("stamp"))

    def close(self) -> None:
        """Delete the rows."""
        self._rows.close()


def span_of(stamps: Stamps) -> str:
    """Name the first and the last time."""
    return f"{stamps.min() / 1e9:.1f} to {stamps.max() / 1e9:.1f} s" if stamps.size else "no time"


def truth_topic(recording: Recording, name: str | None) -> str | None:
    """Return the bag's topic with the truth: the one named, or else one that says so itself."""
    if not isinstance(recording, Bag):
        return None
    if name is not None:
        if Path(name).exists() and not topics.matches(recording, name):
            return None
        if Path(name).suffix and not topics.matches(recording, name):
            raise ReplayError(f"--truth {name}: no such file or topic; check the name")
        return topics.find(recording, name)
    named = [topic for topic in recording.topics if topics.looks_like_truth(recording, topic)]
    return named[0] if len(named) == 1 and topics.candidates(recording, named) else None


def from_columns(table: Table) -> Truth:
    """Use a table's ``true_x`` and ``true_y``."""
    return Truth("the true_ columns", POSITION, table.rows, "truth", table.geodetic_truth)


def from_file(path: Path, options: TableOptions, states: Sequence[str]) -> Truth:
    """Read a table, or a bag with one obvious topic."""
    with naming(f"--truth {path}"):
        recording = _open_by_itself(path, options)
        if isinstance(recording, Table):
            return _from_table(recording)
        with closing(recording):
            found = [truth_topic(recording, None) or ""]
            found = found if found[0] else topics.candidates(recording)
            if len(found) != 1:
                raise ReplayError("it has no one topic with the truth; export that topic as CSV")
            return from_topic(recording, found[0], states)


def from_topic(bag: Bag, topic: str, states: Sequence[str]) -> Truth:
    """Read a standard message's position, range or joints, or a stamped array's field ``x``."""
    type_name = bag.topics[topic].type
    names = _names_in(type_name, states)
    if not names:
        raise ReplayError(f"--truth {topics.listed(bag, [topic])} has no position; name another")
    rows = Spool([("stamp", "i8"), ("position", "f8", (len(names),)), ("orientation", "f8", (4,))])
    reader = (
        None if type_name in (STAMPED_TYPE, FIX_TYPE) else make_reader(type_name, names, Context())
    )
    for _, message, bag_ns in bag.messages([topic]):
        if message is None or (type_name == FIX_TYPE and message.status.status == -1):
            continue
        with suppress(MessageError):
            values: Sequence[float] | Vector
            if reader:
                values = reader.read(message)[0]
            elif type_name == FIX_TYPE:
                values = message.latitude, message.longitude, message.altitude
            else:
                values = decode_stamped(message).get("x", ())
            if len(values) == len(names):
                rows.append((topics.header_stamp(message) or bag_ns, values, _orientation(message)))
    return Truth(topic, names, rows, "position", type_name == FIX_TYPE)


def _from_table(table: Table) -> Truth:
    if table.has_truth:
        known = Truth(table.path.name, POSITION, table.rows, "truth", table.geodetic_truth)
    else:
        known = Truth(table.path.name, table.quantities, table.rows, "position", table.geodetic)
    known.notes = table.notes
    return known


def _names_in(type_name: str, states: Sequence[str]) -> Sequence[str]:
    fields = MESSAGE_TYPES.get(type_name)
    if type_name == STAMPED_TYPE:
        return states
    if fields == ():
        return [name for name in states if not name.endswith(("_rate", "_accel", "_bias"))]
    return [name for name in fields or () if name in (*POSITION, "range")]


def _open_by_itself(path: Path, options: TableOptions) -> Recording:
    """The table options are meant for the recording. They apply here only where needed."""
    spelling = TableOptions(date_order=options.date_order, angle_unit=options.angle_unit)
    for fewer in TableOptions(), spelling:
        with suppress(ReplayError):
            recording = open_recording(path, fewer)
            if not (isinstance(recording, Table) and recording.time_unit_assumed):
                return recording
            recording.close()
    return open_recording(path, options)


def _orientation(message: Any) -> Sequence[float]:
    while hasattr(message, "pose"):
        message = message.pose
    q = getattr(message, "orientation", None)
    return (math.nan,) * 4 if q is None else (q.x, q.y, q.z, q.w)


def _laps(stamps: Stamps) -> list[slice]:
    """Split where the clock starts again."""
    starts = np.flatnonzero(np.diff(stamps) < -_SECOND_NS) + 1
    return [slice(a, b) for a, b in pairwise([0, *starts.tolist(), len(stamps)])]


def _interpolate(wanted: Stamps, stamps: Stamps, values: Vector, curved: bool) -> Vector:
    if not stamps.size:
        return np.full(len(wanted), math.nan)
    if np.any(stamps[1:] < stamps[:-1]):
        order = np.argsort(stamps, kind="stable")
        stamps, values = stamps[order], values[order]
    result: Vector = np.interp(wanted - stamps[0], stamps - stamps[0], values, math.nan, math.nan)
    steps = np.diff(stamps)
    if curved and np.count_nonzero(steps) >= _CURVE_STEPS:
        new = np.append(True, steps > 0)
        curve = Akima1DInterpolator((stamps[new] - stamps[0]) / _SECOND_NS, values[new])
        result = curve((wanted - stamps[0]) / _SECOND_NS)
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    gaps = np.flatnonzero(steps > max(_GAP_INTERVALS * usual, _SECOND_NS))
    if gaps.size:
        latest = np.searchsorted(stamps[gaps], wanted) - 1
        result[(latest >= 0) & (wanted < stamps[gaps + 1][latest])] = math.nan
    return result
