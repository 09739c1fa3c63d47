"""True poses, from columns, a file or a topic, brought to the times of the estimates."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import (
    MESSAGE_TYPES,
    LocalFrame,
    MessageError,
    decode_plain,
    decode_stamped,
    make_reader,
)
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE
from rtrakf_ros.pipeline.messages.geodesy import Datum, is_on_earth
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, Context
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay import wording
from rtrakf_ros.replay.clocks import SECOND_NS
from rtrakf_ros.replay.errors import ReplayError, naming
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.recording import Recording, open_recording
from rtrakf_ros.replay.inputs.tables import PlantShape, Table, TableOptions
from rtrakf_ros.replay.inputs.tables.exports import PX4_UTC
from rtrakf_ros.replay.inputs.tables.signals import is_signal
from rtrakf_ros.replay.spool import Spool, Stamps, blocks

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
        self.has_attitude = field == "position"
        """Whether the rows' ``orientation``, if they have one, is the truth's."""
        self.units: Mapping[str, str] = {}
        """Of the states whose unit the file names."""
        self.is_of_a_plant = False
        """Whether these are states that noise may move at every step, as no line between them."""
        self.offset_ns = 0
        """Added to its stamps."""

    @property
    def stamps(self) -> Stamps:
        stamps: Stamps = self._rows.column("stamp") + self.offset_ns
        return stamps

    def locate(self, frame: LocalFrame | None) -> None:
        """Turn latitudes and longitudes into the filter's own east, north and up."""
        if not self._geodetic:
            return
        if frame is None:
            raise ReplayError(
                f"{self.source} has latitudes but the measurements have not; give their origin, "
                "as in --set datum=48.137,11.575"
            )
        datum, local = Datum(frame), Spool([("stamp", "i8"), *_vectors(3)])
        for block in self._rows.blocks():
            rows = block["stamp"], block[self._field].tolist(), block["variance"]
            for stamp, fix, variance in zip(*rows, strict=True):
                if is_on_earth(*fix[:2]) and any(fix[:2]):
                    local.append((stamp, datum.locate(*fix), variance))
        self._rows.close()
        self._rows, self._field, self._geodetic = local, "position", False

    def at(self, name: str, stamps: Stamps) -> Vector:
        """Return one state's truth at the stamps: interpolated, and NaN where it is unknown."""
        return self._resampled(self._rows.column(self._field, self.names.index(name)), stamps)

    def variance_at(self, name: str, stamps: Stamps) -> Vector:
        """Do the same for the variance that it declares. Zero means none."""
        if self._field != "position":
            return np.full(len(stamps), math.nan)
        declared = self._rows.column("variance", self.names.index(name))
        return self._resampled(np.where(declared > 0, declared, math.nan), stamps)

    def attitude_at(self, stamps: Stamps) -> Matrix | None:
        """Do the same for the quaternions. None where they are absent, or were never filled in."""
        if not self.has_attitude or "orientation" not in (self._rows.dtype.names or ()):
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
        own, known = self.stamps, np.isfinite(values)
        if not known.all():
            own, values = own[known], values[known]
        if self.is_of_a_plant and 2 * np.isin(own, stamps).sum() > min(len(own), len(stamps)):
            return np.where(np.isin(stamps, own), self._joined(own, values, stamps), math.nan)
        return self._joined(own, values, stamps)

    def _joined(self, own: Stamps, values: Vector, stamps: Stamps) -> Vector:
        own_laps, laps = _laps(own), _laps(stamps)
        if len(own_laps) != len(laps) or len(laps) == 1:
            return _interpolate(stamps, own, values, self.curved)
        pairs = zip(laps, own_laps, strict=True)
        parts = [_interpolate(stamps[a], own[b], values[b], self.curved) for a, b in pairs]
        return np.concatenate(parts)

    def span(self) -> str:
        """Say which times are covered."""
        return span_of(self.stamps)

    def close(self) -> None:
        """Delete the rows."""
        self._rows.close()


def _vectors(size: int) -> list[tuple[str, str, tuple[int]]]:
    return [(name, "f8", (size,)) for name in ("position", "variance")]


def span_of(stamps: Stamps) -> str:
    """Name the first and the last time."""
    return f"{stamps.min() / 1e9:.1f} to {stamps.max() / 1e9:.1f} s" if stamps.size else "no time"


def truth_topic(recording: Recording, name: str | None, flag: str = "--truth") -> str | None:
    """Return the bag's topic with the truth: the one named, or else one that says so itself."""
    if not isinstance(recording, Bag):
        return None
    if name is not None:
        if Path(name).exists() and not topics.matches(recording, name):
            return None
        if Path(name).suffix and not topics.matches(recording, name):
            raise ReplayError(f"{flag} {name}: no such file or topic; check the name")
        return topics.find(recording, name)
    named = topics.named_as_truth(recording)
    if len(named) != 1:
        return None
    # A bag's only sensor is no truth, whatever it is called. An array may be --topic's to filter.
    arrays = (t for t, about in recording.topics.items() if about.type in topics.ARRAY_TYPES)
    has_more = topics.candidates(recording, named) or any(
        topic not in named and "y" in topics.first_arrays(recording, topic, "y") for topic in arrays
    )
    return named[0] if has_more else None


def from_columns(table: Table, source: str = "the true_ columns") -> Truth | None:
    """Use a table's ``true_x`` and ``true_y``, or the ``true_NAME`` of a plant's states."""
    names = {r: state for state, r in table.true_states.items() if not table.is_empty(r)}
    if names and not table.geodetic_truth:
        known = Truth(
            source, [names.get(role, "") for role in table.signals], table.rows, "signals"
        )
        known.units = {state: table.signals[role] for role, state in names.items()}
        known.is_of_a_plant = not table.has_position
        return known
    if table.has_truth:
        return Truth(source, POSITION, table.rows, "truth", table.geodetic_truth)
    return None


def from_file(
    path: Path,
    options: TableOptions,
    states: Sequence[str],
    *,
    of_a_plant: bool,
    flag: str = "--truth",
    beside_dates: bool = False,
) -> Truth:
    """Read a table, or a bag with one obvious topic.

    ``beside_dates`` says that the recording's stamps are Unix times.
    """
    with naming(f"{flag} {path}"):
        recording = _open_by_itself(path, options, PlantShape(0, 0, states) if of_a_plant else None)
        if beside_dates and isinstance(recording, Table) and PX4_UTC in recording.unused_headings:
            recording.close()
            recording = open_recording(path, TableOptions({"t": PX4_UTC}, time_unit="us"))
        if isinstance(recording, Table):
            return _from_table(recording)
        with closing(recording):
            found = topics.named_as_truth(recording)
            found = found if len(found) == 1 else topics.candidates(recording)
            if len(found) != 1:
                raise ReplayError("it has no one topic with the truth; export that topic as CSV")
            return from_topic(recording, found[0], states)


def from_topic(bag: Bag, topic: str, states: Sequence[str]) -> Truth:
    """Read a standard message's position, range or joints, or an array of the states."""
    type_name = bag.topics[topic].type
    if type_name in topics.ARRAY_TYPES:
        return _from_arrays(bag, topic, states)
    names = _names_in(type_name, states)
    if not names:
        raise ReplayError(f"{topics.listed(bag, [topic])} has no position; name another")
    rows = Spool([("stamp", "i8"), *_vectors(len(names)), ("orientation", "f8", (4,))])
    reader = None if type_name == FIX_TYPE else make_reader(type_name, names, Context())
    for _, message, bag_ns in bag.messages([topic]):
        if message is None or (type_name == FIX_TYPE and message.status.status == -1):
            continue
        with suppress(MessageError):
            values: Sequence[float] | Vector
            if reader:
                values, declared = reader.read(message)
            else:
                values = message.latitude, message.longitude, message.altitude
                declared = np.reshape(message.position_covariance, (3, 3))
            if len(values) == len(names):
                variance = np.zeros(len(names)) if declared is None else declared.diagonal()
                stamp = topics.header_stamp(message) or bag_ns
                rows.append((stamp, values, variance, _orientation(message)))
    return Truth(topic, names, rows, "position", type_name == FIX_TYPE)


def _from_arrays(bag: Bag, topic: str, states: Sequence[str]) -> Truth:
    """The whole state is a plain array, or the field ``x``. Other fields go by a state's name."""
    rows = Spool([("stamp", "i8"), ("states", "f8", (len(states),))])
    is_plain, arrays = bag.topics[topic].type == PLAIN_TYPE, {}
    for _, message, bag_ns in bag.messages([topic]):
        if message is None:
            continue
        with suppress(MessageError):
            arrays = {"x": decode_plain(message)} if is_plain else decode_stamped(message)
            values = arrays.get("x", np.zeros(0))
            if len(values) != len(states):
                is_partial = not is_plain and arrays.keys() - {"x"}
                single = {n: own[0] for n, own in arrays.items() if own.size == 1 and is_partial}
                values = np.array([single.get(name, math.nan) for name in states])
            if np.isfinite(values).any():
                rows.append((topics.header_stamp(message) or bag_ns, values))
    if not len(rows):
        rows.close()
        has = wording.listed([f"{name} of size {own.size}" for name, own in arrays.items()])
        raise ReplayError(
            f"{topic} has {has or 'no array'}, but truth is an array x of size {len(states)}, or "
            f"fields named {wording.listed(states)}; name another with --truth"
        )
    known = Truth(topic, states, rows, "states")
    known.is_of_a_plant = True
    return known


def _from_table(table: Table) -> Truth:
    name = table.path.name
    known = None if table.geodetic and not table.has_truth else from_columns(table, name)
    if known is None and not table.has_position:
        table.close()
        raise ReplayError("it has no true position or state; export it again")
    known = known or Truth(name, table.quantities, table.rows, "position", table.geodetic)
    known.notes, known.has_attitude = table.notes, not table.has_truth
    return known


def _names_in(type_name: str, states: Sequence[str]) -> Sequence[str]:
    fields = MESSAGE_TYPES.get(type_name)
    if fields == ():
        return [name for name in states if not name.endswith(("_rate", "_accel", "_bias"))]
    return [name for name in fields or () if name in (*POSITION, "range")]


def _open_by_itself(path: Path, options: TableOptions, plant: PlantShape | None) -> Recording:
    """The table options are meant for the recording. They apply here only where needed."""
    columns = {role: name for role, name in options.columns.items() if not is_signal(role)}
    options, least = replace(options, columns=columns, plant=plant), TableOptions(plant=plant)
    attempts = [least, replace(least, date_order=options.date_order, angle_unit=options.angle_unit)]
    if plant:
        states = {role: name for role, name in columns.items() if role.startswith("true_")}
        if states:  # They were left to this file, and so are not optional.
            attempts = [replace(fewer, columns=states) for fewer in attempts]
        attempts.append(replace(options, columns=states))
    for fewer in attempts:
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
    starts = np.flatnonzero(np.diff(stamps) < -SECOND_NS) + 1
    return [slice(a, b) for a, b in pairwise([0, *starts.tolist(), len(stamps)])]


def _interpolate(wanted: Stamps, stamps: Stamps, values: Vector, curved: bool) -> Vector:
    if not stamps.size:
        return np.full(len(wanted), math.nan)
    if np.any(stamps[1:] < stamps[:-1]):
        order = np.argsort(stamps, kind="stable")
        stamps, values = stamps[order], values[order]
    gap_starts, gap_ends = _gaps(stamps)
    join = (_curve if curved else _chords)(stamps, values)
    result: Vector = np.empty(len(wanted))
    for rows in blocks(len(wanted)):
        result[rows] = join(wanted[rows] - stamps[0])
        if gap_starts.size:
            latest = np.searchsorted(gap_starts, wanted[rows]) - 1
            result[rows][(latest >= 0) & (wanted[rows] < gap_ends[latest])] = math.nan
    return result


def _gaps(stamps: Stamps) -> tuple[Stamps, Stamps]:
    """Return where each begins, and where it ends."""
    steps = np.diff(stamps)
    usual = np.median(steps[steps > 0], overwrite_input=True) if steps.any() else 0
    gaps = np.flatnonzero(steps > max(_GAP_INTERVALS * usual, SECOND_NS))
    return stamps[gaps], stamps[gaps + 1]


def _chords(stamps: Stamps, values: Vector) -> Callable[[Stamps], Vector]:
    """Return the value by the time since the first stamp."""
    since = np.subtract(stamps, stamps[0], out=np.empty(len(stamps)), dtype=np.int64)
    return lambda wanted: np.interp(wanted, since, values, math.nan, math.nan)


def _curve(stamps: Stamps, values: Vector) -> Callable[[Stamps], Vector]:
    """Do the same on a smooth curve, where there are enough samples for one."""
    from scipy.interpolate import Akima1DInterpolator  # It takes 20 MB, and few runs need it.

    new = np.append(True, np.diff(stamps) > 0)
    if new.sum() <= _CURVE_STEPS:
        return _chords(stamps, values)
    curve = Akima1DInterpolator((stamps[new] - stamps[0]) / SECOND_NS, values[new])
    return lambda wanted: curve(wanted / SECOND_NS)
