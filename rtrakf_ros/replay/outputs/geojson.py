"""``track.geojson``: the run on any map, by RFC 7946. The colours are simplestyle's."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import MessageError
from rtrakf_ros.pipeline.frames.georeference import Georeference
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.scoring.rival import UNPLACED
from rtrakf_ros.replay.scoring.trace import Track

Feature = dict[str, Any]

_MOST_POINTS = 3000  # of one line
_COLOURS = {
    "estimate": "#1565d8",
    "smoothed": "#b0369a",
    "truth": "#18212c",
    "compared": "#e08a1e",
    "fault": "#c22f2f",
}
_OF_A_FAULT = ("sensor", "kind", "start", "end", "advice")


def write_geojson(path: Path, outcome: Outcome, faults: Sequence[Mapping[str, Any]]) -> None:
    """Write the tracks as lines, and each fault as its stretch and a marker where it began."""
    earth, trace = outcome.earth, outcome.adaptive
    assert earth
    estimate, truth = _positions(trace), outcome.truth_at(trace)
    lines = {"estimate": estimate}
    if outcome.smoothed:
        lines["smoothed"] = _positions(outcome.smoothed)
    if truth.keys() >= {"x", "y"}:
        lines["truth"] = np.array([truth["x"], truth["y"], truth.get("z", estimate[2])])
    if rivalry := outcome.rivalry:
        height = np.interp(rivalry.time, trace.elapsed, estimate[2])
        lines["compared"] = np.vstack([rivalry.theirs.position, height])
    features = [f for name, own in lines.items() for f in _line(earth, own, name, {"title": name})]
    for fault in faults:
        about = {"title": fault["title"], "description": fault["text"]}
        features += _fault(
            earth, estimate, trace.elapsed, about | {k: fault[k] for k in _OF_A_FAULT}
        )
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [\n')
        file.write(",\n".join(json.dumps(feature, allow_nan=False) for feature in features))
        file.write("\n]}\n")


def _positions(track: Track) -> Matrix:
    """Return x, y and z in three rows, with NaN until the position is known."""
    zero = np.zeros(len(track))
    positions = np.array([track.state(n) if n in track.states else zero for n in POSITION])
    return np.where(track.variance("x") < UNPLACED, positions, math.nan)


def _fault(
    earth: Georeference, estimate: Matrix, time: Vector, about: Mapping[str, Any]
) -> Iterator[Feature]:
    placed = np.flatnonzero(np.isfinite(estimate[0]))
    first, last = time[placed].searchsorted([about["start"], about["end"]])
    rows = placed[max(min(first, len(placed)) - 1, 0) : last + 1]
    if places := _places(earth, estimate[:, rows[:1]]):
        style = {"marker-color": _COLOURS["fault"]}
        yield _feature("Point", places[0], {"name": "fault", **about, **style})
    yield from _line(earth, estimate[:, rows], "fault", {**about, "stroke-width": 5})


def _line(
    earth: Georeference, positions: Matrix, name: str, about: Mapping[str, Any]
) -> Iterator[Feature]:
    """Yield a line, if there are two points. It is cut where it crosses the antimeridian."""
    positions = positions[:, np.isfinite(positions).all(axis=0)]
    count = positions.shape[1]
    rows = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    places = np.reshape(_places(earth, positions[:, rows]), (-1, 2))
    parts = np.split(places, np.flatnonzero(np.abs(np.diff(places[:, 0])) > 180) + 1)
    lines = [part.tolist() for part in parts if len(part) > 1]
    properties = {"name": name, **about, "stroke": _COLOURS[name]}
    if len(lines) == 1:
        yield _feature("LineString", lines[0], properties)
    elif lines:
        yield _feature("MultiLineString", lines, properties)


def _places(earth: Georeference, positions: Matrix) -> list[list[float]]:
    """Return longitude and latitude, to a millimetre. A height would lift the line off a map."""
    places = []
    for position in positions.T.tolist():
        with suppress(MessageError):  # It has diverged off the Earth.
            latitude, longitude, _ = earth.to_earth(position)
            places.append([round(longitude, 8), round(latitude, 8)])
    return places


def _feature(kind: str, coordinates: object, properties: Mapping[str, Any]) -> Feature:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}
